"""What the navigator tells the user: the leading hypothesis, with all that is unsure about it."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.aiding.fix import LATENCY_STD
from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial.solution import NEVER, Solution
from fusion_ros.estimators.inertial.state import LATENCY, POSITION, SIZE, VELOCITY, plus
from fusion_ros.geometry.spatial import put, vector_at
from fusion_ros.navigation import strapdown
from fusion_ros.navigation.navigator import Navigator

PUNCTUAL_ODDS = 3.0  # before any evidence, on the fixes being stamped on time


@kernel
def on_true_clock(state: Array, P: Array, odds: float, prior_std: float) -> tuple[Array, Array]:
    """The state, and the moving errors' covariance, with the latency τ read as it must be.

    Most fixes are on time, which one Gaussian can't say; Savage and Dickey's ratio gives that
    chance from it. And a stamp can only be late, so a negative τ means that it is the IMU which
    lags. The position is then that on the fixes' clock, p − v τ, plus v · max(τ, 0).
    """
    variance = float(P[LATENCY, LATENCY])
    if not variance > 0.0:
        return state, P[POSITION:, POSITION:].copy()
    mean, std = float(state[LATENCY]), math.sqrt(variance)
    density = math.exp(-0.5 * mean**2 / variance)
    off_time = 1.0 / (1.0 + odds * prior_std / std * density)
    positive, bell = 0.5 * math.erfc(-mean / std / math.sqrt(2.0)), std * density / math.sqrt(math.tau)
    late = off_time * (mean * positive + bell)  # the mean of max(τ, 0), and then its variance
    late_variance = off_time * ((mean**2 + variance) * positive + mean * bell) - late**2

    slope, velocity = P[LATENCY] / variance, np.zeros(SIZE)
    put(velocity, POSITION, vector_at(state, VELOCITY))
    along = slope - velocity  # how the errors on the fixes' clock go with τ
    moving = P[POSITION:, POSITION:] - variance * np.outer(slope[POSITION:], slope[POSITION:])
    spread = off_time * (variance + (1.0 - off_time) * mean**2)
    moving += spread * np.outer(along[POSITION:], along[POSITION:])
    moving += late_variance * np.outer(velocity[POSITION:], velocity[POSITION:])
    return plus(state, off_time * mean * along - mean * slope + late * velocity), moving


def running_estimate(navigator: Navigator, sample: Array) -> Array:
    solution, frame = navigator.bank.leader.solution, navigator.frame
    state, P = on_true_clock(
        solution.state, solution.filter.covariance, PUNCTUAL_ODDS, LATENCY_STD
    )
    now = strapdown.describe(state, P, sample, frame.anchor, frame.origin_from_level)
    now[track.ATTITUDE_COV + 5] = navigator.bank.yaw_variance()
    if now[track.ATTITUDE_COV + 5] == track.UNKNOWN_YAW_VARIANCE:
        now[track.ATTITUDE_COV + 2] = now[track.ATTITUDE_COV + 4] = 0.0
    now[track.UNAIDED_S] = solution.time - solution.position_aided_at
    blank_unknown(
        now, knows_position(solution, frame.origin is not None), solution.velocity_aided_at != NEVER
    )
    return now


def knows_position(solution: Solution, has_origin: bool) -> bool:
    """Dead reckoning from the start is a position, unless `map` is tied to the Earth."""
    return solution.placed and (solution.position_aided_at != NEVER or not has_origin)


def blank_unknown(now: Array, position_known: bool, velocity_known: bool) -> None:
    if not position_known:
        now[track.POSITION : track.POSITION + 3] = np.nan
        now[track.POSITION_COV : track.POSITION_COV + 6] = np.nan
    if not velocity_known:
        now[track.VELOCITY : track.VELOCITY + 3] = np.nan
        now[track.VELOCITY_COV : track.VELOCITY_COV + 6] = np.nan
