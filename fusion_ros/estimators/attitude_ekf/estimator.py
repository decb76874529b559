"""The attitude EKF as an `Estimator`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.track import Track
from fusion_ros.estimators.attitude import compass, iron, statuses, two_way
from fusion_ros.estimators.attitude.settings import AttitudeSettings
from fusion_ros.estimators.attitude.state import for_kernels
from fusion_ros.estimators.attitude_ekf import model, steps


class AttitudeEkf:
    """Attitude and gyro bias. It knows no position or velocity."""

    def __init__(self, settings: AttitudeSettings) -> None:
        x = np.zeros(steps.END)
        x[compass.LAST_TIME] = x[steps.LED_TIME] = -math.inf
        x[steps.EARLY_FIELD] = math.nan
        x[steps.GYRO_NOISE] = settings.imu.gyro_noise
        x[steps.BIAS_WALK] = settings.imu.gyro_bias_walk
        x[steps.EXTERNAL_IS_POSE] = settings.external.mode == "pose"
        iron.start(x)
        self._iron = iron.new_belief()
        self._x, self._covariance = for_kernels(x), np.diag([0.0] * 3 + [steps.START_BIAS**2] * 3)

    def run(self, rows: Array) -> Track:
        out, table = np.full((len(rows), track.WIDTH), np.nan), statuses.new_table(len(rows) + 1)
        count = steps.run(self._x, self._covariance, self._iron, for_kernels(rows), out, table)
        return Track(out[:count], statuses.read(table))

    def smooth(self, rows: Array) -> Iterator[Track]:
        first = np.array(self._x)

        def turn_round() -> two_way.Pass:
            x, biases = first.copy(), slice(model.BIAS, model.BIAS + 3)
            x[biases] = np.negative(self._x[biases])  # time negates a rate
            self._x, self._iron = for_kernels(x), iron.new_belief()
            return self.run

        return two_way.smooth(rows, self.run, turn_round, steps.combine)

    def learned(self) -> dict[str, float]:
        return iron.learned(self._x)
