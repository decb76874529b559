"""The receiver's velocity."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fusion_ros.aiding import receiver
from fusion_ros.aiding.models import velocity_model
from fusion_ros.aiding.recovery import UNKNOWN_SPEED
from fusion_ros.aiding.source import (
    MOST_PER_STEP,
    PATIENCE_S,
    Lockout,
    Source,
    Step,
    status,
)
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import MeasurementStatus, Outcome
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
SWERVE_S = 0.05  # a receiver's tracking loops trail an acceleration by about this
PLAUSIBLE_STDS = 4.0
# Where the filter's variance is below this share of the noise, about one a second is enough.
SLIGHT = 0.1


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
        # Never below what is stated: its errors last, which learning would take for quiet.
        self.noise = solution.level(1.0, 100.0)
        self.noise_up = solution.level(1.0, 100.0)
        self.lockout = Lockout()
        self.adds_little = False
        self.passed_over = 0

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution = self.solution
        if self.adds_little and not self.passed_over and solution.position_aided_at == step.time:
            self.passed_over = len(step.rows[samples.VELOCITY])
            return
        for row, count in step.thinned(samples.VELOCITY, 1 if self.adds_little else MOST_PER_STEP):
            measurement = self._measurement(row, step)
            # Fixes that fit would show that the velocity is at fault, and not the filter.
            alone = step.time - solution.position_aided_at > PATIENCE_S
            lost = alone and self.lockout.exceeds(step.time)
            if lost or solution.course_aided_at == NEVER:
                speed = UNKNOWN_SPEED + math.hypot(*measurement.data[0])
                solution.restart(VELOCITY, [speed**2] * 2 + [(speed / 5.0) ** 2])
            innovation, outcome = solution.test(measurement), Outcome.OUTLIER
            if step.searching and not step.unaccelerated:
                solution.score(innovation)
            miss = math.hypot(*innovation.linear.residual.tolist()[:2])
            if innovation.test_ratio <= 1.0 or miss < PLAUSIBLE_STDS * row[samples.STD]:
                receiver.accept(solution, innovation, step)
                solution.course_aided_at = solution.velocity_aided_at = step.time
                outcome = Outcome.RESET if lost else Outcome.ACCEPTED
            slight = innovation.predicted.item(0) < SLIGHT * measurement.variance[0]
            self.adds_little = slight and not innovation.doubtful
            self.lockout.note(step.time, outcome)
            yield status(row, outcome, innovation, count + self.passed_over)
            self.passed_over = 0

    def _measurement(self, row: Array, step: Step) -> Measurement:
        solution = self.solution
        _, time, x, y, z, east, north, up, *lever = row[: samples.LEVER + 3].tolist()
        lag = min(max(solution.state.item(VELOCITY_LAG), -LONGEST_LAG_S), LONGEST_LAG_S)
        delay = receiver.latency_of(solution) + lag
        data = (
            (x, y, z),
            look_back(step.trail, time - delay),
            tuple(lever),
            delay,
            solution.fix_std,
        )
        swerve = (SWERVE_S * math.hypot(x, y)) ** 2 * step.shaking.rate_square
        variance = (east * east + swerve, north * north + swerve, up * up + swerve)
        levels = (self.noise, self.noise, self.noise_up)
        return Measurement(receiver_velocity_model, data, variance, levels, 2)
