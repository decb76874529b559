"""The few products that the filters' algebra is made of.

Python runs each with numpy. Kernels run the loops below, which skip the zeros of a Jacobian, make
no temporary array, and compile many times faster than numpy's expressions.
"""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import compiled_form_of


def copy_into(target: Array, source: Array) -> None:
    """Fill the start of one vector with another."""
    target[: len(source)] = source


def accumulate(target: Array, source: Array, factor: float) -> None:
    """target ← target + factor · source, for vectors."""
    target += factor * source


def inner(a: Array, b: Array) -> float:
    """aᵀ b, for vectors."""
    return float(a.dot(b))


def weighted_sum(weights: Array, rows: Array) -> Array:
    return weights.dot(rows)


def product(A: Array, B: Array) -> Array:
    """A B, for a sparse A."""
    return A.dot(B)


def product_with_transpose(A: Array, B: Array) -> Array:
    """A Bᵀ, for a sparse A."""
    return A.dot(B.T)


def add_product(P: Array, A: Array, B: Array, factor: float) -> None:
    """P ← P + factor · Aᵀ B"""
    P += (factor * A).T.dot(B)


def add_to_diagonal(P: Array, values: Array, factor: float) -> None:
    P.reshape(-1)[:: len(P) + 1] += factor * values


def fade(P: Array, decay: Array) -> None:
    """P ← D P D, for a diagonal D that is mostly ones."""
    P *= decay * decay[:, None]


def put_symmetric(P: Array, indices: IntArray, rows: Array, corner: Array) -> None:
    """Replace some rows of P and the same columns; `corner` is where they cross."""
    rows[:, indices] = 0.5 * (corner + corner.T)
    P[indices] = rows
    P[:, indices] = rows.T


@compiled_form_of(copy_into)
def _copy_into(target: Array, source: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@compiled_form_of(accumulate)
def _accumulate(target: Array, source: Array, factor: float) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


@compiled_form_of(inner)
def _inner(a: Array, b: Array) -> float:
    total = 0.0
    for i in range(len(a)):
        total += a[i] * b[i]
    return total


@compiled_form_of(weighted_sum)
def _weighted_sum(weights: Array, rows: Array) -> Array:
    total = np.zeros(rows.shape[1])
    for i in range(len(rows)):
        for j in range(len(total)):
            total[j] += weights[i] * rows[i, j]
    return total


@compiled_form_of(product)
def _product(A: Array, B: Array) -> Array:
    C = np.zeros((len(A), B.shape[1]))
    for i in range(len(A)):
        for k in range(len(B)):
            a = A[i, k]
            if a != 0.0:
                for j in range(B.shape[1]):
                    C[i, j] += a * B[k, j]
    return C


@compiled_form_of(product_with_transpose)
def _product_with_transpose(A: Array, B: Array) -> Array:
    C = np.zeros((len(A), len(B)))
    for i in range(len(A)):
        for k in range(A.shape[1]):
            a = A[i, k]
            if a != 0.0:
                for j in range(len(B)):
                    C[i, j] += a * B[j, k]
    return C


@compiled_form_of(add_product)
def _add_product(P: Array, A: Array, B: Array, factor: float) -> None:
    for i in range(len(P)):
        for k in range(len(A)):
            a = factor * A[k, i]
            if a != 0.0:
                for j in range(P.shape[1]):
                    P[i, j] += a * B[k, j]


@compiled_form_of(add_to_diagonal)
def _add_to_diagonal(P: Array, values: Array, factor: float) -> None:
    for i in range(len(P)):
        P[i, i] += factor * values[i]


@compiled_form_of(fade)
def _fade(P: Array, decay: Array) -> None:
    for i in range(len(P)):
        own = decay[i]
        for j in range(len(P)):
            P[i, j] *= own * decay[j]


@compiled_form_of(put_symmetric)
def _put_symmetric(P: Array, indices: IntArray, rows: Array, corner: Array) -> None:
    for i in range(len(indices)):
        for j in range(len(indices)):
            rows[i, indices[j]] = 0.5 * (corner[i, j] + corner[j, i])
        at = indices[i]
        for j in range(len(P)):
            P[at, j] = P[j, at] = rows[i, j]
