"""The unscented Kalman filter, with sigma points on the rotation manifold.

Points x ⊞ ±γ Lᵢ, with L Lᵀ = P, go through the motion and measurement models themselves. Only
the states that a model reads need points, since the others follow from their covariance.
"""

from __future__ import annotations

import functools
import math

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.products import (
    accumulate,
    add_to_diagonal,
    copy_into,
    fade,
    product,
    product_with_transpose,
)
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.eskf import Eskf, Measure, Measurement
from fusion_ros.filter.motion import advance
from fusion_ros.filter.state import ATTITUDE, CORE, MOVING, SPARE, minus, plus
from fusion_ros.geometry.spatial import Vector

# γ, in sigmas. Small, as in the scaled transform, so that a vague heading does not wrap around.
SPREAD = 0.5


@functools.cache
def _attitude_first(size: int) -> IntArray:
    """The order of a factorisation, in which the attitude's curvature falls on three points."""
    return np.r_[ATTITUDE:SPARE, MOVING:size, :ATTITUDE]


@inline
def factor(P: Array, read: IntArray) -> Array:
    """Rows Lᵢ of the Cholesky factor for the states `read`; zero for one that is certain."""
    L = np.zeros((len(read), len(P)))
    for i in range(len(read)):
        at, left = read[i], P[read[i]].copy()
        accumulate(left, product(L[:, at : at + 1].T, L)[0], -1.0)
        if left[at] > 1e-12 * P[at, at] > 0.0:
            accumulate(L[i], left, 1.0 / math.sqrt(left[at]))
    return L


@inline
def sigma_points(state: Array, L: Array) -> Array:
    """The points on the positive side, then those on the negative."""
    points = np.zeros((2 * len(L), len(state)))
    for i in range(len(points)):
        accumulate(points[i], L[i % len(L)], SPREAD if i < len(L) else -SPREAD)
        copy_into(points[i], plus(state, points[i]))
    return points


@kernel
def regress(L: Array, read: IntArray, changes: Array) -> tuple[Array, Array, Array]:
    """The unscented transform, from how the output changes at each sigma point.

    Returns the shift of the mean, the matrix A for which the cross-covariance is P Aᵀ, and the
    variance that A P Aᵀ leaves unexplained.
    """
    size = changes.shape[1]
    shift, A, unexplained = np.zeros(size), np.zeros((size, L.shape[1])), np.zeros(size)
    for i in range(len(L) - 1, -1, -1):  # back-substitution in L Aᵀ = the first differences
        explained, pivot = product_with_transpose(L[i : i + 1], A)[0], float(L[i, read[i]])
        for j in range(size):
            ahead, behind = float(changes[i, j]), float(changes[len(L) + i, j])
            first, second = (ahead - behind) / (2.0 * SPREAD), (ahead + behind) / (2.0 * SPREAD**2)
            shift[j] += second
            unexplained[j] += 2.0 * second * second
            if pivot > 0.0:
                A[j, read[i]] = (first - explained[j]) / pivot
    return shift, A, unexplained


@kernel
def _predict(
    P: Array,
    state: Array,
    imu: Preintegrated,
    transition: Transition,
    earth_rate: Vector,
    read: IntArray,
) -> Array:
    add_to_diagonal(P, transition.noise, 0.5)
    L = factor(P, read)
    points = sigma_points(state, L)
    centre = advance(state, imu, transition, earth_rate)
    changes = np.zeros((len(points), MOVING))
    for i in range(len(points)):
        if L[i % len(L), read[i % len(L)]]:
            moved = advance(points[i], imu, transition, earth_rate)
            copy_into(changes[i], minus(moved[:MOVING], centre[:MOVING]))
    shift, A, unexplained = regress(L, read, changes)
    rows, error = transition.rows.copy(), np.zeros(len(P))  # the sensors' own states are linear
    for i in range(MOVING):
        copy_into(rows[i], A[i])
    algebra.transform(P, transition.changed, rows)
    fade(P, transition.decay)
    add_to_diagonal(P, transition.noise, 0.5)
    for i in range(MOVING):
        P[i, i], error[i] = P[i, i] + unexplained[i], shift[i]
    return plus(centre, error)


@kernel
def _points_of(P: Array, motion: Array, J: Array, read: IntArray) -> tuple[Array, Array]:
    """The factor of a motion's covariance, and its sigma points."""
    L = factor(product_with_transpose(J, product(J, P)), read)
    return L, sigma_points(motion, L)


class Ukf(Eskf):
    def predict(self, imu: Preintegrated, transition: Transition, earth_rate: Vector) -> None:
        read = _attitude_first(CORE)
        self.state = _predict(self.P, self.state, imu, transition, earth_rate, read)

    def linearise(self, measure: Measure, motion: Array, J: Array) -> Measurement:
        residual, jacobian, variance = measure(motion)
        order = _attitude_first(len(motion))
        read = order[np.logical_or.reduce(jacobian)[order]]  # the Jacobian serves for nothing else
        L, points = _points_of(self.P, motion, J, read)
        residuals = np.array([measure(point).residual for point in points])
        shift, H, unexplained = regress(L, read, residual - residuals.reshape(-1, len(residual)))
        return Measurement(residual - shift, H, variance + unexplained)
