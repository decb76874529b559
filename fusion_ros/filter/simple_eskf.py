"""The simple error-state filter: δp, δv and δθ alone. It takes the sensors as calibrated."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.eskf import Eskf, Measurement, Update
from fusion_ros.filter.motion import advance, reset_rows
from fusion_ros.filter.state import SPARE, plus
from fusion_ros.geometry.spatial import Vector

KEPT = slice(SPARE)


class SimpleEskf(Eskf):
    """P is 9×9. The states that it leaves out keep their first values."""

    calibrates = False

    def move(self, state: Array, covariance: Array) -> None:
        self.state, self.P = state, covariance[KEPT, KEPT].copy()

    @property
    def covariance(self) -> Array:
        return self._padded(self._padded(self.P).T)

    def predict(self, imu: Preintegrated, transition: Transition, earth_rate: Vector) -> None:
        changed, rows, decay, noise = transition
        self.state = advance(self.state, imu, transition, earth_rate)
        algebra.propagate(self.P, changed[KEPT], rows[KEPT, KEPT].copy(), decay[KEPT], noise[KEPT])

    def correct(self, measurement: Measurement, consider: Array, latency: int) -> Update:
        residual, H, variance = measurement
        error, gains, innovations, variances = algebra.update(
            self.P, H[:, KEPT].copy(), residual, variance, consider[:, KEPT].copy()
        )
        correction = self._padded(error)
        self.state = plus(self.state, correction)
        rows = reset_rows(correction, SPARE)[KEPT, KEPT].copy()
        algebra.transform(self.P, np.arange(SPARE), rows)
        return Update(correction, self._padded(gains), innovations, variances)

    def _padded(self, values: Array) -> Array:
        whole = np.zeros((*values.shape[:-1], len(self.state)))
        whole[..., KEPT] = values
        return whole
