"""A trajectory on the curved, turning Earth: where the vehicle is, and what a perfect IMU feels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.geometry.earth import enu_axes, lla_from_enu, meridian_radius, prime_vertical_radius
from fusion_ros.geometry.level import EARTH_RATE
from fusion_ros.simulation.trajectories import ZERO, Trajectory, Triple

_HALF_STEP_S = 2.0**-13  # of the central difference for the turn rate; a power of two adds exactly


@dataclass(frozen=True)
class State:
    """The truth, with a row for each stamp."""

    position: Array  # in the ENU of the origin
    lla: Array
    velocity: Array  # in the level ENU axes at the vehicle
    attitude: Rotation  # from the body to those axes
    rate: Array  # relative to the Earth, in body axes

    @property
    def quaternion(self) -> Array:
        """w, x, y, z"""
        return np.roll(self.attitude.as_quat(), 1, axis=-1)

    @property
    def yaw(self) -> Array:
        nose = self.attitude.apply([1.0, 0.0, 0.0])
        return np.arctan2(nose[:, 1], nose[:, 0])

    @property
    def body_velocity(self) -> Array:
        return self.attitude.apply(self.velocity, inverse=True)

    def attitude_error(self, wxyz: ArrayLike) -> Array:
        """The rotation vectors, in the world's axes, from the true attitudes to the given ones."""
        return (Rotation.from_quat(np.roll(wxyz, -1, axis=-1)) * self.attitude.inv()).as_rotvec()


@dataclass(frozen=True)
class Truth:
    trajectory: Trajectory
    origin: Triple
    start_ns: int

    def seconds(self, stamp_ns: ArrayLike) -> Array:
        """The time from the start."""
        return (np.atleast_1d(np.asarray(stamp_ns, dtype=np.int64)) - self.start_ns) / 1e9

    def stamp_ns(self, seconds: ArrayLike) -> IntArray:
        return self.start_ns + np.round(np.multiply(seconds, 1e9)).astype(np.int64)

    def at(self, stamp_ns: ArrayLike, lever: Triple = ZERO) -> State:
        """The state of base_link, or of the point `lever` in it."""
        t = self.seconds(stamp_ns)
        position, velocity, origin_from_body = self._motion(t, lever)
        lla = lla_from_enu(position, self.origin)
        level_from_origin = Rotation.from_matrix(enu_axes(lla) @ enu_axes(self.origin).T)
        return State(
            position,
            lla,
            level_from_origin.apply(velocity),
            level_from_origin * origin_from_body,
            self._body_rate(t),
        )

    def inertial(self, edges_ns: IntArray, lever: Triple = ZERO) -> tuple[Array, Array]:
        """Angular rate and specific force at `lever`, in body axes, between successive stamps.

        The rate gives each interval's exact rotation. The force, applied at the attitude half way
        through, gives its exact change of velocity.
        """
        t = self.seconds(edges_ns)
        dt = np.diff(edges_ns)[:, None] / 1e9
        position, velocity, origin_from_body = self._motion(t, lever)
        turn = (origin_from_body[:-1].inv() * origin_from_body[1:]).as_rotvec()
        half_way = origin_from_body[:-1] * Rotation.from_rotvec(0.5 * turn)

        origin_from_ecef = enu_axes(self.origin)
        earth_rate = EARTH_RATE * origin_from_ecef[:, 2]
        lla = lla_from_enu(0.5 * (position[:-1] + position[1:]), self.origin)
        gravity = -_normal_gravity(lla)[:, None] * (enu_axes(lla)[:, 2] @ origin_from_ecef.T)
        coriolis = np.cross(earth_rate, velocity[:-1] + velocity[1:])
        force = np.diff(velocity, axis=0) / dt + coriolis - gravity
        return (
            turn / dt + half_way.apply(earth_rate, inverse=True),
            half_way.apply(force, inverse=True),
        )

    def _motion(self, t: Array, lever: Triple) -> tuple[Array, Array, Rotation]:
        """Position, velocity and attitude in the origin's axes, where the ground curves down."""
        position, velocity = np.array(self.trajectory.position(t)), self.trajectory.velocity(t)
        gradient = position[:, :2] / self._radii
        position[:, 2] -= 0.5 * np.sum(gradient * position[:, :2], axis=1)
        velocity = velocity - np.outer(np.sum(gradient * velocity[:, :2], axis=1), (0, 0, 1))
        attitude = self._attitude(t)
        if any(lever):
            position += attitude.apply(lever)
            velocity += attitude.apply(np.cross(self._body_rate(t), lever))
        return position, velocity, attitude

    def _attitude(self, t: Array) -> Rotation:
        east, north = (self.trajectory.position(t)[:, :2] / self._radii).T
        ground = Rotation.from_rotvec(np.column_stack([-north, east, np.zeros(len(t))]))
        return ground * self.trajectory.attitude(t)

    def _body_rate(self, t: Array) -> Array:
        turn = self._attitude(t - _HALF_STEP_S).inv() * self._attitude(t + _HALF_STEP_S)
        return turn.as_rotvec() / (2.0 * _HALF_STEP_S)

    @property
    def _radii(self) -> Array:
        lat = np.radians(self.origin[0])
        return np.array([prime_vertical_radius(lat), meridian_radius(lat)]) + self.origin[2]


def _normal_gravity(lla: Array) -> Array:
    """The international gravity formula's series for WGS84, with the free-air correction."""
    sine_squared, height = np.sin(np.radians(lla[:, 0])) ** 2, lla[:, 2]
    surface = 9.7803253359 * (1.0 + 5.2790414e-3 * sine_squared + 2.32718e-5 * sine_squared**2)
    return surface - (3.0877e-6 - 4.3e-9 * sine_squared) * height + 7.2e-13 * height**2
