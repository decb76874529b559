"""The Kalman filter's algebra, for a state of any size."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel


@kernel
def transform(P: Array, rows: Array) -> None:
    """P ← F P Fᵀ, for an F that is the identity but for its last rows."""
    still = len(P) - len(rows)
    moved = rows @ P
    corner = moved @ rows.T
    moved[:, still:] = 0.5 * (corner + corner.T)
    P[still:], P[:, still:] = moved, moved.T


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
def propagate(P: Array, rows: Array, decay: Array, noise: Array) -> None:
    """P ← F (P + Q/2) Fᵀ + Q/2: the trapezoid rule, since noise enters all through the step."""
    add_to_diagonal(P, noise, 0.5)
    transform(P, rows)
    fade(P, decay)
    add_to_diagonal(P, noise, 0.5)


@kernel
def assess(P: Array, H: Array, residual: Array, variance: Array, tested: int) -> tuple:
    """Judge the first `tested` rows together: νᵀ S⁻¹ ν, log det S, and the diagonal of H P Hᵀ."""
    S = H @ P @ H.T
    predicted = np.diag(S).copy()
    left = residual.copy()
    distance, log_det = 0.0, 0.0
    for i in range(tested):  # Gaussian elimination: each row given those before it
        if math.isinf(variance[i]):
            continue
        s = max(S[i, i], 0.0) + variance[i]
        distance += left[i] ** 2 / s
        log_det += math.log(s)
        for j in range(i + 1, tested):
            left[j] -= S[j, i] / s * left[i]
            for k in range(i + 1, tested):
                S[j, k] -= S[j, i] / s * S[i, k]
    return float(distance), log_det, predicted


@kernel
def update(P: Array, H: Array, residual: Array, variance: Array) -> tuple:
    """Take in independent rows one at a time, so that nothing is inverted.

    Returns the correction, and each row's gain, innovation and innovation variance.
    """
    correction, gains, roots = np.zeros(len(P)), np.zeros(H.shape), np.zeros(H.shape)
    innovations, spreads = np.zeros(len(H)), variance.copy()
    HP = H @ P  # all that is needed of P; kept up to date from row to row
    for i in range(len(H)):
        if math.isinf(variance[i]):
            continue
        spreads[i] += max(H[i] @ HP[i], 0.0)
        innovations[i] = residual[i] - H[i] @ correction
        np.divide(HP[i], spreads[i], gains[i])
        np.divide(HP[i], math.sqrt(spreads[i]), roots[i])
        correction += gains[i] * innovations[i]
        for j in range(i + 1, len(H)):
            np.subtract(HP[j], (H[j] @ HP[i]) * gains[i], HP[j])
    add_product(P, roots, -roots)  # K S Kᵀ as a square, which keeps P symmetric
    return correction, gains, innovations, spreads


@kernel
def take_back(
    P: Array, correction: Array, gains: Array, spreads: Array, directions: Array
) -> Array:
    """Restore P along some unit `directions`; returns the part of the correction along them."""
    roots = gains @ directions.T @ directions
    for i in range(len(roots)):
        roots[i] *= math.sqrt(spreads[i]) if math.isfinite(spreads[i]) else 0.0
    add_product(P, roots, roots)
    return directions @ correction @ directions
