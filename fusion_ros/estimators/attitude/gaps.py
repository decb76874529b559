"""What the gyro missed: in a gap between samples, or beyond the end of its range."""

from __future__ import annotations

import math

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude import compass, iron, rest
from fusion_ros.estimators.attitude.state import fields
from fusion_ros.geometry.spatial import ZERO, Vector, add, length, scale, vector_at

UNSEEN_RATE = 0.3  # rad/s at which a robot may have turned while the IMU was silent
BRIDGED_S = 0.6  # a shorter gap is crossed at the mean of the rates on its two sides
BEYOND_RANGE = 0.5  # a clipped gyro may have missed this share of the rate that it read
CLEAR_CHANGE = 0.09  # rad; after a gap at rest, a smaller error of heading is noise

CLIPPED_S, CLIPPED_TIME, END = fields(iron.END, 1, 1)


@inline
def missed_turn(
    x: Array, row: Array, rate: Vector, last_rate: Vector
) -> tuple[Vector, float, float]:
    """The likely turn in body axes, its variance about each axis, and a further one of heading.

    A robot that rests as it did before the gap has not tilted, but may face another way.
    """
    gap = row[samples.GAP]
    x[compass.LAST_TIME] += gap  # the next reading of the compass does not stand for the gap
    clipped = _clipped_variance(x, row, length(rate)) if row[samples.GYRO_CLIPPED] > 0.0 else 0.0
    unseen = min((UNSEEN_RATE + length(rate)) * gap, math.pi) ** 2
    gyro, accel = vector_at(row, samples.GYRO), vector_at(row, samples.ACCEL)
    if length(rate) < rest.SLOWEST_TURN and rest.unchanged(x, gyro, accel):
        return ZERO, clipped, unseen
    x[rest.RESTING] = x[rest.QUIET] = 0.0
    turn = scale(add(rate, last_rate), 0.5 * gap) if gap <= BRIDGED_S else ZERO
    return turn, clipped + unseen, 0.0


@inline
def _clipped_variance(x: Array, row: Array, rate: float) -> float:
    """What is missed has one sign, so its variance grows with the square of the time clipped."""
    time, dt = row[samples.TIME], row[samples.DT]
    x[CLIPPED_S] = x[CLIPPED_S] + dt if abs(time - x[CLIPPED_TIME]) < 1.5 * dt else 0.0
    x[CLIPPED_TIME] = time
    return float((BEYOND_RANGE * rate) ** 2 * 2.0 * x[CLIPPED_S] * dt)
