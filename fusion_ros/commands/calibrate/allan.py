"""The Allan variance of a resting sensor, and the noise terms that make it up."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from fusion_ros.core.arrays import Array

_POINTS_PER_DECADE = 8
_LEAST_CLUSTERS = 5
_SHORTEST_FITTED_S = 0.2  # below this a sensor's own low-pass filter bends the curve


class NoiseTerms(NamedTuple):
    """σ²(τ) = density²/τ + floor² + walk² τ/3"""

    density: float
    floor: float  # flicker noise, or bias instability
    walk: float

    def parts(self, tau: Array) -> Array:
        return _shapes(tau) * np.square(self)


def allan_variance(values: Array, dt: float) -> tuple[Array, Array]:
    """The averaging times τ, and the overlapping variance of each column at each."""
    longest = len(values) // _LEAST_CLUSTERS
    count = int(_POINTS_PER_DECADE * np.log10(longest)) + 2
    sizes = np.unique(np.geomspace(1, longest, count).round().astype(int))
    sums = np.cumsum(np.vstack([np.zeros(values.shape[1]), values - values.mean(axis=0)]), axis=0)
    variances = []
    for size in sizes:
        # Clusters that overlap by more than this tell nothing new.
        step = max(size // 8, 1)
        change = sums[2 * size :: step] - 2.0 * sums[size:-size:step] + sums[: -2 * size : step]
        variances.append(np.mean(change**2, axis=0) / (2.0 * size**2))
    return sizes * dt, np.array(variances)


def fit_noise(tau: Array, variance: Array) -> NoiseTerms:
    """Each point counts by its certainty: relative to its size, that falls as 1/√τ."""
    fitted = tau >= _SHORTEST_FITTED_S
    tau, variance = tau[fitted], variance[fitted]
    shapes, expected = _shapes(tau), np.maximum(variance, 1e-9 * variance.max())
    for _ in range(5):  # weights from the data alone would favour the points that fell low
        weights = 1.0 / (expected * np.sqrt(tau))
        design = shapes * weights[:, None]
        scales = np.linalg.norm(design, axis=0)
        squares = nnls(design / scales, variance * weights)[0] / scales
        expected = shapes @ squares
    return NoiseTerms(*map(float, np.sqrt(squares)))


def shows_walk(terms: NoiseTerms, tau: Array) -> bool:
    """Whether the curve has clearly turned upwards by its end, and not just by chance."""
    white, floor, walk = terms.parts(tau)[-1]
    return bool(walk > 4.0 * white + floor)


def _shapes(tau: Array) -> Array:
    return np.column_stack([1.0 / tau, np.ones(len(tau)), tau / 3.0])
