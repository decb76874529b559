"""Attitude from gravity and the magnetic field, and the rates of roll, pitch and yaw.

Each function takes single items or arrays of them. `accel` and `field` are in body axes, in any
unit. Yaw is anticlockwise from true east, and declination is positive east.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.geometry import angles, spatial
from fusion_ros.geometry.shapes import each, numbers, vectors


def euler_rate_matrix(roll: ArrayLike, pitch: ArrayLike) -> Array:
    """E, which turns body rates into the rates of roll, pitch and yaw. Huge near ±90° of pitch.

    For roll φ and pitch θ,
    E = [[1, sinφ tanθ, cosφ tanθ], [0, cosφ, −sinφ], [0, sinφ/cosθ, cosφ/cosθ]].
    """
    return each(angles.euler_rate_matrix, (3, 3), numbers(roll, "roll"), numbers(pitch, "pitch"))


def body_rate_matrix(roll: ArrayLike, pitch: ArrayLike) -> Array:
    """E⁻¹, which turns the rates of roll, pitch and yaw into body rates.

    E⁻¹ = [[1, 0, −sinθ], [0, cosφ, sinφ cosθ], [0, −sinφ, cosφ cosθ]]
    """
    return each(angles.body_rate_matrix, (3, 3), numbers(roll, "roll"), numbers(pitch, "pitch"))


def tilt_angles(accel: ArrayLike) -> Array:
    """Roll and pitch of a body whose accelerometer feels only gravity.

    φ = atan2(a_y, a_z), θ = atan2(−a_x, √(a_y² + a_z²))
    """
    return each(angles.tilt_angles, (2,), _directions(accel, "accel"))


def tilt_quaternion(accel: ArrayLike) -> Array:
    """The smallest rotation that levels such a body.

    It is (‖a‖ + a_z, a_y, −a_x, 0), normalised; exactly upside down, a half turn about x.
    """
    return each(spatial.levelling, (4,), _directions(accel, "accel"))


def compass_yaw(accel: ArrayLike, field: ArrayLike, declination: ArrayLike = 0.0) -> Array:
    """The tilt-compensated yaw that goes with `tilt_angles`.

    ψ = atan2(l_x, l_y) − declination, with the levelled field l = Ry(θ) Rx(φ) field.
    """
    return each(
        lambda up, north, angle: angles.compass_yaw(*angles.tilt_angles(up), north, angle),
        (),
        *_compass(accel, field, declination),
    )


def compass_quaternion(accel: ArrayLike, field: ArrayLike, declination: ArrayLike = 0.0) -> Array:
    """The whole attitude: `tilt_quaternion`, turned about up to the compass's heading."""
    return each(angles.compass_attitude, (4,), *_compass(accel, field, declination))


def _compass(accel: ArrayLike, field: ArrayLike, declination: ArrayLike) -> tuple[Array, ...]:
    up, north = _directions(accel, "accel"), _directions(field, "field")
    return up, north, numbers(declination, "declination")


def _directions(values: ArrayLike, name: str) -> Array:
    directions = vectors(values, name)
    if not np.all(np.any(directions, axis=-1)):
        raise FusionError(f"{name} is zero, so it shows no direction.")
    return directions
