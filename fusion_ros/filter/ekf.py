"""The direct extended Kalman filter: the quaternion's four components are in the covariance."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.eskf import Eskf, Measurement, Update
from fusion_ros.filter.motion import advance, reset_rows
from fusion_ros.filter.state import ATTITUDE, AXES, MOVING, attitude
from fusion_ros.geometry.spatial import Vector, multiply, normalised, put


@kernel
def quaternion_from_angle(state: Array) -> Array:
    """∂(Exp(δθ) ⊗ q)/∂δθ, with the columns ½ (0, eᵢ) ⊗ q. Four times its transpose undoes it."""
    jacobian = np.zeros((4, 4))
    for axis in range(3):
        put(jacobian[:, axis], 0, multiply((0.0, *AXES[axis]), attitude(state)))
    return 0.5 * jacobian


@kernel
def _chain(rows: Array, attitude_jacobian: Array) -> Array:
    """`rows` times a Jacobian that is the identity but for its attitude block."""
    chained = rows.copy()
    chained[:, ATTITUDE:MOVING] = rows[:, ATTITUDE:MOVING].copy() @ attitude_jacobian
    return chained


@kernel
def _direct(rows: Array, before: Array, after: Array) -> Array:
    """The chain rule: rows of a Jacobian between two errors, as one between the two states."""
    rows = _chain(rows, 4.0 * quaternion_from_angle(before).T)
    rows[ATTITUDE:MOVING] = quaternion_from_angle(after) @ rows[ATTITUDE:MOVING]
    return rows


@kernel
def _predict(P: Array, before: Array, after: Array, transition: Transition) -> None:
    """P ← F P Fᵀ + W Q Wᵀ, with half of the noise entering at each end of the step."""
    _add_noise(P, before, 0.5 * transition.noise)
    algebra.transform(P, transition.changed, _direct(transition.rows, before, after))
    algebra.fade(P, transition.decay)
    _add_noise(P, after, 0.5 * transition.noise)


@kernel
def _add_noise(P: Array, state: Array, noise: Array) -> None:
    W = quaternion_from_angle(state)
    P[ATTITUDE:MOVING, ATTITUDE:MOVING] += (W * noise[ATTITUDE:MOVING]) @ W.T
    noise[ATTITUDE:MOVING] = 0.0
    algebra.add_to_diagonal(P, noise, 1.0)


@kernel
def _convert(P: Array, attitude_jacobian: Array) -> Array:
    """J P Jᵀ, for a J that is the identity but for its attitude block."""
    converted, rows = P.copy(), np.zeros((4, len(P)))
    rows[:, ATTITUDE:MOVING] = attitude_jacobian
    algebra.transform(converted, np.arange(ATTITUDE, MOVING), rows)
    return converted


@kernel
def _as_error(P: Array, state: Array) -> Array:
    return _convert(P, 4.0 * quaternion_from_angle(state).T.copy())


@kernel
def _correct(
    P: Array, state: Array, residual: Array, H: Array, R: Array, consider: Array, latency: int
) -> tuple:
    to_angle = 4.0 * quaternion_from_angle(state)
    change, gains, innovations, variances = algebra.update(
        P, _chain(H, to_angle.T), residual, R, _chain(consider, 0.5 * to_angle.T)
    )
    after = state + change
    put(after, ATTITUDE, normalised(attitude(after)))
    correction = _chain(change.reshape(1, -1), to_angle)[0]
    # The covariance is renormalised with the quaternion: it stays tangent to the unit sphere.
    algebra.transform(P, np.arange(MOVING), _direct(reset_rows(correction, latency), state, after))
    return after, correction, _chain(gains, to_angle), innovations, variances


class Ekf(Eskf):
    """Corrections are added to the state, quaternion and all, which is then renormalised."""

    def move(self, state: Array, covariance: Array) -> None:
        self.state, self.P = state, _convert(covariance, quaternion_from_angle(state))
        self._as_error: Array | None = None  # converted when it is asked for

    @property
    def covariance(self) -> Array:
        if self._as_error is None:
            self._as_error = _as_error(self.P, self.state)
        return self._as_error

    def predict(self, imu: Preintegrated, transition: Transition, earth_rate: Vector) -> None:
        before, self.state = self.state, advance(self.state, imu, transition, earth_rate)
        _predict(self.P, before, self.state, transition)
        self._as_error = None

    def correct(self, measurement: Measurement, consider: Array, latency: int) -> Update:
        self.state, *done = _correct(self.P, self.state, *measurement, consider, latency)
        self._as_error = None
        return Update(*done)
