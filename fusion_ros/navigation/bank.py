"""The heading from motion: a bank of hypotheses, of which the measurements leave one."""

from __future__ import annotations

import math

from fusion_ros.aiding.recovery import HEADING_STD, turn
from fusion_ros.aiding.source import Step
from fusion_ros.core import samples
from fusion_ros.core.track import UNKNOWN_YAW_VARIANCE
from fusion_ros.estimators.inertial.solution import NEVER, Solution
from fusion_ros.estimators.inertial.state import ATTITUDE, VELOCITY, attitude
from fusion_ros.geometry.spatial import conjugate, log, multiply, unrotate, vector_at, yaw_of
from fusion_ros.navigation.hypothesis import Hypothesis

HEADINGS = 6  # each then covers ±30°, which one linearisation can
COMPASS_ODDS = 7.0  # the log of the odds on a compass, against each other heading
HOPELESS = 16.0  # a hypothesis this far behind in log-likelihood is dropped
FIRST_SPEED_STD = 2.0  # m/s; the search waits until the velocity is known this well
AHEAD_ODDS = 2.0  # the log of the odds on travelling along the x axis, against sideways
VAGUEST_STD = 0.7  # rad; a heading less sure than this is unknown


class Bank:
    """Hypotheses with the likeliest first. Most of the time there is one."""

    def __init__(self, first: Hypothesis, wheeled: bool) -> None:
        self.wheeled = wheeled
        self.hypotheses = [first]

    @property
    def leader(self) -> Hypothesis:
        return self.hypotheses[0]

    @property
    def searching(self) -> bool:
        return len(self.hypotheses) > 1

    def split_if_due(self, step: Step) -> None:
        """Start a search once the robot moves under fixes, if its heading wants checking."""
        solution = self.leader.solution
        if self.searching or solution.course_aided_at == NEVER:
            return
        if solution.heading_checked and solution.variance(ATTITUDE + 2) < VAGUEST_STD**2:
            return
        if step.time - solution.course_aided_at > 2.0 or not self._moves(step):
            return
        incumbent = self.leader
        favoured = solution.oriented and solution.variance(ATTITUDE + 2) < HEADING_STD**2
        self.hypotheses = [incumbent] if favoured else []
        east, north, _ = vector_at(solution.state, VELOCITY)
        onto_course = math.atan2(north, east) - yaw_of(attitude(solution.state))
        for i in range(HEADINGS):
            rival = incumbent.copy()
            turn(rival.solution, onto_course + 2.0 * math.pi * i / HEADINGS)
            rival.solution.trusts_compass = False
            rival.solution.log_likelihood -= COMPASS_ODDS if favoured else 0.0
            self.hypotheses.append(rival)
        for hypothesis in self.hypotheses:
            hypothesis.solution.note_heading()

    def _moves(self, step: Step) -> bool:
        solution, wheels = self.leader.solution, step.rows.get(samples.WHEEL)
        if wheels is not None and abs(wheels[-1, samples.VECTOR]) > 0.02:
            return True
        if solution.unaccelerated and not (self.wheeled or step.shaking.restless):
            return False
        speed_std = math.sqrt(solution.variance(VELOCITY, 2))
        if speed_std > FIRST_SPEED_STD:
            return False
        return step.shaking.restless or solution.speed > 0.05 + 3.5 * speed_std

    def prune(self) -> None:
        """Drop the hopeless, and those that have come to agree with a likelier one."""
        for hypothesis in self.hypotheses:
            hypothesis.merit = hypothesis.solution.log_likelihood + _prior(hypothesis.solution)
        best = max(self.hypotheses, key=lambda each: each.merit)
        for hypothesis in self.hypotheses:  # of two that agree, the one with the compass knows more
            if hypothesis.solution.trusts_compass and _agree(best, hypothesis):
                hypothesis.merit = best.merit
        ranked = sorted(
            self.hypotheses, key=lambda each: (-each.merit, not each.solution.trusts_compass)
        )
        self.hypotheses = ranked[:1]
        for candidate in ranked[1:]:
            if self._behind(candidate) < HOPELESS and not any(
                _agree(kept, candidate) for kept in self.hypotheses
            ):
                self.hypotheses.append(candidate)

    def yaw_variance(self) -> float:
        """Of the leader's heading, given that another hypothesis may be the right one."""
        if not self.leader.solution.oriented:
            return UNKNOWN_YAW_VARIANCE
        variance = self.leader.solution.variance(ATTITUDE + 2)
        if self.searching:
            weights = [math.exp(-self._behind(each)) for each in self.hypotheses]
            spreads = [_yaw_between(each, self.leader) ** 2 for each in self.hypotheses]
            variance += sum(w * s for w, s in zip(weights, spreads, strict=True)) / sum(weights)
        return variance if variance < VAGUEST_STD**2 else UNKNOWN_YAW_VARIANCE

    def _behind(self, hypothesis: Hypothesis) -> float:
        return self.leader.merit - hypothesis.merit


def _prior(solution: Solution) -> float:
    """Most vehicles travel along their x axis, and more often forwards."""
    forward, left, _ = unrotate(attitude(solution.state), vector_at(solution.state, VELOCITY))
    cosine = forward / math.sqrt(forward**2 + left**2 + 4.0 * solution.variance(VELOCITY, 2) + 0.01)
    return AHEAD_ODDS * (cosine**2 + 0.5 * cosine)


def _yaw_between(a: Hypothesis, b: Hypothesis) -> float:
    return log(multiply(attitude(a.solution.state), conjugate(attitude(b.solution.state))))[2]


def _agree(a: Hypothesis, b: Hypothesis) -> bool:
    stds = [math.sqrt(each.solution.variance(ATTITUDE + 2)) for each in (a, b)]
    return max(stds) < 0.4 * HEADING_STD and abs(_yaw_between(a, b)) < 1.5 * sum(stds)
