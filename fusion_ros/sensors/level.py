"""With no accelerometer, a robot is taken to be level on the whole.

Any sensor of the tilt outweighs this by far.
"""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Constraint, Host, Sample
from fusion_ros.filter.state import YAW
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import IDENTITY
from fusion_ros.sensors.poses import attitude_model

TILT_DENSITY = 0.1  # rad·√s


class Level(Constraint):
    gates = (Gate((0, 1), noise=(1.0, 1.0)),)

    @classmethod
    def is_needed(cls, host: Host, step: Step) -> bool:
        return not step.has_accelerometer

    def measure(self, values: Array, at: Motion) -> Measurement:
        residual, H = attitude_model(at.x, IDENTITY)
        return Measurement(residual[:2].copy(), H[:2].copy(), values.copy())

    def apply(self, step: Step) -> None:
        if not step.has_accelerometer and step.time - self.arbiter.tilt_aided_at > 10.0:
            variances = np.full(2, TILT_DENSITY**2 / max(step.dt, 0.001))
            self.filter.accept(self.test(Sample(variances, step.present), step), (YAW,))
