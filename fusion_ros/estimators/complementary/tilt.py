"""Tilt: the gyro for the short term, gravity for the long.

A tilt error shows as a level force that does not average out. That force is integrated into the
lead, a velocity, which a loop of second order steers towards the velocity that a robot usually has:

    lead ≈ R (body velocity + rate × lever)

Both of these are learned, so the centripetal force of a turn is not taken for tilt or for bias.
The gains are Kalman's, from the ratio of the gyro's drift to the motion that is left.
"""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude import belief
from fusion_ros.estimators.attitude.belief import GAIN, MEAN, H
from fusion_ros.estimators.attitude.state import (
    complex_at,
    each_times,
    fields,
    follow,
    follow_complex,
    put_complex,
    squared,
)
from fusion_ros.estimators.complementary import bias
from fusion_ros.geometry.level import STANDARD_GRAVITY as G
from fusion_ros.geometry.spatial import (
    UP,
    ZERO,
    Quaternion,
    Vector,
    add_scaled,
    cross,
    dot,
    put,
    scale,
    unrotate,
    vector_at,
)

DRIFT = 0.0015  # rad/√s, of the gyro at rest
TURN_DRIFT = 0.001  # √s: more for each rad/s of turning, from errors of scale and alignment
MOTION = 0.4  # m/s·√s: the velocity that is not steady in body axes, as white noise
SYSTEMATIC = 0.005  # rad, from how the accelerometer is mounted

START_SPEED = 1.5  # m/s
SPEED_WALK = 0.03  # m/s/√s
SCALE_STD = 0.004  # what a factory calibration leaves
ACCEL_BIAS_STD = 0.04  # m/s²
LEVER_STD = 0.2  # m
CONSTANT_S = 1e4  # the scale, the accelerometer's bias and the lever change over this long

STEADY_S = 1.0  # the force is averaged over this long, to see whether it is sustained
POWER_S = 0.5
SUSTAINED = 0.65  # √s: the share of a sustained force that is put down to a change of speed
LARGEST_SPEED_CHANGE = 60.0  # m/s; a force that adds up to more was a tilt error after all
SPEED_CHANGE_S = 60.0

SURE_OFFSET = 3.0  # standard deviations, beyond which an offset is a tilt that the gyro missed
LEAST_AIDED_NOISE = 0.1  # m/s·√s
AIDED_NOISE = 6.0  # s·√s: more for each m/s² of doubt in the blend's offset

# The loop's states. ERROR is the force error. The last four are constants of the sensor.
VELOCITY, ERROR, BODY_VELOCITY, BIAS, SCALE, ACCEL_BIAS, LEVER, SIZE = fields(
    0, 2, 2, 3, 3, 3, 3, 3
)

# The variances are those of LEAD, of LEAD with the force error, and of the force error.
LEAD, P_LEAD, P_CROSS, P_FORCE, VARIANCE, MISSED, _SUSTAINED = fields(bias.END, 2, 1, 1, 1, 1, 1)
STEADY, FORCE_POWER, SPEED_CHANGE, _REST = fields(_SUSTAINED, 2, 1, 2)
AIDED, AGE_S, TIME_CONSTANT, GYRO_NOISE, END = fields(_REST, 1, 1, 1, 1)


def new_loop(x: Array) -> Array:
    sensor = x[bias.LEARNING] * np.repeat((bias.START_STD, SCALE_STD, ACCEL_BIAS_STD), 3)
    return belief.new([0.0] * BIAS + [*sensor] + [LEVER_STD] * 3)


def carry_back(loop: Array) -> None:
    """Make what was learned hold for the other direction of time. That negates the gyro's bias."""
    loop[BIAS:SCALE] *= -1.0
    loop[:, BIAS:SCALE] *= -1.0


@inline
def start(x: Array, loop: Array) -> None:
    reset_lead(x, loop, False)
    belief.reset(loop, ERROR, 2, G * G)
    put_complex(x, STEADY, 0j)
    put_complex(x, SPEED_CHANGE, 0j)
    x[FORCE_POWER] = x[AGE_S] = 0.0
    _show(x, loop)


