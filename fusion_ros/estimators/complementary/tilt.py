"""Tilt: the gyro for the short term, gravity for the long.

A tilt error shows as a level force that does not average out. That force is integrated into
LEAD, a velocity, which a loop of second order steers to zero:

    lead ← lead + force · T − k₁ · lead        force error ← force error − k₂ · lead

The gains follow the ratio of the gyro's drift to the robot's own motion.
"""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.attitude.state import accrue, complex_at, fields, put_complex, squared
from fusion_ros.estimators.complementary import bias
from fusion_ros.geometry.level import STANDARD_GRAVITY as G
from fusion_ros.geometry.spatial import (
    ZERO,
    Quaternion,
    Vector,
    dot,
    put,
    scale,
    unrotate,
    vector_at,
)

DRIFT = 0.0009  # rad/√s, of the gyro at rest
TURN_DRIFT = 0.0018  # √s: more for each rad/s of turning, from errors of scale and alignment
LEAST_MOTION = 0.076  # m/s·√s
MOTION = 0.5  # √s: the noise of LEAD as a measure of tilt, for each m/s of its recent size
MOTION_S = 47.0
START_MOTION = 1.3  # m/s
START_SPEED = 6.0  # m/s
START_TILT = 0.61  # rad
STEADY_S = 0.93  # the force is averaged over this long, to see whether it is sustained
POWER_S = 0.46
SUSTAINED = 0.45  # √s: the share of a sustained force that is put down to a change of speed
SURPRISE = 2.5  # standard deviations of tilt, beyond which a sustained force is no tilt error
LARGEST_SPEED_CHANGE = 45.0  # m/s; a force that adds up to more was a tilt error after all
SPEED_CHANGE_S = 60.0
BIAS_CAUTION = 0.99  # LEAD is not white noise, so it says less of the bias than it seems to
SMALL_BIAS = 0.026  # rad/s
SYSTEMATIC = 0.005  # rad, from the accelerometer's bias

# The variances are those of LEAD, of LEAD with the force error, and of the force error.
LEAD, P_LEAD, P_CROSS, P_FORCE, _MOTION = fields(bias.END, 2, 1, 1, 1)
LEAD_POWER, STEADY, FORCE_POWER, SPEED_CHANGE, _EFFECT = fields(_MOTION, 1, 2, 1, 2)
# What an error of the bias has done so far: a row for east and a row for north.
LEAD_BY_BIAS, FORCE_BY_BIAS, _REST = fields(_EFFECT, 6, 6)
VARIANCE, TIME_CONSTANT, GYRO_NOISE, END = fields(_REST, 1, 1, 1)


@kernel
def start(x: Array) -> None:
    for first in (LEAD_BY_BIAS, LEAD_BY_BIAS + 3, FORCE_BY_BIAS, FORCE_BY_BIAS + 3):
        put(x, first, ZERO)
    for first in (LEAD, STEADY, SPEED_CHANGE):
        put_complex(x, first, 0j)
    x[P_LEAD], x[P_CROSS], x[P_FORCE] = START_SPEED**2, 0.0, (G * START_TILT) ** 2
    x[LEAD_POWER], x[FORCE_POWER], x[VARIANCE] = START_MOTION**2, 0.0, START_TILT**2


@kernel
def doubt(x: Array, variance: float) -> None:
    """Let the tilt have changed by this much, in rad², unseen by the gyro."""
    x[P_FORCE] = min(x[P_FORCE] + G * G * variance, G * G)


@kernel
def drift_density(x: Array, rate: float) -> float:
    """How fast the gyro's angle goes wrong, in rad²/s."""
    return max(DRIFT, x[GYRO_NOISE]) ** 2 + (TURN_DRIFT * rate) ** 2


