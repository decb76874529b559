"""Checks on the arrays that callers of the geometry library pass in."""

from __future__ import annotations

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
