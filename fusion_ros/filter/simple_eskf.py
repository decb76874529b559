"""The simple error-state filter: δp, δv and δθ alone. It takes the sensors as calibrated."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.eskf import Eskf, Measurement, Update
from fusion_ros.filter.motion import advance, reset_rows
from fusion_ros.filter.state import SPARE, plus
from fusion_ros.geometry.spatial import Vector


class SimpleEskf(Eskf):
    """P is 9×9, unless odometry brings a frame. The states left out keep their first values."""

    calibrates = False
    kept = np.arange(SPARE)

    def require(self, states: IntArray) -> None:
        covariance, self.kept = self.covariance, np.union1d(self.kept, states)
        self.move(self.state, covariance)

    def move(self, state: Array, covariance: Array) -> None:
        self.state, self.P = state, covariance[np.ix_(self.kept, self.kept)]

    @property
    def covariance(self) -> Array:
        return self._padded(self._padded(self.P).T)

    def predict(self, imu: Preintegrated, transition: Transition, earth_rate: Vector) -> None:
        (changed, rows, decay, noise), kept = transition, self.kept
        self.state = advance(self.state, imu, transition, earth_rate)
        algebra.propagate(
            self.P, changed[:SPARE], self._cut(rows[:SPARE]), decay[kept], noise[kept]
        )

    def correct(self, measurement: Measurement, consider: Array, latency: int) -> Update:
        residual, H, variance = measurement
        error, gains, innovations = algebra.update(
            self.P, self._cut(H), residual, variance, self._cut(consider)
        )
        correction = self._padded(error)
        self.state = plus(self.state, correction)
        rows = self._cut(reset_rows(correction, SPARE)[:SPARE])
        algebra.transform(self.P, np.arange(SPARE), rows)
        return correction, self._padded(gains), innovations

    def _cut(self, rows: Array) -> Array:
        return rows.take(self.kept, axis=1)

    def _padded(self, values: Array) -> Array:
        whole = np.zeros((*values.shape[:-1], len(self.state)))
        whole[..., self.kept] = values
        return whole
