"""What a filter has learned of its sensors that still holds at the next start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array

# Temperature, load and wear change a calibration overnight, by this share of what they may be.
CHANGE = 0.2


class Learned(NamedTuple):
    """A block of states."""

    values: list[float]
    stds: list[float]


Memory = Mapping[str, Learned]  # by `sensor.block`


def recalled(memory: Memory, name: str, size: int, prior_std: float) -> tuple[Array, Array]:
    """The values and variances that a block starts with."""
    learned = memory.get(name)
    if learned is None or not len(learned.values) == len(learned.stds) == size:
        return np.zeros(size), np.full(size, prior_std**2)
    grown = np.square(learned.stds) + (CHANGE * prior_std) ** 2
    return np.array(learned.values), np.minimum(grown, prior_std**2)
