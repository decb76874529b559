"""A trajectory and its sensors, made into samples in their order of arrival."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fusion_ros.core.arrays import IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, KIND, Samples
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
from fusion_ros.simulation.trajectories import Trajectory, Triple
from fusion_ros.simulation.truth import Truth

ORIGIN: Triple = (47.0, 8.0, 500.0)
START_NS = 1_750_000_000 * 10**9  # June 2025
_PIECE_S = 600.0


@dataclass(frozen=True)
class Sensors:
    """What a vehicle carries."""

    imu: Imu = Imu()
    mag: Magnetometer | None = None
    gnss: Gnss | None = None
    heading: DualAntenna | None = None
    wheel: Wheels | None = None
    external: ExternalOdometry | None = None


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
        """The mounting, as a user would set it, and a datum that makes `map` the truth's frame."""
        imu, gnss, heading = self.sensors.imu, self.sensors.gnss, self.sensors.heading
        lists = {
            "datum": self.origin,
            "imu.rotation_rpy": imu.rotation_rpy,
            "imu.position": imu.position,
        } | ({"gnss.position": gnss.position} if gnss else {})
        values: dict[str, object] = {name: list(map(float, v)) for name, v in lists.items()}
        return values | ({"heading.offset": heading.offset} if heading else {})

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
        streams = [
            _Stream(sensor, self.truth, Noise(self.seed, name))
            for name, sensor in vars(self.sensors).items()
            if sensor is not None
        ]
        until_ns = self.truth.start_ns
        while not all(stream.finished for stream in streams):
            until_ns += round(seconds * 1e9)
            parts = [part for stream in streams if (part := stream.take(until_ns))]
            if parts:
                samples = Samples.concatenate([samples for samples, _ in parts])
                arrival_ns = np.concatenate([arrival_ns for _, arrival_ns in parts])
                order = np.lexsort((samples.rows[:, KIND] == IMU, arrival_ns))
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
    if sensors.mag and sensors.mag.rotation_rpy is None:
        sensors = replace(sensors, mag=replace(sensors.mag, rotation_rpy=sensors.imu.rotation_rpy))
    return Run(Truth(trajectory, origin, start_ns), sensors, seed)


class _Stream:
    """One sensor's progress through a run."""

    def __init__(self, sensor: Sensor, truth: Truth, noise: Noise) -> None:
        self._sensor, self._truth, self._noise = sensor, truth, noise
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
        stamped_ns = samples.stamp_ns + latency_ns
        return Samples(stamped_ns, samples.rows), stamped_ns + delay_ns
