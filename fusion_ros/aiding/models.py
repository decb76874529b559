"""Measurement models that several sources share: where a point of the robot was, and its speed.

Each returns the residual, and the Jacobian of the prediction with respect to the error state.
"""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial.state import (
    ATTITUDE,
    AXLE,
    GRAVITY,
    MOUNT,
    POSITION,
    SIZE,
    VELOCITY,
    WHEEL_SCALE,
    attitude,
    put_column,
    put_diagonal,
    put_turning,
)
from fusion_ros.estimators.inertial.trail import AXES, Past
from fusion_ros.geometry.spatial import (
    Vector,
    add,
    add_scaled,
    cross,
    exp,
    multiply,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
    wrap,
    yaw_of,
)

_MOTION = (*range(GRAVITY, GRAVITY + 3), *range(VELOCITY, SIZE))


@kernel
def velocity_then(state: Array, past: Past, lever: Vector) -> tuple[Vector, Vector]:
    """The velocity that a point had, in the world; and the part of it that turns with the body."""
    swing = rotate(past.now_from_then, cross(past.rate, lever))
    turning = rotate(attitude(state), subtract(swing, past.velocity))
    unforced = add_scaled(vector_at(state, VELOCITY), vector_at(state, GRAVITY), -past.age)
    return add(unforced, turning), turning


@kernel
def position_model(state: Array, measured: Vector, past: Past, lever: Vector) -> tuple:
    """p − v τ + g τ²/2 + R (∫∫f + lever), for a point at age τ."""
    arm = rotate(attitude(state), add(past.position, rotate(past.now_from_then, lever)))
    predicted = add_scaled(vector_at(state, POSITION), vector_at(state, VELOCITY), -past.age)
    predicted = add(add_scaled(predicted, vector_at(state, GRAVITY), 0.5 * past.age**2), arm)
    H = np.zeros((3, SIZE))
    put_diagonal(H, 0, POSITION, 1.0)
    put_diagonal(H, 0, VELOCITY, -past.age)
    put_diagonal(H, 0, GRAVITY, 0.5 * past.age**2)
    put_turning(H, 0, arm)
    return np.array(subtract(measured, predicted)), H


@kernel
def velocity_model(state: Array, measured: Vector, past: Past, lever: Vector) -> tuple:
    """A point's velocity in the world's axes."""
    predicted, turning = velocity_then(state, past, lever)
    H = np.zeros((3, SIZE))
    put_diagonal(H, 0, VELOCITY, 1.0)
    put_diagonal(H, 0, GRAVITY, -past.age)
    put_turning(H, 0, turning)
    return np.array(subtract(measured, predicted)), H


@kernel
def body_velocity_model(state: Array, measured: Vector, past: Past, lever: Vector) -> tuple:
    """A point's velocity in the body's axes: Rᵀ v."""
    velocity, turning = velocity_then(state, past, lever)
    world_from_then = multiply(attitude(state), past.now_from_then)
    H = np.zeros((3, SIZE))
    for i in range(3):
        seen = unrotate(world_from_then, AXES[i])
        put_column(H, 0, VELOCITY + i, seen)
        put_column(H, 0, GRAVITY + i, scale(seen, -past.age))
        swung = cross(subtract(velocity, turning), AXES[i])
        put_column(H, 0, ATTITUDE + i, unrotate(world_from_then, swung))
    return np.array(subtract(measured, unrotate(world_from_then, velocity))), H


@kernel
def rolling_model(state: Array, measured: Vector, past: Past, lever: Vector) -> tuple:
    """The axle's velocity in the axes that the wheels roll in, forward speed as they measure it."""
    axle = add_scaled(lever, AXES[0], float(state[AXLE]))
    residual, H_body = body_velocity_model(state, (0.0, 0.0, 0.0), past, axle)
    wheels_from_body = exp((0.0, float(state[MOUNT]), float(state[MOUNT + 1])))
    velocity = rotate(wheels_from_body, scale(vector_at(residual, 0), -1.0))
    H = np.zeros((3, SIZE))
    for column in _MOTION:
        put_column(H, 0, column, rotate(wheels_from_body, vector_at(H_body[:, column], 0)))
    put_column(H, 0, MOUNT, cross(AXES[1], velocity))
    put_column(H, 0, MOUNT + 1, cross(AXES[2], velocity))
    put_column(H, 0, AXLE, rotate(wheels_from_body, cross(past.rate, AXES[0])))
    gain = 1.0 + float(state[WHEEL_SCALE])
    H[0] *= gain
    H[0, WHEEL_SCALE] = velocity[0]
    return np.array(subtract(measured, (gain * velocity[0], velocity[1], velocity[2]))), H


@kernel
def yaw_model(state: Array, measured: float, past: Past) -> tuple:
    """The direction of the body's x axis."""
    world_from_then = multiply(attitude(state), past.now_from_then)
    x, y, z = rotate(world_from_then, AXES[0])
    level = max(x * x + y * y, 1e-6)
    H = np.zeros((1, SIZE))
    H[0, ATTITUDE], H[0, ATTITUDE + 1], H[0, ATTITUDE + 2] = -x * z / level, -y * z / level, 1.0
    return np.array((wrap(measured - yaw_of(world_from_then)),)), H
