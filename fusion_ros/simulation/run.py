"""A trajectory and its sensors, made into samples in their order of arrival."""

from __future__ import annotations

import math
import string
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fusion_ros.core.arrays import IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import KIND, SENSOR_NAMES, VELOCITY, Samples, kind_of
from fusion_ros.simulation.aids import Barometer, DepthSensor, Orientation, Pose, Twist
from fusion_ros.simulation.noise import Noise
from fusion_ros.simulation.sensors import (
    DualAntenna,
    ExternalOdometry,
    Gnss,
    Imu,
    Magnetometer,
    Sensor,
    Wheels,
)
from fusion_ros.simulation.trajectories import ZERO, Trajectory, Triple
from fusion_ros.simulation.truth import Truth

ORIGIN: Triple = (47.0, 8.0, 500.0)
START_NS = 1_750_000_000 * 10**9  # June 2025
_PIECE_S = 600.0


@dataclass(frozen=True)
class Sensors:
    """What a vehicle carries."""

    imu: Imu | None = Imu()
    mag: Magnetometer | None = None
    gnss: Gnss | None = None
    heading: DualAntenna | None = None
    wheel: Wheels | None = None
    external: ExternalOdometry | None = None
    orientation: Orientation | None = None
    baro: Barometer | None = None
    depth: DepthSensor | None = None
    pose: Pose | None = None
    twist: Twist | None = None
    more: Mapping[str, Sensor] = field(default_factory=dict, hash=False)  # by name, as `imu2`

    def __post_init__(self) -> None:
        for name, sensor in self.more.items():
            if name in vars(self) or name in SENSOR_NAMES:
                raise FusionError(f"The name `{name}` in `more` is taken. Number it: `{name}2`.")
            if not isinstance(sensor, Sensor):
                raise FusionError(f"`{name}` in `more` must be a sensor, such as `Imu()`.")

    @property
    def named(self) -> dict[str, Sensor]:
        """All that it carries, by the names of their instances."""
        return {**{k: it for k, it in vars(self).items() if isinstance(it, Sensor)}, **self.more}


@dataclass(frozen=True)
class Run:
    """One simulated run. Samples are made when they are first asked for."""

    truth: Truth
    sensors: Sensors
    seed: int

    @property
    def origin(self) -> Triple:
        return self.truth.origin

    @property
    def samples(self) -> Samples:
        return self._whole[0]

    @property
    def arrival_ns(self) -> IntArray:
        return self._whole[1]

    @property
    def settings(self) -> dict[str, object]:
        """The sensors and their mounting, and a datum that makes `map` the truth's frame."""
        values: dict[str, object] = {"datum": list(map(float, self.origin))}
        if self.sensors.imu is None:
            values["imu.enabled"] = False
        for name, sensor in self.sensors.named.items():
            if name not in SENSOR_NAMES:
                values[f"{name}.type"] = sensor.type_name
            values |= {f"{name}.{key}": value for key, value in sensor.settings.items()}
            if name != "gnss" and isinstance(sensor, Gnss) and sensor.velocity_std is not None:
                values[f"{_velocity_of(name)}.type"] = "velocity"
                values[f"{_velocity_of(name)}.position"] = sensor.settings["position"]
        return values

    def pieces(self, seconds: float) -> Iterator[Samples]:
        """The same samples, cut by their time of arrival, and never all in memory."""
        return (samples for samples, _ in self._timed_pieces(seconds))

    @cached_property
    def _whole(self) -> tuple[Samples, IntArray]:
        samples, arrivals = zip(*self._timed_pieces(_PIECE_S), strict=True)
        return Samples.concatenate(samples), np.concatenate(arrivals)

    def _timed_pieces(self, seconds: float) -> Iterator[tuple[Samples, IntArray]]:
        if not seconds > 0.0:
            raise FusionError(f"A piece lasts a positive time, not {seconds} s.")
        named = self.sensors.named
        streams = [_Stream(name, it, self.truth, self.seed) for name, it in named.items()]
        imus = [kind_of(name) for name, it in named.items() if isinstance(it, Imu)]
        until_ns = self.truth.start_ns
        while not all(stream.finished for stream in streams):
            until_ns += round(seconds * 1e9)
            parts = [part for stream in streams if (part := stream.take(until_ns))]
            if parts:
                samples = Samples.concatenate([samples for samples, _ in parts])
                arrival_ns = np.concatenate([arrival_ns for _, arrival_ns in parts])
                order = np.lexsort((np.isin(samples.rows[:, KIND], imus), arrival_ns))
                yield samples[order], arrival_ns[order]


