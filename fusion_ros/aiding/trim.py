"""A gyro that is well trimmed about two axes is most likely so about the third.

Gravity shows the bias about the level axes within seconds. The bias about the vertical shows
slowly, and with the wide prior that a raw gyro needs, a wandering receiver would be read as one.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.rest import zero_rate_model
from fusion_ros.aiding.source import Source, Step
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import GYRO_BIAS, block
from fusion_ros.geometry.spatial import ZERO
from fusion_ros.settings import Settings

KNOWN_STD = 0.002  # rad/s
LEAST_STD = 0.003  # rad/s; what warming up leaves of any trim
KINSHIP = 2.0  # the third bias's sigma over the size of the other two


class TrimmedGyro(Source):
    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.done = not solution.filter.calibrates

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution = self.solution
        if self.done or solution.course_aided_at == NEVER:
            return
        known = solution.filter.covariance.diagonal()[block(GYRO_BIAS)] < KNOWN_STD**2
        self.done = bool(known.sum() >= 2)
        if known.sum() == 2:
            size = float(np.mean(solution.state[block(GYRO_BIAS)][known] ** 2))
            variance = np.where(known, np.inf, LEAST_STD**2 + KINSHIP**2 * size).tolist()
            innovation = solution.test(Measurement(zero_rate_model, (ZERO, ZERO), variance, (), 3))
            if not innovation.doubtful:
                solution.accept(innovation)
        yield from ()
