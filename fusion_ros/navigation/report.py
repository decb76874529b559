"""What the navigator tells the user: the leading hypothesis, with all that is unsure about it."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.aiding.fix import LATENCY_STD
from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial.solution import NEVER, Solution
from fusion_ros.estimators.inertial.state import LATENCY, POSITION, plus
from fusion_ros.navigation import strapdown
from fusion_ros.navigation.navigator import Navigator

PUNCTUAL_ODDS = 3.0  # before any evidence, on the fixes being stamped on time


@kernel
def given_punctuality(state: Array, P: Array, odds: float, prior_std: float) -> tuple[Array, Array]:
    """The state, and the moving errors' covariance, allowing that the latency may be exactly zero.

    The filter's one Gaussian can't hold "probably on time, else anything". Savage and Dickey's
    ratio gives the chance of the first from it, and the two cases are then mixed.
    """
    moving, variance = P[POSITION:, POSITION:].copy(), float(P[LATENCY, LATENCY])
    if not variance > 0.0:
        return state, moving
    latency = float(state[LATENCY])
    odds *= prior_std / math.sqrt(variance) * math.exp(-0.5 * latency**2 / variance)
    punctual = odds / (1.0 + odds)
    slope = P[LATENCY] / variance
    change = punctual * ((1.0 - punctual) * latency**2 - variance)
    moving += change * np.outer(slope[POSITION:], slope[POSITION:])
    return plus(state, -punctual * latency * slope), moving


def running_estimate(navigator: Navigator, sample: Array) -> Array:
    solution, frame = navigator.bank.leader.solution, navigator.frame
    state, P = given_punctuality(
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
