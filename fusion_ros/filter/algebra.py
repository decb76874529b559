"""The Kalman filter's algebra, for a state of any size."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel


class Transition(NamedTuple):
    """δx ← D F δx + w. F is the identity but for some rows; D and w's covariance are diagonal."""

    changed: IntArray
    rows: Array
    decay: Array
    noise: Array


@kernel
def identity_rows(changed: IntArray, size: int) -> Array:
    rows = np.zeros((len(changed), size))
    for i in range(len(changed)):
        rows[i, changed[i]] = 1.0
    return rows


@kernel
def transform(P: Array, changed: IntArray, rows: Array) -> None:
    """P ← F P Fᵀ, for an F that is the identity but for the rows `changed`."""
    moved = rows @ P
    corner = moved @ rows.T
    moved[:, changed] = 0.5 * (corner + corner.T)
    P[changed] = moved
    P[:, changed] = moved.T


@kernel
def add_to_diagonal(P: Array, values: Array, factor: float) -> None:
    P.reshape(-1)[:: len(P) + 1] += factor * values


@kernel
def add_product(P: Array, left: Array, right: Array) -> None:
    """P ← P + leftᵀ right"""
    flat = P.reshape(-1)
    np.add(flat, (left.T @ right).reshape(-1), flat)


@kernel
def fade(P: Array, decay: Array) -> None:
    """P ← D P D, for a diagonal D that is mostly ones."""
    for i in np.flatnonzero(decay != 1.0):
        row, column = P[i], P[:, i]
        np.multiply(row, decay[i], row)
        np.multiply(column, decay[i], column)


@kernel
def propagate(P: Array, changed: IntArray, rows: Array, decay: Array, noise: Array) -> None:
    """P ← F (P + Q/2) Fᵀ + Q/2: the trapezoid rule, since noise enters all through the step."""
    add_to_diagonal(P, noise, 0.5)
    transform(P, changed, rows)
    fade(P, decay)
    add_to_diagonal(P, noise, 0.5)


@kernel
def assess(P: Array, H: Array, residual: Array, variance: Array, gates: IntArray) -> tuple:
    """Judge together the rows that have the same number in `gates`.

    Returns for each gate its count of measured rows, νᵀ S⁻¹ ν and log det S; and diag(H P Hᵀ).
    """
    S = H @ P @ H.T
    predicted, left = np.diag(S).copy(), residual.copy()
    sums = np.zeros((gates.max() + 1, 3))
    for i in range(len(H)):  # Gaussian elimination: each row given those before it in its gate
        if math.isinf(variance[i]):
            continue
        s = max(S[i, i], 0.0) + variance[i]
        sums[gates[i], 0] += 1.0
        sums[gates[i], 1] += left[i] ** 2 / s
        sums[gates[i], 2] += math.log(s)
        for j in range(i + 1, len(H)):
            if gates[j] == gates[i]:
                left[j] -= S[j, i] / s * left[i]
                for k in range(i + 1, len(H)):
                    S[j, k] -= S[j, i] / s * S[i, k]
    return sums, predicted


@kernel
def update(P: Array, H: Array, residual: Array, variance: Array, consider: Array) -> tuple:
    """Take in independent rows one at a time, so that nothing is inverted.

    Along the orthonormal rows of `consider` the error stays as it was, as in Schmidt's filter.
    Returns the correction, and each row's gain, innovation and innovation variance. The gains are
    the optimal ones, which a smoother needs: to it, what was not corrected is process noise.
    """
    correction, gains, roots = np.zeros(len(P)), np.zeros(H.shape), np.zeros(H.shape)
    innovations, variances = np.zeros(len(H)), variance.copy()
    HP = H @ P  # all that is needed of P; kept up to date from row to row
    for i in range(len(H)):
        if math.isinf(variance[i]):
            continue
        variances[i] += max(H[i] @ HP[i], 0.0)
        innovations[i] = residual[i] - H[i] @ correction
        np.divide(HP[i], variances[i], gains[i])
        np.divide(HP[i], math.sqrt(variances[i]), roots[i])
        correction += gains[i] * innovations[i]
        for j in range(i + 1, len(H)):
            np.subtract(HP[j], (H[j] @ HP[i]) * gains[i], HP[j])
    add_product(P, roots, -roots)  # K S Kᵀ as a square, which keeps P symmetric
    if len(consider):
        kept = roots @ consider.T @ consider
        add_product(P, kept, kept)
        correction -= consider @ correction @ consider
    return correction, gains, innovations, variances
