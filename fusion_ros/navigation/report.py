"""What the navigator tells the user: the leading hypothesis, with all that is unsure about it."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fusion_ros.aiding.frame import LocalFrame
from fusion_ros.aiding.receiver import LATENCY_STD
from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial.solution import NEVER, Solution
from fusion_ros.estimators.inertial.state import LATENCY, POSITION, SIZE, VELOCITY, plus
from fusion_ros.geometry.spatial import Vector, put, vector_at
from fusion_ros.navigation import strapdown
from fusion_ros.navigation.navigator import Navigator

PUNCTUAL_ODDS = 3.0  # before any evidence, on the fixes being stamped on time
IMU_LAG_STD = 0.05  # s; where fixes are late the IMU may be too, and only the difference shows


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
    positive, bell = (
        0.5 * math.erfc(-mean / std / math.sqrt(2.0)),
        std * density / math.sqrt(math.tau),
    )
    late = off_time * (mean * positive + bell)  # the mean of max(τ, 0), and then its variance
    late_variance = off_time * ((mean**2 + variance) * positive + mean * bell) - late**2

    late_variance += off_time * IMU_LAG_STD**2

    slope, velocity = P[LATENCY] / variance, np.zeros(SIZE)
    put(velocity, POSITION, vector_at(state, VELOCITY))
    along = slope - velocity  # how the errors on the fixes' clock go with τ
    moving = P[POSITION:, POSITION:] - variance * np.outer(slope[POSITION:], slope[POSITION:])
    spread = off_time * (variance + (1.0 - off_time) * mean**2)
    moving += spread * np.outer(along[POSITION:], along[POSITION:])
    moving += late_variance * np.outer(velocity[POSITION:], velocity[POSITION:])
    return plus(state, off_time * mean * along - mean * slope + late * velocity), moving


class Standing(NamedTuple):
    """What a solution knew at one moment, beside its state and covariance."""

    frame: LocalFrame
    unaided_s: float
    knows_position: bool
    knows_velocity: bool
    shared_variance: Vector  # of the position: what all fixes err by alike


def standing_of(solution: Solution, frame: LocalFrame) -> Standing:
    # Dead reckoning from the start is a position, unless `map` is tied to the Earth.
    tied = solution.position_aided_at != NEVER or frame.origin is None
    return Standing(
        frame,
        solution.time - solution.position_aided_at + solution.position_age,
        solution.placed and tied,
        solution.velocity_aided_at != NEVER,
        solution.shared_variance,
    )


def running_estimate(navigator: Navigator, sample: Array) -> Array:
    solution = navigator.bank.leader.solution
    standing, P = standing_of(solution, navigator.frame), solution.filter.covariance
    return describe(solution.state, P, navigator.bank.yaw_variance(), sample, standing)


def describe(
    state: Array, P: Array, yaw_variance: float, sample: Array, standing: Standing
) -> Array:
    """The running estimate at the trail row `sample`."""
    frame, unaided_s, knows_position, knows_velocity, shared_variance = standing
    state, moving = on_true_clock(state, P, PUNCTUAL_ODDS, LATENCY_STD)
    now = strapdown.start(state, moving, sample, frame.anchor, frame.origin_from_level)
    now[track.ATTITUDE_COV + 5], now[track.UNAIDED_S] = yaw_variance, unaided_s
    if yaw_variance == track.UNKNOWN_YAW_VARIANCE:
        now[track.ATTITUDE_COV + 2] = now[track.ATTITUDE_COV + 4] = 0.0
    for k, variance in zip((0, 3, 5), shared_variance, strict=True):
        now[track.POSITION_COV + k] += variance
    if not knows_position:
        now[track.POSITION : track.POSITION + 3] = np.nan
        now[track.POSITION_COV : track.POSITION_COV + 6] = np.nan
    if not knows_velocity:
        now[track.VELOCITY : track.VELOCITY + 3] = np.nan
        now[track.VELOCITY_COV : track.VELOCITY_COV + 6] = np.nan
    return now
