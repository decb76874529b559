"""Offline: the filter runs backwards in time and forwards, and the two estimates are combined.

Each knows only its own side of a sample, so they are weighted as independent estimates. Their
lags cancel, and each mends the other's start.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Track
from fusion_ros.estimators.attitude.state import complex_at
from fusion_ros.estimators.complementary.steps import HEADING_P, LEAD, LEAD_COV, WIDE
from fusion_ros.geometry.level import STANDARD_GRAVITY as G
from fusion_ros.geometry.spatial import (
    UP,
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


def both_ways(rows: Array, start_pass: Callable[[float], Pass]) -> Iterator[Track]:
    """`start_pass` takes the factor by which the gyro's sign changes from the pass before."""
    imu = np.flatnonzero(rows[:, samples.KIND] == samples.IMU)
    starts = range(0, len(rows), _PIECE)
    learn = start_pass(1.0)
    for start in starts:
        learn(rows[start : start + _PIECE])

    run, backward, left = start_pass(-1.0), np.empty((len(imu), WIDE)), len(imu)
    run(_last_of_each(rows, (samples.ORIGIN, samples.FIELD)))
    for start in reversed(starts):
        found = run(_reversed(rows, imu, start)).rows
        backward[left - len(found) : left] = found[::-1]
        left -= len(found)

    run, done = start_pass(-1.0), 0
    run(_last_of_each(rows, (samples.FIELD,), first=True))
    for start in starts:
        forward, verdicts = run(rows[start : start + _PIECE])
        _combine(forward, backward[done : done + len(forward)])
        done += len(forward)
        yield Track(np.ascontiguousarray(forward[:, : track.WIDTH]), verdicts)


def _last_of_each(rows: Array, kinds: tuple[int, ...], first: bool = False) -> Array:
    found = [np.flatnonzero(rows[:, samples.KIND] == kind) for kind in kinds]
    return rows[[at[0 if first else -1] for at in found if len(at)]]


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


@kernel
def _combine(forward: Array, backward: Array) -> None:
    for index in range(len(forward)):
        ahead, back = forward[index], backward[index]
        _combine_attitude(ahead, back)
        for axis, diagonal in enumerate((0, 3, 5)):
            _weigh(ahead, back, track.POSITION + axis, track.POSITION_COV + diagonal, 1.0)
            _weigh(ahead, back, track.VELOCITY + axis, track.VELOCITY_COV + diagonal, -1.0)
            bias = 0.5 * (ahead[track.GYRO_BIAS + axis] - back[track.GYRO_BIAS + axis])
            ahead[track.RATE + axis] += ahead[track.GYRO_BIAS + axis] - bias
            ahead[track.GYRO_BIAS + axis] = bias
        for first in (track.POSITION_COV, track.VELOCITY_COV):
            ahead[first + 1] = ahead[first + 2] = ahead[first + 4] = 0.0 * ahead[first]
        ahead[track.UNAIDED_S] = min(ahead[track.UNAIDED_S], back[track.UNAIDED_S])


@kernel
def _weigh(ahead: Array, back: Array, value: int, variance: int, sign: float) -> None:
    if math.isnan(ahead[value]):
        ahead[value], ahead[variance] = sign * back[value], back[variance]
    elif not math.isnan(back[value]):
        share = ahead[variance] / (ahead[variance] + back[variance])
        ahead[value] += share * (sign * back[value] - ahead[value])
        ahead[variance] *= 1.0 - share


@kernel
def _combine_attitude(ahead: Array, back: Array) -> None:
    attitude = quaternion_at(ahead, track.QUATERNION)
    between = multiply(attitude, conjugate(quaternion_at(back, track.QUATERNION)))
    righting = levelling(rotate(between, UP))  # onto the backward tilt
    w, _, _, z = multiply(righting, between)
    turn = -wrap(2.0 * math.atan2(z, w))  # and then onto its heading

    # Both tilt loops estimate the same velocity and force error. Time negates the velocity.
    east, north, _ = log(righting)
    error = G * complex(-north, east)
    lead = -complex_at(back, LEAD) * complex(math.cos(turn), -math.sin(turn))
    lead = complex_at(ahead, LEAD) - lead
    a, b = ahead[LEAD_COV] + back[LEAD_COV], ahead[LEAD_COV + 1] - back[LEAD_COV + 1]
    c = ahead[LEAD_COV + 2] + back[LEAD_COV + 2]
    cross, force = ahead[LEAD_COV + 1], ahead[LEAD_COV + 2]
    by_lead, share = (
        (cross * c - force * b) / (a * c - b * b),
        (force * a - cross * b) / (a * c - b * b),
    )
    error = (share * error + by_lead * lead) / G
    attitude = multiply(exp((error.imag, -error.real, 0.0)), attitude)
    for diagonal in (track.ATTITUDE_COV, track.ATTITUDE_COV + 3):
        ahead[diagonal] = min(ahead[diagonal], back[diagonal])

    if back[HEADING_P] < track.UNKNOWN_YAW_VARIANCE:
        share = ahead[HEADING_P] / (ahead[HEADING_P] + back[HEADING_P])
        attitude = multiply(about_up(share * turn), attitude)
        ahead[track.ATTITUDE_COV + 5] = min(
            ahead[track.ATTITUDE_COV + 5], back[track.ATTITUDE_COV + 5]
        )
    put(ahead, track.QUATERNION, attitude)
