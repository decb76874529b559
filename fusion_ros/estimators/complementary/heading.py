"""Heading: the gyro for the short term, the best reference at hand for the long.

The heading is one angle, the turn from the level frame to ENU, so nothing here can tilt:

    angle ← angle + k · (reference − angle)

The compass steers unless a better reference does. Meanwhile its deviation is learned, so that it
takes over again without a jump.
"""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.track import UNKNOWN_YAW_VARIANCE
from fusion_ros.estimators.attitude import compass, gaps, iron
from fusion_ros.estimators.attitude.state import accrue, fields
from fusion_ros.estimators.attitude.statuses import (
    ACCEPTED,
    DISAGREES,
    DISTURBED,
    OUTLIER,
    RESET,
    Finding,
)
from fusion_ros.estimators.complementary import bias, tilt
from fusion_ros.geometry.spatial import (
    ZERO,
    Quaternion,
    Vector,
    dot,
    put,
    scale,
    subtract,
    vector_at,
    wrap,
)

DRIFT_SHARE = 2.0  # of the tilt's drift
BIAS_MEMORY_S = 100.0
FIRST_READING = 0.08  # rad
SETTLING_S = 10.0  # the longest wait for a sure tilt, which a steady turn never gives
GATE = 4.0  # standard deviations
LEAD_S = 2.0  # a better reference keeps the compass out for this long
DEVIATION_S = 2.0
LARGEST_DEVIATION = 0.17  # rad; a compass that is further off is reported

# P is the loop's own variance, and BY_BIAS what an error of the bias has done so far.
ANGLE, KNOWN, P, BY_BIAS, FULL_BIAS, _SOURCES = fields(tilt.END, 1, 1, 1, 3, 3)
LED_TIME, COMPASS_TIME, DEVIATION, SYSTEMATIC, _REST = fields(_SOURCES, 1, 1, 1, 1)
UNSEEN, TIME_CONSTANT, ALPHA, END = fields(_REST, 1, 1, 1)


@inline
def loop_variance(x: Array) -> float:
    if not x[KNOWN]:
        return UNKNOWN_YAW_VARIANCE
    from_bias = bias.variance_along(x, bias.FULL, vector_at(x, BY_BIAS))
    return min(x[P] + x[UNSEEN] + from_bias, UNKNOWN_YAW_VARIANCE)


@inline
def variance(x: Array) -> float:
    return min(loop_variance(x) + x[SYSTEMATIC], UNKNOWN_YAW_VARIANCE)


@inline
def advance(x: Array, up: Vector, rate: float, span: float) -> float:
    """Turn by the part of the bias that the level frame does not know of, and return that turn."""
    turn = -span * dot(up, subtract(vector_at(x, FULL_BIAS), vector_at(x, bias.LEVEL)))
    x[ANGLE] += turn
    if x[KNOWN]:
        x[P] += DRIFT_SHARE**2 * tilt.drift_density(x, rate) * span
        # Old drift is no longer undone when the bias is learned; it becomes plain doubt.
        fading = span / (BIAS_MEMORY_S + span)
        x[P] += 2.0 * fading * bias.variance_along(x, bias.FULL, vector_at(x, BY_BIAS))
        accrue(x, BY_BIAS, vector_at(x, BY_BIAS), -fading)
        accrue(x, BY_BIAS, up, -span)
    return turn


@inline
def undo_bias(x: Array) -> None:
    """Take out what the bias did before it was learned."""
    change = subtract(vector_at(x, bias.FULL), vector_at(x, FULL_BIAS))
    x[ANGLE] = wrap(x[ANGLE] + dot(vector_at(x, BY_BIAS), change))
    put(x, FULL_BIAS, vector_at(x, bias.FULL))


@inline
def move(x: Array, error: float, noise: float) -> None:
    """Go straight onto a reference."""
    x[ANGLE], x[KNOWN], x[P], x[UNSEEN] = wrap(x[ANGLE] + error), 1.0, noise, 0.0
    put(x, BY_BIAS, ZERO)


