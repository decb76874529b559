"""The offline smoother of the inertial filters.

The forward run ties a knot into each hypothesis's tape a few times a second. The backward pass
over the winner's tape mends the knots, and the IMU is then integrated again from knot to knot.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Track, Verdict
from fusion_ros.estimators.inertial import tape
from fusion_ros.estimators.inertial import trail as trails
from fusion_ros.estimators.inertial.state import ATTITUDE, GRAVITY, LATENCY, POSITION, SIZE, plus
from fusion_ros.geometry.spatial import (
    about_up,
    conjugate,
    exp,
    log,
    multiply,
    put,
    quaternion_at,
    scale,
)
from fusion_ros.navigation import strapdown
from fusion_ros.navigation.bank import VAGUEST_STD
from fusion_ros.navigation.navigator import Navigator
from fusion_ros.navigation.report import Standing, describe, standing_of

PIECE_ROWS = 8192
KNOT_SPACING_S = 0.19
_MENDED = np.array([*range(GRAVITY), LATENCY, *range(POSITION, SIZE)])  # the states that are output
_AMONG_MENDED = np.ix_(_MENDED, _MENDED)
_NOTHING = np.empty(0)


@dataclass
class Knot:
    """The filter at one step."""

    sample: Array  # the trail's row
    state: Array
    P: Array  # only the rows of the mended states
    standing: Standing
    oriented: bool
    heading_checked: bool
    turned_at: float


@dataclass
class Mended:
    knot: Knot
    state: Array
    now: Array  # the running estimate there


def tie_knots(navigator: Navigator, sample: Array) -> None:
    if sample[trails.TIME] < navigator.knotted_at + KNOT_SPACING_S:
        return
    navigator.knotted_at, sample = float(sample[trails.TIME]), sample.copy()
    for hypothesis in navigator.bank.hypotheses:
        solution = hypothesis.solution
        state, P = solution.state.copy(), solution.filter.covariance[_MENDED]
        standing = standing_of(solution, navigator.frame)
        heading = solution.oriented, solution.heading_checked, solution.turned_at
        solution.tape.keep(Knot(sample, state, P, standing, *heading))


def smoothed(navigator: Navigator, rows: Array, verdicts: list[Verdict]) -> Iterator[Track]:
    """The whole track in pieces, once `navigator` has been through `rows`."""
    imu_rows = np.flatnonzero(rows[:, samples.KIND] == samples.IMU)
    times = rows[imu_rows, samples.TIME]

    def between(begin_s: float, end_s: float) -> Array:
        begin, end = np.searchsorted(times, (begin_s, end_s), side="right")
        return rows[imu_rows[begin:end]]

    knots = _run_back(navigator, between)
    verdicts.sort(key=lambda verdict: verdict.time)
    parts, count = [knots[0].now[None, : track.WIDTH]], 1
    for before, after in zip(knots, [*knots[1:], None], strict=True):
        end_s = after.now[track.TIME] if after else np.inf
        part = _carry_on(
            between(before.now[track.TIME], end_s), before.knot.sample, before.state, before.now
        )
        if after:
            _close(part, before.now, after.now)
        parts.append(part)
        count += len(part)
        if count >= PIECE_ROWS or not after:
            due = bisect.bisect_right(verdicts, end_s, key=lambda verdict: verdict.time)
            yield Track(np.concatenate(parts), verdicts[:due])
            parts, count, verdicts = [], 0, verdicts[due:]


def _run_back(navigator: Navigator, between: Callable[[float, float], Array]) -> list[Mended]:
    winner = navigator.bank.leader.solution
    winner.tape.keep()
    r, N, evidence = np.zeros(SIZE), np.zeros((SIZE, SIZE)), winner.no_evidence()
    found_heading = navigator.bank.yaw_variance() != track.UNKNOWN_YAW_VARIANCE
    mended: list[Mended] = []
    swing = 0.0  # by which a heading that was not yet known turned out to be wrong
    while winner.tape.kept:
        knot = winner.tape.kept.pop()
        if not isinstance(knot, Knot):
            tape.run_back(knot, r, N, evidence, True)
            continue
        error, P = np.zeros(SIZE), np.zeros((SIZE, SIZE))
        error[_MENDED] = knot.P @ r
        P[_AMONG_MENDED] = _positive(knot.P[:, _MENDED] - knot.P @ N @ knot.P.T)
        state, yaw_variance = plus(knot.state, error), float(P[-1, -1])
        later = mended[-1] if mended else None
        if later and not knot.heading_checked:
            if later.knot.turned_at != knot.turned_at:
                swing = _swing(knot, state, later, between)
            if swing:
                put(state, ATTITUDE, multiply(about_up(swing), quaternion_at(state, ATTITUDE)))
                yaw_variance = float(later.now[track.ATTITUDE_COV + 5])
                P[-1, :-1] = P[:-1, -1] = 0.0
        else:
            swing, found_heading = (
                0.0,
                found_heading or later is not None and later.knot.turned_at != knot.turned_at,
            )
        known = swing or (knot.oriented and found_heading)
        if not known or yaw_variance > VAGUEST_STD**2:
            yaw_variance = track.UNKNOWN_YAW_VARIANCE
        now = describe(state, P, yaw_variance, knot.sample, knot.standing)
        mended.append(Mended(replace(knot, P=_NOTHING), state, now))
    return mended[::-1]


def _positive(P: Array) -> Array:
    """Rounding can leave P − P N P a little indefinite where P is huge."""
    P = 0.5 * (P + P.T)
    if np.all(np.diag(P) >= 0.0):
        return P
    return np.diag(np.abs(np.diag(P)))


def _swing(
    knot: Knot, state: Array, later: Mended, between: Callable[[float, float], Array]
) -> float:
    """The turn about the vertical after which the gyro leads from `state` to the later knot."""
    now = describe(state, np.zeros((SIZE, SIZE)), 0.0, knot.sample, knot.standing)
    reached = _carry_on(between(now[track.TIME], later.now[track.TIME]), knot.sample, state, now)[
        -1
    ]
    w, _, _, z = multiply(
        quaternion_at(later.now, track.QUATERNION),
        conjugate(quaternion_at(reached, track.QUATERNION)),
    )
    return 2.0 * math.atan2(z, w)


@kernel
def _carry_on(imu: Array, sample: Array, state: Array, start: Array) -> Array:
    """The estimates at the rows `imu`, from a running estimate at the trail row `sample`."""
    out, now = np.empty((len(imu), track.WIDTH)), start.copy()
    trail = np.empty((len(imu) + 1, trails.WIDTH))
    trail[0] = sample
    for i in range(len(imu)):
        strapdown.take_sample(imu[i], trail, i + 1, state, now)
        out[i] = now[: track.WIDTH]
    return out


@kernel
def _close(out: Array, start: Array, end: Array) -> None:
    """Spread evenly over `out` what its last row misses `end` by."""
    miss = end[: track.UNAIDED_S] - out[-1, : track.UNAIDED_S]
    turn = log(
        multiply(
            quaternion_at(end, track.QUATERNION),
            conjugate(quaternion_at(out[-1], track.QUATERNION)),
        )
    )
    for row in out:
        share = float((row[track.TIME] - start[track.TIME]) / (end[track.TIME] - start[track.TIME]))
        q = multiply(exp(scale(turn, share)), quaternion_at(row, track.QUATERNION))
        for column in range(track.POSITION, track.UNAIDED_S):
            if not math.isnan(miss[column]):
                row[column] += share * miss[column]
        put(row, track.QUATERNION, q)
    out[-1] = end[: track.WIDTH]
