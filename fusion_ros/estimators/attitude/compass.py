"""The magnetometer as a compass: what heading it gives, and whether the field is the Earth's.

Samples are averaged in a level frame, in which the Earth's field stands still. A field is
disturbed if it can't be the Earth's, or differs in strength or dip from the one learned so far,
or turns when the gyro does not.
"""

from __future__ import annotations

import math

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude import rest, statuses
from fusion_ros.estimators.attitude.state import (
    accrue,
    complex_at,
    fields,
    follow,
    low_pass,
    put_complex,
    take_mean,
)
from fusion_ros.estimators.attitude.statuses import ACCEPTED, DISTURBED, RESET, Finding
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    add_scaled,
    cross,
    dot,
    length,
    put,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
    wrap,
)

WEAKEST_T, STRONGEST_T = 15e-6, 80e-6  # the Earth's field lies within 22 to 67 µT
MODEL_TOLERANCE = 0.5  # of the strength; steel buildings bend the field almost this much
TOLERANCE = 0.1  # of the strength, from the learned field
JUMP = 0.2  # rad from the gyro's heading, beyond what is uncertain
HOLD_S = 0.5  # a disturbance is not over until the field has been right for this long
LEARN_S = 45.0  # how slowly the learned field follows
NEW_FIELD_S = 8.0  # a field that stays put for this long, through a turn, is the Earth's
PATIENCE_S = 30.0  # a field that is wrong only in its heading is believed after this
NOISE = 0.1  # rad·√s, of the heading in an undisturbed field
MISFIT_NOISE = 1.5  # √s: a field that is off in strength or dip is as far off in heading
TILT_NOISE = 1.0  # √s: and a tilt error turns the level part of a steep field
RATE_NOISE = 0.01  # s·√s: a magnetometer is seldom sampled just when its stamp says
MISFIT_S = 0.75
SETTLED_TILT = 0.025  # rad; until the tilt is this sure, what the field looks like is not kept
SETTLING_S = 0.5
LAG_DOUBT = 15.0  # rad/s: a change of rate this large halves the doubt of the magnetometer's lag
LARGEST_LAG_S = 0.1
SYSTEMATIC = 0.035  # rad that no averaging removes

# SWEEP is how fast a late sample's field seems to move in the level frame.
SUM, SWEEP_SUM, COUNT, TIME, LAST_TIME, _LAG = fields(rest.END, 3, 3, 1, 1, 1)
LAST_FIELD, LAST_SWEEP, LAG, LAG_WEIGHT, SETTLED, _MODEL = fields(_LAG, 3, 3, 1, 1, 1)
# A field's shape is its level part + i · its upward part.
DECLINATION, MODEL_SHAPE, SHAPE, LEARNED_S, MISFIT, _WATCH = fields(_MODEL, 1, 2, 2, 1, 1)
HOLD, JUMPED_S, CANDIDATE, CANDIDATE_BODY, CANDIDATE_S, _RESULT = fields(_WATCH, 1, 1, 3, 3, 1)
# The time that the last reading covers; its noise; and what is added to TOLERANCE and JUMP.
SPAN, VARIANCE, MORE_TOLERANCE, MORE_JUMP, END = fields(_RESULT, 1, 1, 1, 1)


@inline
def add(x: Array, time: float, level: Quaternion, rate: Vector, field: Vector) -> None:
    """Take in a sample, given the attitude in the level frame at its stamp, and the body rate."""
    accrue(x, SUM, rotate(level, field), 1.0)
    accrue(x, SWEEP_SUM, rotate(level, cross(rate, field)), 1.0)
    x[COUNT] += 1.0
    x[TIME] = time


@inline
def keep_early(x: Array, first: int, time: float, field: Vector, table: Array) -> None:
    """Keep the last sample from before the IMU's first, so that the heading is right at once."""
    if not math.isnan(x[first]):
        statuses.record(table, samples.MAG, time, statuses.NOT_USED, 1.0)
    put(x, first, field)


@inline
def expect(x: Array, row: Array) -> tuple[float, bool]:
    """Take in a FIELD row. Returns the change of true heading, and whether that still holds."""
    east, north, up = vector_at(row, samples.VECTOR)
    turn = wrap(x[DECLINATION] - math.atan2(east, north))
    x[DECLINATION] = math.atan2(east, north)
    if row[samples.STATUS] != samples.AZIMUTH_ONLY:
        put_complex(x, MODEL_SHAPE, complex(math.hypot(east, north), up))
    if x[LEARNED_S] > 0.0 and _strangeness(x, complex_at(x, SHAPE)) > 1.0:
        x[LEARNED_S] = 0.0
        return 0.0, False
    return turn, True


