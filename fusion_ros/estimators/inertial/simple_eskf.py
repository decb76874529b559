"""The simple error-state filter: δp, δv and δθ alone. It takes the sensors as calibrated."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.estimators.inertial import algebra
from fusion_ros.estimators.inertial.eskf import Eskf, Linear, Update
from fusion_ros.estimators.inertial.motion import P_ROW, Transition, advance, reset_rows
from fusion_ros.estimators.inertial.state import POSITION, SIZE, plus
from fusion_ros.estimators.inertial.trail import Increment
from fusion_ros.geometry.spatial import Vector

KEPT = slice(POSITION, SIZE)


def _padded(values: Array) -> Array:
    whole = np.zeros((*values.shape[:-1], SIZE))
    whole[..., KEPT] = values
    return whole


class SimpleEskf(Eskf):
    """P is 9×9. The states that it leaves out keep their first values."""

    calibrates = False

    def move(self, state: Array, covariance: Array) -> None:
        self.state, self.P = state, covariance[KEPT, KEPT].copy()

    @property
    def covariance(self) -> Array:
        return _padded(_padded(self.P).T)

    def predict(self, step: Increment, transition: Transition, earth_rate: Vector) -> None:
        rows, decay, noise = transition
        self.state = advance(self.state, step, decay, earth_rate)
        algebra.propagate(self.P, rows[P_ROW:, KEPT].copy(), decay[KEPT], noise[KEPT])

    def correct(self, linear: Linear) -> Update:
        error, gains, innovations, spreads = algebra.update(
            self.P, linear.H[:, KEPT].copy(), linear.residual, linear.variance
        )
        correction = _padded(error)
        self.state = plus(self.state, correction)
        algebra.transform(self.P, reset_rows(correction)[P_ROW:, KEPT].copy())
        return Update(correction, _padded(gains), innovations, spreads)
