"""Moving the filter onto a measurement: at the start, and when it is the filter that is wrong."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.filter.algebra import identity_rows
from fusion_ros.filter.arbiter import PATIENCE_S, RECENT_S, Arbiter, Quantity
from fusion_ros.filter.filter import Filter
from fusion_ros.filter.imu import ACCEL_BIAS_STD, CALIBRATION_VARIANCES, GYRO_BIAS_STD
from fusion_ros.filter.life_cycle import UPSET_SPEED
from fusion_ros.filter.state import (
    ACCEL_BIAS,
    ATTITUDE,
    AXES,
    GRAVITY,
    GYRO_BIAS,
    MOVING,
    NEVER,
    POSITION,
    SPARE,
    VELOCITY,
    YAW,
    attitude,
    block,
    put_turning,
)
from fusion_ros.geometry.spatial import (
    Vector,
    about_up,
    level_at_yaw,
    multiply,
    rotate,
    scale,
    vector_at,
    yaw_of,
)

UNKNOWN_SPEED = 30.0  # m/s
UNKNOWN_PLACE = 300.0  # m; far beyond any fix's error
BEACON_REACH = 30.0  # m
HEADING_STD = 0.5  # rad; as wide as one linearisation can serve
FIRST_TILT_STD = 0.15  # rad; the accelerometer may read an acceleration as well as gravity
WRONG_WAY_SPEED = 0.5  # m/s of drift
RELAPSE_S = 30.0
BLAME = 0.3  # per s²: the velocity's variance that a position's innovation, squared, admits to


def reset_onto(
    filter: Filter, arbiter: Arbiter, quantity: Quantity, H: Array, residual: Array
) -> None:
    """Forget a quantity, and take it from these rows of a measurement."""
    size = math.hypot(*residual.tolist())
    if quantity == Quantity.YAW:
        reset_yaw(filter, arbiter, float(np.linalg.lstsq(H[:, [YAW]], residual, rcond=None)[0][0]))
    elif quantity in (Quantity.HORIZONTAL, Quantity.HEIGHT):
        axes = block(POSITION, 2) if quantity == Quantity.HORIZONTAL else block(POSITION + 2, 1)
        shift, _, rank, _ = np.linalg.lstsq(H[:, axes], residual, rcond=None)
        if rank < len(shift):  # a range says how far off the position is, but not which way
            filter.inflate(POSITION, [BEACON_REACH**2 + 4.0 * size**2] * 2)
        else:
            state = filter.state.copy()
            state[axes] += shift
            filter.reset(axes.start, [UNKNOWN_PLACE**2] * len(shift), state)
        arbiter.placed, arbiter.jumps = True, arbiter.jumps + 1
        arbiter.height_resets += quantity == Quantity.HEIGHT
    else:
        forget_velocity(filter, UNKNOWN_SPEED + size)


def inflate_for(filter: Filter, quantity: Quantity, size: float) -> None:
    """Admit to an innovation that is too plausible to refuse. The velocity is most to blame."""
    if quantity in (Quantity.HEIGHT, Quantity.CLIMB):
        filter.inflate(VELOCITY + 2, [BLAME * size**2])
    elif quantity in (Quantity.HORIZONTAL, Quantity.PLACE, Quantity.ODOMETRY):
        filter.inflate(VELOCITY, [BLAME * size**2] * 3)
    elif quantity == Quantity.BODY_VELOCITY:
        filter.inflate(VELOCITY, [size**2] * 3)


def admit_manoeuvre(filter: Filter, H: Array, size: float, since_s: float) -> None:
    """A kinematic prediction has missed by `size`, in what these rows of a measurement see."""
    seen = np.abs(H[:, :SPARE]).max(axis=0) > 0.5
    if seen[block(VELOCITY)].any() or seen[block(POSITION)].any():
        seen[block(ATTITUDE)] = False  # it only turns those
    squares, rate = size**2 * seen, 1.0 / max(since_s, 0.1) ** 2
    squares[block(VELOCITY)] += rate * squares[block(POSITION)]
    filter.inflate(POSITION, squares.tolist())
    if filter.fading[GYRO_BIAS]:  # it is the rate
        filter.inflate(GYRO_BIAS, np.minimum(rate * squares[block(ATTITUDE)], 4.0).tolist())


def forget_velocity(filter: Filter, speed: float = UNKNOWN_SPEED) -> None:
    filter.reset(VELOCITY, [speed**2] * 2 + [(speed / 5.0) ** 2])


def account_for_drift(filter: Filter, arbiter: Arbiter, drift: float, force: Vector) -> None:
    """Before giving way to positions from which the filter has drifted at `drift` m/s.

    Once may be a jump of the receiver's. Twice running means that the fault lies deeper.
    """
    if drift > UPSET_SPEED:
        start_over(filter, arbiter, force)
    else:
        filter.inflate(VELOCITY, [(2.0 * drift) ** 2] * 3)
        biases = vector_at(filter.state, GYRO_BIAS)  # they may have been learned from nothing
        filter.inflate(GYRO_BIAS, [min(abs(bias), GYRO_BIAS_STD) ** 2 for bias in biases])
        if filter.time - arbiter.gave_way_at < RELAPSE_S:
            doubt_the_imu(filter, 0.02 * drift, 0.02 * drift)
            filter.inflate(GYRO_BIAS, [GYRO_BIAS_STD**2] * 3)
            arbiter.yaw_checked = False
    if drift > WRONG_WAY_SPEED and filter.time - arbiter.position_aided_at < 1.5 * PATIENCE_S:
        arbiter.yaw_checked = False  # with no outage to explain it
    arbiter.gave_way_at = filter.time


def doubt_the_imu(filter: Filter, tilt_std: float, accel_bias_std: float) -> None:
    """Reopen what could explain a velocity that keeps drifting. Sideways that is mostly tilt."""
    filter.inflate(ATTITUDE, [tilt_std**2] * 2)
    filter.inflate(ACCEL_BIAS, [min(accel_bias_std, ACCEL_BIAS_STD) ** 2] * 2 + [accel_bias_std**2])


def level_anew(filter: Filter, arbiter: Arbiter, force: Vector) -> None:
    """Forget the attitude, and take the tilt from the accelerometer."""
    state = filter.state.copy()
    state[block(ATTITUDE, 4)] = level_at_yaw(force, yaw_of(attitude(state)))
    filter.reset(ATTITUDE, [FIRST_TILT_STD**2] * 2 + [HEADING_STD**2], state)
    arbiter.yaw_known = arbiter.yaw_checked = False
    arbiter.jumps, arbiter.yaw_resets = arbiter.jumps + 1, arbiter.yaw_resets + 1


def reset_tilt(filter: Filter, arbiter: Arbiter, up: Vector) -> None:
    """Forget the tilt, and take it from a vector that points up in the body's axes."""
    state = filter.state.copy()
    state[block(ATTITUDE, 4)] = level_at_yaw(up, yaw_of(attitude(state)))
    filter.reset(ATTITUDE, [FIRST_TILT_STD**2] * 2, state)
    arbiter.jumps += 1


