"""The body-velocity prior: in a vehicle's own axes, its velocity changes only so fast.

How fast is learned for each axis. A car turns out never to move sideways, and a rover to keep its
speed; for a multicopter the prior turns out to say nothing. Since only changes count, it needs
neither the platform nor the IMU's mounting, and it favours no heading.
"""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.filter.buffer import look_back
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Constraint, Host, Sample, Source
from fusion_ros.filter.resets import UNKNOWN_SPEED
from fusion_ros.filter.state import ATTITUDE, NEVER, SPARE, State, attitude
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import rotate
from fusion_ros.sensors.rolling import AFTER_VEHICLE, VEHICLE, rolling_velocity

SWAY_STD = 0.1  # m/s about the slow part: steps, bumps and the suspension
FIRST_WALK = 1.0  # m/s/√s, which any vehicle keeps to
LEAST_WALK = (1e-2, 1e-4, 1e-3)  # forward, left and up, as shares of that variance
LOOSE = 0.2  # with a larger sideways share the prior is only watched, and aids nothing
TURN = 0.4  # rad; going straight shows nothing of what a wind or current does in a turn
TURN_MEMORY_S = 10.0
BROKEN = 9.0  # three sigma


class BodyVelocityPrior(Constraint):
    states = VEHICLE | {"velocity": State(0.0, 3)}  # its slow part
    gates = (Gate((0, 1, 2)),)

    @classmethod
    def is_needed(cls, host: Host, step: Step) -> bool:
        filter, arbiter = host.filter, host.arbiter
        is_on_course = arbiter.yaw_checked and arbiter.course_aided_at != NEVER
        is_inertial = filter.method.calibrates and step.has_accelerometer
        return is_inertial and is_on_course and not step.odometer.is_active

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.host, self.slow = host, self.first["velocity"]
        self.walks = [
            self.filter.noise_scale(low, 100.0, [self.slow + axis])
            for axis, low in enumerate(LEAST_WALK)
        ]
        self.scales = [self.filter.noise_scale(0.1, 100.0) for _ in range(3)]
        self.used_at = NEVER
        self.period_s = 1.0
        self.turned = 0.0  # lately

    def measure(self, values: Array, at: Motion) -> Measurement:
        velocity, H = rolling_velocity(at.x)
        H[:, AFTER_VEHICLE:] = -np.eye(3)
        return Measurement(at.x[AFTER_VEHICLE:] - velocity, H, values.copy())

    def apply(self, step: Step) -> None:
        if not self.is_needed(self.host, step):
            self.used_at = NEVER
        elif step.time - step.dt > self.used_at + 1e-6:  # every other step is enough
            if self.arbiter.turned_at >= self.used_at:
                self.filter.reset(self.slow, [UNKNOWN_SPEED**2] * 3)
            self.period_s, self.used_at = min(max(step.time - self.used_at, 0.1), 1.0), step.time
            self._fuse(step)
            self._set_noise(step)

    def _fuse(self, step: Step) -> None:
        filter, is_loose = self.filter, self.walks[1].scale > LOOSE
        variances = np.full(3, SWAY_STD**2)
        if self.options.wheeled:  # NoSideslip has the other two axes
            variances[1:], is_loose = np.inf, self.walks[0].scale > LOOSE
        sample = Sample(variances, look_back(step.buffer, step.time, 0.0), step.base_lever)
        innovation = self.test(sample, step)
        if step.searching and not (is_loose or step.unaccelerated):
            filter.score(innovation.tests[0])
        if innovation.tests[0].distance > BROKEN:  # over so short a time the IMU is right
            residual, _, variance = innovation.measurement
            squares = residual**2 * (residual**2 > BROKEN * (variance + innovation.predicted))
            filter.inflate(self.slow, squares.tolist())
            for walk, square in zip(self.walks, squares.tolist(), strict=True):
                walk.set(max(walk.scale, square / self.period_s / FIRST_WALK**2))
            innovation = self.test(sample, step)
        others = (i for i in range(len(filter.state)) if i != SPARE and not 0 <= i - self.slow < 3)
        filter.accept(innovation, tuple(others) if is_loose else ())

    def _set_noise(self, step: Step) -> None:
        filter = self.filter
        turn_rate = rotate(attitude(filter.state), step.imu.rate)[2]
        self.turned += (abs(turn_rate) - self.turned / TURN_MEMORY_S) * self.period_s
        # The linearisation's own error, while the attitude is unsure.
        bent = (filter.speed * filter.variance(ATTITUDE, 3)) ** 2 / self.period_s
        for axis, walk in enumerate(self.walks):
            walk.low = LEAST_WALK[axis] if self.turned > TURN else walk.scale
            filter.density[self.slow + axis] = FIRST_WALK**2 * walk.scale + bent
