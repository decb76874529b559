"""A vehicle on wheels neither slips sideways nor leaves the ground.

How the IMU is turned against the wheels, and where along the vehicle the axle lies, are learned.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

from fusion_ros.aiding.models import rolling_model
from fusion_ros.aiding.source import Source, Step
from fusion_ros.core import samples
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import AXLE, MOUNT, VELOCITY
from fusion_ros.estimators.inertial.trail import look_back
from fusion_ros.settings import Settings

MOUNT_STD = 0.05  # rad; an IMU that was lined up by eye
AXLE_STD = 0.5  # m
SLIP_DENSITY = 0.03  # m/s·√s: the suspension's sway and the tyres' give
SLIP_PER_SPEED = 0.003  # √s


class NoSideslip(Source):
    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        solution.widen(MOUNT, [MOUNT_STD**2] * 2)
        solution.widen(AXLE, [AXLE_STD**2])
        self.wheeled = settings.platform == "wheeled"
        self.sideways = solution.level(0.1, 100.0)
        self.upward = solution.level(0.1, 100.0)

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution, wheels = self.solution, step.rows.get(samples.WHEEL)
        if not (self.wheeled or wheels is not None) or solution.velocity_aided_at == NEVER:
            return
        if solution.course_aided_at != NEVER and not solution.heading_checked:
            return  # against an arbitrary heading it would only bend the velocity
        # Wheel odometry on another platform may be from wheels that do roll sideways.
        left = (
            0.0 if self.wheeled or wheels is None else float(wheels[:, samples.VECTOR + 1].mean())
        )
        speed = math.hypot(*solution.state[VELOCITY : VELOCITY + 2].tolist())
        variance = (SLIP_DENSITY**2 + (SLIP_PER_SPEED * speed) ** 2) / max(step.dt, 0.01)
        data = ((0.0, left, 0.0), look_back(step.trail, step.time), step.base_lever)
        levels = (None, self.sideways, self.upward)
        innovation = solution.test(
            Measurement(rolling_model, data, (math.inf, variance, variance), levels, 2)
        )
        solution.score(innovation)
        solution.fuse(innovation)
        yield from ()
