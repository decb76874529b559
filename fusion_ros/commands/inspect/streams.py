"""Every usable topic of a log, in memory, and the choice among those of one type."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.samples import Samples, SensorFrame, StaticTransform
from fusion_ros.logs import TopicChoice
from fusion_ros.logs.folder import CsvFolder
from fusion_ros.logs.recording import Recording
from fusion_ros.logs.topics import NONE, asked_topics, candidates, has_orientation, named_topic
from fusion_ros.sensors.imu import IMU_TYPE
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.wheel import ODOMETRY_TYPE
from fusion_ros.settings import Settings

MAX_SAMPLES = 1_000_000  # of each topic: over an hour at 200 Hz


@dataclass
class Stream:
    topic: str
    msgtype: str
    sensor: Instance
    samples: Samples = field(init=False)
    arrival_ns: IntArray | None = None  # CSV files don't have it
    frames: list[str] = field(default_factory=list)
    variances: dict[str, float] = field(default_factory=dict)  # an IMU's or a magnetometer's

    @property
    def kind(self) -> int:
        return self.sensor.kind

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
        if self.kind == s.IMU:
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
    recording: Recording, choice: TopicChoice, show: Callable[[float], None]
) -> tuple[list[Stream], list[StaticTransform]]:
    """One pass reads a topic of each kind, so there are as many as the most topics of one kind."""
    asked = {kind: name.lstrip("/") for kind, name in asked_topics(recording, choice).items()}
    by_kind: dict[int, list[Stream]] = {kind: [] for kind in recording.sensors}
    for name, msgtype, kinds in recording.available:
        askers = [recording.sensors[k] for k in kinds if asked.get(k) == name.lstrip("/")]
        for it in map(recording.sensors.__getitem__, kinds):
            is_taken = any(other.type is it.type for other in askers)
            is_open = (it.is_standard or it.kind not in asked) and not is_taken
            if it in askers or (is_open and _is_usual(it, name, msgtype)):
                by_kind[it.kind].append(Stream(name, msgtype, it))
    passes = list(itertools.zip_longest(*by_kind.values()))
    streams, transforms = [], []
    for done, some in enumerate(passes):
        wanted = {stream.kind: stream for stream in some if stream}
        parts: dict[int, list[tuple[Samples, IntArray]]] = {kind: [] for kind in wanted}
        counts = dict.fromkeys(wanted, 0)
        for item, arrival_ns in recording.read({k: v.topic for k, v in wanted.items()}, Settings()):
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
    return sorted(streams, key=lambda stream: stream.kind), transforms


def _is_usual(sensor: Instance, name: str, msgtype: str) -> bool:
    """A type that can carry two kinds is read as the usual one."""
    if msgtype == IMU_TYPE:
        return bool(re.search(sensor.type.topic_pattern or "", name, re.IGNORECASE))
    return sensor.type.topic_pattern is not None or msgtype != ODOMETRY_TYPE


def _filled(stream: Stream, parts: list[tuple[Samples, IntArray]], recording: Recording) -> Stream:
    stream.samples = Samples.concatenate([samples for samples, _ in parts])
    if len(stream.samples) >= MAX_SAMPLES:
        recording.warn(
            f"{stream.topic}: only its first {len(stream.samples)} samples are examined."
        )
    if not any(name.startswith("std_") for name in stream.sensor.type.columns):
        stream.variances = recording.stated_variances(stream.topic, stream.kind)
    if not isinstance(recording, CsvFolder):
        stream.arrival_ns = np.concatenate([arrival_ns for _, arrival_ns in parts])
    return stream


def choose(
    recording: Recording, streams: list[Stream], choice: TopicChoice, wheeled: bool
) -> tuple[dict[int, Stream], dict[int, str]]:
    """As `replay` chooses, but taking the likeliest of several.

    Also returns the choices that `replay` would not make by itself.
    """
    chosen, to_tell = dict[int, Stream](), {}
    all_asked = asked_topics(recording, choice)
    for kind in recording.sensors:
        own = {stream.topic: stream for stream in streams if stream.kind == kind}
        if asked := all_asked.get(kind):
            to_tell[kind] = asked
            names = [] if asked.lower() == NONE else [named_topic(recording, kind, asked)]
        else:
            names = candidates(recording, kind, {k: v.topic for k, v in chosen.items()}, wheeled)
        if fitting := [own[name] for name in names if name in own]:
            chosen[kind] = max(fitting, key=lambda stream: _merit(recording, stream))
            if len(names) > 1:
                to_tell[kind] = chosen[kind].topic
    return chosen, to_tell


def _merit(recording: Recording, stream: Stream) -> tuple[int, ...]:
    """A sensor's own data goes before a filter's copy of it, and more data before less."""
    good = int(stream.valid.sum())
    is_copy = stream.kind == s.IMU and has_orientation(recording, stream.topic)
    return good > 0, "filter" not in stream.topic.lower(), not stream.stuck, not is_copy, good
