"""The direct extended Kalman filter: the quaternion's four components are in the covariance."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial import algebra
from fusion_ros.estimators.inertial.eskf import Eskf, Linear, Update
from fusion_ros.estimators.inertial.motion import Transition, advance, reset_rows
from fusion_ros.estimators.inertial.state import ATTITUDE, SIZE, WANDER, attitude
from fusion_ros.estimators.inertial.trail import AXES, Increment
from fusion_ros.geometry.spatial import Vector, multiply, normalised, put


@kernel
def state_from_error(state: Array) -> Array:
    """∂x/∂δx. For the quaternion, ∂(Exp(δθ) ⊗ q)/∂δθ has the columns ½ (0, eᵢ) ⊗ q."""
    jacobian = np.zeros((SIZE + 1, SIZE))
    for i in range(ATTITUDE):
        jacobian[i, i] = 1.0
    for axis in range(3):
        column = multiply((0.0, *AXES[axis]), attitude(state))
        for i in range(4):
            jacobian[ATTITUDE + i, ATTITUDE + axis] = 0.5 * column[i]
    return jacobian


@kernel
def error_from_state(state: Array) -> Array:
    """∂δx/∂x. It drops a change in the quaternion's length, which turns nothing."""
    jacobian = state_from_error(state).T.copy()
    jacobian[ATTITUDE:] *= 4.0
    return jacobian


@kernel
def _direct(rows: Array, before: Array, after: Array) -> Array:
    """The chain rule: rows of a Jacobian between two errors, as one between the two states."""
    return state_from_error(after)[WANDER:, WANDER:].copy() @ rows @ error_from_state(before)


@kernel
def _predict(P: Array, before: Array, after: Array, transition: Transition) -> None:
    """P ← F P Fᵀ + W Q Wᵀ, with half of the noise entering at each end of the step."""
    _add_noise(P, before, 0.5 * transition.noise)
    algebra.transform(P, _direct(transition.rows, before, after))
    decay = np.append(transition.decay, 1.0)
    P *= np.outer(decay, decay)
    _add_noise(P, after, 0.5 * transition.noise)


@kernel
def _add_noise(P: Array, state: Array, noise: Array) -> None:
    for i in range(ATTITUDE):
        P[i, i] += noise[i]
    W = state_from_error(state)[ATTITUDE:, ATTITUDE:].copy()
    P[ATTITUDE:, ATTITUDE:] += (W * noise[ATTITUDE:]) @ W.T


@kernel
def _as_error(P: Array, state: Array) -> Array:
    to_angle = error_from_state(state)[ATTITUDE:, ATTITUDE:].copy()
    cross = to_angle @ P[ATTITUDE:]
    error = P[:SIZE, :SIZE].copy()
    error[ATTITUDE:, :] = cross[:, :SIZE]
    error[:, ATTITUDE:] = cross[:, :SIZE].T
    corner = cross[:, ATTITUDE:].copy() @ to_angle.T
    error[ATTITUDE:, ATTITUDE:] = 0.5 * (corner + corner.T)
    return error


@kernel
def _correct(P: Array, state: Array, linear: Linear) -> tuple[Array, Update]:
    to_error = error_from_state(state)
    change, gains, innovations, spreads = algebra.update(
        P, linear.H @ to_error, linear.residual, linear.variance
    )
    after = state + change
    put(after, ATTITUDE, normalised(attitude(after)))
    correction = to_error @ change
    # The covariance is renormalised with the quaternion: it stays tangent to the unit sphere.
    algebra.transform(P, _direct(reset_rows(correction), state, after))
    return after, Update(correction, gains @ to_error.T, innovations, spreads)


class Ekf(Eskf):
    """Corrections are added to the state, quaternion and all, which is then renormalised."""

    def move(self, state: Array, covariance: Array) -> None:
        lift = state_from_error(state)
        self.state, self.P = state, lift @ covariance @ lift.T

    @property
    def covariance(self) -> Array:
        return _as_error(self.P, self.state)

    def predict(self, step: Increment, transition: Transition, earth_rate: Vector) -> None:
        before, self.state = self.state, advance(self.state, step, transition.decay, earth_rate)
        _predict(self.P, before, self.state, transition)

    def correct(self, linear: Linear) -> Update:
        self.state, done = _correct(self.P, self.state, linear)
        return done
