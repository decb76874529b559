"""What several types of sensor have in common: parts of messages, accuracies and units."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.geometry.spatial import Quaternion

ABSENT = -1.0  # as the first element of a covariance: the message lacks that field
LEAST_STD, MOST_STD = 1e-3, 1e4
MAX_SPEED = 1000.0  # m/s

Units = tuple[tuple[str, float, float], ...]  # a name, a usual reading, and the scale to SI


def vector(columns: str, field: str) -> dict[str, str]:
    return {name: f"{field}.{axis}" for name, axis in zip(columns.split(), "xyz", strict=True)}


def quaternion(field: str) -> dict[str, str]:
    return {f"q{axis}": f"{field}.{axis}" for axis in "wxyz"}


def diagonal(field: str, size: int, **axes: int) -> dict[str, str]:
    """Columns from the diagonal of a covariance."""
    return {name: f"{field}[{axis * (size + 1)}]" for name, axis in axes.items()}


def accuracy(std: Array, fallback: ArrayLike) -> Array:
    """Stated accuracies within sane bounds, and `fallback` where none is stated."""
    return np.where(std > 0.0, np.minimum(np.maximum(std, LEAST_STD), MOST_STD), fallback)


@inline
def is_rotation(q: Quaternion) -> bool:
    return 0.5 < q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3] < 2.0


def unit_of(size: float, units: Units, within: float, usual: float) -> tuple[str, float]:
    """A remark on the unit that a reading seems to be in, and the scale to SI."""
    for name, reading, factor in units:
        if abs(math.log(size / reading)) < math.log(within):
            return f": it looks like {name}", factor
    return "", usual / size


def as_setting(scale: Array) -> str:
    numbers = ", ".join(f"{factor:.6g}" for factor in scale)
    return numbers if len(scale) == 1 else f"[{numbers}]"
