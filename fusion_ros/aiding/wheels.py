"""Wheel speed, whose scale is learned."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fusion_ros.aiding.models import rolling_model
from fusion_ros.aiding.recovery import reckon_from_here
from fusion_ros.aiding.source import PATIENCE_S, Lockout, Source, Step, status
from fusion_ros.core import samples
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.estimators.inertial.solution import NEVER, Innovation, Measurement, Solution
from fusion_ros.estimators.inertial.state import VELOCITY, WHEEL_SCALE
from fusion_ros.estimators.inertial.trail import look_back
from fusion_ros.geometry.spatial import vector_at
from fusion_ros.settings import Settings

SCALE_STD = 0.03  # tyre wear, pressure and load
SCALE_WALK = 1e-4  # per √s
CREEP = 0.005  # the share of the speed that tyres slip by
STATED_RANGE = (0.02, 0.1)  # m/s; drivers state placeholders, from 0 to 1e6


class Wheels(Source):
    kind = samples.WHEEL

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        solution.widen(WHEEL_SCALE, [SCALE_STD**2])
        solution.density[WHEEL_SCALE] = SCALE_WALK**2
        self.noise = solution.level(0.1, 10.0)
        self.lockout = Lockout()
        self.used = False

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution, rows = self.solution, step.rows[samples.WHEEL]
        mean = rows[:, : samples.LEVER + 3].mean(axis=0)
        forward, left, _ = vector_at(mean, samples.VECTOR)
        std = min(max(float(mean[samples.STD]), STATED_RANGE[0]), STATED_RANGE[1])
        past = look_back(step.trail, float(mean[samples.TIME]))
        data = ((forward, 0.0, 0.0), past, vector_at(mean, samples.LEVER))
        variance = (std**2 + (CREEP * forward) ** 2, math.inf, math.inf)
        measurement = Measurement(rolling_model, data, variance, (self.noise, None, None), 1)

        alone = step.time - solution.course_aided_at > PATIENCE_S
        lost = alone and self.lockout.exceeds(step.time, 2.0 * PATIENCE_S)
        if solution.velocity_aided_at == NEVER:
            reckon_from_here(solution, step.base_lever, abs(forward))
        elif lost:
            solution.widen(VELOCITY, [(1.0 + abs(forward)) ** 2] * 3)
        innovation = solution.test(measurement)
        solution.score(innovation)
        # A slip ends when the speeds agree again, not when the gate has grown to meet it.
        slipping = self.lockout.refusals and innovation.doubtful
        outcome = Outcome.OUTLIER if slipping else solution.fuse(innovation)
        if outcome == Outcome.ACCEPTED:
            self.used, solution.velocity_aided_at = True, step.time
            solution.wheels_still_at = step.time if abs(forward) < 0.005 else NEVER
            outcome = Outcome.RESET if lost else outcome
        else:
            outcome = _cause(innovation, forward, left)
        self.lockout.note(step.time, outcome)
        yield status(rows[-1], outcome, innovation, len(rows))

    def learned(self) -> dict[str, float]:
        return {"wheel_scale": 1.0 + float(self.solution.state[WHEEL_SCALE])} if self.used else {}


def _cause(innovation: Innovation, forward: float, left: float) -> Outcome:
    miss = float(innovation.linear.residual[0])
    expected = forward - miss
    if (
        abs(left) > 0.1 * abs(expected)
        and abs(math.hypot(forward, left) - abs(expected)) < abs(miss) / 4
    ):
        return Outcome.WRONG_FRAME
    return Outcome.WRONG_SIGN if abs(forward + expected) < abs(miss) / 4 else Outcome.OUTLIER
