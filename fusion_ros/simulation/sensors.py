"""Sensors and their errors. Places and rotations are in base_link."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import EXTERNAL, UNKNOWN, Samples, kind_of
from fusion_ros.geometry.earth import lla_from_enu
from fusion_ros.geometry.magnetic import earth_field
from fusion_ros.simulation.noise import Noise
from fusion_ros.simulation.trajectories import ZERO, Triple
from fusion_ros.simulation.truth import Truth

_FIELD_CELL_M = 2000.0  # over which the Earth's field turns by hundredths of a degree
_FULL_VIBRATION_SPEED = 0.3


@dataclass(frozen=True, kw_only=True)
class Sensor(ABC):
    """What all sensors share: their timing."""

    type_name: ClassVar[str]  # as the settings know it
    mounting: ClassVar[tuple[str, ...]] = ()  # the fields that are settings too

    rate_hz: float
    delay_s: float = 0.0  # a sample arrives this late, but is stamped rightly
    latency_s: float = 0.0  # a sample arrives this late, and is stamped this late too
    outages: tuple[tuple[float, float], ...] = ()  # (from, until) in seconds, with no samples
    dropout: float = 0.0  # the chance that a sample is lost

    def __post_init__(self) -> None:
        if not 0.0 < self.rate_hz < math.inf:
            raise FusionError(f"A sensor's rate_hz must be positive, not {self.rate_hz}.")

    @abstractmethod
    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        """Successive samples, which follow those of the last call with this `noise`."""

    @property
    def settings(self) -> dict[str, object]:
        """What a user would set for it, without the instance's name."""
        return {name: list(map(float, getattr(self, name))) for name in self.mounting}

    def _samples(self, stamp_ns: IntArray, blocks: dict[tuple[int, int], ArrayLike]) -> Samples:
        return Samples.of(kind_of(self.type_name), stamp_ns, blocks)

    def _edges(self, truth: Truth, stamp_ns: IntArray) -> IntArray:
        """The stamps, and that of the sample before them."""
        index = np.round(truth.seconds(stamp_ns[0]) * self.rate_hz)
        return np.concatenate([truth.stamp_ns((index - 1.0) / self.rate_hz), stamp_ns])


