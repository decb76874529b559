"""What the navigator tells the user: the leading hypothesis, with all that is unsure about it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import writable
from fusion_ros.filter import strapdown
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.frame import LocalFrame
from fusion_ros.filter.hypothesis import Hypothesis
from fusion_ros.filter.latency import on_true_clock
from fusion_ros.filter.navigator import Navigator
from fusion_ros.filter.state import ATTITUDE, NEVER
from fusion_ros.geometry.spatial import ZERO, Vector

NOWHERE = 1e9  # m², the variance of an axis that nothing measures


class Standing(NamedTuple):
    """What a hypothesis knew at one moment, beside its state and covariance."""

    frame: LocalFrame
    unaided_s: float
    knows_position: bool
    knows_velocity: bool
    knows_height: bool  # against the start, even if nothing else of the position
    shared_variance: Vector  # of the position: what all fixes err by alike
    is_adrift: bool  # no delay of the fixes can show, so none is expected


def standing_of(hypothesis: Hypothesis, frame: LocalFrame) -> Standing:
    arbiter = hypothesis.arbiter
    # Dead reckoning from the start is a position, unless `map` is tied to the Earth.
    tied = arbiter.position_aided_at != NEVER or frame.origin is None
    aided_at = max(arbiter.position_aided_at, arbiter.aided_at[Quantity.PLACE])
    shared = [it for model in hypothesis.models.values() if (it := model.shared_variance()) != ZERO]
    return Standing(
        frame,
        hypothesis.filter.time - aided_at + arbiter.position_age,
        arbiter.placed and tied,
        arbiter.velocity_aided_at != NEVER,
        arbiter.aided_at[Quantity.CLIMB] != NEVER and frame.origin is None,
        min(shared) if shared else ZERO,
        arbiter.is_adrift(hypothesis.filter.time),
    )


def running_estimate(navigator: Navigator, sample: Array) -> Array:
    bank = navigator.bank
    filter, standing = bank.leader.filter, standing_of(bank.leader, navigator.frame)
    state, P = on_true_clock(filter.state, filter.method.covariance, filter.latency)
    if standing.is_adrift:
        state = filter.state
    if bank.searching:
        P[:ATTITUDE, :ATTITUDE] += bank.disagreement()
    return describe(state, P, bank.yaw_variance(), sample, standing)


def describe(
    state: Array, P: Array, yaw_variance: float, sample: Array, standing: Standing
) -> Array:
    """The running estimate at the buffer row `sample`."""
    frame, unaided_s, knows_position, knows_velocity, knows_height, shared_variance, _ = standing
    now = strapdown.start(state, P, sample, frame.anchor, frame.origin_from_level)
    now[track.ATTITUDE_COV + 5], now[track.UNAIDED_S] = yaw_variance, unaided_s
    if yaw_variance == track.UNKNOWN_YAW_VARIANCE:
        now[track.ATTITUDE_COV + 2] = now[track.ATTITUDE_COV + 4] = 0.0
    covariance = writable(now[track.POSITION_COV :])
    covariance[0] += shared_variance[0]
    covariance[3] += shared_variance[1]
    covariance[5] += shared_variance[2]
    if knows_height and not knows_position:
        now[track.POSITION : track.POSITION + 2] = 0.0
        now[track.POSITION_COV : track.POSITION_COV + 5] = (NOWHERE, 0.0, 0.0, NOWHERE, 0.0)
    elif not knows_position:
        now[track.POSITION : track.POSITION + 3] = np.nan
        now[track.POSITION_COV : track.POSITION_COV + 6] = np.nan
    if not knows_velocity:
        now[track.VELOCITY : track.VELOCITY + 3 - knows_height] = np.nan
        now[track.VELOCITY_COV : track.VELOCITY_COV + 6] = np.nan
    return now
