"""The heading from motion: a bank of hypotheses, of which the measurements leave one."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.track import UNKNOWN_YAW_VARIANCE
from fusion_ros.filter.filter import Filter
from fusion_ros.filter.hypothesis import Hypothesis
from fusion_ros.filter.resets import HEADING_STD, reset_yaw
from fusion_ros.filter.state import ATTITUDE, NEVER, VELOCITY, YAW, attitude
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import conjugate, log, multiply, unrotate, vector_at, yaw_of

HEADINGS = 6  # each then covers ±30°, which one linearisation can
HOPELESS = 16.0  # a hypothesis this far behind in log-likelihood is dropped
TEMPER = 0.5  # of the log-likelihood, in what is reported: the fixes' noise is yet to be learned
FIRST_SPEED_STD = 2.0  # m/s; the search waits until the velocity is known this well
AHEAD_ODDS = 2.0  # the log of the odds on travelling along the x axis, against sideways
VAGUEST_STD = 0.7  # rad; a heading less sure than this is unknown


class Bank:
    """Hypotheses with the likeliest first. Most of the time there is one."""

    def __init__(self, first: Hypothesis) -> None:
        self.hypotheses = [first]

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    @property
    def searching(self) -> bool:
        return len(self.hypotheses) > 1

    def split_if_due(self, step: Step) -> None:
        """Start a search once the robot moves under fixes, if its heading wants checking."""
        incumbent = self.leader
        filter, arbiter = incumbent.filter, incumbent.arbiter
        if self.searching or arbiter.course_aided_at == NEVER:
            return
        if not (step.has_accelerometer or arbiter.is_reckoned(step.time)):
            return  # nothing would tell the headings apart
        if arbiter.yaw_checked and filter.variance(YAW) < VAGUEST_STD**2:
            return
        if step.time - arbiter.course_aided_at > 2.0 or not self._moves(step):
            return
        favoured = arbiter.yaw_known and filter.variance(YAW) < HEADING_STD**2
        self.hypotheses = [incumbent] if favoured else []
        east, north, _ = vector_at(filter.state, VELOCITY)
        onto_course = math.atan2(north, east) - yaw_of(attitude(filter.state))
        for i in range(HEADINGS):
            rival = incumbent.copy()
            reset_yaw(rival.filter, rival.arbiter, onto_course + 2.0 * math.pi * i / HEADINGS)
            rival.arbiter.trusts_compass = False
            rival.filter.log_likelihood -= arbiter.yaw_odds if favoured else 0.0
            self.hypotheses.append(rival)
        for hypothesis in self.hypotheses:
            hypothesis.arbiter.yaw_known = hypothesis.arbiter.yaw_checked = True

    def _moves(self, step: Step) -> bool:
        filter, wheeled = self.leader.filter, self.leader.design.options.wheeled
        if step.odometer.is_active:
            return step.odometer.speed > 0.02
        if not step.has_accelerometer:
            return filter.least_speed > 0.05
        is_directed = wheeled or self.leader.arbiter.is_reckoned(step.time)
        if self.leader.arbiter.unaccelerated and not (is_directed or step.imu.restless):
            return False
        speed_std = math.sqrt(filter.variance(VELOCITY, 2))
        if speed_std > FIRST_SPEED_STD:
            return False
        return step.imu.restless or filter.speed > 0.05 + 3.5 * speed_std

    def prune(self, step: Step) -> None:
        """Drop the hopeless, and those that have come to agree with a likelier one."""
        for hypothesis in self.hypotheses:
            prior = 0.0 if step.odometer.is_active else _prior(hypothesis.filter)
            hypothesis.merit = hypothesis.filter.log_likelihood + prior
        best = max(self.hypotheses, key=lambda each: each.merit)
        for hypothesis in self.hypotheses:  # of two that agree, the one with the compass knows more
            if hypothesis.arbiter.trusts_compass and _agree(best, hypothesis):
                hypothesis.merit = best.merit
        ranked = sorted(
            self.hypotheses, key=lambda each: (-each.merit, not each.arbiter.trusts_compass)
        )
        self.hypotheses = ranked[:1]
        for candidate in ranked[1:]:
            if self._behind(candidate) < HOPELESS and not any(
                _agree(kept, candidate) for kept in self.hypotheses
            ):
                self.hypotheses.append(candidate)

    def yaw_variance(self) -> float:
        """Of the leader's heading, given that another hypothesis may be the right one."""
        if not self.leader.arbiter.yaw_known:
            return UNKNOWN_YAW_VARIANCE
        variance = self.leader.filter.variance(YAW)
        if self.searching:
            squares = [_yaw_between(each, self.leader) ** 2 for each in self.hypotheses]
            variance += float(self._weights() @ squares)
        return variance if variance < VAGUEST_STD**2 else UNKNOWN_YAW_VARIANCE

    def disagreement(self) -> Array:
        """What the other hypotheses add to the covariance of position and velocity."""
        apart = np.array([each.filter.state[:ATTITUDE] for each in self.hypotheses])
        apart -= self.leader.filter.state[:ATTITUDE]
        return np.asarray(apart.T * self._weights() @ apart)

    def _weights(self) -> Array:
        odds = np.exp([-TEMPER * self._behind(each) for each in self.hypotheses])
        return np.asarray(odds / odds.sum())

    def _behind(self, hypothesis: Hypothesis) -> float:
        return self.leader.merit - hypothesis.merit


def _prior(filter: Filter) -> float:
    """Most vehicles travel along their x axis, and more often forwards."""
    forward, left, _ = unrotate(attitude(filter.state), vector_at(filter.state, VELOCITY))
    cosine = forward / math.sqrt(forward**2 + left**2 + 4.0 * filter.variance(VELOCITY, 2) + 0.01)
    return AHEAD_ODDS * (cosine**2 + 0.5 * cosine)


def _yaw_between(a: Hypothesis, b: Hypothesis) -> float:
    return log(multiply(attitude(a.filter.state), conjugate(attitude(b.filter.state))))[2]


def _agree(a: Hypothesis, b: Hypothesis) -> bool:
    stds = [math.sqrt(each.filter.variance(YAW)) for each in (a, b)]
    return max(stds) < 0.4 * HEADING_STD and abs(_yaw_between(a, b)) < 1.5 * sum(stds)
