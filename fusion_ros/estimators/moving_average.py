"""The mean of the last few samples. It delays a signal by half its window."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError


def moving_average(samples: ArrayLike, window: int) -> Array:
    """Batch form: row k is the mean of the `window` rows up to k, or of as many as there are."""
    _check(window)
    values = np.asarray(samples, dtype=np.float64)
    if values.ndim == 0:
        raise FusionError("moving_average takes a series; MovingAverage takes single samples.")
    if len(values) == 0:
        return values.copy()
    # Each window is summed by itself: a running sum would never forget a NaN or a huge sample.
    ones = np.ones(min(window, len(values)))
    sums = np.apply_along_axis(np.convolve, 0, values, ones)[: len(values)]
    return (sums.T / np.minimum(np.arange(1, len(values) + 1), window)).T


class MovingAverage:
    """Recursive form, `sum ← sum + newest − oldest`, for numbers or arrays of one shape."""

    def __init__(self, window: int) -> None:
        _check(window)
        self.window = window
        self.reset()

    def reset(self) -> None:
        self._count = 0
        self._recent = np.zeros(self.window)
        self._sum = np.zeros(())

    def update(self, sample: ArrayLike) -> Array:
        """Take in one sample, and return the mean."""
        newest = np.asarray(sample, dtype=np.float64)
        if self._count == 0:
            self._recent = np.zeros((self.window, *newest.shape))
        elif newest.shape != self._recent.shape[1:]:
            raise FusionError(
                f"A sample of shape {newest.shape} follows ones of shape {self._recent.shape[1:]}."
            )
        slot = self._count % self.window
        oldest = self._recent[slot].copy()
        self._recent[slot] = newest
        self._count += 1
        # Summing afresh stops rounding from building up, or from outliving a huge sample.
        ordinary = np.isfinite(self._sum) & (np.abs(oldest) <= 1e6 * np.abs(newest))
        if slot == 0 or not ordinary.all():
            self._sum = self._recent.sum(axis=0)
        else:
            self._sum = self._sum + newest - oldest
        return self._sum / min(self._count, self.window)


def _check(window: int) -> None:
    if not isinstance(window, int | np.integer) or window < 1:
        raise FusionError(f"The window is a count of samples, 1 or more, not {window!r}.")
