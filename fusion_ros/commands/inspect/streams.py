"""Every usable topic of a log, in memory."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.samples import Samples, SensorFrame, StaticTransform
from fusion_ros.logs.folder import CsvFolder
from fusion_ros.logs.recording import Recording
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.settings import Settings
from fusion_ros.settings.instances import with_instance

MAX_SAMPLES = 1_000_000  # of each topic: over an hour at 200 Hz


@dataclass(eq=False)
class Stream:
    topic: str
    msgtype: str
    sensor: Instance
    used: bool
    samples: Samples = field(init=False)
    arrival_ns: IntArray | None = None  # CSV files don't have it
    frames: list[str] = field(default_factory=list)
    variances: dict[str, float] = field(default_factory=dict)  # an IMU's or a magnetometer's

    @property
    def kind(self) -> int:
        return self.sensor.kind

    @property
    def is_imu(self) -> bool:
        return self.sensor.type.inertial

    @cached_property
    def has_accel(self) -> bool:
        """Of an IMU: whether it is more than a gyro."""
        given = ~np.isnan(self.vectors(s.ACCEL)).all(axis=1) & (self.samples.rows[:, s.STATUS] == 0)
        return "accel" in self.sensor.quantities and bool(np.mean(given) > 0.1)

    @property
    def stuck(self) -> bool:
        """Whether the stamps are of no use."""
        stamps = self.samples.stamp_ns
        return len(stamps) > 2 and np.mean(np.diff(stamps) == 0) > 0.98

    @property
    def age_s(self) -> float | None:
        """Record time less stamp."""
        if self.arrival_ns is None or self.stuck:
            return None
        return float(np.median(self.arrival_ns - self.samples.stamp_ns)) / 1e9

    @property
    def valid(self) -> np.ndarray:
        rows, sensor = self.samples.rows, self.sensor.type
        if self.is_imu and self.has_accel:
            return np.isfinite(rows[:, s.GYRO : s.ACCEL + 3]).all(axis=1) & (rows[:, s.STATUS] == 0)
        if sensor.geodetic:
            place = rows[:, s.VECTOR : s.VECTOR + 2]
            on_earth = (np.abs(place) <= (90.0, 360.0)).all(axis=1) & place.any(axis=1)
            return on_earth & (rows[:, s.STATUS] != -1)
        places = dict(zip(sensor.columns, sensor.places, strict=True))
        needed = rows[:, [places[name] for name in sensor.required()]]
        is_filled = needed.any(axis=1) if "qw" in sensor.required() else True
        return np.asarray(np.isfinite(needed).all(axis=1) & is_filled)

    def vectors(self, first: int) -> Array:
        return self.samples.rows[:, first : first + 3]


def read_streams(
    recording: Recording, topics: Mapping[int, str], show: Callable[[float], None]
) -> tuple[list[Stream], list[StaticTransform]]:
    """The topics that are used, and each of the others as the first type that can read it.

    One pass reads a topic of each kind, so there are as many as the most topics of one kind.
    """
    readers = Settings()
    for type_name in BUILT_IN:
        readers = with_instance(readers, type_name)
    by_kind: dict[int, list[Stream]] = {}
    for name, msgtype, kinds in recording.available:
        users = [recording.sensors[kind] for kind in kinds if topics.get(kind) == name]
        spare = [recording.sensors[kind] for kind in kinds]
        spare += [it for it in readers.instances if msgtype in it.type.messages]
        for it in users or spare[:1]:
            by_kind.setdefault(it.kind, []).append(Stream(name, msgtype, it, bool(users)))
    passes = list(itertools.zip_longest(*by_kind.values()))
    streams, transforms = [], []
    for done, some in enumerate(passes):
        wanted = {stream.kind: stream for stream in some if stream}
        parts: dict[int, list[tuple[Samples, IntArray]]] = {kind: [] for kind in wanted}
        counts = dict.fromkeys(wanted, 0)
        for item, arrival_ns in recording.read({k: v.topic for k, v in wanted.items()}, readers):
            show((done + recording.progress) / len(passes))
            if isinstance(item, StaticTransform):
                transforms.append(item)
            elif isinstance(item, SensorFrame):
                frames = wanted[item.kind].frames
                frames += [item.frame_id] * (item.frame_id not in frames and len(frames) < 5)
            elif arrival_ns is not None:
                for kind in (kind for kind in wanted if counts[kind] < MAX_SAMPLES):
                    own = np.flatnonzero(item.rows[:, s.KIND] == kind)
                    parts[kind].append((item[own], arrival_ns[own]))
                    counts[kind] += len(own)
        streams += [_filled(wanted[k], parts[k], recording) for k in wanted if counts[k]]
    order = [*BUILT_IN, *(it.sensor.type_name for it in streams)]
    streams.sort(key=lambda it: (order.index(it.sensor.type_name), not it.used, it.sensor.name))
    return streams, transforms


def _filled(stream: Stream, parts: list[tuple[Samples, IntArray]], recording: Recording) -> Stream:
    stream.samples = Samples.concatenate([samples for samples, _ in parts])
    if len(stream.samples) >= MAX_SAMPLES:
        recording.warn(
            f"{stream.topic}: only its first {len(stream.samples)} samples are examined."
        )
    if not any(name.startswith("std_") for name in stream.sensor.type.columns):
        stream.variances = recording.stated_variances(stream.topic, stream.sensor)
    if not isinstance(recording, CsvFolder):
        stream.arrival_ns = np.concatenate([arrival_ns for _, arrival_ns in parts])
    return stream
