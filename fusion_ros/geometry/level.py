"""Gravity, and the level frame at a robot that is far from its origin; for kernels."""

from __future__ import annotations

import math

from fusion_ros.core.kernel import inline
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    about_up,
    conjugate,
    exp,
    multiply,
    rotate,
)

SEMI_MAJOR_AXIS_M = 6378137.0
FLATTENING = 1.0 / 298.257223563
ECCENTRICITY_SQUARED = FLATTENING * (2.0 - FLATTENING)
EARTH_RATE = 7.292115e-5
STANDARD_GRAVITY = 9.80665


@inline
def normal_gravity(lat_rad: float, alt_m: float) -> float:
    """Somigliana's formula for WGS84, falling off with the square of the distance."""
    sine_squared = math.sin(lat_rad) ** 2
    surface = 9.7803253359 * (1.0 + 0.00193185265241 * sine_squared)
    surface /= math.sqrt(1.0 - ECCENTRICITY_SQUARED * sine_squared)
    return surface / (1.0 + alt_m / SEMI_MAJOR_AXIS_M) ** 2


@inline
def ecef_from_level(lat_rad: float, lon_rad: float) -> Quaternion:
    return multiply(about_up(lon_rad + 0.5 * math.pi), exp((0.5 * math.pi - lat_rad, 0.0, 0.0)))


@inline
def level_frame(origin: Vector, position: Vector) -> tuple[Quaternion, float, float]:
    """Where `position`, given in the ENU frame of `origin` (degrees, degrees, metres), lies.

    Returns the rotation from the level ENU axes there to the origin's axes, the latitude in
    radians, and the altitude.
    """
    lat, lon = math.radians(origin[0]), math.radians(origin[1])
    ecef_from_origin = ecef_from_level(lat, lon)
    normal = SEMI_MAJOR_AXIS_M / math.sqrt(1.0 - ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
    x, y, z = rotate(ecef_from_origin, (position[0], position[1], position[2] + origin[2] + normal))
    z -= ECCENTRICITY_SQUARED * normal * math.sin(lat)
    from_axis = math.hypot(x, y)
    for _ in range(4):  # each round gains more than two digits
        normal = SEMI_MAJOR_AXIS_M / math.sqrt(1.0 - ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
        rise = z + ECCENTRICITY_SQUARED * normal * math.sin(lat)
        lat = math.atan2(rise, from_axis)
    origin_from_level = multiply(
        conjugate(ecef_from_origin), ecef_from_level(lat, math.atan2(y, x))
    )
    return origin_from_level, lat, math.hypot(rise, from_axis) - normal
