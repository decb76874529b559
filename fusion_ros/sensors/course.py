"""With only positions to go by, a vehicle on wheels faces along its course.

They can't tell forwards from backwards, but vehicles seldom back for long.
"""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.bank import VAGUEST_STD
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Constraint, Host, Sample
from fusion_ros.filter.resets import reset_yaw
from fusion_ros.filter.state import ATTITUDE, CORE, VELOCITY, YAW, attitude
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import vector_at, yaw_of
from fusion_ros.sensors.poses import yaw_model

LONGEST_BACKING_S = 6.0
SLIP_STD = 0.03  # rad
CORRELATION_S = 1.0  # of the course's error
SLOWEST = 0.1  # m/s


class Course(Constraint):
    gates = (Gate((0,), noise=(1.0, 1.0)),)
    backed_s = 0.0  # for how much longer it has seemed to go backwards than forwards

    @classmethod
    def is_needed(cls, host: Host, step: Step) -> bool:
        return host.options.wheeled and host.arbiter.is_adrift(step.time)

    def measure(self, values: Array, at: Motion) -> Measurement:
        return Measurement(*yaw_model(at.x, values.item(0)), values[1:].copy())

    def apply(self, step: Step) -> None:
        filter, arbiter = self.filter, self.arbiter
        if not (arbiter.is_adrift(step.time) and arbiter.has_reference(step.time)):
            return
        east, north, _ = vector_at(filter.state, VELOCITY)
        variance = 0.5 * filter.variance(VELOCITY, 2) / (east**2 + north**2 + 1e-9) + SLIP_STD**2
        is_measured = arbiter.has_witness(Quantity.YAW, step.time, LONGEST_BACKING_S)
        if is_measured or variance > VAGUEST_STD**2 or math.hypot(east, north) < SLOWEST:
            return
        course = math.atan2(north, east)
        turn = course - yaw_of(attitude(filter.state))
        self.backed_s = max(self.backed_s - math.copysign(step.dt, math.cos(turn)), 0.0)
        is_known = arbiter.yaw_known and filter.variance(YAW) < VAGUEST_STD**2
        if self.backed_s > LONGEST_BACKING_S or not is_known:
            reset_yaw(filter, arbiter, turn)
            self.backed_s = 0.0
        elif math.cos(turn) < 0.0:
            course += math.pi
        variance *= max(CORRELATION_S / max(step.dt, 0.001), 1.0)
        innovation = self.test(Sample(np.array([course, variance]), step.present), step)
        filter.accept(innovation, (*range(ATTITUDE), *range(CORE, len(filter.state))))
