"""A filter's state as one flat array `x`, in which each module names a block of its own."""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import COMPILED, kernel
from fusion_ros.geometry.spatial import ZERO, Vector, add_scaled, put, scale, subtract, vector_at

STEP_S = 0.0475  # between corrections; no multiple of a common period, so rounding decides nothing


def fields(first: int, *widths: int) -> tuple[int, ...]:
    """Where fields of these widths start, one after another, and then where the last one ends."""
    return tuple(accumulate(widths, initial=first))


def for_kernels(values: np.ndarray) -> Any:
    """Python indexes a list several times faster than an array."""
    return np.ascontiguousarray(values) if COMPILED else values.tolist()


@kernel
def accrue(x: Array, first: int, value: Vector, factor: float) -> None:
    """Add `value · factor` to a vector of the state."""
    x[first] += value[0] * factor
    x[first + 1] += value[1] * factor
    x[first + 2] += value[2] * factor


@kernel
def take_mean(x: Array, first: int, span: float) -> Vector:
    """The mean of an integral over `span`, which starts again from zero."""
    mean = scale(vector_at(x, first), 1.0 / span)
    put(x, first, ZERO)
    return mean


@kernel
def low_pass(x: Array, first: int, value: Vector, gain: float) -> Vector:
    """Move a vector of the state towards `value`, and return it."""
    old = vector_at(x, first)
    new = add_scaled(old, subtract(value, old), gain)
    put(x, first, new)
    return new


@kernel
def complex_at(x: Array, first: int) -> complex:
    """A level vector, as east + i · north. A turn about up is then a product."""
    return complex(x[first], x[first + 1])


@kernel
def put_complex(x: Array, first: int, value: complex) -> None:
    x[first], x[first + 1] = value.real, value.imag


@kernel
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
