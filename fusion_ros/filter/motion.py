"""How the state, and its error, move over a run of IMU samples."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.products import accumulate, inner
from fusion_ros.filter.algebra import Transition, identity_rows
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.state import (
    ACCEL_BIAS,
    ATTITUDE,
    AXES,
    GRAVITY,
    GYRO_BIAS,
    MOVING,
    MOVING_ERRORS,
    POSITION,
    SPARE,
    VELOCITY,
    YAW,
    attitude,
    put_column,
    put_diagonal,
    put_turning,
)
from fusion_ros.geometry.spatial import (
    UP,
    ZERO,
    Vector,
    about_up,
    add,
    add_scaled,
    cross,
    exp,
    multiply,
    normalised,
    put,
    rotate,
    scale,
    vector_at,
)


@inline
def advance(state: Array, imu: Preintegrated, transition: Transition, earth_rate: Vector) -> Array:
    """The state after `imu`. The sensors' own states move linearly, as their errors do."""
    # The samples' sum, as it would have been with this state's biases and scales.
    turn, push = ZERO, ZERO
    for i in range(GYRO_BIAS, GRAVITY):
        change = float(imu.calibration[i] - state[i])
        if change != 0.0 and i < ACCEL_BIAS:
            turn = add_scaled(turn, vector_at(imu.sensitivity[i], 0), change)
        elif change != 0.0:
            push = add_scaled(push, vector_at(imu.sensitivity[i], 0), change)
    dt, swing = imu.dt, cross(turn, imu.velocity)
    gained = add_scaled(add(imu.velocity, push), swing, 0.5)
    moved = add_scaled(add_scaled(imu.position, push, dt / 2.0), swing, dt / 6.0)

    p, v, q = vector_at(state, POSITION), vector_at(state, VELOCITY), attitude(state)
    g = add_scaled(vector_at(state, GRAVITY), cross(earth_rate, v), -2.0)  # with Coriolis
    p = add(add_scaled(add_scaled(p, v, dt), g, 0.5 * dt * dt), rotate(q, moved))
    v = add(add_scaled(v, g, dt), rotate(q, gained))
    q = multiply(multiply(exp(scale(earth_rate, -dt)), q), multiply(exp(turn), imu.rotation))

    after = state.copy()
    for i in range(MOVING, len(transition.changed)):
        after[transition.changed[i]] = inner(transition.rows[i], state)
    for i in range(MOVING, len(state)):
        after[i] *= transition.decay[i]
    put(after, POSITION, (*p, *v, *normalised(q)))
    return after


@kernel
def transition_of(
    state: Array,
    imu: Preintegrated,
    changed: IntArray,
    rates: IntArray,
    fading: Array,
    density: Array,
) -> Transition:
    """The Jacobian of `advance`, but for the Earth's rate, and the process noise.

    `changed` lists the moving errors, and after them each state whose rate is the one in `rates`.
    """
    q, dt = attitude(state), imu.dt
    gained = rotate(q, imu.velocity)
    rows = identity_rows(changed, len(state))
    put_diagonal(rows, POSITION, VELOCITY, dt)
    put_diagonal(rows, POSITION, GRAVITY, 0.5 * dt * dt)
    put_diagonal(rows, VELOCITY, GRAVITY, dt)
    put_turning(rows, POSITION, ATTITUDE, rotate(q, imu.position))
    put_turning(rows, VELOCITY, ATTITUDE, gained)
    for i in range(GYRO_BIAS, GRAVITY):
        effect = scale(rotate(q, vector_at(imu.sensitivity[i], 0)), -1.0)
        if i < ACCEL_BIAS:
            swing = cross(effect, gained)
            put_column(rows, ATTITUDE, i, effect)
            put_column(rows, VELOCITY, i, scale(swing, 0.5))
            put_column(rows, POSITION, i, scale(swing, dt / 6.0))
        else:
            put_column(rows, VELOCITY, i, effect)
            put_column(rows, POSITION, i, scale(effect, dt / 2.0))
    for i in range(len(rates)):
        rows[MOVING + i, rates[i]] = dt
    decay, noise = np.zeros(len(state)), np.zeros(len(state))
    for i in range(len(state)):
        decay[i] = math.exp(-dt * fading[i])
    accumulate(noise, density, dt)
    return Transition(changed, rows, decay, noise)


@inline
def reset_rows(correction: Array, latency: int) -> Array:
    """The moving rows of G in the reset P ← G P Gᵀ, which follows the injection of `correction`.

    A yaw error swings the velocity, and an error in the position's `latency` shifts the position
    along it. G moves those two directions with the corrected velocity, as an invariant filter does.
    Without it the filter would learn heading and latency from its own corrections. Likewise the
    tilt's error turns with the corrected heading, to stay a match for the accelerometer's bias.
    """
    rows, change = (
        identity_rows(MOVING_ERRORS.copy(), len(correction)),
        vector_at(correction, VELOCITY),
    )
    put_column(rows, VELOCITY, YAW, cross(UP, change))
    if latency != SPARE:
        put_column(rows, POSITION, latency, change)
    turn = about_up(float(correction[YAW]))
    for axis in range(2):
        put_column(rows, ATTITUDE, ATTITUDE + axis, rotate(turn, AXES[axis]))
    return rows
