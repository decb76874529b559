"""Moving a solution onto a measurement: at the start, and when it is the filter that is wrong."""

from __future__ import annotations

from fusion_ros.aiding.imu import CALIBRATION_VARIANCES, GYRO_BIAS_STD
from fusion_ros.aiding.source import PATIENCE_S
from fusion_ros.estimators.inertial.solution import NEVER, Innovation, Measurement, Solution
from fusion_ros.estimators.inertial.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GRAVITY,
    GYRO_BIAS,
    LATENCY,
    POSITION,
    VELOCITY,
    attitude,
    block,
)
from fusion_ros.geometry.spatial import (
    Vector,
    about_up,
    level_at_yaw,
    rotate,
    scale,
    vector_at,
    yaw_of,
)

UNKNOWN_SPEED = 30.0  # m/s
UNKNOWN_PLACE = 300.0  # m; far beyond any fix's error
HEADING_STD = 0.5  # rad; as wide as one linearisation can serve
FIRST_TILT_STD = 0.15  # rad; the accelerometer may read an acceleration as well as gravity
WRONG_WAY_SPEED = 0.5  # m/s of drift
RELAPSE_S = 30.0
UPSET_SPEED = 10.0  # m/s of drift, which takes a tilt error of 20° or more


def place(solution: Solution, measurement: Measurement, moving: bool = True) -> Innovation:
    """Forget the position, and take it from a measurement whose rows are a position."""
    if moving and solution.velocity_aided_at == NEVER:
        solution.restart(VELOCITY, [UNKNOWN_SPEED**2] * 2 + [(UNKNOWN_SPEED / 5.0) ** 2])
    state = solution.state.copy()
    state[block(POSITION)] += measurement.model(state, *measurement.data)[0]
    solution.restart(POSITION, [UNKNOWN_PLACE**2] * 3, state)
    innovation = solution.test(measurement)
    solution.accept(innovation)
    solution.placed = True
    return innovation


def jump_to(solution: Solution, measurement: Measurement, drift: float, force: Vector) -> None:
    """Give in to positions that were refused, and from which the solution drifted at `drift` m/s.

    Once may be a jump of the receiver's. Twice running means that the fault lies deeper.
    """
    relapse = solution.time - solution.reset_at < RELAPSE_S
    if drift > UPSET_SPEED:
        start_over(solution, force)
    else:
        solution.widen(VELOCITY, [(2.0 * drift) ** 2] * 3)
        biases = vector_at(solution.state, GYRO_BIAS)  # they may have been learned from nothing
        solution.widen(GYRO_BIAS, [min(abs(bias), GYRO_BIAS_STD) ** 2 for bias in biases])
        if relapse:
            doubt(solution, 0.02 * drift)
    if drift > WRONG_WAY_SPEED and solution.time - solution.position_aided_at < 1.5 * PATIENCE_S:
        solution.heading_checked = False  # with no outage to explain it
    solution.reset_at = solution.time
    place(solution, measurement)


def level_anew(solution: Solution, force: Vector) -> None:
    """Forget the attitude, and take the tilt from the accelerometer."""
    state = solution.state.copy()
    state[ATTITUDE:] = level_at_yaw(force, yaw_of(attitude(state)))
    solution.restart(ATTITUDE, [FIRST_TILT_STD**2] * 2 + [HEADING_STD**2], state)
    solution.oriented = solution.heading_checked = False


def start_over(solution: Solution, force: Vector) -> None:
    """Gravity has run away with the velocity, and the calibration has taken some of the blame."""
    state = solution.state.copy()
    state[:GRAVITY] = state[block(VELOCITY)] = state[LATENCY] = 0.0
    solution.restart(GYRO_BIAS, CALIBRATION_VARIANCES, state)
    speed = UNKNOWN_SPEED if solution.velocity_aided_at != NEVER else 1.0
    solution.restart(VELOCITY, [speed**2] * 3)
    level_anew(solution, force)


def doubt(solution: Solution, tilt_std: float) -> None:
    """Reopen the tilt and the biases that could explain it, and have the heading checked again."""
    solution.widen(ATTITUDE, [tilt_std**2] * 2)
    solution.widen(GYRO_BIAS, [GYRO_BIAS_STD**2] * 3)
    solution.widen(ACCEL_BIAS, [tilt_std**2] * 3)
    solution.heading_checked = False


def face(solution: Solution, measurement: Measurement) -> Innovation:
    """Forget the heading, and take it from a measurement whose row is a yaw."""
    turn(solution, float(measurement.model(solution.state, *measurement.data)[0][0]))
    innovation = solution.test(measurement)
    solution.accept(innovation)
    solution.oriented = True
    return innovation


def turn(solution: Solution, angle: float) -> None:
    """Start the heading afresh, `angle` further on. A velocity from the wheels turns with it."""
    solution.shift(solution.antenna)
    solution.turn(about_up(angle), with_velocity=solution.course_aided_at == NEVER)
    solution.restart(ATTITUDE + 2, [HEADING_STD**2])
    solution.shift(scale(solution.antenna, -1.0))


def reckon_from_here(solution: Solution, base_lever: Vector, speed: float) -> None:
    """Start dead reckoning, with base_link at the origin, when a speed is first measured."""
    state = solution.state.copy()
    state[block(POSITION)] = rotate(attitude(state), scale(base_lever, -1.0))
    state[block(VELOCITY)] = 0.0
    solution.restart(POSITION, [1e-6] * 3 + [(1.0 + speed) ** 2] * 3, state)
    solution.placed = True
    if not solution.oriented:  # with no north, the way that the robot faces defines the axes
        solution.restart(ATTITUDE + 2, [0.0])