@dataclass(frozen=True, kw_only=True)
class Imu(Sensor):
    """By default a quiet MEMS unit with no bias. Errors are in the IMU's own axes."""

    type_name, mounting = "imu", ("rotation_rpy", "position")

    rate_hz: float = 100.0
    gyro_noise: float = 2e-4  # rad/s/√Hz
    accel_noise: float = 2e-3  # m/s²/√Hz
    gyro_bias: Triple = ZERO
    accel_bias: Triple = ZERO
    gyro_bias_walk: float = 0.0  # rad/s²/√Hz
    accel_bias_walk: float = 0.0  # m/s³/√Hz
    gyro_scale_error: Triple = ZERO  # 0.01 reads 1 % too much
    accel_scale_error: Triple = ZERO
    gyro_vibration: float = 0.0  # rad/s RMS
    accel_vibration: float = 0.0  # m/s² RMS
    vibration_hz: float = 0.0  # an engine's tone; 0 for the broad band of a rough road
    vibrates_at_rest: bool = False
    rotation_rpy: Triple = ZERO
    position: Triple = ZERO
    accelerometer: bool = True  # false for a gyro alone, whose acceleration is NaN

    @property
    def settings(self) -> dict[str, object]:
        return super().settings | ({} if self.accelerometer else {"use": ["gyro"]})

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        count, dt = len(stamp_ns), 1.0 / self.rate_hz
        imu_from_body = Rotation.from_euler("xyz", self.rotation_rpy).inv()
        perfect = truth.inertial(self._edges(truth, stamp_ns), self.position)
        both = np.hstack([imu_from_body.apply(vectors) for vectors in perfect])
        both *= 1.0 + np.concatenate([self.gyro_scale_error, self.accel_scale_error])
        both += np.concatenate([self.gyro_bias, self.accel_bias])
        for pair, process in (
            ((self.gyro_bias_walk, self.accel_bias_walk), noise.walk("bias", count, dt, 6)),
            ((self.gyro_noise, self.accel_noise), noise.white("white", count, 6) / math.sqrt(dt)),
            ((self.gyro_vibration, self.accel_vibration), self._shaking(truth, stamp_ns, noise)),
        ):
            both += np.repeat(pair, 3) * process
        return Samples.imu(stamp_ns, both[:, :3], both[:, 3:] if self.accelerometer else UNKNOWN)

    def _shaking(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Array:
        t = truth.seconds(stamp_ns)
        if self.vibration_hz:
            phase = 2.0 * np.pi * self.vibration_hz * t[:, None] + np.arange(6.0)
            shaking = math.sqrt(2.0) * np.sin(phase)
        else:
            shaking = noise.white("vibration", len(t), 6)
        if self.vibrates_at_rest:
            return shaking
        speed = np.linalg.norm(truth.trajectory.velocity(t), axis=1, keepdims=True)
        return shaking * np.minimum(speed / _FULL_VIBRATION_SPEED, 1.0)


@dataclass(frozen=True, kw_only=True)
class Magnetometer(Sensor):
    """Reads `soft_iron @ field + hard_iron`, in tesla. The setting `mag.soft_iron` undoes that."""

    type_name = "mag"

    rate_hz: float = 50.0
    field: Triple | None = None  # in ENU; None for the World Magnetic Model
    std: float = 3e-7
    hard_iron: Triple = ZERO
    soft_iron: tuple[Triple, Triple, Triple] = ((1, 0, 0), (0, 1, 0), (0, 0, 1))
    rotation_rpy: Triple | None = None  # None for the IMU's axes

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        state = truth.at(stamp_ns)
        field = self.field or _modelled_field(truth, state.position)
        world_from_sensor = state.attitude * Rotation.from_euler("xyz", self.rotation_rpy or ZERO)
        read = world_from_sensor.apply(field, inverse=True) @ np.transpose(self.soft_iron)
        return Samples.mag(
            stamp_ns, read + self.hard_iron + self.std * noise.white("white", len(stamp_ns))
        )


@dataclass(frozen=True, kw_only=True)
class Gnss(Sensor):
    """A receiver. Accuracies are in metres on each level axis."""

    type_name, mounting = "gnss", ("position",)

    rate_hz: float = 5.0
    std: float = 0.5  # white noise
    wander_std: float = 0.0  # an error that changes slowly
    wander_time_s: float = 60.0
    claimed_std: float | None = None  # None for the honest figure; NaN for no claim
    vertical_factor: float = 2.0  # how much worse the height is
    spike_chance: float = 0.0
    spike_size: tuple[float, float] = (15.0, 60.0)  # the least and the most
    velocity_std: float | None = None  # m/s; None for a receiver that gives no velocity
    position: Triple = ZERO  # of the antenna

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        count, antenna = len(stamp_ns), truth.at(stamp_ns, self.position)
        axes = np.array([1.0, 1.0, self.vertical_factor])
        wander = noise.wander("wander", count, 1.0 / self.rate_hz, self.wander_time_s)
        error = (self.std * noise.white("white", count) + self.wander_std * wander) * axes
        lla = lla_from_enu(error + self._spikes(count, noise), antenna.lla)
        honest = math.hypot(self.std, self.wander_std)
        claimed = honest if self.claimed_std is None else self.claimed_std
        fixes = Samples.fix(stamp_ns, lla, claimed * axes)
        if self.velocity_std is None:
            return fixes
        velocity = antenna.velocity + self.velocity_std * noise.white("velocity", count)
        return Samples.merge([fixes, Samples.velocity(stamp_ns, velocity, [self.velocity_std] * 3)])

    def _spikes(self, count: int, noise: Noise) -> Array:
        chance, size, turns = noise.uniform("spikes", count, 3).T
        size = np.interp(size, (0.0, 1.0), self.spike_size) * (chance < self.spike_chance)
        angle = 2.0 * np.pi * turns
        return np.column_stack([size * np.cos(angle), size * np.sin(angle), np.zeros(count)])


@dataclass(frozen=True, kw_only=True)
class DualAntenna(Sensor):
    """The yaw of the line between two antennas."""

    type_name = "heading"

    rate_hz: float = 5.0
    std: float = 0.01
    offset: float = 0.0  # of that line, anticlockwise from forward

    @property
    def settings(self) -> dict[str, object]:
        return {"offset": self.offset}

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        baseline = (math.cos(self.offset), math.sin(self.offset), 0.0)
        east, north, _ = truth.at(stamp_ns).attitude.apply(baseline).T
        yaw = np.arctan2(north, east)[:, None] + self.std * noise.white("white", len(stamp_ns), 1)
        return Samples.heading(stamp_ns, wxyz_of(about_up(yaw)), self.std)


@dataclass(frozen=True, kw_only=True)
class Wheels(Sensor):
    """Forward speed and yaw rate. Like encoders, they read exactly zero at rest."""

    type_name = "wheel"

    rate_hz: float = 20.0
    scale: float = 1.0  # 1.02 reads 2 % too fast
    std: float = 0.02
    yaw_rate_std: float = 0.02

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        state = truth.at(stamp_ns)
        twist = np.column_stack(
            [self.scale * state.body_velocity[:, 0], np.zeros(len(stamp_ns)), state.rate[:, 2]]
        )
        rolling = np.abs(twist).max(axis=1, keepdims=True) > 1e-3
        twist += noise.white("white", len(stamp_ns)) * (self.std, 0.0, self.yaw_rate_std)
        return Samples.wheel(stamp_ns, twist * rolling, (self.std, self.std, self.yaw_rate_std))


@dataclass(frozen=True, kw_only=True)
class ExternalOdometry(Sensor):
    """A pose from VIO, lidar or SLAM. With no drift or offset, its frame is the origin's ENU."""

    type_name = "external"

    rate_hz: float = 10.0
    std: float = 0.01
    yaw_std: float = 0.003
    scale: float = 1.0
    position_walk: float = 0.0  # m/√s
    yaw_walk: float = 0.0  # rad/√s
    frame_position: Triple = ZERO  # where the origin lies in its frame
    frame_yaw: float = 0.0  # the yaw that it gives to east

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        count, dt = len(stamp_ns), 1.0 / self.rate_hz
        state = truth.at(self._edges(truth, stamp_ns))
        yaw_error = self.frame_yaw + self.yaw_walk * noise.walk("yaw", count, dt, 1)
        steps = self.scale * about_up(yaw_error).apply(np.diff(state.position, axis=0))
        start = about_up(np.array([[self.frame_yaw]])).apply(self.scale * state.position[0])[0]
        position = noise.running_sum("path", steps, start + self.frame_position)
        position += self.position_walk * noise.walk("position", count, dt)
        position += self.std * noise.white("white", count)
        yaw_error += self.yaw_std * noise.white("white yaw", count, 1)
        wxyz = wxyz_of(about_up(yaw_error) * state.attitude[1:])
        twist = self.scale * state.body_velocity[1:] + self.std * noise.white("twist", count)
        return Samples.pose(EXTERNAL, stamp_ns, position, wxyz, [self.std] * 3, self.yaw_std, twist)


def _modelled_field(truth: Truth, position: Array) -> Array:
    cells, cell_of = np.unique(np.round(position / _FIELD_CELL_M), axis=0, return_inverse=True)
    places = lla_from_enu(cells * _FIELD_CELL_M, truth.origin)
    fields = [earth_field(place, truth.start_ns) for place in places]
    if fields[0] is None:
        raise FusionError("Give the magnetometer a `field`, or run: pip install pygeomag")
    return np.array(fields)[cell_of.ravel()]


def about_up(yaw: Array) -> Rotation:
    return Rotation.from_rotvec(yaw * (0.0, 0.0, 1.0))


def wxyz_of(rotation: Rotation) -> Array:
    return np.roll(rotation.as_quat(), 1, axis=-1)
