"""The state of the navigation filter, and its error.

Both are flat arrays with the same layout: the inertial core, and after it the blocks that each
sensor adds. The attitude is a quaternion in the state, and in the error a small rotation about the
world's axes, R = Exp(δθ) R̄, which leaves one place spare. Position, velocity and attitude are the
IMU's, in a level ENU frame close to the robot.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.products import accumulate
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
POSITION = 0
VELOCITY = 3
ATTITUDE = 6
GYRO_BIAS = 10
GYRO_SCALE = 13  # true = measured · (1 − scale) − bias, for each axis
ACCEL_BIAS = 16
ACCEL_SCALE = 19
GRAVITY = 22
CORE = 25

YAW, SPARE = ATTITUDE + 2, ATTITUDE + 3  # of the error
MOVING = GYRO_BIAS  # the errors before this one depend on the others as time passes
MOVING_ERRORS = np.arange(MOVING)

AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
NEVER = -math.inf


class State(NamedTuple):
    """A block of states that a sensor adds. They start at zero."""

    std: float  # at the start
    size: int = 1
    walk: float = 0.0  # process noise, per √s
    correlation_s: float = math.inf  # a Gauss-Markov error fades over this time
    needs_reference: bool = False  # only another sensor may teach it, and not the IMU


def block(first: int, size: int = 3) -> slice:
    return slice(first, first + size)


@inline
def attitude(state: Array) -> Quaternion:
    return quaternion_at(state, ATTITUDE)


@inline
def calibrated(measured: Vector, state: Array, bias: int, scale: int) -> Vector:
    b, s = vector_at(state, bias), vector_at(state, scale)
    return (
        measured[0] * (1.0 - s[0]) - b[0],
        measured[1] * (1.0 - s[1]) - b[1],
        measured[2] * (1.0 - s[2]) - b[2],
    )


@inline
def plus(state: Array, error: Array) -> Array:
    """The state that lies `error` away from `state`."""
    moved = state.copy()
    accumulate(moved, error, 1.0)
    put(moved, ATTITUDE, normalised(multiply(exp(vector_at(error, ATTITUDE)), attitude(state))))
    return moved


@kernel
def minus(state: Array, reference: Array) -> Array:
    """The error that leads from `reference` to `state`."""
    error = state.copy()
    accumulate(error, reference, -1.0)
    put(error, ATTITUDE, (*log(multiply(attitude(state), conjugate(attitude(reference)))), 0.0))
    return error


@inline
def put_column(matrix: Array, row: int, column: int, v: Vector) -> None:
    matrix[row, column], matrix[row + 1, column], matrix[row + 2, column] = v


@inline
def put_diagonal(matrix: Array, row: int, column: int, value: float) -> None:
    """Write value · I into a 3×3 block."""
    matrix[row, column] = matrix[row + 1, column + 1] = matrix[row + 2, column + 2] = value


@inline
def put_turning(matrix: Array, row: int, column: int, v: Vector) -> None:
    """Write ∂(Exp(δθ) v)/∂δθ = −[v]× into a 3×3 block."""
    x, y, z = v
    matrix[row, column + 1], matrix[row, column + 2] = z, -y
    matrix[row + 1, column], matrix[row + 1, column + 2] = -z, x
    matrix[row + 2, column], matrix[row + 2, column + 1] = y, -x
