"""The direct extended Kalman filter: the quaternion's four components are in the covariance."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial import algebra
from fusion_ros.estimators.inertial.eskf import Eskf, Linear, Update
from fusion_ros.estimators.inertial.motion import A_ROW, Transition, advance, reset_rows
from fusion_ros.estimators.inertial.state import ATTITUDE, attitude
from fusion_ros.estimators.inertial.trail import AXES, Increment
from fusion_ros.geometry.spatial import Vector, multiply, normalised, put


@kernel
def quaternion_from_angle(state: Array) -> Array:
    """∂(Exp(δθ) ⊗ q)/∂δθ, with the columns ½ (0, eᵢ) ⊗ q. Four times its transpose undoes it."""
    jacobian = np.zeros((4, 3))
    for axis in range(3):
        put(jacobian[:, axis], 0, multiply((0.0, *AXES[axis]), attitude(state)))
    return 0.5 * jacobian


@kernel
def _chain(rows: Array, attitude_jacobian: Array) -> Array:
    """`rows` times a Jacobian that is the identity but for its attitude block."""
    return np.concatenate(
        (rows[:, :ATTITUDE], rows[:, ATTITUDE:].copy() @ attitude_jacobian), axis=1
    )


@kernel
def _direct(rows: Array, before: Array, after: Array) -> Array:
    """The chain rule: rows of a Jacobian between two errors, as one between the two states."""
    rows = _chain(rows, 4.0 * quaternion_from_angle(before).T)
    return np.concatenate((rows[:A_ROW], quaternion_from_angle(after) @ rows[A_ROW:]))


@kernel
def _predict(P: Array, before: Array, after: Array, transition: Transition) -> None:
    """P ← F P Fᵀ + W Q Wᵀ, with half of the noise entering at each end of the step."""
    _add_noise(P, before, 0.5 * transition.noise)
    algebra.transform(P, _direct(transition.rows, before, after))
    algebra.fade(P, transition.decay)
    _add_noise(P, after, 0.5 * transition.noise)


@kernel
def _add_noise(P: Array, state: Array, noise: Array) -> None:
    algebra.add_to_diagonal(P, np.append(noise[:ATTITUDE], np.zeros(4)), 1.0)
    W = quaternion_from_angle(state)
    P[ATTITUDE:, ATTITUDE:] += (W * noise[ATTITUDE:]) @ W.T


@kernel
def _convert(P: Array, attitude_jacobian: Array) -> Array:
    """Jᵀ P J, for a J that is the identity but for its attitude block."""
    size = ATTITUDE + attitude_jacobian.shape[1]
    converted, common = np.empty((size, size)), min(size, len(P))
    for i in range(ATTITUDE):
        converted[i, :common] = P[i, :common]
    border = _chain(attitude_jacobian.T @ P[ATTITUDE:], attitude_jacobian)
    converted[ATTITUDE:], converted[:, ATTITUDE:] = border, border.T
    converted[ATTITUDE:, ATTITUDE:] = 0.5 * (border[:, ATTITUDE:] + border[:, ATTITUDE:].T)
    return converted


@kernel
def _as_error(P: Array, state: Array) -> Array:
    return _convert(P, 4.0 * quaternion_from_angle(state))


@kernel
def _correct(P: Array, state: Array, residual: Array, H: Array, variance: Array) -> tuple:
    to_angle = 4.0 * quaternion_from_angle(state)
    change, gains, innovations, spreads = algebra.update(
        P, _chain(H, to_angle.T), residual, variance
    )
    after = state + change
    put(after, ATTITUDE, normalised(attitude(after)))
    correction = _chain(change.reshape(1, -1), to_angle)[0]
    # The covariance is renormalised with the quaternion: it stays tangent to the unit sphere.
    algebra.transform(P, _direct(reset_rows(correction), state, after))
    return after, correction, _chain(gains, to_angle), innovations, spreads


class Ekf(Eskf):
    """Corrections are added to the state, quaternion and all, which is then renormalised."""

    def move(self, state: Array, covariance: Array) -> None:
        self.state, self.P = state, _convert(covariance, quaternion_from_angle(state).T.copy())
        self._as_error: Array | None = None  # converted when it is asked for

    @property
    def covariance(self) -> Array:
        if self._as_error is None:
            self._as_error = _as_error(self.P, self.state)
        return self._as_error

    def predict(self, step: Increment, transition: Transition, earth_rate: Vector) -> None:
        before, self.state = self.state, advance(self.state, step, transition.decay, earth_rate)
        _predict(self.P, before, self.state, transition)
        self._as_error = None

    def correct(self, linear: Linear) -> Update:
        self.state, *done = _correct(self.P, self.state, *linear)
        self._as_error = None
        return Update(*done)
