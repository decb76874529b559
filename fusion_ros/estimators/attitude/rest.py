"""Rest: two windows running in which the gyro and the accelerometer read the same.

A steady turn about the vertical reads the same too; `may_be_bias` tells the two apart by size.
"""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude.state import accrue, fields
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    dot,
    length,
    put,
    scale,
    subtract,
    vector_at,
)

WINDOW_S = 0.7
GYRO_SCATTER = 0.015  # rad/s RMS within a window; more than an idling engine gives
ACCEL_SCATTER = 0.25  # m/s² RMS
GYRO_CHANGE = 0.003  # rad/s between the windows' means
ACCEL_CHANGE = 0.05  # m/s², which a tilt of 0.4°/s exceeds
SLOWEST_TURN = 0.035  # rad/s; a steady rate about the vertical below 2°/s may be bias
RATE_ERROR = 2e-4  # rad/s, the least error of a window's mean

# Integrals over the open window, and the means of the last one.
SPAN, GYRO_SUM, ACCEL_SUM, GYRO_SQUARES, ACCEL_SQUARES, _LAST = fields(0, 1, 3, 3, 1, 1)
GYRO, ACCEL, QUIET, RESTING, _RESULT = fields(_LAST, 3, 3, 1, 1)
RATE, RATE_VARIANCE, END = fields(_RESULT, 3, 1)  # what the gyro read at rest


@inline
def observe(x: Array, gyro: Vector, accel: Vector, span: float) -> bool:
    """Take in the means over `span` seconds. True if RATE is a new reading at rest."""
    if length(subtract(gyro, vector_at(x, GYRO))) > 3.0 * GYRO_SCATTER:
        x[RESTING] = 0.0
    if length(subtract(accel, vector_at(x, ACCEL))) > 3.0 * ACCEL_SCATTER:
        x[RESTING] = 0.0
    x[SPAN] += span
    accrue(x, GYRO_SUM, gyro, span)
    accrue(x, ACCEL_SUM, accel, span)
    x[GYRO_SQUARES] += dot(gyro, gyro) * span
    x[ACCEL_SQUARES] += dot(accel, accel) * span
    return x[SPAN] >= WINDOW_S and _close_window(x, span / x[SPAN])


@inline
def _close_window(x: Array, share_of_one: float) -> bool:
    gyro = scale(vector_at(x, GYRO_SUM), 1.0 / x[SPAN])
    accel = scale(vector_at(x, ACCEL_SUM), 1.0 / x[SPAN])
    gyro_scatter = abs(x[GYRO_SQUARES] / x[SPAN] - dot(gyro, gyro))
    accel_scatter = abs(x[ACCEL_SQUARES] / x[SPAN] - dot(accel, accel))
    quiet = gyro_scatter < GYRO_SCATTER**2 and accel_scatter < ACCEL_SCATTER**2
    resting = (
        quiet
        and x[QUIET] > 0.0
        and length(subtract(gyro, vector_at(x, GYRO))) < GYRO_CHANGE
        and length(subtract(accel, vector_at(x, ACCEL))) < ACCEL_CHANGE
    )
    # The earlier window is the reading, since motion may have begun at the end of this one.
    put(x, RATE, vector_at(x, GYRO))
    x[RATE_VARIANCE] = RATE_ERROR**2 + gyro_scatter * share_of_one
    put(x, GYRO, gyro)
    put(x, ACCEL, accel)
    x[QUIET], x[RESTING] = quiet, resting
    put(x, GYRO_SUM, ZERO)
    put(x, ACCEL_SUM, ZERO)
    x[SPAN] = x[GYRO_SQUARES] = x[ACCEL_SQUARES] = 0.0
    return resting


@inline
def may_be_bias(x: Array, up: Vector, bias: Vector, variance: float) -> bool:
    """Whether RATE is no slow turn, given the `bias` so far and its `variance` along `up`."""
    turn, known = dot(up, vector_at(x, RATE)), dot(up, bias)
    margin = min(SLOWEST_TURN, 4.0 * math.sqrt(variance + x[RATE_VARIANCE]))
    return abs(turn - known) < margin or abs(turn) < abs(known)


@inline
def unchanged(x: Array, gyro: Vector, accel: Vector) -> bool:
    """Whether a single sample reads as the rest before it did."""
    return (
        x[RESTING] > 0.0
        and length(subtract(gyro, vector_at(x, GYRO))) < 3.0 * GYRO_SCATTER
        and length(subtract(accel, vector_at(x, ACCEL))) < ACCEL_SCATTER
    )
