"""The unscented Kalman filter, with sigma points on the rotation manifold.

Points x ⊞ ±γ Lᵢ, with L Lᵀ = P, go through the motion and measurement models themselves. Only
the states that a model reads need points, since the others follow from their covariance.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial import algebra
from fusion_ros.estimators.inertial.eskf import Eskf, Linear, Model
from fusion_ros.estimators.inertial.motion import P_ROW, Transition, advance
from fusion_ros.estimators.inertial.state import ATTITUDE, DRIFT, POSITION, SIZE, minus, plus
from fusion_ros.estimators.inertial.trail import Increment
from fusion_ros.geometry.spatial import Vector

# γ, in sigmas. Small, as in the scaled transform, so that a vague heading does not wrap around.
SPREAD = 0.5
# The attitude comes first in each factorisation, so that its curvature falls on three points.
_ORDER = np.concatenate([np.arange(ATTITUDE, SIZE), np.arange(ATTITUDE)])
_MOTION_READS = _ORDER[(_ORDER < DRIFT) | (_ORDER >= POSITION)]


@kernel
def factor(P: Array, read: IntArray) -> Array:
    """Rows Lᵢ of the Cholesky factor for the states `read`; zero for one that is certain."""
    L = np.zeros((len(read), SIZE))
    for i in range(len(read)):
        left = P[read[i]] - L[:, read[i]].copy() @ L
        if left[read[i]] > 1e-12 * P[read[i], read[i]] > 0.0:
            L[i] = left / math.sqrt(left[read[i]])
    return L


@kernel
def sigma_points(state: Array, L: Array) -> Array:
    """The points on the positive side, then those on the negative."""
    points = np.empty((2 * len(L), SIZE + 1))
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
    slopes, bends = (ahead - behind) / (2.0 * SPREAD), (ahead + behind) / (2.0 * SPREAD**2)
    A = np.zeros((SIZE, changes.shape[1]))
    for i in range(len(L) - 1, -1, -1):  # back-substitution in L A = slopes
        if L[i, read[i]] > 0.0:
            A[read[i]] = (slopes[i] - L[i] @ A) / L[i, read[i]]
    return bends.sum(axis=0), A.T.copy(), 2.0 * (bends * bends).sum(axis=0)


@kernel
def _predict(
    P: Array, state: Array, step: Increment, transition: Transition, earth_rate: Vector
) -> Array:
    algebra.add_to_diagonal(P, transition.noise, 0.5)
    L = factor(P, _MOTION_READS)
    points = sigma_points(state, L)
    centre = advance(state, step, transition.decay, earth_rate)
    changes = np.zeros((len(points), SIZE - POSITION))
    for i in range(len(points)):
        if L[i % len(L)].any():
            moved = advance(points[i], step, transition.decay, earth_rate)
            changes[i] = minus(moved, centre)[POSITION:]
    shift, rows, unexplained = regress(L, _MOTION_READS, changes)
    algebra.transform(P, np.concatenate((transition.rows[:P_ROW], rows)))  # the wander is linear
    algebra.fade(P, transition.decay)
    algebra.add_to_diagonal(P, transition.noise, 0.5)
    algebra.add_to_diagonal(P, np.append(np.zeros(POSITION), unexplained), 1.0)
    return plus(centre, np.append(np.zeros(POSITION), shift))


class Ukf(Eskf):
    def predict(self, step: Increment, transition: Transition, earth_rate: Vector) -> None:
        self.state = _predict(self.P, self.state, step, transition, earth_rate)

    def linearise(self, model: Model, data: tuple[Any, ...], variance: Array) -> Linear:
        residual, jacobian = model(self.state, *data)
        read = _ORDER[np.any(jacobian[:, _ORDER], axis=0)]  # the Jacobian serves for nothing else
        L = factor(self.P, read)
        residuals = np.array([model(point, *data)[0] for point in sigma_points(self.state, L)])
        shift, H, unexplained = regress(L, read, residual - residuals)
        return Linear(residual - shift, H, variance + unexplained)