def start_over(filter: Filter, arbiter: Arbiter, force: Vector) -> None:
    """Gravity has run away with the velocity, and the calibration has taken some of the blame."""
    filter.forget_what_was_learned()
    arbiter.unsettle()
    state = filter.state.copy()
    state[GYRO_BIAS:GRAVITY] = state[block(VELOCITY)] = 0.0
    filter.reset(GYRO_BIAS, CALIBRATION_VARIANCES, state)
    filter.reset(
        VELOCITY, [(UNKNOWN_SPEED if arbiter.velocity_aided_at != NEVER else 1.0) ** 2] * 3
    )
    if arbiter.course_aided_at != NEVER:  # or its error would be learned as the receiver's
        filter.inflate(POSITION, [UNKNOWN_SPEED**2] * 3)
    level_anew(filter, arbiter, force)
    arbiter.turned_at = filter.time


def reset_yaw(filter: Filter, arbiter: Arbiter, angle: float) -> None:
    """Start the heading afresh, `angle` further on, about the point whose place is known."""
    _shift(filter, arbiter.antenna)
    turn(filter, arbiter, angle)
    filter.reset(YAW, [HEADING_STD**2])
    if filter.time - arbiter.left_map_at < RECENT_S:
        filter.inflate(VELOCITY, [(HEADING_STD * filter.speed) ** 2] * 2)  # it was turned too
    _shift(filter, scale(arbiter.antenna, -1.0))
    arbiter.yaw_known = True


def turn(filter: Filter, arbiter: Arbiter, angle: float) -> None:
    """Rotate the attitude about the vertical, and with it a velocity that came from odometry."""
    state, rotation = filter.state.copy(), about_up(angle)
    rows = identity_rows(np.arange(MOVING), len(state))
    matrix = np.array([rotate(rotation, axis) for axis in AXES]).T
    state[block(ATTITUDE, 4)] = multiply(rotation, attitude(state))
    rows[block(ATTITUDE), block(ATTITUDE)] = matrix
    is_measured = filter.time - arbiter.aided_at[Quantity.VELOCITY] < RECENT_S
    is_driven = filter.time - max(arbiter.driven_at, arbiter.left_map_at) < RECENT_S
    if arbiter.course_aided_at == NEVER or (is_driven and not is_measured):
        state[block(VELOCITY)] = rotate(rotation, vector_at(state, VELOCITY))
        rows[block(VELOCITY), block(VELOCITY)] = matrix
    filter.transform(state, np.arange(MOVING), rows)
    arbiter.turned_at, arbiter.jumps = filter.time, arbiter.jumps + 1
    arbiter.yaw_resets += 1


def _shift(filter: Filter, offset_body: Vector) -> None:
    """Make the position that of another point of the body."""
    state, changed = filter.state.copy(), np.arange(POSITION, POSITION + 3)
    arm, rows = rotate(attitude(state), offset_body), identity_rows(changed, len(state))
    state[block(POSITION)] += arm
    put_turning(rows, 0, ATTITUDE, arm)
    filter.transform(state, changed, rows)


def reckon_from_here(filter: Filter, arbiter: Arbiter, base_lever: Vector, speed: float) -> None:
    """Start dead reckoning, with base_link at the origin, when odometry is first heard."""
    state = filter.state.copy()
    state[block(VELOCITY)] = 0.0
    filter.reset(VELOCITY, [(1.0 + speed) ** 2] * 3, state)
    if not arbiter.placed:
        axes = 3 if arbiter.aided_at[Quantity.CLIMB] == NEVER else 2  # a height is kept
        state[block(POSITION, axes)] = rotate(attitude(state), scale(base_lever, -1.0))[:axes]
        filter.reset(POSITION, [1e-6] * axes, state)
    arbiter.placed = True
    if not arbiter.yaw_known:  # with no north, the way that the robot faces defines the axes
        filter.reset(YAW, [0.0])
