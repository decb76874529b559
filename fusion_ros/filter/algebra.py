"""The Kalman filter's algebra, for a state of any size."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.products import (
    accumulate,
    add_product,
    add_to_diagonal,
    fade,
    inner,
    product,
    product_with_transpose,
    put_symmetric,
)
from fusion_ros.geometry.spatial import put


class Transition(NamedTuple):
    """δx ← D F δx + w. F is the identity but for some rows; D and w's covariance are diagonal."""

    changed: IntArray
    rows: Array
    decay: Array
    noise: Array


class Test(NamedTuple):
    """The χ² test of the rows that pass or fail together."""

    size: float  # how many of them were measured
    distance: float  # νᵀ S⁻¹ ν
    log_det: float  # of S
    ratio: float  # above 1, which is about five sigma, the rows are refused
    doubt: float  # above 1, the 99 % point by Wilson and Hilferty's formula, they count for less
    noise: float  # the trace of R, as learned
    predicted: float  # that of H P Hᵀ
    stated_std: float  # the largest that their model gave


TEST_WIDTH = len(Test._fields)


@inline
def identity_rows(changed: IntArray, size: int) -> Array:
    rows = np.zeros((len(changed), size))
    for i in range(len(changed)):
        rows[i, changed[i]] = 1.0
    return rows


@inline
def transform(P: Array, changed: IntArray, rows: Array) -> None:
    """P ← F P Fᵀ, for an F that is the identity but for the rows `changed`."""
    moved = product(rows, P)
    put_symmetric(P, changed, moved, product_with_transpose(rows, moved))


@inline
def propagate(P: Array, changed: IntArray, rows: Array, decay: Array, noise: Array) -> None:
    """P ← F (P + Q/2) Fᵀ + Q/2: the trapezoid rule, since noise enters all through the step."""
    add_to_diagonal(P, noise, 0.5)
    transform(P, changed, rows)
    fade(P, decay)
    add_to_diagonal(P, noise, 0.5)


@kernel
def assess(
    P: Array, H: Array, J: Array, residual: Array, stated: Array, factors: Array, gates: IntArray
) -> tuple[Array, Array, Array]:
    """Judge together the rows that have the same number in `gates`.

    H J is their Jacobian, and `stated` times `factors` their variance, which replaces `factors`.
    Returns H J, the diagonal of H J P Jᵀ Hᵀ, and for each gate the fields of a `Test`.
    """
    H = product(H, J)
    S = product_with_transpose(H, product(H, P))
    predicted, left, count = np.zeros(len(H)), residual.copy(), 0
    for i in range(len(H)):
        factors[i] *= stated[i]
        predicted[i], count = S[i, i], max(count, gates[i] + 1)
    tests = np.zeros((count, TEST_WIDTH))
    for gate in range(count):
        size = distance = log_det = noise = expected = largest = 0.0
        for i in range(len(H)):  # Gaussian elimination: each row given those before it
            if gates[i] != gate or math.isinf(factors[i]):
                continue
            s = max(float(S[i, i]), 0.0) + float(factors[i])
            size, distance, log_det = size + 1.0, distance + left[i] ** 2 / s, log_det + math.log(s)
            noise, expected = noise + factors[i], expected + predicted[i]
            largest = max(largest, stated[i])
            for j in range(i + 1, len(H)):
                if gates[j] == gate:
                    left[j] -= S[j, i] / s * left[i]
                    for k in range(i + 1, len(H)):
                        S[j, k] -= S[j, i] / s * S[i, k]
        dof = max(size, 1.0)
        ratio = distance / (22.0 + 3.0 * size)
        doubt = distance / (dof * (1.0 - 2.0 / (9.0 * dof) + 1.097 / math.sqrt(dof)) ** 3)
        std = math.sqrt(largest)
        put(tests[gate], 0, (size, distance, log_det, ratio, doubt, noise, expected, std))
    return H, predicted, tests


@inline
def update(P: Array, H: Array, residual: Array, variance: Array, consider: Array) -> tuple:
    """Take in independent rows one at a time, so that nothing is inverted.

    Along the orthonormal rows of `consider` the error stays as it was, as in Schmidt's filter.
    Returns the correction, each row's gain, and its innovation beside that one's variance. The
    gains are the optimal ones, which a smoother needs: to it, what was not corrected is noise.
    """
    correction, gains, roots = np.zeros(len(P)), np.zeros(H.shape), np.zeros(H.shape)
    innovations = np.zeros((len(H), 2))
    HP = product(H, P)  # all that is needed of P; kept up to date from row to row
    for i in range(len(H)):
        if math.isinf(variance[i]):
            continue
        hP, gain = HP[i], gains[i]
        innovation = float(residual[i]) - inner(H[i], correction)
        s = float(variance[i]) + max(inner(H[i], hP), 0.0)
        accumulate(gain, hP, 1.0 / s)
        accumulate(roots[i], hP, 1.0 / math.sqrt(s))
        accumulate(correction, gain, innovation)
        for j in range(i + 1, len(H)):
            accumulate(HP[j], gain, -inner(H[j], hP))
        innovations[i, 0], innovations[i, 1] = innovation, s
    add_product(P, roots, roots, -1.0)  # K S Kᵀ as a square, which keeps P symmetric
    if len(consider):
        kept = product(product_with_transpose(roots, consider), consider)
        add_product(P, kept, kept, 1.0)
        for i in range(len(H)):
            if innovations[i, 1]:
                accumulate(correction, kept[i], -innovations[i, 0] / math.sqrt(innovations[i, 1]))
    return correction, gains, innovations