@inline
def reset_lead(x: Array, loop: Array, aided: bool) -> None:
    """An aided loop integrates a force that is free of the motion, so its lead is no velocity."""
    x[AIDED] = aided
    belief.reset(loop, VELOCITY, 2, 0.0 if aided else START_SPEED**2)
    belief.reset(loop, BODY_VELOCITY, 3, START_SPEED**2)
    if aided:  # independent states cost no time
        belief.reset(loop, LEVER, 3, LEVER_STD**2)


@inline
def doubt(x: Array, variance: float) -> None:
    """Let the tilt have changed by this much, in rad², unseen by the gyro."""
    x[MISSED] += variance
    x[VARIANCE] = min(x[VARIANCE] + variance, 1.0)


@inline
def doubt_bias(x: Array, loop: Array, variance: float) -> None:
    if x[bias.LEARNING]:
        bias.doubt(x, variance)
        belief.inflate(loop, BIAS, 3, variance, bias.START_STD**2)


@inline
def drift_density(x: Array, rate: float) -> float:
    """How fast the gyro's angle goes wrong, in rad²/s."""
    return max(DRIFT, x[GYRO_NOISE]) ** 2 + (TURN_DRIFT * rate) ** 2


@inline
def advance(
    x: Array, loop: Array, level: Quaternion, force: complex, mean: Vector, rate: float, span: float
) -> None:
    """Integrate the level `force` over `span`, in which the body rate had this `mean` and RMS."""
    east, north = unrotate(level, (1.0, 0.0, 0.0)), unrotate(level, (0.0, 1.0, 0.0))
    loop[MEAN, VELOCITY] += force.real * span
    loop[MEAN, VELOCITY + 1] += force.imag * span

    # A false turn about north tips gravity to the east, and one about east to the south.
    for index, (axis, tipping) in enumerate(((east, north), (north, scale(east, -1.0)))):
        loop[H, ERROR + index] = -span
        put(loop[H], ACCEL_BIAS, scale(axis, -span))
        belief.couple(loop, VELOCITY + index)
        put(loop[H], BIAS, scale(tipping, G * span))
        put(loop[H], SCALE, scale(each_times(tipping, mean), G * span))
        belief.couple(loop, ERROR + index)

    belief.inflate(loop, ERROR, 2, G * G * (drift_density(x, rate) * span + x[MISSED]), G * G)
    x[MISSED], x[AGE_S] = 0.0, x[AGE_S] + span
    learning = x[bias.LEARNING]
    for first, std in ((SCALE, learning * SCALE_STD), (ACCEL_BIAS, learning * ACCEL_BIAS_STD)):
        belief.inflate(loop, first, 3, std**2 * span / CONSTANT_S, std**2)
    belief.inflate(loop, LEVER, 3, LEVER_STD**2 * span / CONSTANT_S, LEVER_STD**2)


@inline
def excuse_sustained(x: Array, loop: Array, force: complex, span: float) -> bool:
    """Put a steady force down to a change of speed, and one that swings to shaking.

    Returns False once it has added up to more than a robot can do.
    """
    power = squared(follow_complex(x, STEADY, force, span, STEADY_S))
    steadiness = min(1.0, power / (follow(x, FORCE_POWER, squared(force), span, POWER_S) + 1e-9))
    density = SPEED_WALK**2 + SUSTAINED**2 * power * steadiness
    belief.inflate(loop, BODY_VELOCITY, 3, density * span, LARGEST_SPEED_CHANGE**2)
    mean = follow_complex(x, SPEED_CHANGE, force, span, SPEED_CHANGE_S)
    return squared(mean * SPEED_CHANGE_S) < LARGEST_SPEED_CHANGE**2


