"""How states and measurements are added, subtracted and averaged."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.geometry import quaternion

_MEAN_ROUNDS = 20


class Space:
    """Plain vectors. For angles or a manifold, override `add` and `difference`.

    A covariance is that of the differences, which may have fewer elements than a point.
    """

    def add(self, point: Array, step: Array) -> Array:
        return point + step

    def difference(self, point: Array, reference: Array) -> Array:
        """The step that leads from `reference` to `point`."""
        return point - reference

    def mean(self, points: Array, weights: Array) -> Array:
        """The point from which the weighted differences sum to zero."""
        mean = points[0]
        for _ in range(_MEAN_ROUNDS):
            steps = np.array([self.difference(point, mean) for point in points])
            step = weights @ steps
            mean = self.add(mean, step)
            if np.all(np.abs(step) <= 1e-12 * (np.abs(weights) @ np.abs(steps))):
                break
        return mean

    def dimension(self, point: Array) -> int:
        return len(self.difference(point, point))


class WithAngles(Space):
    """Vectors whose elements at `indices` are angles, kept within ±π."""

    def __init__(self, *indices: int) -> None:
        self._indices = list(indices)

    def add(self, point: Array, step: Array) -> Array:
        return self._wrapped(point + step)

    def difference(self, point: Array, reference: Array) -> Array:
        return self._wrapped(point - reference)

    def _wrapped(self, values: Array) -> Array:
        if not all(-len(values) <= index < len(values) for index in self._indices):
            raise FusionError(f"The angles {self._indices} don't fit a vector of {len(values)}.")
        values[self._indices] -= 2.0 * np.pi * np.round(values[self._indices] / (2.0 * np.pi))
        return values


class Rotations(Space):
    """Unit quaternions, with steps as rotation vectors in body axes."""

    def add(self, point: Array, step: Array) -> Array:
        return quaternion.multiply(point, quaternion.exp(step))

    def difference(self, point: Array, reference: Array) -> Array:
        return quaternion.log(quaternion.multiply(quaternion.conjugate(reference), point))


VECTORS = Space()