@kernel
def advance(x: Array, level: Quaternion, force: complex, rate: float, span: float) -> None:
    """Integrate the level `force` over `span`, and with it the doubts and the bias's effect."""
    put_complex(x, LEAD, complex_at(x, LEAD) + force * span)
    for axis in (0, 3):
        accrue(x, LEAD_BY_BIAS + axis, vector_at(x, FORCE_BY_BIAS + axis), span)
    accrue(x, FORCE_BY_BIAS, unrotate(level, (0.0, 1.0, 0.0)), G * span)
    accrue(x, FORCE_BY_BIAS + 3, unrotate(level, (1.0, 0.0, 0.0)), -G * span)
    x[P_LEAD] += span * (2.0 * x[P_CROSS] + span * x[P_FORCE])
    x[P_CROSS] += span * x[P_FORCE]
    doubt(x, drift_density(x, rate) * span)
    from_bias = bias.variance_along(x, bias.LEVEL, vector_at(x, FORCE_BY_BIAS))
    from_bias += bias.variance_along(x, bias.LEVEL, vector_at(x, FORCE_BY_BIAS + 3))
    x[VARIANCE] = min((x[P_FORCE] + 0.5 * from_bias) / (G * G), 1.0)


@kernel
def excuse_sustained(x: Array, force: complex, span: float) -> bool:
    """Put a steady force that drift can't explain down to a change of speed.

    Returns False once that has added up to more than a robot can do.
    """
    steady = complex_at(x, STEADY)
    steady += (force - steady) * span / (STEADY_S + span)
    put_complex(x, STEADY, steady)
    x[FORCE_POWER] += (squared(force) - x[FORCE_POWER]) * span / (POWER_S + span)
    power = squared(steady)
    steadiness = min(1.0, power / (x[FORCE_POWER] + 1e-9))
    surprise = power / (power + (SURPRISE * G) ** 2 * x[VARIANCE])
    if x[TIME_CONSTANT] == 0.0:
        x[P_LEAD] += SUSTAINED**2 * power * steadiness * surprise * span
    change = complex_at(x, SPEED_CHANGE) * SPEED_CHANGE_S / (SPEED_CHANGE_S + span) + force * span
    put_complex(x, SPEED_CHANGE, change)
    return squared(change) < LARGEST_SPEED_CHANGE**2


@kernel
def correct(x: Array, rate: float, span: float, least_noise: float) -> complex:
    """Steer LEAD towards zero, teach the bias, and return the force error that was found."""
    lead = complex_at(x, LEAD)
    x[LEAD_POWER] += (squared(lead) - x[LEAD_POWER]) * span / (MOTION_S + span)
    density = max(LEAST_MOTION**2, least_noise) + MOTION**2 * x[LEAD_POWER]
    caution = BIAS_CAUTION**2 * bias.scepticism(x, bias.LEVEL, SMALL_BIAS)
    caution *= x[P_LEAD] + density / span
    bias.learn_both(x, vector_at(x, LEAD_BY_BIAS), lead.real, caution)
    bias.learn_both(x, vector_at(x, LEAD_BY_BIAS + 3), lead.imag, caution)
    if x[TIME_CONSTANT] > 0.0:  # the noise for which the gains settle at 2 T/τ and 2 T/τ²
        density = G * G * drift_density(x, rate) * x[TIME_CONSTANT] ** 4 / 4.0 + 1e-12

    total = x[P_LEAD] + density / span
    k1, k2 = x[P_LEAD] / total, x[P_CROSS] / total
    x[P_FORCE] -= k2 * x[P_CROSS]
    x[P_CROSS] -= k1 * x[P_CROSS]
    x[P_LEAD] -= k1 * x[P_LEAD]
    for axis in (0, 3):
        effect = vector_at(x, LEAD_BY_BIAS + axis)
        accrue(x, FORCE_BY_BIAS + axis, effect, -k2)
        accrue(x, LEAD_BY_BIAS + axis, effect, -k1)
    put_complex(x, LEAD, lead - k1 * lead)
    return k2 * lead


@kernel
def undo_bias(x: Array, change: Vector) -> complex:
    """Take out what the bias did before it was learned, and return the force error of that."""
    x[LEAD] -= dot(vector_at(x, LEAD_BY_BIAS), change)
    x[LEAD + 1] -= dot(vector_at(x, LEAD_BY_BIAS + 3), change)
    east, north = vector_at(x, FORCE_BY_BIAS), vector_at(x, FORCE_BY_BIAS + 3)
    return complex(dot(east, change), dot(north, change))


@kernel
def righting(x: Array, error: complex) -> Vector:
    """The rotation of the level frame that takes out a force `error`."""
    put_complex(x, STEADY, complex_at(x, STEADY) - error)
    return scale((error.imag, -error.real, 0.0), 1.0 / max(G, math.sqrt(squared(error))))
