"""The offline smoother of the inertial filters.

The forward run ties a knot into each hypothesis's history a few times a second. The backward pass
over the winner's history mends the knots, and the IMU is then integrated again from knot to knot.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel, readable
from fusion_ros.core.products import accumulate, copy_into
from fusion_ros.core.track import MeasurementStatus, Track
from fusion_ros.filter import buffer as buffers
from fusion_ros.filter import history, strapdown
from fusion_ros.filter.bank import VAGUEST_STD
from fusion_ros.filter.latency import on_true_clock
from fusion_ros.filter.navigator import Navigator
from fusion_ros.filter.odometer import Odometer
from fusion_ros.filter.report import Standing, describe, standing_of
from fusion_ros.filter.state import ATTITUDE, CORE, MOVING, SPARE, YAW, attitude, block, plus
from fusion_ros.geometry.spatial import (
    about_up,
    conjugate,
    exp,
    log,
    multiply,
    put,
    quaternion_at,
    scale,
    vector_at,
)

Between = Callable[[float, float], Array]  # the IMU rows after one time, up to another

PIECE_ROWS = 8192
KNOT_SPACING_S = 0.19
# The columns that are kept of the forward run: the rate, for want of a gyro, and `odom`.
FORWARD = [*range(track.RATE, track.ACCEL), *range(track.ODOM_POSITION, track.WIDTH)]
_NO_ODOMETER = Odometer().array


@dataclass
class Knot:
    """The filter at one step."""

    sample: Array  # the buffer's row
    state: Array  # the core, and then the latency
    P: Array  # the rows of those
    standing: Standing
    yaw_known: bool
    mended: list[int]  # the indices of those states
    heading_settled: bool  # by motion or a heading sensor, and with no rivals left


@dataclass
class Mended:
    sample: Array
    state: Array
    now: Array  # the running estimate there
    leads: bool  # its heading is better than that of an earlier knot which is not settled


def tie_knots(navigator: Navigator, sample: Array) -> None:
    spacing_s = 1e-6 if navigator.lacks else KNOT_SPACING_S  # with no IMU, little lies between
    if sample[buffers.TIME] < navigator.knotted_at + spacing_s:
        return
    navigator.knotted_at, sample = float(sample[buffers.TIME]), sample.copy()
    for hypothesis in navigator.bank.hypotheses:
        filter, arbiter = hypothesis.filter, hypothesis.arbiter
        mended = [*range(CORE), filter.latency]
        state, P = filter.state[mended], filter.method.covariance[mended]
        standing = standing_of(hypothesis, navigator.frame)
        settled = arbiter.yaw_checked and not navigator.bank.searching
        filter.history.keep(Knot(sample, state, P, standing, arbiter.yaw_known, mended, settled))


def smoothed(
    navigator: Navigator, rows: Array, statuses: list[MeasurementStatus], forward: Array
) -> Iterator[Track]:
    """The whole track in pieces, once `navigator` has been through `rows` and given `FORWARD`."""
    imu_rows = np.flatnonzero(rows[:, samples.KIND] == samples.IMU)
    times, no_gyro = rows[imu_rows, samples.TIME], rows[imu_rows, samples.LACKS] == samples.BOTH

    rates = forward[:, :3]

    def between(begin_s: float, end_s: float) -> Array:
        begin, end = np.searchsorted(times, (begin_s, end_s), side="right")
        imu = rows[imu_rows[begin:end]]
        imu[no_gyro[begin:end], block(samples.GYRO)] = rates[begin:end][no_gyro[begin:end]]
        return imu

    knots = _run_back(navigator, between)
    statuses.sort(key=lambda status: status.time)
    parts, count, done = [knots[0].now[None, : track.WIDTH]], 1, 0
    for before, after in zip(knots, [*knots[1:], None], strict=True):
        end_s = after.now[track.TIME] if after else np.inf
        part = _carry_on(
            between(before.now[track.TIME], end_s),
            before.sample,
            before.state,
            before.now,
            _NO_ODOMETER,
        )
        if after:
            _close(part, before.now, after.now)
        parts.append(part)
        count += len(part)
        if count >= PIECE_ROWS or not after:
            due = bisect.bisect_right(statuses, end_s, key=lambda status: status.time)
            piece = np.concatenate(parts)
            own, done = slice(done, done + count), done + count
            piece[:, track.ODOM_POSITION :] = forward[own, 3:]
            piece[no_gyro[own], track.RATE : track.ACCEL] = rates[own][no_gyro[own]]
            yield Track(piece, statuses[:due])
            parts, count, statuses = [], 0, statuses[due:]


def _run_back(navigator: Navigator, between: Between) -> list[Mended]:
    winner = navigator.bank.leader
    past, evidence = winner.filter.history, winner.filter.no_evidence()
    past.keep()
    r, N = np.zeros(len(winner.filter.state)), np.zeros_like(winner.filter.method.covariance)
    mended: list[Mended] = []
    while past.kept:
        knot = past.kept.pop()
        if not isinstance(knot, Knot):
            size = knot.shape[1]  # states that were added later are independent of the past
            if size < len(r):
                r, N = r[:size].copy(), N[:size, :size].copy()
            history.run_back(knot, r, N, evidence, True)
            continue
        size = knot.P.shape[1]
        P = _positive(knot.P[:, knot.mended] - knot.P @ N[:size, :size] @ knot.P.T)
        latency = SPARE if knot.mended[CORE] == SPARE else CORE
        state = plus(knot.state, knot.P @ r[:size])
        timed, P = on_true_clock(state, P, latency)
        state = state if knot.standing.is_adrift else timed
        later = mended[-1] if mended else None
        if later is None:  # a search that is still open ends here, on its leader
            yaw_variance, leads = navigator.bank.yaw_variance(), winner.arbiter.yaw_checked
        elif not knot.heading_settled and (later.leads or not knot.yaw_known):
            state = _carry_heading_back(knot, state, later, between)
            yaw_variance, leads = float(later.now[track.ATTITUDE_COV + 5]), later.leads
            P[YAW] = P[:, YAW] = 0.0
        else:
            yaw_variance, leads = float(P[YAW, YAW]), knot.heading_settled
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
    now = describe(state, np.zeros((MOVING, MOVING)), 0.0, knot.sample, knot.standing)
    imu = between(now[track.TIME], later.now[track.TIME])
    reached = quaternion_at(
        _carry_on(imu, knot.sample, state, now, _NO_ODOMETER)[-1], track.QUATERNION
    )
    if imu[-1, samples.LACKS] == samples.BOTH:  # the forward run's rates stand in for the gyro
        turn = np.diff(imu[:, samples.TIME], prepend=now[track.TIME]) @ imu[:, block(samples.GYRO)]
        reached = multiply(attitude(state), exp(vector_at(turn, 0)))
    w, _, _, z = multiply(quaternion_at(later.now, track.QUATERNION), conjugate(reached))
    put(state, ATTITUDE, multiply(about_up(2.0 * math.atan2(z, w)), quaternion_at(state, ATTITUDE)))
    return state


@kernel
def _carry_on(imu: Array, sample: Array, state: Array, start: Array, odometer: Array) -> Array:
    """The estimates at the rows `imu`, from a running estimate at the buffer row `sample`."""
    out, now = np.empty((len(imu), track.WIDTH)), start.copy()
    buffer = np.empty((len(imu) + 1, buffers.WIDTH))
    copy_into(buffer[0], sample)
    for i in range(len(imu)):
        strapdown.take_sample(readable(imu[i]), buffer[i], buffer[i + 1], state, now, odometer)
        copy_into(out[i], now[: track.WIDTH])
    return out


@kernel
def _close(out: Array, start: Array, end: Array) -> None:
    """Share out over `out` what is left between its last row and `end`."""
    misclosure = end[: track.UNAIDED_S].copy()
    accumulate(misclosure, out[-1, : track.UNAIDED_S], -1.0)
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
            if not math.isnan(misclosure[column]):
                row[column] += share * misclosure[column]
        put(row, track.QUATERNION, q)
    copy_into(out[-1], end[: track.WIDTH])
