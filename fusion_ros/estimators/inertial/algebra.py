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
    P[still:, :] = moved
    P[:, still:] = moved.T
    P[still:, still:] = 0.5 * (corner + corner.T)


@kernel
def add_to_diagonal(P: Array, values: Array, factor: float) -> None:
    P.reshape(-1)[:: len(P) + 1] += factor * values


@kernel
def propagate(P: Array, rows: Array, decay: Array, noise: Array) -> None:
    """P ← F (P + Q/2) Fᵀ + Q/2: the trapezoid rule, since noise enters all through the step."""
    add_to_diagonal(P, noise, 0.5)
    transform(P, rows)
    P *= np.outer(decay, decay)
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
    correction, gains = np.zeros(len(P)), np.zeros(H.shape)
    innovations, spreads = np.zeros(len(H)), variance.copy()
    for i in range(len(H)):
        if math.isinf(variance[i]):
            continue
        Ph = P @ H[i]
        spreads[i] += max(H[i] @ Ph, 0.0)
        innovations[i] = residual[i] - H[i] @ correction
        gains[i] = Ph / spreads[i]
        correction += gains[i] * innovations[i]
        root = Ph / math.sqrt(spreads[i])  # K S Kᵀ as a square, which keeps P symmetric
        P -= np.outer(root, root)
    return correction, gains, innovations, spreads
