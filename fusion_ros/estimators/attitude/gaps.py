"""What the gyro missed: in a gap between samples, or beyond the end of its range."""

from __future__ import annotations

import math

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.attitude import compass, rest
from fusion_ros.geometry.spatial import ZERO, Vector, add, length, scale, vector_at

UNSEEN_RATE = 0.3  # rad/s at which a robot may have turned while the IMU was silent
BRIDGED_S = 0.6  # a shorter gap is crossed at the mean of the rates on its two sides
CLIPPED_S = 0.03  # s: the angle's variance grows by rate² times this, each second of clipping
CLEAR_CHANGE = 0.09  # rad; after a gap at rest, a smaller error of heading is noise


@kernel
def missed_turn(
    x: Array, row: Array, rate: Vector, last_rate: Vector
) -> tuple[Vector, float, float]:
    """The likely turn in body axes, its variance about each axis, and a further one of heading.

    A robot that rests as it did before the gap has not tilted, but may face another way.
    """
    gap = row[samples.GAP]
    x[compass.LAST_TIME] += gap  # the next reading of the compass does not stand for the gap
    clipped = row[samples.CLIPPED] * length(rate) ** 2 * CLIPPED_S * row[samples.DT]
    unseen = min((UNSEEN_RATE + length(rate)) * gap, math.pi) ** 2
    gyro, accel = vector_at(row, samples.GYRO), vector_at(row, samples.ACCEL)
    if length(rate) < rest.SLOWEST_TURN and rest.unchanged(x, gyro, accel):
        return ZERO, clipped, unseen
    x[rest.RESTING] = x[rest.QUIET] = 0.0
    turn = scale(add(rate, last_rate), 0.5 * gap) if gap <= BRIDGED_S else ZERO
    return turn, clipped + unseen, 0.0