def simulate(
    trajectory: Trajectory,
    sensors: Sensors = Sensors(),
    *,
    seed: int = 0,
    origin: Triple = ORIGIN,
    start_ns: int = START_NS,
) -> Run:
    """Start `trajectory` at `origin` (latitude, longitude, altitude) at the stamp `start_ns`."""
    if not sensors.named:
        raise FusionError("There is nothing to simulate. Give `Sensors` at least one sensor.")
    axes = sensors.imu.rotation_rpy if sensors.imu else ZERO
    mounted: dict[str, Any] = {
        name: replace(it, rotation_rpy=axes)
        for name, it in sensors.named.items()
        if isinstance(it, Magnetometer | Orientation) and it.rotation_rpy is None
    }
    more = {name: mounted.pop(name, it) for name, it in sensors.more.items()}
    return Run(Truth(trajectory, origin, start_ns), replace(sensors, **mounted, more=more), seed)


def _velocity_of(receiver: str) -> str:
    """The name of a receiver's velocity: that of `gnss2` is `velocity2`."""
    is_numbered = receiver.rstrip(string.digits) == "gnss"
    return receiver.replace("gnss", "velocity") if is_numbered else f"{receiver}_velocity"


class _Stream:
    """One sensor's progress through a run."""

    def __init__(self, name: str, sensor: Sensor, truth: Truth, seed: int) -> None:
        self._sensor, self._truth, self._noise = sensor, truth, Noise(seed, name)
        self._kind, self._velocity_kind = kind_of(name), kind_of(_velocity_of(name))
        self._next = 0
        self._count = math.floor(truth.trajectory.duration_s * sensor.rate_hz + 1e-6) + 1

    @property
    def finished(self) -> bool:
        return self._next == self._count

    def take(self, until_ns: int) -> tuple[Samples, IntArray] | None:
        """The samples that arrive before `until_ns`, with their times of arrival."""
        sensor, truth = self._sensor, self._truth
        latency_ns, delay_ns = round(sensor.latency_s * 1e9), round(sensor.delay_s * 1e9)
        taken_before_ns = until_ns - latency_ns - delay_ns
        end = min(self._count, math.ceil(truth.seconds(taken_before_ns)[0] * sensor.rate_hz) + 1)
        stamp_ns = truth.stamp_ns(np.arange(self._next, end) / sensor.rate_hz)
        stamp_ns = stamp_ns[stamp_ns < taken_before_ns]
        if len(stamp_ns) == 0:
            return None
        self._next += len(stamp_ns)

        kept = self._noise.uniform("dropout", len(stamp_ns))[:, 0] >= sensor.dropout
        t = truth.seconds(stamp_ns)
        for begin, until in sensor.outages:
            kept &= (t < begin) | (t >= until)
        samples = sensor.measure(truth, stamp_ns, self._noise)
        samples = samples[kept[np.searchsorted(stamp_ns, samples.stamp_ns)]]
        kinds = samples.rows[:, KIND]
        kinds[:] = np.where(kinds == VELOCITY, self._velocity_kind, self._kind)
        stamped_ns = samples.stamp_ns + latency_ns
        return Samples(stamped_ns, samples.rows), stamped_ns + delay_ns