@inline
def _follow(x: Array, error: float, noise: float, gain: float) -> None:
    """One step of the loop. A `gain` of NaN is set by the ratio of drift to `noise`."""
    x[P] += x[UNSEEN] if abs(error) > gaps.CLEAR_CHANGE else 0.0
    x[UNSEEN] = 0.0
    bias.learn(x, vector_at(x, BY_BIAS), error, x[P] + noise)
    if math.isnan(gain):
        gain = x[P] / (x[P] + noise)
    x[ANGLE] += gain * error
    x[P] = (1.0 - gain) ** 2 * x[P] + gain**2 * noise
    put(x, BY_BIAS, scale(vector_at(x, BY_BIAS), 1.0 - gain))
    undo_bias(x)


@inline
def take_lead(x: Array, time: float, error: float, noise: float) -> None:
    """Go onto a reference that is better than the compass, whose deviation that reveals."""
    if time - x[COMPASS_TIME] < LEAD_S:
        x[DEVIATION] = wrap(x[DEVIATION] - error)
    move(x, error, noise)
    x[LED_TIME], x[SYSTEMATIC] = time, 0.0


@inline
def follow_leader(x: Array, time: float, error: float, accuracy: float, noise: float) -> Finding:
    """Follow a reference of variance `accuracy`, which as white noise has the variance `noise`."""
    ratio = abs(error) / (GATE * math.sqrt(loop_variance(x) + accuracy))
    if not x[KNOWN] or (ratio > 1.0 and time - x[LED_TIME] > LEAD_S):
        take_lead(x, time, error, accuracy)
        return RESET, ratio, (error, 0.0, 0.0), 1
    if ratio > 1.0:
        return OUTLIER, ratio, (error, 0.0, 0.0), 1
    x[P] += x[SYSTEMATIC] if time - x[LED_TIME] > LEAD_S else 0.0
    _follow(x, error, noise, 1.0 - x[ALPHA])
    x[LED_TIME], x[SYSTEMATIC] = time, 0.0 if noise == accuracy else 0.5 * accuracy
    return ACCEPTED, ratio, (error, 0.0, 0.0), 1


@inline
def follow_compass(x: Array, level: Quaternion, rate: float) -> Finding:
    time, count = x[compass.TIME], x[compass.COUNT]
    led = time - x[LED_TIME] < LEAD_S
    if x[tilt.AGE_S] > SETTLING_S:
        x[compass.SETTLED] = 1.0
    variances = (x[tilt.VARIANCE], UNKNOWN_YAW_VARIANCE if led else loop_variance(x))
    outcome, ratio, innovation, _ = compass.read(x, level, x[ANGLE] + x[DEVIATION], variances, rate)
    if outcome == DISTURBED:
        return outcome, ratio, innovation, 1
    error, span = innovation[0], x[compass.SPAN]
    x[COMPASS_TIME] = time
    if led:
        share = 1.0 if outcome == RESET else span / (DEVIATION_S + span)
        x[DEVIATION] = wrap(x[DEVIATION] + share * error)
        ratio = abs(x[DEVIATION]) / math.sqrt(LARGEST_DEVIATION**2 + 9.0 * variance(x))
        return DISAGREES if ratio > 1.0 else ACCEPTED, ratio, (x[DEVIATION], 0.0, 0.0), 1
    x[SYSTEMATIC] = compass.SYSTEMATIC**2
    if outcome == RESET or not x[KNOWN]:
        outcome = RESET if x[KNOWN] else ACCEPTED
        move(x, error, FIRST_READING**2 + x[compass.VARIANCE] * span)
        return outcome, ratio, innovation, 1
    gain = 1.0 - x[ALPHA] ** count
    if math.isnan(gain) and not x[compass.SETTLED]:
        move(x, error * span / x[compass.LEARNED_S], FIRST_READING**2)
        return outcome, ratio, innovation, 1
    if math.isnan(gain) and x[TIME_CONSTANT] > 0.0:
        gain = 1.0 - math.exp(-span / min(x[TIME_CONSTANT], x[compass.LEARNED_S]))
    _follow(x, error, iron.heading_noise(x), gain)
    return outcome, ratio, innovation, 1


@inline
def take_field(x: Array, row: Array) -> None:
    """A new declination turns a heading that came from the compass."""
    turn, holds = compass.expect(x, row)
    if x[COMPASS_TIME] == -math.inf:
        return
    if x[LED_TIME] > -math.inf:
        x[DEVIATION] = wrap(x[DEVIATION] + turn)
    else:
        x[ANGLE], x[KNOWN] = wrap(x[ANGLE] + turn), holds
