"""Gravity as the tilt's reference, when nothing else aids.

A tilt error makes the velocity run away, and no robot's does. So "the velocity stays near zero" is
a measurement of tilt. Unlike the accelerometer's direction, it holds through any shaking.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.recovery import UPSET_SPEED, start_over
from fusion_ros.aiding.rest import zero_velocity_model
from fusion_ros.aiding.source import Source, Step
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import (
    ATTITUDE,
    GYRO_BIAS,
    SIZE,
    VELOCITY,
    attitude,
    block,
)
from fusion_ros.estimators.inertial.trail import look_back
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import UP, add_scaled, rotate, scale, unrotate
from fusion_ros.settings import Settings

SWAY_DENSITY = 0.1  # m/s·√s
SWAY_S = 1.0  # for how long a body that sways keeps one velocity
FASTEST_SWAY = 3.0  # m/s; what is faster is more likely the tilt's error
SPEED_MEMORY_S = 5.0
FORCE_MEMORY_S = 8.0
LONGEST_LEAN = 0.12  # rad, of the mean force: 10 m/s gained in that time
CRUISE_S = 30.0  # for how long a vehicle does
CLIMB_STD = 0.3  # m/s, and beside it a share of the speed
SLOPE_STD = 0.05


class Gravity(Source):
    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.speed_square = 0.0  # a recent mean
        self.force = scale(UP, STANDARD_GRAVITY)  # likewise, in the world's axes

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution = self.solution
        never_aided = solution.velocity_aided_at == NEVER
        coasting = not never_aided and step.time - solution.velocity_aided_at > 2.0
        if not coasting:
            gain = min(step.dt / SPEED_MEMORY_S, 1.0)
            self.speed_square += gain * (solution.speed**2 - self.speed_square)
        gained = scale(step.shaking.force, step.dt)  # exact enough to tell up from down
        if never_aided:
            gained = look_back(step.trail, step.time - step.dt).velocity
        kept = scale(self.force, math.exp(-step.dt / FORCE_MEMORY_S))
        self.force = add_scaled(
            kept, rotate(attitude(solution.state), gained), 1.0 / FORCE_MEMORY_S
        )
        if self.force[2] < 0.0 or (never_aided and solution.speed > 2.0 * UPSET_SPEED):
            start_over(solution, step.shaking.force)
            self.force = scale(UP, STANDARD_GRAVITY)
        elif never_aided:
            lean = math.atan2(math.hypot(self.force[0], self.force[1]), self.force[2])
            if lean > LONGEST_LEAN:  # no robot speeds up for so long, so the gyro has misled
                solution.widen(ATTITUDE, [lean**2 * step.dt / FORCE_MEMORY_S] * 2)
            density = SWAY_DENSITY**2 + SWAY_S * min(self.speed_square, FASTEST_SWAY**2)
            self._hold(step, [density] * 3)
        elif coasting and solution.variance(VELOCITY, 2) > 4.0 + self.speed_square:
            # Coasting now says less of the velocity than the robot's usual speed does.
            self._hold(step, [CRUISE_S * (1.0 + self.speed_square)] * 3)
        elif solution.height_aided_at < solution.position_aided_at == step.time:
            climb_square = CLIMB_STD**2 + SLOPE_STD**2 * self.speed_square
            self._hold(step, [math.inf, math.inf, SWAY_S * climb_square])  # fixes with no height
        yield from ()

    def _hold(self, step: Step, densities: list[float]) -> None:
        solution, variance = self.solution, [d / max(step.dt, 0.01) for d in densities]
        # A faster turn would make the same circle slower, but that is no evidence of one.
        about_up = np.zeros((2, SIZE))
        about_up[0, ATTITUDE + 2] = 1.0
        about_up[1, block(GYRO_BIAS)] = unrotate(attitude(solution.state), UP)
        still = Measurement(zero_velocity_model, (), variance, (), 3)
        solution.accept(solution.test(still), about_up)
