"""Offline: a filter runs backwards in time and forwards, and the two estimates are combined.

Each knows only its own side of a sample, so they are weighted as independent estimates. Their
lags cancel, and each mends the other's start.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.track import Track
from fusion_ros.geometry.spatial import (
    UP,
    Vector,
    about_up,
    conjugate,
    exp,
    levelling,
    log,
    multiply,
    put,
    quaternion_at,
    rotate,
    wrap,
)

Pass = Callable[[Array], Track]

_PIECE = 20_000  # rows
_YAW_VARIANCE = track.ATTITUDE_COV + 5


def smooth(
    rows: Array,
    learn: Pass,
    turn_round: Callable[[], Pass],
    combine: Callable[[Array, Array], None],
) -> Iterator[Track]:
    """Three passes: one to `learn` the gyro's errors, one backwards, and one forwards.

    `turn_round` starts the filter anew, but for those errors, for the other direction of time.
    `combine` merges backward estimates into forward ones.
    """
    imu = np.flatnonzero(rows[:, samples.KIND] == samples.IMU)
    starts = range(0, len(rows), _PIECE)
    for start in starts:
        learn(rows[start : start + _PIECE])

    run = turn_round()
    run(_one_of_each(rows, (samples.ORIGIN, samples.FIELD), -1))
    backward = [run(_reversed(rows, imu, start)).rows for start in reversed(starts)]

    run = turn_round()
    run(_one_of_each(rows, (samples.FIELD,), 0))
    for start in starts:
        forward, statuses = run(rows[start : start + _PIECE])
        combine(forward, backward.pop()[::-1].copy())
        yield Track(np.ascontiguousarray(forward[:, : track.WIDTH]), statuses)


def _one_of_each(rows: Array, kinds: tuple[int, ...], which: int) -> Array:
    found = [np.flatnonzero(rows[:, samples.KIND] == kind) for kind in kinds]
    return rows[[at[which] for at in found if len(at)]]


def _reversed(rows: Array, imu: np.ndarray, start: int) -> Array:
    """A piece of the log as if time ran backwards."""
    piece = rows[start : start + _PIECE].copy()
    kinds = piece[:, samples.KIND]
    # Backwards, it is the next sample's interval that leads to a stamp.
    first, count = np.searchsorted(imu, start), np.count_nonzero(kinds == samples.IMU)
    following = imu[np.minimum(np.arange(first, first + count) + 1, len(imu) - 1)]
    piece[kinds == samples.IMU, samples.GYRO :] = rows[following, samples.GYRO :]
    rates = np.isin(kinds, (samples.IMU, samples.VELOCITY, samples.WHEEL))
    piece[rates, samples.VECTOR : samples.VECTOR + 3] *= -1.0
    piece[:, samples.TIME] *= -1.0
    return piece[::-1]


@inline
def difference(ahead: Array, back: Array) -> tuple[Vector, float]:
    """The rotation onto the backward tilt, and the turn from there onto the backward heading."""
    attitude = quaternion_at(ahead, track.QUATERNION)
    between = multiply(attitude, conjugate(quaternion_at(back, track.QUATERNION)))
    righting = levelling(rotate(between, UP))
    w, _, _, z = multiply(righting, between)
    return log(righting), -wrap(2.0 * math.atan2(z, w))


@inline
def merge(ahead: Array, back: Array, righting: Vector, turn: float) -> None:
    """Right and turn the forward attitude, and take the mean of the two biases.

    The passes share their systematic errors, so each variance is only the lesser of the two.
    """
    attitude = multiply(exp(righting), quaternion_at(ahead, track.QUATERNION))
    put(ahead, track.QUATERNION, multiply(about_up(turn), attitude))
    east, north, up = track.ATTITUDE_COV, track.ATTITUDE_COV + 3, _YAW_VARIANCE
    tilt = 0.5 * min(ahead[east] + ahead[north], back[east] + back[north])
    put(ahead, track.ATTITUDE_COV, (tilt, 0.0, 0.0, tilt, 0.0, min(ahead[up], back[up])))
    for axis in range(3):
        bias = 0.5 * (ahead[track.GYRO_BIAS + axis] - back[track.GYRO_BIAS + axis])
        ahead[track.RATE + axis] += ahead[track.GYRO_BIAS + axis] - bias
        ahead[track.GYRO_BIAS + axis] = bias


@inline
def heading_share(ahead: float, back: float) -> float:
    """The backward heading's weight, from the two variances. An unknown one has none."""
    if back >= track.UNKNOWN_YAW_VARIANCE:
        return 0.0
    return 1.0 if ahead >= track.UNKNOWN_YAW_VARIANCE else ahead / (ahead + back)
