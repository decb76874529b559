"""The receiver's velocity."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fusion_ros.aiding.fix import latency_of
from fusion_ros.aiding.models import velocity_model
from fusion_ros.aiding.recovery import UNKNOWN_SPEED
from fusion_ros.aiding.source import (
    PATIENCE_S,
    Lockout,
    Source,
    Step,
    accept_from_receiver,
    variances,
    verdict,
)
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Outcome, Verdict
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import (
    DRIFT,
    GRAVITY,
    LATENCY,
    VELOCITY,
    VELOCITY_LAG,
    attitude,
)
from fusion_ros.estimators.inertial.trail import Past, look_back
from fusion_ros.geometry.spatial import Vector, add, rotate, vector_at
from fusion_ros.settings import Settings

LAG_STD = 0.1  # s; receivers average their velocity over part of the last epoch
LONGEST_LAG_S = 0.5
COUPLE = 1.0
SWERVE_S = 0.05
LEAST = 1.0


@kernel
def receiver_velocity_model(
    state: Array, measured: Vector, past: Past, lever: Vector, delay: float, fix_std: Vector
) -> tuple:
    """The antenna's velocity. `past` is at the stamp less `delay`."""
    residual, H = velocity_model(state, measured, past, lever)
    acceleration = add(rotate(attitude(state), past.force), vector_at(state, GRAVITY))
    for i in range(3):
        residual[i] += acceleration[i] * (state[LATENCY] + state[VELOCITY_LAG] - delay)
        residual[i] -= fix_std[i] * state[DRIFT + i]
        H[i, DRIFT + i] = fix_std[i]
        H[i, LATENCY] = H[i, VELOCITY_LAG] = -acceleration[i]
    return residual, H


class ReceiverVelocity(Source):
    kind = samples.VELOCITY

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        if settings.inertial.estimate_latency:
            solution.widen(VELOCITY_LAG, [LAG_STD**2])
        self.noise = solution.level(LEAST, 100.0)
        self.noise_up = solution.level(LEAST, 100.0)
        self.lockout = Lockout()

    def aid(self, step: Step) -> Iterator[Verdict]:
        solution = self.solution
        for row, count in step.thinned(samples.VELOCITY):
            lag = min(max(float(solution.state[VELOCITY_LAG]), -LONGEST_LAG_S), LONGEST_LAG_S)
            delay = latency_of(solution) + lag
            past = look_back(step.trail, float(row[samples.TIME]) - delay)
            data = (
                vector_at(row, samples.VECTOR),
                past,
                vector_at(row, samples.LEVER),
                delay,
                tuple(COUPLE * s for s in solution.fix_std),
            )
            levels = (self.noise, self.noise, self.noise_up)
            swerve = SWERVE_S**2 * solution.speed**2 * step.shaking.rate_square / self.noise.scale
            measurement = Measurement(
                receiver_velocity_model, data, [v + swerve for v in variances(row)], levels, 2
            )
            # Fixes that fit would show that the velocity is at fault, and not the filter.
            alone = step.time - solution.position_aided_at > PATIENCE_S
            lost = alone and self.lockout.exceeds(step.time)
            if lost or solution.course_aided_at == NEVER:
                speed = UNKNOWN_SPEED + math.hypot(*data[0])
                solution.restart(VELOCITY, [speed**2] * 2 + [(speed / 5.0) ** 2])
            innovation = solution.test(measurement)
            if not step.unaccelerated:
                solution.score(innovation)
            miss = math.hypot(*innovation.linear.residual[:2])
            outcome = Outcome.OUTLIER
            if innovation.test_ratio <= 1.0 or miss < 4.0 * row[samples.STD]:
                accept_from_receiver(solution, innovation, step)
                outcome = Outcome.ACCEPTED
            if outcome == Outcome.ACCEPTED:
                solution.course_aided_at = solution.velocity_aided_at = step.time
                outcome = Outcome.RESET if lost else outcome
            self.lockout.note(step.time, outcome)
            yield verdict(row, outcome, innovation, count)
