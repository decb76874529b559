"""Gravity as the tilt's reference, when nothing else aids.

A tilt error makes the velocity run away, and no robot's does. So "the velocity stays near zero" is
a measurement of tilt. Unlike the accelerometer's direction, it holds through any shaking.
"""

from __future__ import annotations

import math

from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.buffer import look_back
from fusion_ros.filter.life_cycle import UPSET_SPEED
from fusion_ros.filter.model import Host, Source
from fusion_ros.filter.resets import start_over
from fusion_ros.filter.state import ATTITUDE, NEVER, VELOCITY, YAW, attitude
from fusion_ros.filter.step import Step
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import UP, add_scaled, rotate, scale
from fusion_ros.sensors.rest import ZeroMotion

SWAY_DENSITY = 0.1  # m/s·√s
SWAY_S = 1.0  # for how long a body that sways keeps one velocity
FASTEST_SWAY = 3.0  # m/s; what is faster is more likely the tilt's error
SPEED_MEMORY_S = 5.0
FORCE_MEMORY_S = 8.0
LONGEST_LEAN = 0.12  # rad, of the mean force: 10 m/s gained in that time
WRONG_LEAN = 0.5  # rad; no accelerometer's offset explains it
VAGUEST_TILT = 0.2  # rad; beyond it the linearised filter learns only falsehoods
CRUISE_S = 30.0  # for how long a vehicle does
CLIMB_STD = 0.3  # m/s, and beside it a share of the speed
SLOPE_STD = 0.05


class Gravity(ZeroMotion):
    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.speed_square = 0.0  # a recent mean
        self.force = scale(UP, STANDARD_GRAVITY)  # likewise, in the world's axes

    def apply(self, step: Step) -> None:
        if not step.has_accelerometer:
            return
        filter, arbiter = self.filter, self.arbiter
        never_aided = arbiter.velocity_aided_at == NEVER
        coasting = not never_aided and step.time - arbiter.velocity_aided_at > 2.0
        if not coasting:
            gain = min(step.dt / SPEED_MEMORY_S, 1.0)
            self.speed_square += gain * (filter.speed**2 - self.speed_square)
        gained = scale(step.imu.force, step.dt)  # exact enough to tell up from down
        if never_aided:
            gained = look_back(step.buffer, step.time - step.dt, 0.0).velocity
        kept = scale(self.force, math.exp(-step.dt / FORCE_MEMORY_S))
        self.force = add_scaled(kept, rotate(attitude(filter.state), gained), 1.0 / FORCE_MEMORY_S)
        if filter.variance(ATTITUDE, 2) > 2.0 * VAGUEST_TILT**2:
            filter.forget_what_was_learned()
            arbiter.unsettle()
            arbiter.turned_at = step.time
        lean = math.atan2(math.hypot(self.force[0], self.force[1]), self.force[2])
        if lean > self._steepest_lean(step) or (never_aided and filter.speed > 2.0 * UPSET_SPEED):
            start_over(filter, arbiter, step.imu.force)
            self.force = scale(UP, STANDARD_GRAVITY)
        elif never_aided:
            if lean > LONGEST_LEAN:  # no robot speeds up for so long, so the gyro has misled
                filter.inflate(ATTITUDE, [lean**2 * step.dt / FORCE_MEMORY_S] * 2)
            self._hold(
                step, [SWAY_DENSITY**2 + SWAY_S * min(self.speed_square, FASTEST_SWAY**2)] * 3
            )
        elif coasting and filter.variance(VELOCITY, 2) > 4.0 + self.speed_square:
            # Coasting now says less of the velocity than the robot's usual speed does.
            self._hold(step, [CRUISE_S * (1.0 + self.speed_square)] * 3)
        elif arbiter.aided_at[Quantity.HEIGHT] < arbiter.position_aided_at == step.time:
            climb_square = CLIMB_STD**2 + SLOPE_STD**2 * self.speed_square
            self._hold(step, [math.inf, math.inf, SWAY_S * climb_square])  # fixes with no height

    def _steepest_lean(self, step: Step) -> float:
        """Odometry holds the velocity whatever the tilt, but its speed bounds the mean force."""
        gained = 2.0 * math.sqrt(self.speed_square)  # at most, within the force's memory
        slack = WRONG_LEAN + math.atan(gained / (FORCE_MEMORY_S * STANDARD_GRAVITY))
        return slack if self.arbiter.is_reckoned(step.time) else 0.5 * math.pi

    def _hold(self, step: Step, densities: list[float]) -> None:
        if self.arbiter.has_witness(Quantity.CLIMB, step.time):
            densities[2] = math.inf
        still = self.test_zero(VELOCITY, [each / max(step.dt, 0.01) for each in densities], step)
        # A faster turn would make the same circle slower, but that is no evidence of one.
        self.filter.accept(still, (YAW,))
