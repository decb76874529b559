"""The unscented Kalman filter, with sigma points on the rotation manifold.

Points x ⊞ ±γ Lᵢ, with L Lᵀ = P, go through the motion and measurement models themselves. Only
the states that a model reads need points, since the others follow from their covariance.
"""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.eskf import Eskf, Measure, Measurement
from fusion_ros.filter.motion import advance
from fusion_ros.filter.state import ATTITUDE, CORE, MOVING, SPARE, minus, plus
from fusion_ros.geometry.spatial import Vector

# γ, in sigmas. Small, as in the scaled transform, so that a vague heading does not wrap around.
SPREAD = 0.5


@kernel
def _attitude_first(size: int) -> IntArray:
    """The order of a factorisation, in which the attitude's curvature falls on three points."""
    return np.concatenate(
        (np.arange(ATTITUDE, SPARE), np.arange(MOVING, size), np.arange(ATTITUDE))
    )


@kernel
def factor(P: Array, read: IntArray) -> Array:
    """Rows Lᵢ of the Cholesky factor for the states `read`; zero for one that is certain."""
    L = np.zeros((len(read), len(P)))
    for i in range(len(read)):
        left = P[read[i]] - L[:, read[i]].copy() @ L
        if left[read[i]] > 1e-12 * P[read[i], read[i]] > 0.0:
            L[i] = left / math.sqrt(left[read[i]])
    return L


@kernel
def sigma_points(state: Array, L: Array) -> Array:
    """The points on the positive side, then those on the negative."""
    points = np.empty((2 * len(L), len(state)))
    for i in range(len(L)):
        points[i], points[len(L) + i] = plus(state, SPREAD * L[i]), plus(state, -SPREAD * L[i])
    return points


@kernel
def regress(L: Array, read: IntArray, changes: Array) -> tuple[Array, Array, Array]:
    """The unscented transform, from how the output changes at each sigma point.

    Returns the shift of the mean, the matrix A for which the cross-covariance is P Aᵀ, and the
    variance that A P Aᵀ leaves unexplained.
    """
    ahead, behind = changes[: len(L)], changes[len(L) :]
    first, second = (ahead - behind) / (2.0 * SPREAD), (ahead + behind) / (2.0 * SPREAD**2)
    A = np.zeros((L.shape[1], changes.shape[1]))
    for i in range(len(L) - 1, -1, -1):  # back-substitution in L A = the first differences
        if L[i, read[i]] > 0.0:
            A[read[i]] = (first[i] - L[i] @ A) / L[i, read[i]]
    return second.sum(axis=0), A.T.copy(), 2.0 * (second * second).sum(axis=0)


@kernel
def _predict(
    P: Array, state: Array, imu: Preintegrated, transition: Transition, earth_rate: Vector
) -> Array:
    algebra.add_to_diagonal(P, transition.noise, 0.5)
    read = _attitude_first(CORE)
    L = factor(P, read)
    points = sigma_points(state, L)
    centre = advance(state, imu, transition, earth_rate)
    changes = np.zeros((len(points), MOVING))
    for i in range(len(points)):
        if L[i % len(L)].any():
            changes[i] = minus(advance(points[i], imu, transition, earth_rate), centre)[:MOVING]
    shift, rows, unexplained = regress(L, read, changes)
    rows = np.concatenate((rows, transition.rows[MOVING:]))  # the sensors' own states are linear
    algebra.transform(P, transition.changed, rows)
    algebra.fade(P, transition.decay)
    algebra.add_to_diagonal(P, transition.noise, 0.5)
    rest = np.zeros(len(P) - MOVING)
    algebra.add_to_diagonal(P, np.append(unexplained, rest), 1.0)
    return plus(centre, np.append(shift, rest))


class Ukf(Eskf):
    def predict(self, imu: Preintegrated, transition: Transition, earth_rate: Vector) -> None:
        self.state = _predict(self.P, self.state, imu, transition, earth_rate)

    def linearise(self, measure: Measure, motion: Array, J: Array) -> Measurement:
        residual, jacobian, variance = measure(motion)
        order = _attitude_first(len(motion))
        read = order[np.any(jacobian[:, order], axis=0)]  # the Jacobian serves for nothing else
        L = factor(J @ self.P @ J.T, read)
        residuals = np.array([measure(point).residual for point in sigma_points(motion, L)])
        shift, H, unexplained = regress(L, read, residual - residuals.reshape(-1, len(residual)))
        return Measurement(residual - shift, H @ J, variance + unexplained)
