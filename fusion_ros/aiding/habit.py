"""A vehicle's habit: in its own axes, its velocity changes only so fast."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.models import rolling_model
from fusion_ros.aiding.source import Source, Step
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Verdict
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import ATTITUDE, HABIT, SIZE, attitude, block
from fusion_ros.estimators.inertial.trail import Past, look_back
from fusion_ros.geometry.spatial import Vector, rotate, vector_at
from fusion_ros.settings import Settings

ON = 1
EVERY_S = 0.45
WALK = 1.0  # m/s/√s
SWAY = 0.1  # m/s
LEAST_WALK = (1e-2, 1e-4, 1e-3)
LEAST_SWAY = 0.1
BREAK = 9.0
SCORE = 1
LOOSE = 0.2
OTHERS = np.diag(1.0 - np.isin(np.arange(SIZE), range(HABIT, HABIT + 3)))
TURN = 0.4
FALL = 0.0
BENT = 1.0


@kernel
def habit_model(state: Array, past: Past, lever: Vector) -> tuple:
    residual, H = rolling_model(state, vector_at(state, HABIT), past, lever)
    for i in range(3):
        H[i, HABIT + i] = -1.0
    return residual, H


class Habit(Source):
    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.wheeled = settings.platform == "wheeled"
        self.walks = [solution.level(LEAST_WALK[i], 100.0, (HABIT + i,)) for i in range(3)]
        self.sways = [solution.level(LEAST_SWAY, 100.0) for _ in range(3)]
        self.used_at = NEVER
        self.turned = 0.0

    def aid(self, step: Step) -> Iterator[Verdict]:
        solution = self.solution
        if (
            not ON
            or self.wheeled
            or not solution.heading_checked
            or solution.course_aided_at == NEVER
        ):
            self.used_at = NEVER
            return
        if step.time - self.used_at < EVERY_S:
            return
        if self.used_at == NEVER or solution.turned_at >= self.used_at:
            solution.restart(HABIT, [30.0**2] * 3)
        self.used_at = step.time
        turn_rate = rotate(attitude(solution.state), step.shaking.rate)[2]
        self.turned += (abs(turn_rate) - self.turned / 10.0) * EVERY_S
        for i in range(3):
            self.walks[i].low = LEAST_WALK[i] if self.turned > TURN else self.walks[i].scale
            self.walks[i].fastest_fall = FALL
        solution.density[block(HABIT)] = [WALK**2 * level.scale for level in self.walks]
        bent = BENT * (solution.speed * solution.variance(ATTITUDE, 3)) ** 2 / EVERY_S
        solution.density[block(HABIT)] += bent
        data = (look_back(step.trail, step.time), step.base_lever)
        measurement = Measurement(habit_model, data, [SWAY**2] * 3, self.sways, 3)
        innovation = solution.test(measurement)
        if SCORE and self.walks[1].scale <= LOOSE and not step.unaccelerated:
            solution.score(innovation)
        squares = innovation.linear.residual**2
        broken = squares > BREAK * (innovation.predicted + innovation.linear.variance)
        if broken.any():
            solution.widen(HABIT, (squares * broken).tolist())
            for i in range(3):
                if broken[i]:
                    self.walks[i].set(max(self.walks[i].scale, squares[i] / EVERY_S / WALK**2))
            solution.density[block(HABIT)] = [WALK**2 * level.scale + bent for level in self.walks]
            innovation = solution.test(measurement)
        done = solution.accept(innovation)
        if self.walks[1].scale > LOOSE:
            solution.take_back(done, OTHERS)
        yield from ()
