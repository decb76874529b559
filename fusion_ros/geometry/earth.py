"""Places on the WGS84 Earth, from every form to every other.

| Form   | Columns                                                       |
|--------|---------------------------------------------------------------|
| `lla`  | latitude and longitude in degrees, metres above the ellipsoid |
| `ecef` | Earth-centred, Earth-fixed metres                             |
| `enu`  | metres east, north and up of `origin`, which is an `lla`      |
| `ned`  | metres north, east and down of `origin`                       |

Each function takes one point or an (n, 3) array. NaN passes through.

The ellipsoid has a = 6378137 m, f = 1/298.257223563 and e² = f (2 − f). Latitude is φ, longitude λ
and height h.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.geometry.level import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS_M
from fusion_ros.geometry.shapes import vectors


def prime_vertical_radius(lat_rad: ArrayLike) -> Array:
    """N = a / √(1 − e² sin²φ), the radius of curvature from east to west."""
    return SEMI_MAJOR_AXIS_M / np.sqrt(1.0 - ECCENTRICITY_SQUARED * np.sin(lat_rad) ** 2)


def meridian_radius(lat_rad: ArrayLike) -> Array:
    """M = (1 − e²) N³ / a², the radius of curvature from north to south."""
    return (1.0 - ECCENTRICITY_SQUARED) * prime_vertical_radius(lat_rad) ** 3 / SEMI_MAJOR_AXIS_M**2


def enu_axes(lla: ArrayLike) -> Array:
    """The matrix whose rows are east, north and up in ECEF: it turns ECEF vectors into ENU.

    [[−sinλ, cosλ, 0], [−sinφ cosλ, −sinφ sinλ, cosφ], [cosφ cosλ, cosφ sinλ, sinφ]]
    """
    lat, lon, _ = _radians_and_height(lla)
    sin_lat, cos_lat, sin_lon, cos_lon = np.sin(lat), np.cos(lat), np.sin(lon), np.cos(lon)
    east = np.stack([-sin_lon, cos_lon, np.zeros_like(lon)], axis=-1)
    north = np.stack([-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat], axis=-1)
    up = np.stack([cos_lat * cos_lon, cos_lat * sin_lon, sin_lat], axis=-1)
    return np.stack([east, north, up], axis=-2)


def ecef_from_lla(lla: ArrayLike) -> Array:
    """((N + h) cosφ cosλ, (N + h) cosφ sinλ, (N (1 − e²) + h) sinφ)"""
    lat, lon, height = _radians_and_height(lla)
    normal = prime_vertical_radius(lat)
    from_axis = (normal + height) * np.cos(lat)
    z = (normal * (1.0 - ECCENTRICITY_SQUARED) + height) * np.sin(lat)
    return np.stack([from_axis * np.cos(lon), from_axis * np.sin(lon), z], axis=-1)


def lla_from_ecef(ecef: ArrayLike) -> Array:
    """With p = √(x² + y²), iterate r = z + e² N sinφ, φ = atan2(r, p). Then h = √(r² + p²) − N."""
    ecef = vectors(ecef, "ecef")
    x, y, z = ecef[..., 0], ecef[..., 1], ecef[..., 2]
    from_axis = np.hypot(x, y)
    lat = np.arctan2(z, from_axis * (1.0 - ECCENTRICITY_SQUARED))  # exact on the ellipsoid
    for _ in range(5):  # each round gains more than two digits
        normal = prime_vertical_radius(lat)
        # Measured from where the normal meets the axis, so that nothing is singular at a pole.
        rise = z + ECCENTRICITY_SQUARED * normal * np.sin(lat)
        lat = np.arctan2(rise, from_axis)
    height = np.hypot(rise, from_axis) - normal
    return np.stack([np.degrees(lat), np.degrees(np.arctan2(y, x)), height], axis=-1)


def enu_from_ecef(ecef: ArrayLike, origin: ArrayLike) -> Array:
    """A (ecef − ecef₀), with the `enu_axes` A and the place ecef₀ of the origin."""
    offset = vectors(ecef, "ecef") - ecef_from_lla(origin)
    return np.einsum("...ij,...j->...i", enu_axes(origin), offset)


def ecef_from_enu(enu: ArrayLike, origin: ArrayLike) -> Array:
    offset = np.einsum("...ji,...j->...i", enu_axes(origin), vectors(enu, "enu"))
    return ecef_from_lla(origin) + offset


def ned_from_enu(enu: ArrayLike) -> Array:
    """(n, e, −u)"""
    return vectors(enu, "enu")[..., [1, 0, 2]] * (1.0, 1.0, -1.0)


def enu_from_ned(ned: ArrayLike) -> Array:
    return ned_from_enu(vectors(ned, "ned"))  # the swap is its own inverse


def enu_from_lla(lla: ArrayLike, origin: ArrayLike) -> Array:
    return enu_from_ecef(ecef_from_lla(lla), origin)


def lla_from_enu(enu: ArrayLike, origin: ArrayLike) -> Array:
    return lla_from_ecef(ecef_from_enu(enu, origin))


def ned_from_ecef(ecef: ArrayLike, origin: ArrayLike) -> Array:
    return ned_from_enu(enu_from_ecef(ecef, origin))


def ecef_from_ned(ned: ArrayLike, origin: ArrayLike) -> Array:
    return ecef_from_enu(enu_from_ned(ned), origin)


def ned_from_lla(lla: ArrayLike, origin: ArrayLike) -> Array:
    return ned_from_enu(enu_from_lla(lla, origin))


def lla_from_ned(ned: ArrayLike, origin: ArrayLike) -> Array:
    return lla_from_enu(enu_from_ned(ned), origin)


def _radians_and_height(lla: ArrayLike) -> tuple[Array, Array, Array]:
    lla = vectors(lla, "lla")
    return np.radians(lla[..., 0]), np.radians(lla[..., 1]), lla[..., 2]
