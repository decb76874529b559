"""What is known of the log so far. Each finding's remedy holds for the checks after it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import SensorFrame, StaticTransform
from fusion_ros.fusion.mounting import Mounting
from fusion_ros.geometry.conversions import matrix_from_quaternion
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.settings import Settings, load_settings

SURE, LIKELY, UNSURE = "sure", "likely", "unsure"
_WILD = 1e9  # beyond any reading in any unit, and small enough to square and sum


class Finding(NamedTuple):
    level: str  # "ok", "note" or "problem"
    certainty: str
    text: str
    remedy: dict[str, object]


class Series(NamedTuple):
    """A topic's valid samples, strictly in order, in seconds on the clock of `Case.clock`."""

    t: Array
    rows: Array


class Inertial(NamedTuple):
    """An IMU's samples, scaled, and turned into base_link, as the settings now say.

    A gyro alone is taken to be level.
    """

    t: Array
    gyro: Array
    accel: Array


@dataclass
class Case:
    streams: list[Stream]
    chosen: list[Stream]
    transforms: list[StaticTransform]
    settings: Settings
    findings: list[Finding] = field(default_factory=list)
    unfit: list[Stream] = field(default_factory=list)

    def fine(self, certainty: str, text: str) -> None:
        self.findings.append(Finding("ok", certainty, text, {}))

    def note(self, certainty: str, text: str) -> None:
        self.findings.append(Finding("note", certainty, text, {}))

    def problem(self, certainty: str, text: str, remedy: dict[str, object] | None = None) -> None:
        self.findings.append(Finding("problem", certainty, text, remedy or {}))
        self.settings = load_settings(remedy or {}, self.settings)

    def give_up(self, stream: Stream, text: str) -> None:
        """No setting mends it. It is turned off if an IMU remains, and is checked no further."""
        heirs = [it for it in self.chosen if it is not stream and it.is_imu]
        self.problem(SURE, text, {f"{stream.sensor.name}.enabled": False} if heirs else {})
        if heirs:
            self.chosen.remove(stream)
        else:
            self.unfit.append(stream)

    @property
    def clock(self) -> Stream:
        """What the others are compared with: the first IMU, or else the fastest sensor."""
        imus = (it for it in self.chosen if it.is_imu)
        return next(imus, None) or max(self.chosen, key=lambda it: (not it.stuck, len(it.samples)))

    @property
    def receivers(self) -> list[Stream]:
        return [it for it in self.chosen if it.sensor.type.geodetic]

    def settings_of(self, stream: Stream) -> Any:
        return getattr(self.settings, stream.sensor.name)

    @property
    def offsets(self) -> dict[int, float]:
        """What the settings now add to each sensor's stamps."""
        return {it.kind: it.time_offset for it in self.settings.instances}

    def base_from(self, sensor: Stream) -> Array:
        """A sensor's mounting, by the settings or else by /tf_static."""
        mounting = Mounting(self.settings)
        for transform in self.transforms:
            mounting.add(transform)
        for stream in self.chosen:
            mounting.add(SensorFrame(stream.kind, stream.frames[-1] if stream.frames else ""))
        return matrix_from_quaternion(mounting.of(sensor.kind).wxyz)

    def seconds(self, stream: Stream) -> Array:
        """Where stamps are of no use, record times stand in."""
        imu, offsets = self.clock, self.offsets
        if imu.arrival_ns is not None and stream.arrival_ns is not None:
            if imu.stuck or stream.stuck:
                return (stream.arrival_ns - imu.arrival_ns[0]) / 1e9
        elif stream.is_imu and stream.stuck:
            return np.arange(len(stream.samples), dtype=np.float64) * self.settings.constant_dt
        start_ns = np.median(imu.samples.stamp_ns[:5]).astype(np.int64)
        return (stream.samples.stamp_ns - start_ns) / 1e9 + offsets[stream.kind] - offsets[imu.kind]

    def series(self, stream: Stream) -> Series:
        t, rows = self.seconds(stream), stream.samples.rows
        kept = stream.valid & ~(np.abs(rows[:, s.VECTOR : s.STD]) > _WILD).any(axis=1)
        if stream.is_imu and stream.has_accel:
            kept &= (np.abs(stream.vectors(s.ACCEL)) < _WILD).all(axis=1)
        at = np.flatnonzero(kept)
        # Dropping the samples before a step back removes a stray stamp and an earlier lap alike.
        at = at[np.diff(t[at], append=np.inf) >= 0.0]
        at = at[np.diff(np.maximum.accumulate(t[at]), prepend=-np.inf) > 0.0]
        return Series(t, rows) if len(at) == len(t) else Series(t[at], rows[at])

    def inertial(self, imu: Stream) -> Inertial:
        (t, rows), base_from_imu, own = self.series(imu), self.base_from(imu), self.settings_of(imu)
        gyro = (rows[:, s.GYRO : s.GYRO + 3] * own.gyro_scale) @ base_from_imu.T
        if not imu.has_accel:
            return Inertial(t, gyro, np.tile((0.0, 0.0, STANDARD_GRAVITY), (len(t), 1)))
        return Inertial(
            t, gyro, (rows[:, s.ACCEL : s.ACCEL + 3] * own.accel_scale) @ base_from_imu.T
        )

    def odometry(self) -> Stream | None:
        """The wheels; or, as a witness only, any Odometry that has a speed."""
        others = [
            stream
            for stream in self.streams
            if stream.kind == s.WHEEL and np.count_nonzero(stream.vectors(s.VECTOR)[:, 0]) > 20
        ]
        others.sort(key=lambda stream: "filter" in stream.topic.lower())
        return next(iter([*(it for it in self.chosen if it.sensor.type.rolling), *others]), None)


def scaled(scale: tuple[float, ...], factor: float | Array) -> list[float]:
    """A scale setting, times a factor or one for each axis."""
    return [float(f"{value:.9g}") for value in np.multiply(scale, factor)]
