"""The offline smoother of the inertial filters.

The forward run ties a knot into each hypothesis's tape a few times a second. The backward pass
over the winner's tape mends the knots, and the IMU is then integrated again from knot to knot.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import MeasurementStatus, Track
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

Between = Callable[[float, float], Array]  # the IMU rows after one time, up to another

PIECE_ROWS = 8192
KNOT_SPACING_S = 0.19
_MENDED = np.array([*range(GRAVITY), LATENCY, *range(POSITION, SIZE)])  # the states that are output
_AMONG_MENDED = np.ix_(_MENDED, _MENDED)


@dataclass
class Knot:
    """The filter at one step."""

    sample: Array  # the trail's row
    state: Array
    P: Array  # only the rows of the mended states
    standing: Standing
    oriented: bool
    heading_settled: bool  # by motion or a heading sensor, and with no rivals left


@dataclass
class Mended:
    sample: Array
    state: Array
    now: Array  # the running estimate there
    leads: bool  # its heading is better than that of an earlier knot which is not settled


def tie_knots(navigator: Navigator, sample: Array) -> None:
    if sample[trails.TIME] < navigator.knotted_at + KNOT_SPACING_S:
        return
    navigator.knotted_at, sample = float(sample[trails.TIME]), sample.copy()
    for hypothesis in navigator.bank.hypotheses:
        solution = hypothesis.solution
        state, P = solution.state.copy(), solution.filter.covariance[_MENDED]
        standing = standing_of(solution, navigator.frame)
        settled = solution.heading_checked and not navigator.bank.searching
        solution.tape.keep(Knot(sample, state, P, standing, solution.oriented, settled))


def smoothed(
    navigator: Navigator, rows: Array, statuses: list[MeasurementStatus]
) -> Iterator[Track]:
    """The whole track in pieces, once `navigator` has been through `rows`."""
    imu_rows = np.flatnonzero(rows[:, samples.KIND] == samples.IMU)
    times = rows[imu_rows, samples.TIME]

    def between(begin_s: float, end_s: float) -> Array:
        begin, end = np.searchsorted(times, (begin_s, end_s), side="right")
        return rows[imu_rows[begin:end]]

    knots = _run_back(navigator, between)
    statuses.sort(key=lambda status: status.time)
    parts, count = [knots[0].now[None, : track.WIDTH]], 1
    for before, after in zip(knots, [*knots[1:], None], strict=True):
        end_s = after.now[track.TIME] if after else np.inf
        part = _carry_on(
            between(before.now[track.TIME], end_s), before.sample, before.state, before.now
        )
        if after:
            _close(part, before.now, after.now)
        parts.append(part)
        count += len(part)
        if count >= PIECE_ROWS or not after:
            due = bisect.bisect_right(statuses, end_s, key=lambda status: status.time)
            yield Track(np.concatenate(parts), statuses[:due])
            parts, count, statuses = [], 0, statuses[due:]


def _run_back(navigator: Navigator, between: Between) -> list[Mended]:
    winner = navigator.bank.leader.solution
    winner.tape.keep()
    r, N, evidence = np.zeros(SIZE), np.zeros((SIZE, SIZE)), winner.no_evidence()
    mended: list[Mended] = []
    while winner.tape.kept:
        knot = winner.tape.kept.pop()
        if not isinstance(knot, Knot):
            tape.run_back(knot, r, N, evidence, True)
            continue
        error, P = np.zeros(SIZE), np.zeros((SIZE, SIZE))
        error[_MENDED] = knot.P @ r
        P[_AMONG_MENDED] = _positive(knot.P[:, _MENDED] - knot.P @ N @ knot.P.T)
        state, later = plus(knot.state, error), mended[-1] if mended else None
        if later is None:  # a search that is still open ends here, on its leader
            yaw_variance, leads = navigator.bank.yaw_variance(), winner.heading_checked
        elif not knot.heading_settled and (later.leads or not knot.oriented):
            state = _carry_heading_back(knot, state, later, between)
            yaw_variance, leads = float(later.now[track.ATTITUDE_COV + 5]), later.leads
            P[-1, :-1] = P[:-1, -1] = 0.0
        else:
            yaw_variance, leads = float(P[-1, -1]), knot.heading_settled
        if yaw_variance > VAGUEST_STD**2:
            yaw_variance = track.UNKNOWN_YAW_VARIANCE
        now = describe(state, P, yaw_variance, knot.sample, knot.standing)
        mended.append(Mended(knot.sample, state, now, leads))
    return mended[::-1]


def _positive(P: Array) -> Array:
    """Rounding can leave P − P N P a little indefinite where P is huge."""
    P = 0.5 * (P + P.T)
    if np.all(np.diag(P) >= 0.0):
        return P
    return np.diag(np.abs(np.diag(P)))


def _carry_heading_back(knot: Knot, state: Array, later: Mended, between: Between) -> Array:
    """`state`, turned about the vertical so that the gyro leads from it to the later knot."""
    now = describe(state, np.zeros((SIZE, SIZE)), 0.0, knot.sample, knot.standing)
    imu = between(now[track.TIME], later.now[track.TIME])
    reached = quaternion_at(_carry_on(imu, knot.sample, state, now)[-1], track.QUATERNION)
    w, _, _, z = multiply(quaternion_at(later.now, track.QUATERNION), conjugate(reached))
    put(state, ATTITUDE, multiply(about_up(2.0 * math.atan2(z, w)), quaternion_at(state, ATTITUDE)))
    return state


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