@inline
def read(
    x: Array, level: Quaternion, heading: float, variances: tuple[float, float], rate: float
) -> Finding:
    """Judge the samples since the last call. The innovation is the error of `heading`.

    `level` is the attitude in the level frame, `heading` is that frame's turn from ENU, and
    `variances` are those of the tilt and the heading. RESET means that the compass starts anew.
    """
    field = _take_field(x)
    x[SPAN] = span = min(max(x[TIME] - x[LAST_TIME], 1e-3), 1.0)
    x[COUNT], x[LAST_TIME] = 0.0, x[TIME]
    shape = complex(math.hypot(field[0], field[1]), field[2])
    error = wrap(math.atan2(field[0], field[1]) - x[DECLINATION] - heading)
    innovation, (tilt_variance, heading_variance) = (error, 0.0, 0.0), variances
    strangeness = _strangeness(x, shape)
    if strangeness > 1.0:
        x[HOLD], x[CANDIDATE_S] = HOLD_S, 0.0
        return DISTURBED, strangeness, innovation, 1

    outcome = ACCEPTED
    if tilt_variance < SETTLED_TILT**2:
        x[SETTLED] = 1.0
    if x[LEARNED_S] == 0.0 or _is_new_field(x, field, unrotate(level, field), span):
        put_complex(x, SHAPE, shape)
        x[LEARNED_S] = x[MISFIT] = x[HOLD] = x[JUMPED_S] = x[CANDIDATE_S] = 0.0
        outcome = RESET
    known = complex_at(x, SHAPE)
    misfit = abs(shape - known) / abs(known)
    ratio = misfit / math.sqrt((TOLERANCE + x[MORE_TOLERANCE]) ** 2 + 9.0 * tilt_variance)
    steepness = (known.imag / known.real) ** 2
    doubt = heading_variance + steepness * tilt_variance
    reach = math.sqrt((JUMP + x[MORE_JUMP]) ** 2 + 9.0 * doubt)
    follow(x, MISFIT, misfit**2, span, MISFIT_S)
    if outcome == ACCEPTED and x[SETTLED]:
        x[JUMPED_S] = x[JUMPED_S] + span if ratio <= 1.0 < abs(error) / reach else 0.0
        ratio = max(ratio, abs(error) / reach)
        x[HOLD] = HOLD_S if ratio > 1.0 else x[HOLD] - span
        if x[HOLD] > 0.0:
            return DISTURBED, ratio, innovation, 1

    x[LEARNED_S] = min(x[LEARNED_S] + span, LEARN_S if x[SETTLED] else max(span, SETTLING_S))
    put_complex(x, SHAPE, known + (shape - known) * span / x[LEARNED_S])
    density = NOISE**2 + (RATE_NOISE * rate) ** 2 + TILT_NOISE**2 * steepness * tilt_variance
    density += MISFIT_NOISE**2 * max(x[MISFIT], misfit**2) * (1.0 + steepness)
    x[VARIANCE] = density / span
    return outcome, ratio, innovation, 1


@inline
def mean_field(x: Array) -> Vector:
    """Of the samples that have not been read yet, in the level frame."""
    total = add_scaled(vector_at(x, SUM), vector_at(x, SWEEP_SUM), -x[LAG])
    return scale(total, 1.0 / x[COUNT])


@inline
def _take_field(x: Array) -> Vector:
    """The mean field, corrected for the lag that makes it steadiest through changes of rate."""
    field, sweep = take_mean(x, SUM, x[COUNT]), take_mean(x, SWEEP_SUM, x[COUNT])
    if x[LEARNED_S] > 0.0:
        unit = 1.0 / abs(complex_at(x, SHAPE))
        jerk = scale(subtract(sweep, vector_at(x, LAST_SWEEP)), unit)
        left = add_scaled(scale(subtract(field, vector_at(x, LAST_FIELD)), unit), jerk, -x[LAG])
        if length(left) < TOLERANCE:
            x[LAG_WEIGHT] += dot(jerk, jerk)
            lag = x[LAG] + dot(jerk, left) / (LAG_DOUBT**2 + x[LAG_WEIGHT])
            x[LAG] = max(-LARGEST_LAG_S, min(LARGEST_LAG_S, lag))
    put(x, LAST_FIELD, field)
    put(x, LAST_SWEEP, sweep)
    return add_scaled(field, sweep, -x[LAG])


@inline
def is_strange(x: Array, field: Vector) -> bool:
    return _strangeness(x, complex(math.hypot(field[0], field[1]), field[2])) > 1.0


@inline
def _strangeness(x: Array, shape: complex) -> float:
    """Above 1 for a field that can't be the Earth's here, or that points to no north."""
    strength, model = abs(shape), complex_at(x, MODEL_SHAPE)
    ratio = max(strength / STRONGEST_T, WEAKEST_T / max(strength, 1e-9))
    if shape.real < 0.02 * strength:
        return max(ratio, 2.0)
    if model == 0j:
        return ratio
    return max(ratio, abs(shape - model) / (MODEL_TOLERANCE * abs(model)))


@inline
def _is_new_field(x: Array, field: Vector, field_body: Vector, span: float) -> bool:
    """Whether the field that has been refused is the Earth's after all.

    Iron on the robot turns with it. The Earth's field stays put while the robot turns. A field
    that was itself learned only briefly gives way sooner.
    """
    stays = length(subtract(field, vector_at(x, CANDIDATE))) < TOLERANCE * length(field)
    if x[HOLD] <= 0.0 or not stays:
        put(x, CANDIDATE, field)
        put(x, CANDIDATE_BODY, field_body)
        x[CANDIDATE_S] = 0.0
    x[CANDIDATE_S] += span
    low_pass(x, CANDIDATE, field, span / (span + min(x[CANDIDATE_S], NEW_FIELD_S)))
    swing = length(subtract(field_body, vector_at(x, CANDIDATE_BODY)))
    turned = swing > max(math.hypot(field[0], field[1]), 3.0 * TOLERANCE * length(field))
    lasted = x[CANDIDATE_S] > min(NEW_FIELD_S, 1.0 + x[LEARNED_S])
    return (turned and lasted) or x[JUMPED_S] > PATIENCE_S


def learned(x: Array) -> dict[str, float]:
    if x[LEARNED_S] == 0.0:
        return {}
    level, up = float(x[SHAPE]), float(x[SHAPE + 1])
    shape = {"mag_strength_t": math.hypot(level, up), "mag_dip_rad": math.atan2(-up, level)}
    return shape | {"mag_lag_s": float(x[LAG])}
