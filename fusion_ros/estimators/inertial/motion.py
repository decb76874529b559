"""How the state, and its error, move over one increment."""

from __future__ import annotations

from typing import NamedTuple

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial.state import (
    ACCEL_BIAS,
    ATTITUDE,
    DRIFT,
    GRAVITY,
    LATENCY,
    POSITION,
    VELOCITY,
    WANDER,
    attitude,
    put_column,
    put_diagonal,
    put_turning,
    unchanged,
)
from fusion_ros.estimators.inertial.trail import AXES, Increment
from fusion_ros.geometry.spatial import (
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

# Rows of a transition, which holds only those of the moving errors.
P_ROW, V_ROW, A_ROW = POSITION - WANDER, VELOCITY - WANDER, ATTITUDE - WANDER


class Transition(NamedTuple):
    """δx ← F δx + w. F is diagonal but for its last rows, and w has a diagonal covariance."""

    rows: Array
    decay: Array  # the diagonal
    noise: Array


@kernel
def _column(matrix: Array, column: int) -> Vector:
    return float(matrix[0, column]), float(matrix[1, column]), float(matrix[2, column])


@kernel
def advance(state: Array, step: Increment, decay: Array, earth_rate: Vector) -> Array:
    """The state after `step`."""
    # The increment, as it would have been with this state's biases and scales.
    turn, push = ZERO, ZERO
    for i in range(GRAVITY):
        change = float(step.calibration[i] - state[i])
        if change != 0.0 and i < ACCEL_BIAS:
            turn = add_scaled(turn, _column(step.sensitivity, i), change)
        elif change != 0.0:
            push = add_scaled(push, _column(step.sensitivity, i), change)
    dt, swing = step.dt, cross(turn, step.velocity)
    gained = add_scaled(add(step.velocity, push), swing, 0.5)
    moved = add_scaled(add_scaled(step.position, push, dt / 2.0), swing, dt / 6.0)

    p, v, q = vector_at(state, POSITION), vector_at(state, VELOCITY), attitude(state)
    g = add_scaled(vector_at(state, GRAVITY), cross(earth_rate, v), -2.0)  # with Coriolis
    p = add(add_scaled(add_scaled(p, v, dt), g, 0.5 * dt * dt), rotate(q, moved))
    v = add(add_scaled(v, g, dt), rotate(q, gained))
    q = multiply(multiply(exp(scale(earth_rate, -dt)), q), multiply(exp(turn), step.rotation))

    after = state.copy()
    put(after, WANDER, add_scaled(vector_at(state, WANDER), vector_at(state, DRIFT), dt))
    after[:POSITION] *= decay[:POSITION]
    put(after, POSITION, (*p, *v, *normalised(q)))
    return after


@kernel
def transition_rows(state: Array, step: Increment) -> Array:
    """The Jacobian of `advance` for the moving errors, before decay and the Earth's rate."""
    q, dt = attitude(state), step.dt
    gained = rotate(q, step.velocity)
    rows = unchanged()
    put_diagonal(rows, 0, DRIFT, dt)
    put_diagonal(rows, P_ROW, VELOCITY, dt)
    put_diagonal(rows, P_ROW, GRAVITY, 0.5 * dt * dt)
    put_diagonal(rows, V_ROW, GRAVITY, dt)
    put_turning(rows, P_ROW, rotate(q, step.position))
    put_turning(rows, V_ROW, gained)
    for i in range(GRAVITY):
        effect = scale(rotate(q, _column(step.sensitivity, i)), -1.0)
        if i < ACCEL_BIAS:
            swing = cross(effect, gained)
            put_column(rows, A_ROW, i, effect)
            put_column(rows, V_ROW, i, scale(swing, 0.5))
            put_column(rows, P_ROW, i, scale(swing, dt / 6.0))
        else:
            put_column(rows, V_ROW, i, effect)
            put_column(rows, P_ROW, i, scale(effect, dt / 2.0))
    return rows


@kernel
def reset_rows(correction: Array) -> Array:
    """G of the reset P ← G P Gᵀ, which follows the injection of `correction`.

    A yaw error swings the velocity, and a latency error shifts the position along it. G moves
    those two directions with the corrected velocity, as an invariant filter does. Without it the
    filter would learn heading and latency from its own corrections. Likewise the tilt's error turns
    with the corrected heading, so that it stays a match for the accelerometer's bias.
    """
    rows, change = unchanged(), vector_at(correction, VELOCITY)
    put_column(rows, V_ROW, ATTITUDE + 2, cross((0.0, 0.0, 1.0), change))
    put_column(rows, P_ROW, LATENCY, change)
    turn = about_up(float(correction[ATTITUDE + 2]))
    for axis in range(2):
        put_column(rows, A_ROW, ATTITUDE + axis, rotate(turn, AXES[axis]))
    return rows
