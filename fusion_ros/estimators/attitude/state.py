"""A filter's state as one flat array `x`, in which each module names a block of its own."""

from __future__ import annotations

from itertools import accumulate
from typing import Any

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import COMPILED, inline
from fusion_ros.geometry.spatial import ZERO, Vector, add_scaled, put, scale, subtract, vector_at

STEP_S = 0.0475  # between corrections; no multiple of a common period, so rounding decides nothing


def fields(first: int, *widths: int) -> tuple[int, ...]:
    """Where fields of these widths start, one after another, and then where the last one ends."""
    return tuple(accumulate(widths, initial=first))


def for_kernels(values: np.ndarray) -> Any:
    """Python indexes a list several times faster than an array."""
    return np.ascontiguousarray(values) if COMPILED else values.tolist()


@inline
def accrue(x: Array, first: int, value: Vector, factor: float) -> None:
    """Add `value · factor` to a vector of the state."""
    x[first] += value[0] * factor
    x[first + 1] += value[1] * factor
    x[first + 2] += value[2] * factor


@inline
def take_mean(x: Array, first: int, span: float) -> Vector:
    """The mean of an integral over `span`, which starts again from zero."""
    mean = scale(vector_at(x, first), 1.0 / span)
    put(x, first, ZERO)
    return mean


@inline
def low_pass(x: Array, first: int, value: Vector, gain: float) -> Vector:
    """Move a vector of the state towards `value`, and return it."""
    old = vector_at(x, first)
    new = add_scaled(old, subtract(value, old), gain)
    put(x, first, new)
    return new


@inline
def follow(x: Array, index: int, value: float, span: float, time_constant: float) -> float:
    """A first-order lag: move a number of the state towards `value`, and return it."""
    x[index] += (value - x[index]) * span / (time_constant + span)
    return float(x[index])


@inline
def follow_complex(
    x: Array, first: int, value: complex, span: float, time_constant: float
) -> complex:
    east = follow(x, first, value.real, span, time_constant)
    return complex(east, follow(x, first + 1, value.imag, span, time_constant))


@inline
def each_times(a: Vector, b: Vector) -> Vector:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2]


@inline
def complex_at(x: Array, first: int) -> complex:
    """A level vector, as east + i · north. A turn about up is then a product."""
    return complex(x[first], x[first + 1])


@inline
def put_complex(x: Array, first: int, value: complex) -> None:
    x[first], x[first + 1] = value.real, value.imag


@inline
def squared(value: complex) -> float:
    return value.real * value.real + value.imag * value.imag
