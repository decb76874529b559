"""Tilt: the gyro for the short term, gravity for the long.

A tilt error shows as a level force that does not average out. That force is integrated into
LEAD, a velocity, which a loop of second order steers to zero:

    lead ← lead + force · T − k₁ · lead        force error ← force error − k₂ · lead

The gains follow the ratio of the gyro's drift to the robot's own motion.
"""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.attitude import rest
from fusion_ros.estimators.attitude.state import (
    complex_at,
    fields,
    follow,
    follow_complex,
    put_complex,
    squared,
)
from fusion_ros.estimators.complementary import bias, effects
from fusion_ros.geometry.level import STANDARD_GRAVITY as G
from fusion_ros.geometry.spatial import Vector, scale

DRIFT = 0.001  # rad/√s, of the gyro at rest
TURN_DRIFT = 0.0012  # √s: more for each rad/s of turning, from errors of scale and alignment
SYSTEMATIC = 0.005  # rad, from the accelerometer's bias
START_TILT = 1.0  # rad
START_SPEED = 5.0  # m/s

# The robot's own motion is the noise of LEAD. What is slow gets through the loop, and counts more.
LEAST_MOTION = 0.1  # m/s·√s
MOTION = 0.55  # √s, for each m/s of LEAD's recent size
SLOW_S = 1.0
MOTION_S = 50.0
USUAL_MOTION, LARGEST_MOTION = 1.0, 10.0  # m/s

STEADY_S = 1.0  # the force is averaged over this long, to see whether it is sustained
POWER_S = 0.5
SURPRISE = 3.0  # standard deviations of tilt, beyond which a sustained force is no tilt error
SUSTAINED = 0.65  # √s: the share of a sustained force that is put down to a change of speed
GATHERED = 0.4  # and of the growth that it gives to LEAD²
LARGEST_SPEED_CHANGE = 60.0  # m/s; a force that adds up to more was a tilt error after all
SPEED_CHANGE_S = 60.0

SMALL_BIAS = 0.025  # rad/s
SCALE_CAUTION = 2.0  # motion that goes with turning can pass for an error of scale

# The variances are those of LEAD, of LEAD with the force error, and of the force error.
LEAD, P_LEAD, P_CROSS, P_FORCE, _MOTION = fields(effects.END, 2, 1, 1, 1)
LEAD_POWER, SLOW_LEAD, _SUSTAINED = fields(_MOTION, 1, 2)
STEADY, FORCE_POWER, SPEED_CHANGE, _REST = fields(_SUSTAINED, 2, 1, 2)
VARIANCE, TIME_CONSTANT, GYRO_NOISE, END = fields(_REST, 1, 1, 1)


@kernel
def start(x: Array) -> None:
    effects.clear(x)
    for first in (LEAD, SLOW_LEAD, STEADY, SPEED_CHANGE):
        put_complex(x, first, 0j)
    x[P_LEAD], x[P_CROSS], x[P_FORCE] = START_SPEED**2, 0.0, (G * START_TILT) ** 2
    x[LEAD_POWER], x[FORCE_POWER], x[VARIANCE] = USUAL_MOTION**2, 0.0, START_TILT**2


@kernel
def doubt(x: Array, variance: float) -> None:
    """Let the tilt have changed by this much, in rad², unseen by the gyro."""
    x[P_FORCE] = min(x[P_FORCE] + G * G * variance, G * G)
    x[VARIANCE] = min(x[VARIANCE] + variance, 1.0)


@kernel
def drift_density(x: Array, rate: float) -> float:
    """How fast the gyro's angle goes wrong, in rad²/s."""
    return max(DRIFT, x[GYRO_NOISE]) ** 2 + (TURN_DRIFT * rate) ** 2


@kernel
def advance(x: Array, force: complex, rate: float, span: float) -> None:
    """Integrate the level `force` over `span`, and with it the doubts."""
    put_complex(x, LEAD, complex_at(x, LEAD) + force * span)
    x[P_LEAD] += span * (2.0 * x[P_CROSS] + span * x[P_FORCE])
    x[P_CROSS] += span * x[P_FORCE]
    doubt(x, drift_density(x, rate) * span)
    x[VARIANCE] = min((x[P_FORCE] + effects.force_variance(x)) / (G * G), 1.0)


@kernel
def excuse_sustained(x: Array, force: complex, span: float) -> bool:
    """Put a steady force that drift can't explain down to a change of speed.

    Returns False once that has added up to more than a robot can do.
    """
    steady = follow_complex(x, STEADY, force, span, STEADY_S)
    power = squared(steady)
    steadiness = min(1.0, power / (follow(x, FORCE_POWER, squared(force), span, POWER_S) + 1e-9))
    surprise = power / (power + (SURPRISE * G) ** 2 * x[VARIANCE])
    growth = max(0.0, (complex_at(x, LEAD) * steady.conjugate()).real)
    if x[TIME_CONSTANT] == 0.0:
        x[P_LEAD] += (
            (SUSTAINED**2 * power + GATHERED * growth * surprise) * steadiness * surprise * span
        )
    mean = follow_complex(x, SPEED_CHANGE, force, span, SPEED_CHANGE_S)
    return squared(mean * SPEED_CHANGE_S) < LARGEST_SPEED_CHANGE**2


@kernel
def motion_density(x: Array, span: float) -> float:
    """The noise that the robot's own motion gives LEAD. Rest says nothing of what will follow."""
    lead = complex_at(x, LEAD)
    power = 0.5 * (squared(lead) + squared(follow_complex(x, SLOW_LEAD, lead, span, SLOW_S)))
    power = USUAL_MOTION**2 if x[rest.RESTING] else min(power, LARGEST_MOTION**2)
    return LEAST_MOTION**2 + MOTION**2 * follow(x, LEAD_POWER, power, span, MOTION_S)


@kernel
def correct(x: Array, density: float, rate: float, span: float) -> complex:
    """Steer LEAD, whose noise has this `density`, towards zero, and learn the gyro's errors.

    Returns the force error that was found.
    """
    lead = complex_at(x, LEAD)
    total = x[P_LEAD] + density / span
    effects.teach_bias(x, lead, total * bias.scepticism(x, bias.LEVEL, SMALL_BIAS))
    change = effects.teach_scale(x, lead, SCALE_CAUTION * total)
    if x[TIME_CONSTANT] > 0.0:  # the noise for which the gains settle at 2 T/τ and 2 T/τ²
        density = G * G * drift_density(x, rate) * x[TIME_CONSTANT] ** 4 / 4.0 + 1e-12
        total = x[P_LEAD] + density / span

    k1, k2 = x[P_LEAD] / total, x[P_CROSS] / total
    x[P_FORCE] -= k2 * x[P_CROSS]
    x[P_CROSS] -= k1 * x[P_CROSS]
    x[P_LEAD] -= k1 * x[P_LEAD]
    effects.correct(x, k1, k2)
    put_complex(x, LEAD, lead - k1 * lead)
    return k2 * lead + undo(x, effects.BY_SCALE, change)


@kernel
def undo(x: Array, effect: int, change: Vector) -> complex:
    """Take out what an error of the gyro did before it was learned; returns its force error."""
    lead, force = effects.of(x, effect, change)
    put_complex(x, LEAD, complex_at(x, LEAD) - lead)
    return force


@kernel
def righting(x: Array, error: complex) -> Vector:
    """The rotation of the level frame that takes out a force `error`."""
    put_complex(x, STEADY, complex_at(x, STEADY) - error)
    return scale((error.imag, -error.real, 0.0), 1.0 / max(G, abs(error)))
