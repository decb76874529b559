"""The state of the inertial filters, and its error.

Both are flat arrays with the same named blocks. The attitude comes last: a quaternion in the
state, and in the error a small rotation about the world's axes, R = Exp(δθ) R̄. Position, velocity
and attitude are the IMU's, in a level ENU frame close to the robot.
"""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    conjugate,
    exp,
    log,
    multiply,
    normalised,
    put,
    quaternion_at,
    vector_at,
)

# The first index of each block.
GYRO_BIAS = 0
GYRO_SCALE = 3  # true = measured · (1 − scale) − bias, for each axis
ACCEL_BIAS = 6
ACCEL_SCALE = 9
GRAVITY = 12
DRIFT = 15  # the rate of the wander, per second
LATENCY = 18  # how late the fixes are stamped, s
VELOCITY_LAG = 19  # how much later still the receiver's velocity is, s
WHEEL_SCALE = 20  # measured = true · (1 + scale)
MOUNT = 21  # pitch and yaw of the IMU's axes against the direction of travel
AXLE = 23  # how far ahead of base_link the point that does not slip lies, m
HABIT = 24  # the slow part of the velocity in the vehicle's own axes
COMPASS = 27  # the compass's heading error, rad
WANDER = 28  # the slow part of the fixes' error, in units of the accuracy that they state
POSITION = 31
VELOCITY = 34
ATTITUDE = 37
SIZE = 40  # of the error; the state has one more
MOVING = SIZE - WANDER  # the last errors, which alone depend on others as time passes


def block(first: int, size: int = 3) -> slice:
    return slice(first, first + size)


def directions(*indices: int) -> Array:
    """Unit rows for some errors."""
    return np.eye(SIZE)[list(indices)]


@kernel
def attitude(state: Array) -> Quaternion:
    return quaternion_at(state, ATTITUDE)


@kernel
def calibrated(measured: Vector, state: Array, bias: int, scale: int) -> Vector:
    b, s = vector_at(state, bias), vector_at(state, scale)
    return (
        measured[0] * (1.0 - s[0]) - b[0],
        measured[1] * (1.0 - s[1]) - b[1],
        measured[2] * (1.0 - s[2]) - b[2],
    )


@kernel
def plus(state: Array, error: Array) -> Array:
    """The state that lies `error` away from `state`."""
    moved = state.copy()
    np.add(state[:ATTITUDE], error[:ATTITUDE], moved[:ATTITUDE])
    put(moved, ATTITUDE, normalised(multiply(exp(vector_at(error, ATTITUDE)), attitude(state))))
    return moved


@kernel
def minus(state: Array, reference: Array) -> Array:
    """The error that leads from `reference` to `state`."""
    error = state[:SIZE] - reference[:SIZE]
    put(error, ATTITUDE, log(multiply(attitude(state), conjugate(attitude(reference)))))
    return error


@kernel
def put_column(matrix: Array, row: int, column: int, v: Vector) -> None:
    matrix[row, column], matrix[row + 1, column], matrix[row + 2, column] = v


@kernel
def put_diagonal(matrix: Array, row: int, column: int, value: float) -> None:
    """Write value · I into a 3×3 block."""
    for i in range(3):
        matrix[row + i, column + i] = value


@kernel
def put_turning(matrix: Array, row: int, v: Vector) -> None:
    """Write ∂(Exp(δθ) v)/∂δθ = −[v]× into three rows of the attitude's columns."""
    x, y, z = v
    matrix[row, ATTITUDE + 1], matrix[row, ATTITUDE + 2] = z, -y
    matrix[row + 1, ATTITUDE], matrix[row + 1, ATTITUDE + 2] = -z, x
    matrix[row + 2, ATTITUDE], matrix[row + 2, ATTITUDE + 1] = y, -x


@kernel
def unchanged() -> Array:
    """The rows of the identity for the moving errors."""
    rows = np.zeros((MOVING, SIZE))
    for i in range(MOVING):
        rows[i, WANDER + i] = 1.0
    return rows
