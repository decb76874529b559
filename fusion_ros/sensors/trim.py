"""A gyro that is well trimmed about two axes is most likely so about the third.

Gravity shows the bias about the level axes within seconds. The bias about the vertical shows
slowly, and with the wide prior that a raw gyro needs, another sensor's error would be read as one.
"""

from __future__ import annotations

import numpy as np

from fusion_ros.filter.kinematics import RATE
from fusion_ros.filter.model import Host, Sample
from fusion_ros.filter.state import GYRO_BIAS, NEVER, block
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import ZERO
from fusion_ros.sensors.rest import ZeroMotion

KNOWN_STD = 0.002  # rad/s
LEAST_STD = 0.003  # rad/s; what warming up leaves of any trim


class TrimmedGyro(ZeroMotion):
    is_done = False

    @classmethod
    def is_needed(cls, host: Host, step: Step) -> bool:
        return host.filter.method.calibrates and host.arbiter.velocity_aided_at != NEVER

    def apply(self, step: Step) -> None:
        if self.is_done or not step.has_accelerometer:
            return
        filter = self.filter
        known = filter.method.covariance.diagonal()[block(GYRO_BIAS)] < KNOWN_STD**2
        self.is_done = bool(known.sum() >= 2)
        if known.sum() == 2:
            size = float(np.mean(filter.state[block(GYRO_BIAS)][known] ** 2))
            variances = np.where(known, np.inf, LEAST_STD**2 + size)
            silent = step.present._replace(gyro=ZERO)  # its rate is minus the bias
            innovation = self.test(Sample(np.append(RATE, variances), silent), step)
            if innovation.tests[0].doubt <= 1.0:
                filter.accept(innovation)
