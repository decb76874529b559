"""Gravity as the tilt's reference, when nothing else aids.

A tilt error makes the velocity run away, and no robot's does. So "the velocity stays near zero" is
a measurement of tilt. Unlike the accelerometer's direction, it holds through any shaking.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.rest import zero_velocity_model
from fusion_ros.aiding.source import Source, Step
from fusion_ros.core.track import Verdict
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import (
    ATTITUDE,
    GYRO_BIAS,
    SIZE,
    VELOCITY,
    attitude,
    block,
)
from fusion_ros.geometry.spatial import UP, unrotate
from fusion_ros.settings import Settings

SWAY_DENSITY = 0.1  # m/s·√s
SPARE = 1
SWAY_S = 1.0  # for how long a body that sways keeps one velocity
SPEED_MEMORY_S = 5.0
CRUISE_S = 30.0  # for how long a vehicle does


class Gravity(Source):
    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.speed_square = 0.0  # a recent mean

    def aid(self, step: Step) -> Iterator[Verdict]:
        solution = self.solution
        never_aided = solution.velocity_aided_at == NEVER
        if never_aided or step.time - solution.velocity_aided_at < 2.0:
            gain = min(step.dt / SPEED_MEMORY_S, 1.0)
            self.speed_square += gain * (solution.speed**2 - self.speed_square)
            if not never_aided:
                return
            density = SWAY_DENSITY**2 + SWAY_S * self.speed_square
        elif solution.variance(VELOCITY, 2) > 4.0 + self.speed_square:
            # Coasting now says less of the velocity than the robot's usual speed does.
            density = CRUISE_S * (1.0 + self.speed_square)
        else:
            return
        variance = [density / max(step.dt, 0.01)] * 3
        done = solution.accept(
            solution.test(Measurement(zero_velocity_model, (), variance, [None] * 3, 3))
        )
        # A faster turn would make the same circle slower, but that is no evidence of one.
        if SPARE:
            about_up = np.zeros((2, SIZE))
            about_up[0, ATTITUDE + 2] = 1.0
            about_up[1, block(GYRO_BIAS)] = unrotate(attitude(solution.state), UP)
            solution.take_back(done, about_up.T @ about_up)
        yield from ()
