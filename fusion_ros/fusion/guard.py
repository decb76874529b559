"""Starts an estimator again if its numbers ever break down."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import lean_kernel, readable
from fusion_ros.core.samples import ACCEL, GYRO, IMU, KIND, TIME
from fusion_ros.core.track import Estimator, MeasurementStatus, Track
from fusion_ros.filter.memory import Memory
from fusion_ros.fusion.filters import new_estimator
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import length, levelling, vector_at
from fusion_ros.settings import Settings

NUMERICAL_ERRORS = (ArithmeticError, ValueError, np.linalg.LinAlgError)
HUGE = 1e18


@lean_kernel
def is_sound(rows: Array) -> bool:
    """Whether all is finite, but for a position or a velocity that is unknown, and possible.

    No accelerometer is off by more than gravity. A filter that thinks so has settled upside down.
    """
    for index in range(len(rows)):
        row = readable(rows[index])
        total = sum(row[track.QUATERNION : track.POSITION_COV])
        total += sum(row[track.ATTITUDE_COV : track.UNAIDED_S])
        for at, cov in (track.POSITION, track.POSITION_COV), (track.VELOCITY, track.VELOCITY_COV):
            if not math.isnan(row[at]):
                total += row[at] + row[at + 1] + row[at + 2]
                total += row[cov] + row[cov + 3] + row[cov + 5]
        if not abs(total) < HUGE or length(vector_at(row, track.ACCEL_BIAS)) > STANDARD_GRAVITY:
            return False
    return True


def attempt(estimator: Estimator, rows: Array) -> Track | None:
    """The result, or None if the estimator broke down."""
    try:
        result = estimator.run(rows)
    except NUMERICAL_ERRORS:
        return None
    return result if is_sound(result.rows) else None


class Guard:
    def __init__(self, name: str, settings: Settings, on_failure: Callable[[], None]) -> None:
        self._name, self._settings, self.on_failure = name, settings, on_failure
        self.memory: Memory = {}
        self.context: dict[int, Array] = {}  # the ORIGIN and FIELD rows in force

    def new_estimator(self) -> Estimator:
        estimator = new_estimator(self._name, self._settings, self.memory)
        for _, row in sorted(self.context.items()):
            estimator.run(row)
        return estimator

    def run_warily(self, estimator: Estimator, rows: Array) -> tuple[Estimator, Track]:
        """Run row by row, and go on with a new estimator from any row that fails."""
        estimates: list[Array] = [np.empty((0, track.WIDTH))]
        statuses: list[MeasurementStatus] = []
        for row in rows[:, None]:
            result = attempt(estimator, row)
            if result is None:
                self.on_failure()
                estimator = self.new_estimator()
                if row[0, KIND] == IMU:
                    estimates.append(_bare_estimate(row[0]))
            else:
                estimates.append(result.rows)
                statuses += result.statuses
        return estimator, Track(np.concatenate(estimates), statuses)


def _bare_estimate(sample: Array) -> Array:
    """What one IMU sample says by itself."""
    row = np.zeros(track.WIDTH)
    row[track.POSITION : track.QUATERNION] = row[track.POSITION_COV : track.ATTITUDE_COV] = np.nan
    row[track.TIME], row[track.UNAIDED_S], row[track.ODOM_POSITION :] = sample[TIME], np.inf, np.nan
    row[track.QUATERNION : track.RATE] = levelling(vector_at(sample, ACCEL))
    row[track.RATE : track.GYRO_BIAS] = sample[GYRO : ACCEL + 3]
    row[track.ATTITUDE_COV + np.array([0, 3, 5])] = track.UNKNOWN_YAW_VARIANCE
    return row[None]
