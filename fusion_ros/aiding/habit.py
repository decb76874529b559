"""A vehicle's habit: in its own axes, its velocity changes only so fast.

How fast is learned for each axis. A car turns out never to move sideways, and a rover to keep its
speed; a multicopter turns out to have no habit. Since only changes count, it needs neither the
platform nor the IMU's mounting, and it favours no heading.
"""

from __future__ import annotations

from collections.abc import Iterator

from fusion_ros.aiding.models import rolling_model
from fusion_ros.aiding.recovery import UNKNOWN_SPEED
from fusion_ros.aiding.source import Source, Step
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import ATTITUDE, HABIT, SIZE, attitude, directions
from fusion_ros.estimators.inertial.trail import Past, look_back
from fusion_ros.geometry.spatial import Vector, rotate, vector_at
from fusion_ros.settings import Settings

SWAY_STD = 0.1  # m/s about the habit: steps, bumps and the suspension
LEAST_SWAY = 0.1
FIRST_WALK = 1.0  # m/s/√s, which any vehicle keeps to
LEAST_WALK = (1e-2, 1e-4, 1e-3)  # forward, left and up, as shares of that variance
LOOSE = 0.2  # with a larger sideways share the habit is only watched, and aids nothing
TURN = 0.4  # rad; going straight shows nothing of what a wind or current does in a turn
TURN_MEMORY_S = 10.0
BROKEN = 9.0  # three sigma

_ALL_ELSE = directions(*range(HABIT), *range(HABIT + 3, SIZE))


@kernel
def habit_model(state: Array, past: Past, lever: Vector) -> tuple:
    residual, H = rolling_model(state, vector_at(state, HABIT), past, lever)
    for i in range(3):
        H[i, HABIT + i] = -1.0
    return residual, H


class Habit(Source):
    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.wanted = settings.platform != "wheeled" and solution.filter.calibrates
        self.walks = [solution.level(LEAST_WALK[i], 100.0, (HABIT + i,)) for i in range(3)]
        self.sways = [solution.level(LEAST_SWAY, 100.0) for _ in range(3)]
        self.used_at = NEVER
        self.period_s = 1.0
        self.turned = 0.0  # lately

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution = self.solution
        self.wanted &= samples.WHEEL not in step.rows  # which say it better
        if not (self.wanted and solution.heading_checked) or solution.course_aided_at == NEVER:
            self.used_at = NEVER
        elif step.time - step.dt > self.used_at + 1e-6:  # every other step is enough
            if solution.turned_at >= self.used_at:
                solution.restart(HABIT, [UNKNOWN_SPEED**2] * 3)
            self.period_s, self.used_at = min(max(step.time - self.used_at, 0.1), 1.0), step.time
            self._fuse(step)
            self._set_noise(step)
        yield from ()

    def _fuse(self, step: Step) -> None:
        solution, data = self.solution, (look_back(step.trail, step.time), step.base_lever)
        measurement = Measurement(habit_model, data, [SWAY_STD**2] * 3, self.sways, 3)
        innovation, loose = solution.test(measurement), self.walks[1].scale > LOOSE
        if step.searching and not (loose or step.unaccelerated):
            solution.score(innovation)
        if innovation.distance > BROKEN:  # over so short a time the IMU is right
            squares = innovation.linear.residual**2
            squares *= squares > BROKEN * (innovation.predicted + innovation.linear.variance)
            solution.widen(HABIT, squares.tolist())
            for walk, square in zip(self.walks, squares.tolist(), strict=True):
                walk.set(max(walk.scale, square / self.period_s / FIRST_WALK**2))
            innovation = solution.test(measurement)
        solution.accept(innovation, _ALL_ELSE if loose else None)

    def _set_noise(self, step: Step) -> None:
        solution = self.solution
        turn_rate = rotate(attitude(solution.state), step.shaking.rate)[2]
        self.turned += (abs(turn_rate) - self.turned / TURN_MEMORY_S) * self.period_s
        # The linearisation's own error, while the attitude is unsure.
        bent = (solution.speed * solution.variance(ATTITUDE, 3)) ** 2 / self.period_s
        for axis, walk in enumerate(self.walks):
            walk.low = LEAST_WALK[axis] if self.turned > TURN else walk.scale
            solution.density[HABIT + axis] = FIRST_WALK**2 * walk.scale + bent
