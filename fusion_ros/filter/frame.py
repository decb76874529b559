"""The level frame that the inertial filters work in. It follows the robot over the curved Earth."""

from __future__ import annotations

import math
from dataclasses import dataclass

from fusion_ros.geometry.level import EARTH_RATE, STANDARD_GRAVITY, level_frame, normal_gravity
from fusion_ros.geometry.spatial import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    add,
    rotate,
    subtract,
    unrotate,
)

REACH_M = 100.0  # the vertical leans by 0.001° over this distance


@dataclass(frozen=True)
class LocalFrame:
    origin: Vector | None = None  # latitude, longitude and altitude; None until it is known
    anchor: Vector = ZERO  # this frame's place in the origin's ENU
    origin_from_level: Quaternion = IDENTITY
    gravity: float = STANDARD_GRAVITY
    earth_rate: Vector = ZERO

    @classmethod
    def at(cls, origin: Vector, anchor: Vector) -> LocalFrame:
        origin_from_level, lat_rad, alt_m = level_frame(origin, anchor)
        earth_rate = (0.0, EARTH_RATE * math.cos(lat_rad), EARTH_RATE * math.sin(lat_rad))
        gravity = normal_gravity(lat_rad, min(max(alt_m, -1e4), 1e5))
        return cls(origin, anchor, origin_from_level, gravity, earth_rate)

    def from_origin(self, position: Vector) -> Vector:
        return unrotate(self.origin_from_level, subtract(position, self.anchor))

    def to_origin(self, position: Vector) -> Vector:
        return add(self.anchor, rotate(self.origin_from_level, position))