@inline
def correct(
    x: Array, loop: Array, level: Quaternion, rate: Vector, density: float, span: float
) -> None:
    """Steer the lead, whose noise has this `density`. A set time constant steers it to zero."""
    up, tau, gain = unrotate(level, UP), x[TIME_CONSTANT], loop[GAIN]
    for index, direction in enumerate(((1.0, 0.0, 0.0), (0.0, 1.0, 0.0))):
        loop[H, VELOCITY + index] = 1.0
        if tau == 0.0 and not x[AIDED]:
            axis = unrotate(level, direction)
            put(loop[H], BODY_VELOCITY, scale(axis, -1.0))
            put(loop[H], LEVER, cross(rate, axis))
        expected, variance = belief.expect(loop)
        variance += density / span
        belief.weigh(loop, variance)
        # Gravity says nothing of a bias about itself, though in a wobble it seems to.
        put(gain, BIAS, add_scaled(vector_at(gain, BIAS), up, -dot(up, vector_at(gain, BIAS))))
        if 0.0 < tau < x[AGE_S]:  # Butterworth's gains
            gain[VELOCITY + index] = 2.0 * span / (tau + 2.0 * span)
            gain[ERROR + index] = -gain[VELOCITY + index] / (tau + span)
        _update(x, loop, -expected, variance)


@inline
def correct_aided(
    x: Array, loop: Array, level: Quaternion, error: complex, variance: float, span: float
) -> None:
    """The blend has found a force `error` of this `variance`."""
    unexplained = (squared(error) - SURE_OFFSET**2 * variance) / G**2 - x[VARIANCE]
    belief.inflate(loop, ERROR, 2, G * G * unexplained * span, G * G)
    correct(x, loop, level, ZERO, LEAST_AIDED_NOISE**2 + AIDED_NOISE**2 * variance, span)


@inline
def learn_from_rest(x: Array, loop: Array, rate: Vector, noise: float) -> None:
    for axis in range(3):
        loop[H, BIAS + axis] = 1.0
        expected, variance = belief.expect(loop)
        belief.weigh(loop, variance + noise)
        _update(x, loop, rate[axis] - expected, variance + noise)


@inline
def _update(x: Array, loop: Array, innovation: float, variance: float) -> None:
    if x[bias.LEARNING]:
        _show_bias(x, loop)
        bias.overhear(x, scale(vector_at(loop[GAIN], BIAS), variance), innovation, variance)
    belief.correct(loop, innovation, variance)


@inline
def take_righting(x: Array, loop: Array) -> Vector:
    """The rotation of the level frame that takes out the force error found so far."""
    east, north, _ = vector_at(loop[MEAN], ERROR)
    loop[MEAN, ERROR] = loop[MEAN, ERROR + 1] = 0.0
    put_complex(x, STEADY, complex_at(x, STEADY) - complex(east, north))
    _show(x, loop)
    return scale((north, -east, 0.0), 1.0 / max(G, abs(complex(east, north))))


@inline
def _show(x: Array, loop: Array) -> None:
    """Copy into `x` what the rest of the filter reads."""
    x[LEAD], x[LEAD + 1], _ = vector_at(loop[MEAN], VELOCITY)
    x[P_LEAD] = 0.5 * float(loop[VELOCITY, VELOCITY] + loop[VELOCITY + 1, VELOCITY + 1])
    x[P_CROSS] = -0.5 * float(loop[VELOCITY, ERROR] + loop[VELOCITY + 1, ERROR + 1])
    x[P_FORCE] = 0.5 * float(loop[ERROR, ERROR] + loop[ERROR + 1, ERROR + 1])
    x[VARIANCE] = min(x[P_FORCE] / (G * G), 1.0)
    put(x, bias.SCALE, vector_at(loop[MEAN], SCALE))
    put(x, bias.ACCEL, vector_at(loop[MEAN], ACCEL_BIAS))
    _show_bias(x, loop)


@inline
def _show_bias(x: Array, loop: Array) -> None:
    for axis in range(3):
        value = max(-bias.LARGEST, min(bias.LARGEST, float(loop[MEAN, BIAS + axis])))
        x[bias.LEVEL + axis] = loop[MEAN, BIAS + axis] = value
        put(x, bias.LEVEL + 3 + 3 * axis, vector_at(loop[BIAS + axis], BIAS))
