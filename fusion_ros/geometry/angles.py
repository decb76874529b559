"""Roll, pitch and yaw, and what gravity and the magnetic field say of them; for kernels.

The angles are extrinsic x-y-z: R = Rz(yaw) Ry(pitch) Rx(roll). A matrix is a tuple of its rows.
"""

from __future__ import annotations

import math

from fusion_ros.core.kernel import inline
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    about_up,
    exp,
    levelling,
    multiply,
    rotate,
)

Matrix = tuple[Vector, Vector, Vector]


@inline
def quaternion_from_rpy(roll: float, pitch: float, yaw: float) -> Quaternion:
    return multiply(about_up(yaw), multiply(exp((0.0, pitch, 0.0)), exp((roll, 0.0, 0.0))))


@inline
def euler_rate_matrix(roll: float, pitch: float) -> Matrix:
    """E, which turns body rates into the rates of roll, pitch and yaw. Huge near ±90° of pitch."""
    sin_roll, cos_roll = math.sin(roll), math.cos(roll)
    tan_pitch, cos_pitch = math.tan(pitch), math.cos(pitch)
    return (
        (1.0, sin_roll * tan_pitch, cos_roll * tan_pitch),
        (0.0, cos_roll, -sin_roll),
        (0.0, sin_roll / cos_pitch, cos_roll / cos_pitch),
    )


@inline
def body_rate_matrix(roll: float, pitch: float) -> Matrix:
    """E⁻¹, which turns the rates of roll, pitch and yaw into body rates."""
    sin_roll, cos_roll = math.sin(roll), math.cos(roll)
    sin_pitch, cos_pitch = math.sin(pitch), math.cos(pitch)
    return (
        (1.0, 0.0, -sin_pitch),
        (0.0, cos_roll, sin_roll * cos_pitch),
        (0.0, -sin_roll, cos_roll * cos_pitch),
    )


@inline
def tilt_angles(accel: Vector) -> tuple[float, float]:
    """Roll and pitch of a body whose accelerometer feels only gravity."""
    x, y, z = accel
    return math.atan2(y, z), math.atan2(-x, math.hypot(y, z))


@inline
def yaw_to_north(tilt: Quaternion, field: Vector, declination: float) -> float:
    """The turn about up that, after `tilt`, points the body's `field` at magnetic north."""
    x, y, _ = rotate(tilt, field)
    sine, cosine = math.sin(declination), math.cos(declination)
    return math.atan2(x * cosine - y * sine, y * cosine + x * sine)


@inline
def compass_yaw(roll: float, pitch: float, field: Vector, declination: float) -> float:
    """The tilt-compensated yaw, anticlockwise from true east. Declination is positive east."""
    return yaw_to_north(quaternion_from_rpy(roll, pitch, 0.0), field, declination)


@inline
def compass_attitude(accel: Vector, field: Vector, declination: float) -> Quaternion:
    """Tilt from gravity and heading from the field, with no Euler angles."""
    tilt = levelling(accel)
    return multiply(about_up(yaw_to_north(tilt, field, declination)), tilt)
