"""How the geometry library takes one item or an array of them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError


def stack_of(values: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    """`values` as floats: one item of `shape`, or any array of such items."""
    try:
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise FusionError(f"{name} must be an array of numbers: {error}") from None
    if array.shape[array.ndim - len(shape) :] != shape:
        many = ", ".join(map(str, ("n", *shape)))
        raise FusionError(f"{name} must have shape {shape} or ({many}), not {array.shape}.")
    return array


def vectors(values: ArrayLike, name: str) -> Array:
    return stack_of(values, (3,), name)


def numbers(values: ArrayLike, name: str) -> Array:
    """Numbers as rows of one, as `each` takes them."""
    return stack_of(values, (), name)[..., None]


def each(function: Callable[..., Any], result_shape: tuple[int, ...], *arguments: Array) -> Array:
    """Call a function of tuples on each row of the broadcast arguments.

    A row of one is passed as a number. A row that is not finite gives NaN.
    """
    try:
        stack = np.broadcast_shapes(*(argument.shape[:-1] for argument in arguments))
    except ValueError:
        shapes = " and ".join(str(argument.shape[:-1]) for argument in arguments)
        raise FusionError(f"Arrays of {shapes} items can't be paired.") from None
    tables = [np.broadcast_to(a, (*stack, a.shape[-1])).reshape(-1, a.shape[-1]) for a in arguments]
    finite = np.isfinite(np.hstack(tables)).all(axis=1)
    columns = [
        table[finite, 0].tolist() if table.shape[1] == 1 else map(tuple, table[finite].tolist())
        for table in tables
    ]
    results = np.full((finite.size, *result_shape), np.nan)
    results[finite] = np.reshape(list(map(function, *columns)), (-1, *result_shape))
    return results.reshape(stack + result_shape)[()]
