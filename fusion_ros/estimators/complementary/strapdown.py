"""The gyro's part: the attitude in the level frame, turned by each sample."""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude.state import accrue, fields
from fusion_ros.estimators.complementary import bias, blend
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    add_scaled,
    cross,
    dot,
    exp,
    multiply,
    normalised,
    put,
    quaternion_at,
    rotate,
    scale,
    subtract,
    vector_at,
)

ATTITUDE, TIME, RATE, FORCE, _SUMS = fields(blend.END, 4, 1, 3, 3)
# Integrals since the loops last ran.
SPAN, GYRO_SUM, ACCEL_SUM, FORCE_SUM, RATE_SQUARES, END = fields(_SUMS, 1, 3, 3, 3, 1)


@inline
def integrate(x: Array, gyro: Vector, accel: Vector, dt: float) -> Vector:
    """q ← q ⊗ Exp(rate · dt). Returns the specific force in the level frame."""
    rate = bias.corrected(x, gyro)
    turn = scale(rate, dt)
    attitude = multiply(quaternion_at(x, ATTITUDE), exp(turn))
    # The sample is the mean over its interval, in the middle of which the body had turned half.
    force = subtract(accel, vector_at(x, bias.ACCEL))
    force = rotate(attitude, add_scaled(force, cross(turn, force), -0.5))
    put(x, ATTITUDE, attitude)
    put(x, RATE, rate)
    x[SPAN] += dt
    x[RATE_SQUARES] += dot(rate, turn)
    accrue(x, GYRO_SUM, gyro, dt)
    accrue(x, ACCEL_SUM, accel, dt)
    accrue(x, FORCE_SUM, force, dt)
    return force


@inline
def turn_frame(x: Array, turn: Quaternion) -> None:
    put(x, ATTITUDE, normalised(multiply(turn, quaternion_at(x, ATTITUDE))))


@inline
def attitude_at(x: Array, time: float) -> Quaternion:
    """The attitude at a time close to that of the last sample."""
    ahead = max(-0.1, min(0.1, time - x[TIME]))
    return multiply(quaternion_at(x, ATTITUDE), exp(scale(vector_at(x, RATE), ahead)))
