"""Sensors that a robot has only if it says so: orientation, pressure, pose and twist."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import QUATERNION, STD, VECTOR, YAW_STD, Samples, kind_of
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.magnetic import earth_field
from fusion_ros.simulation.noise import Noise
from fusion_ros.simulation.sensors import Sensor, about_up, wxyz_of
from fusion_ros.simulation.trajectories import ZERO, Triple
from fusion_ros.simulation.truth import Truth

# The standard atmosphere at sea level, its fall of temperature, and the gas constant of dry air.
_SURFACE_PA, _SURFACE_K, _LAPSE_K_PER_M, _AIR_J_PER_KG_K = 101325.0, 288.15, 0.0065, 287.05287


@dataclass(frozen=True, kw_only=True)
class Orientation(Sensor):
    """The attitude of its own axes in ENU, as an IMU works it out by itself."""

    type_name, mounting = "orientation", ("rotation_rpy",)

    rate_hz: float = 50.0
    std: float = 0.005  # about each axis
    north: Literal["true", "magnetic", "relative"] = "true"  # relative: its yaw starts at zero
    yaw_offset: float = 0.0  # added to its yaw
    yaw_drift: float = 0.0  # rad/s
    rotation_rpy: Triple | None = None  # None for the IMU's axes

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        mounted = Rotation.from_euler("xyz", self.rotation_rpy or ZERO)
        yaw = self._yaw_of_east(truth, mounted) + self.yaw_offset
        turn = about_up(yaw + self.yaw_drift * truth.seconds(stamp_ns)[:, None])
        jitter = Rotation.from_rotvec(self.std * noise.white("white", len(stamp_ns)))
        wxyz = wxyz_of(jitter * turn * truth.at(stamp_ns).attitude * mounted)
        return self._samples(stamp_ns, {(QUATERNION, 4): wxyz, (YAW_STD, 1): self.std})

    def _yaw_of_east(self, truth: Truth, mounted: Rotation) -> float:
        if self.north == "true":
            return 0.0
        if self.north == "relative":
            east, north, _ = (truth.at(truth.start_ns).attitude * mounted).apply((1, 0, 0))[0]
            return -math.atan2(north, east)
        if self.north != "magnetic":
            raise FusionError(f"`north` must be true, magnetic or relative, not {self.north!r}.")
        field = earth_field(truth.origin, truth.start_ns)
        if field is None:
            raise FusionError("Give the declination as `yaw_offset`, or run: pip install pygeomag")
        return math.atan2(field[0], field[1])


@dataclass(frozen=True, kw_only=True)
class Barometer(Sensor):
    """The pressure of the standard atmosphere. Its errors are given as heights."""

    type_name, mounting = "baro", ("position",)

    rate_hz: float = 20.0
    std: float = 0.2  # m
    offset: float = 0.0  # m, from the weather
    drift: float = 0.0  # m/s
    position: Triple = ZERO

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        height = truth.at(stamp_ns, self.position).lla[:, 2] + self.offset
        height += self.drift * truth.seconds(stamp_ns)
        height += self.std * noise.white("white", len(stamp_ns), 1)[:, 0]
        pressure, density = self._fluid(height, truth)
        std = self.std * density * STANDARD_GRAVITY
        return self._samples(stamp_ns, {(VECTOR, 1): pressure, (VECTOR + 1, 1): std})

    def _fluid(self, height: Array, truth: Truth) -> tuple[Array, Array | float]:
        """The pressure and the density there."""
        kelvin = _SURFACE_K - _LAPSE_K_PER_M * height
        power = STANDARD_GRAVITY / (_AIR_J_PER_KG_K * _LAPSE_K_PER_M)
        pressure = _SURFACE_PA * (kelvin / _SURFACE_K) ** power
        return pressure, pressure / (_AIR_J_PER_KG_K * kelvin)


@dataclass(frozen=True, kw_only=True)
class DepthSensor(Barometer):
    """The absolute pressure under water."""

    type_name = "depth"

    rate_hz: float = 10.0
    std: float = 0.02
    start_depth: float = 10.0  # m, of base_link
    density: float = 1025.0  # kg/m³

    def _fluid(self, height: Array, truth: Truth) -> tuple[Array, float]:
        depth = self.start_depth + truth.origin[2] - height
        return _SURFACE_PA + self.density * STANDARD_GRAVITY * depth, self.density


@dataclass(frozen=True, kw_only=True)
class Pose(Sensor):
    """A pose in a map that does not drift. With no turn or shift, that is the origin's ENU."""

    type_name, mounting = "pose", ("position",)

    rate_hz: float = 2.0
    std: float = 0.05
    yaw_std: float = 0.02
    frame_position: Triple = ZERO  # where the origin lies in its map
    frame_yaw: float = 0.0  # the yaw that it gives to east
    position: Triple = ZERO  # of the point that it tracks

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        count, state = len(stamp_ns), truth.at(stamp_ns, self.position)
        position = Rotation.from_euler("z", self.frame_yaw).apply(state.position)
        position += np.add(self.frame_position, self.std * noise.white("white", count))
        turn = about_up(self.frame_yaw + self.yaw_std * noise.white("white yaw", count, 1))
        wxyz = wxyz_of(turn * state.attitude)
        kind = kind_of(self.type_name)
        return Samples.pose(kind, stamp_ns, position, wxyz, [self.std] * 3, self.yaw_std)


@dataclass(frozen=True, kw_only=True)
class Twist(Sensor):
    """Its own velocity over the ground, in its own axes: a Doppler log, optical flow or radar."""

    type_name, mounting = "twist", ("rotation_rpy", "position")

    rate_hz: float = 10.0
    std: float = 0.02
    scale: float = 1.0
    rotation_rpy: Triple = ZERO
    position: Triple = ZERO

    def measure(self, truth: Truth, stamp_ns: IntArray, noise: Noise) -> Samples:
        in_body = truth.at(stamp_ns, self.position).body_velocity
        velocity = Rotation.from_euler("xyz", self.rotation_rpy).apply(in_body, inverse=True)
        velocity = self.scale * velocity + self.std * noise.white("white", len(stamp_ns))
        return self._samples(stamp_ns, {(VECTOR, 3): velocity, (STD, 3): [self.std] * 3})
