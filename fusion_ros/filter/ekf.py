"""The direct extended Kalman filter: the quaternion's four components are in the covariance."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.products import (
    accumulate,
    add_product,
    add_to_diagonal,
    copy_into,
    fade,
    product,
)
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.eskf import Eskf, Measurement, Update
from fusion_ros.filter.motion import advance, reset_rows
from fusion_ros.filter.state import ATTITUDE, AXES, MOVING, MOVING_ERRORS, attitude
from fusion_ros.geometry.spatial import Vector, multiply, normalised, put, quaternion_at, scale

TURNING = MOVING_ERRORS[ATTITUDE:].copy()


@inline
def quaternion_from_angle(state: Array) -> Array:
    """∂(Exp(δθ) ⊗ q)/∂δθ, with the columns ½ (0, eᵢ) ⊗ q."""
    jacobian = np.zeros((4, 4))
    for axis in range(3):
        put(jacobian[:, axis], 0, multiply((0.0, *scale(AXES[axis], 0.5)), attitude(state)))
    return jacobian


@inline
def angle_from_quaternion(state: Array) -> Array:
    """What undoes that: four times its transpose."""
    jacobian = np.zeros((4, 4))
    for axis in range(3):
        put(jacobian[axis], 0, multiply((0.0, *scale(AXES[axis], 2.0)), attitude(state)))
    return jacobian


@inline
def _as_rows(attitude_jacobian: Array, size: int) -> Array:
    """The attitude's rows of a Jacobian that is the identity but for its attitude block."""
    rows = np.zeros((4, size))
    for i in range(4):
        put(rows[i], ATTITUDE, quaternion_at(attitude_jacobian[i], 0))
    return rows


@inline
def _chain(rows: Array, attitude_jacobian: Array) -> Array:
    """`rows` times such a Jacobian."""
    chained, block = rows.copy(), product(rows[:, ATTITUDE:MOVING].copy(), attitude_jacobian)
    for i in range(len(rows)):
        put(chained[i], ATTITUDE, quaternion_at(block[i], 0))
    return chained


@inline
def _direct(rows: Array, before: Array, after: Array) -> Array:
    """The chain rule: rows of a Jacobian between two errors, as one between the two states."""
    rows = _chain(rows, angle_from_quaternion(before))
    turned = product(quaternion_from_angle(after), rows[ATTITUDE:MOVING])
    for i in range(4):
        copy_into(rows[ATTITUDE + i], turned[i])
    return rows


@kernel
def _predict(
    P: Array, before: Array, imu: Preintegrated, transition: Transition, earth_rate: Vector
) -> Array:
    """P ← F P Fᵀ + W Q Wᵀ, with half of the noise entering at each end of the step."""
    after = advance(before, imu, transition, earth_rate)
    _add_half_noise(P, before, transition.noise.copy())
    algebra.transform(P, transition.changed, _direct(transition.rows, before, after))
    fade(P, transition.decay)
    _add_half_noise(P, after, transition.noise.copy())
    return after


@inline
def _add_half_noise(P: Array, state: Array, noise: Array) -> None:
    columns = _as_rows(angle_from_quaternion(state), len(P))  # of 4 W
    for i in range(3):
        column = columns[i : i + 1]
        add_product(P, column, column, 0.5 * noise[ATTITUDE + i] / 16.0)
    put(noise, ATTITUDE, (0.0, 0.0, 0.0, 0.0))
    add_to_diagonal(P, noise, 0.5)


@kernel
def _convert(P: Array, state: Array, to_error: bool) -> Array:
    """The covariance of the state from that of its error, or the other way."""
    jacobian = angle_from_quaternion(state) if to_error else quaternion_from_angle(state)
    converted = P.copy()
    algebra.transform(converted, TURNING.copy(), _as_rows(jacobian, len(P)))
    return converted


@kernel
def _correct(
    P: Array, state: Array, residual: Array, H: Array, R: Array, consider: Array, latency: int
) -> tuple[Array, Update]:
    to_angle = angle_from_quaternion(state)
    unit, gain_to_angle = np.zeros((4, 4)), np.zeros((4, 4))
    for i in range(4):
        accumulate(unit[i], to_angle[i], 0.5)  # so that `consider` stays orthonormal
        for j in range(4):
            gain_to_angle[i, j] = to_angle[j, i]
    change, gains, innovations = algebra.update(
        P, _chain(H, to_angle), residual, R, _chain(consider, unit)
    )
    after, correction = state.copy(), np.zeros((1, len(state)))
    accumulate(after, change, 1.0)
    put(after, ATTITUDE, normalised(attitude(after)))
    copy_into(correction[0], change)
    error = _chain(correction, gain_to_angle)[0]
    # The covariance is renormalised with the quaternion: it stays tangent to the unit sphere.
    algebra.transform(P, MOVING_ERRORS.copy(), _direct(reset_rows(error, latency), state, after))
    return after, (error, _chain(gains, gain_to_angle), innovations)


class Ekf(Eskf):
    """Corrections are added to the state, quaternion and all, which is then renormalised."""

    def move(self, state: Array, covariance: Array) -> None:
        self.state, self.P = state, _convert(covariance, state, False)
        self._as_error: Array | None = None  # converted when it is asked for

    @property
    def covariance(self) -> Array:
        if self._as_error is None:
            self._as_error = _convert(self.P, self.state, True)
        return self._as_error

    def predict(self, imu: Preintegrated, transition: Transition, earth_rate: Vector) -> None:
        self.state = _predict(self.P, self.state, imu, transition, earth_rate)
        self._as_error = None

    def correct(self, measurement: Measurement, consider: Array, latency: int) -> Update:
        self.state, done = _correct(self.P, self.state, *measurement, consider, latency)
        self._as_error = None
        return done
