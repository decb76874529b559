"""How a point of the robot moved when a sample was taken. Models are written in these terms.

That motion is a flat array: position, velocity and attitude as in the state, then the blocks below.
The filter chains a model's Jacobian with that of `motion_at`, which allows for lever arm and delay.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.filter.buffer import Past
from fusion_ros.filter.frame import LocalFrame
from fusion_ros.filter.state import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATTITUDE,
    AXES,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    VELOCITY,
    attitude,
    block,
    calibrated,
    plus,
    put_column,
    put_diagonal,
    put_turning,
)
from fusion_ros.geometry.spatial import (
    Vector,
    add,
    add_scaled,
    cross,
    multiply,
    put,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
)

RATE = 10  # in body axes, against the Earth
ACCELERATION = 13  # of the IMU, in the world's axes
OWN = 16  # the model's own states


@inline
def motion_at(
    state: Array, past: Past, used: Array, lever: Vector, earth_rate: Vector, own: IntArray
) -> tuple[Array, Array]:
    """The motion of the point `lever` at age τ, and its Jacobian with respect to the error.

    The position is p − v τ + g τ²/2 + R (∫∫f + lever), and the velocity its derivative. The way
    back was integrated with the calibration `used`, and is mended to the state's. Otherwise a
    tilt would show in it and the bias that matches it would not, as if they were observable.
    """
    q, age, g = attitude(state), past.age, vector_at(state, GRAVITY)
    then = multiply(q, past.now_from_then)
    rate = subtract(calibrated(past.gyro, state, GYRO_BIAS, GYRO_SCALE), unrotate(then, earth_rate))
    force = rotate(then, calibrated(past.accel, state, ACCEL_BIAS, ACCEL_SCALE))
    mend = subtract(force, rotate(then, calibrated(past.accel, used, ACCEL_BIAS, ACCEL_SCALE)))
    arm = add(add_scaled(rotate(q, past.position), mend, 0.5 * age * age), rotate(then, lever))
    gained = add_scaled(rotate(q, past.velocity), mend, age)
    swing = subtract(rotate(then, cross(rate, lever)), gained)
    v = vector_at(state, VELOCITY)
    p = add_scaled(add_scaled(vector_at(state, POSITION), v, -age), g, 0.5 * age * age)

    x, J = np.zeros(OWN + len(own)), np.zeros((OWN + len(own), len(state)))
    put(x, 0, (*add(p, arm), *add(add_scaled(v, g, -age), swing), *then, *rate, *add(force, g)))
    for first in (POSITION, VELOCITY, ATTITUDE):
        put_diagonal(J, first, first, 1.0)
    put_diagonal(J, POSITION, VELOCITY, -age)
    put_diagonal(J, POSITION, GRAVITY, 0.5 * age * age)
    put_diagonal(J, VELOCITY, GRAVITY, -age)
    put_diagonal(J, RATE, GYRO_BIAS, -1.0)
    put_diagonal(J, ACCELERATION, GRAVITY, 1.0)
    put_turning(J, POSITION, ATTITUDE, arm)
    put_turning(J, VELOCITY, ATTITUDE, swing)
    put_turning(J, ACCELERATION, ATTITUDE, force)
    for i in range(3):
        axis = rotate(then, AXES[i])
        J[RATE + i, GYRO_SCALE + i] = -past.gyro[i]
        swung = cross(rotate(then, lever), axis)
        put_column(J, VELOCITY, GYRO_BIAS + i, swung)
        put_column(J, VELOCITY, GYRO_SCALE + i, scale(swung, past.gyro[i]))
        for row, effect in (POSITION, -0.5 * age * age), (VELOCITY, age), (ACCELERATION, -1.0):
            put_column(J, row, ACCEL_BIAS + i, scale(axis, effect))
            put_column(J, row, ACCEL_SCALE + i, scale(axis, effect * past.accel[i]))
    for i in range(len(own)):
        x[OWN + i], J[OWN + i, own[i]] = state[own[i]], 1.0
    return x, J


@inline
def delayed(x: Array, J: Array, delays: IntArray, excess_s: float) -> Array:
    """Let the motion depend on the states `delays`, whose sum is `excess_s` beyond its `Past`."""
    slope = np.zeros(len(x))
    turning = rotate(attitude(x), vector_at(x, RATE))
    put(slope, POSITION, (*vector_at(x, VELOCITY), *vector_at(x, ACCELERATION), *turning))
    for column in delays:
        for row in range(RATE):
            J[row, column] = -slope[row]
    for row in range(RATE):
        slope[row] *= -excess_s
    return plus(x, slope)


@kernel
def sensed_motion(
    state: Array,
    past: Past,
    used: Array,
    lever: Vector,
    earth_rate: Vector,
    own: IntArray,
    delays: IntArray,
    used_s: float,
) -> tuple[Array, Array]:
    """`motion_at`, for a sample that is late by the states `delays`; its `Past` took `used_s`."""
    x, J = motion_at(state, past, used, lever, earth_rate, own)
    delay_s = 0.0
    for index in delays:
        delay_s += state[index]
    return delayed(x, J, delays, delay_s - used_s) if len(delays) else x, J


class Motion:
    """Where a sensor was and how it moved, when it took a sample."""

    __slots__ = ("frame", "x")

    def __init__(self, x: Array, frame: LocalFrame) -> None:
        self.x, self.frame = x, frame

    @property
    def position(self) -> Array:
        """Of the sensor, in ENU about the datum."""
        return np.array(self.frame.to_origin(vector_at(self.x, POSITION)))

    @property
    def velocity(self) -> Array:
        """Of the sensor, in ENU."""
        return self.x[block(VELOCITY)]

    @property
    def rotation(self) -> Array:
        """The matrix that takes base_link's axes to ENU."""
        return np.array([rotate(attitude(self.x), axis) for axis in AXES]).T

    @property
    def rate(self) -> Array:
        """In base_link's axes."""
        return self.x[block(RATE)]

    @property
    def states(self) -> Array:
        """The model's own, in the order in which it declares them."""
        return self.x[OWN:]

    def jacobian(self, **blocks: ArrayLike) -> Array:
        """H, from its blocks for `position`, `velocity`, `attitude`, `rate` and `states`.

        The attitude's error is a small rotation about the world's axes.
        """
        places = {"position": POSITION, "velocity": VELOCITY, "attitude": ATTITUDE, "rate": RATE}
        matrices = {name: np.atleast_2d(values) for name, values in blocks.items()}
        H = np.zeros((max(map(len, matrices.values())), len(self.x)))
        for name, matrix in matrices.items():
            columns = slice(OWN, None) if name == "states" else block(places[name])
            if matrix.shape != H[:, columns].shape:
                raise ValueError(f"H's `{name}` is {matrix.shape}, not {H[:, columns].shape}")
            H[:, columns] = matrix
        return H
