"""A vehicle on wheels neither slips sideways nor leaves the ground."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.buffer import look_back
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Constraint, Host, Sample, Source
from fusion_ros.filter.state import GYRO_SCALE, NEVER, VELOCITY, YAW
from fusion_ros.filter.step import Step
from fusion_ros.sensors.rolling import VEHICLE, open_mounting, rolling_velocity

SLIP_DENSITY = 0.03  # m/s·√s: the suspension's sway and the tyres' give
VAGUEST_SPEED = 15.0  # m/s; with more doubt than this, the gyro's noise would pass for a speed


class NoSideslip(Constraint):
    states = VEHICLE
    # Never below what is assumed: a slip lasts, which learning would take for quiet.
    gates = (Gate((0, 1), Quantity.BODY_VELOCITY, noise=(1.0, 100.0)),)

    @classmethod
    def is_needed(cls, host: Host, step: Step) -> bool:
        return host.options.wheeled or step.odometer.is_active

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.scales[1] = self.filter.noise_scale(*self.gates[0].noise)
        self.host = host

    def measure(self, values: Array, at: Motion) -> Measurement:
        velocity, H = rolling_velocity(at.x)
        return Measurement(values[:2] - velocity[1:], H[1:], values[2:].copy())

    def apply(self, step: Step) -> None:
        filter, arbiter, odometer = self.filter, self.arbiter, step.odometer
        if not self.is_needed(self.host, step) or arbiter.velocity_aided_at == NEVER or not step.dt:
            return
        if arbiter.course_aided_at != NEVER and not arbiter.yaw_checked and not odometer.is_active:
            return  # against an arbitrary heading it would only bend the velocity
        if filter.variance(VELOCITY, 2) > VAGUEST_SPEED**2 or arbiter.is_adrift(step.time):
            return
        open_mounting(self, step)
        # Wheel odometry on another platform may be from wheels that do roll sideways.
        left = 0.0 if self.options.wheeled else odometer.left
        variance = SLIP_DENSITY**2 / max(step.dt, 0.01)
        past = look_back(step.buffer, step.time - 0.5 * step.dt, step.dt)
        sample = Sample(np.array([left, 0.0, variance, variance]), past, step.base_lever)
        innovation = self.test(sample, step)
        (test,), size = innovation.tests, math.hypot(*innovation.residual)
        filter.score(test)
        # With the wheels' speed it is a whole velocity, which wins against the IMU as theirs does.
        is_judged = arbiter.has_judge(Quantity.VELOCITY, "", step.time, size, filter.speed)
        if test.doubt > 1.0 and odometer.is_active and not is_judged:
            self.inflate(self.cycles[0], innovation, step)
            innovation = self.test(sample, step)
        elif test.ratio > 1.0:
            return
        else:
            self._inflating = None
        # The accelerometer alone is too poor to show a slow turn.
        is_blind = odometer.is_active and not arbiter.has_reference(step.time)
        filter.accept(innovation, (YAW, GYRO_SCALE + 2) if is_blind else ())
