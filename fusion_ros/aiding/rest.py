"""Rest: no rotation and no velocity.

An IMU alone can't tell rest from a smooth cruise or a slow, steady turn. So a steady IMU only
raises the question, and the filter's own velocity and bias must answer it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.source import Source, Step
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Verdict
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import (
    GYRO_BIAS,
    GYRO_SCALE,
    SIZE,
    VELOCITY,
    attitude,
    calibrated,
    put_diagonal,
)
from fusion_ros.geometry.spatial import Vector, scale, subtract, unrotate, vector_at
from fusion_ros.settings import Settings

STEADY_S = 1.0
FASTEST_BIAS = 0.035  # rad/s; a steady rate further than this from the bias is a turn
RATE_FLOOR = 3e-4  # rad/s that a parked robot rocks by
SPEED_STD = 0.01  # m/s, likewise
SLOWEST_CRUISE = 0.15  # m/s; below it no robot moves smoothly enough to pass for parked
CALMER = 0.15  # a vehicle that stops keeps less than this share of its vibration's variance
ROUGHNESS_S = 10.0


@kernel
def zero_rate_model(state: Array, measured: Vector, earth_rate: Vector) -> tuple:
    """At rest the gyro reads its bias and the Earth's rotation."""
    rate = calibrated(measured, state, GYRO_BIAS, GYRO_SCALE)
    H = np.zeros((3, SIZE))
    put_diagonal(H, 0, GYRO_BIAS, 1.0)
    return np.array(subtract(rate, unrotate(attitude(state), earth_rate))), H


@kernel
def zero_velocity_model(state: Array) -> tuple:
    H = np.zeros((3, SIZE))
    put_diagonal(H, 0, VELOCITY, 1.0)
    return np.array(scale(vector_at(state, VELOCITY), -1.0)), H


class Rest(Source):
    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.roughness = 0.0  # the accelerometer's variance while the robot clearly moves

    def aid(self, step: Step) -> Iterator[Verdict]:
        solution, shaking = self.solution, step.shaking
        solution.resting = shaking.steady_s >= STEADY_S and self._stand_still(step)
        if not solution.resting and solution.speed > SLOWEST_CRUISE:
            gain = min(step.dt / ROUGHNESS_S, 1.0)
            self.roughness += gain * (
                min(shaking.force_variance, 3.0 * self.roughness + 0.01) - self.roughness
            )
        yield from ()

    def _stand_still(self, step: Step) -> bool:
        solution, shaking = self.solution, step.shaking
        still = Measurement(zero_velocity_model, (), [SPEED_STD**2] * 3, [None] * 3, 3)
        aided = solution.velocity_aided_at != NEVER
        may_be_still = not aided or not solution.test(still).doubtful
        variance = shaking.rate_white * shaking.period_s / max(step.dt, 0.01) + RATE_FLOOR**2
        data = (shaking.rate, step.frame.earth_rate)
        turning = solution.test(Measurement(zero_rate_model, data, [variance] * 3, [None] * 3, 3))
        rate = math.hypot(*turning.linear.residual.tolist())
        if turning.test_ratio > 1.0 or rate > FASTEST_BIAS or not may_be_still:
            return False
        solution.accept(turning)
        speed = solution.speed + 2.0 * math.sqrt(solution.variance(VELOCITY, 2))
        witnessed = (
            speed < SLOWEST_CRUISE
            or step.time - solution.wheels_still_at < 0.5
            or (shaking.force_variance < CALMER * self.roughness and speed < 3.0)
        )
        if aided and not witnessed:
            return False
        solution.accept(solution.test(still))
        if solution.velocity_aided_at != NEVER:
            solution.velocity_aided_at = step.time
        return True
