"""Fitting an ellipsoid, or in two dimensions an ellipse, to points of which some are wild."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from fusion_ros.core.arrays import Array

_MOST_POINTS = 4000
_CELLS_ACROSS = 25
_GUESSES = 200
_SIGMA_PER_MEDIAN = 1.4826  # of the absolute value of a normal variable


@dataclass(frozen=True)
class Ellipsoid:
    """The points p with |matrix (p − centre)| = radius. The matrix is symmetric, of determinant 1."""

    centre: Array
    matrix: Array
    radius: float

    def rounded(self, points: Array) -> Array:
        """The points, moved and stretched onto a sphere about zero."""
        return (points - self.centre) @ self.matrix

    def residuals(self, points: Array) -> Array:
        return np.linalg.norm(self.rounded(points), axis=1) - self.radius

    def scatter(self, points: Array) -> float:
        """The standard deviation of the residuals, wild ones apart."""
        scatter = _SIGMA_PER_MEDIAN * float(np.median(np.abs(self.residuals(points))))
        return max(scatter, 1e-6 * abs(self.radius))

    def inliers(self, points: Array) -> np.ndarray:
        return np.abs(self.residuals(points)) <= 3.0 * self.scatter(points)


def evened_out(points: Array) -> Array:
    """A few thousand of the points, thinned where they crowd, so that a long rest rules nothing."""
    low, high = np.percentile(points, (0.1, 99.9), axis=0)
    cell_size = np.max(high - low) / _CELLS_ACROSS or 1.0
    points = np.random.default_rng(0).permutation(points)
    _, cells, counts = np.unique(
        np.floor(points / cell_size), axis=0, return_inverse=True, return_counts=True
    )
    place_in_cell = np.empty(len(points))
    firsts = np.repeat(np.cumsum(counts) - counts, counts)
    place_in_cell[np.argsort(cells.ravel(), kind="stable")] = np.arange(len(points)) - firsts
    return points[place_in_cell < np.mean(counts)][:_MOST_POINTS]


def fit_ellipsoid(points: Array) -> Ellipsoid:
    """Least squares of the distances, with Cauchy's loss, from the best of many guessed spheres."""
    middle = np.median(points, axis=0)
    size = float(np.mean(np.abs(points - middle))) or 1.0
    unit = (points - middle) / size
    dimension = points.shape[1]

    rng = np.random.default_rng(0)
    spheres = (_sphere(rng.choice(unit, 2 * dimension)) for _ in range(_GUESSES))
    guess = min(spheres, key=lambda sphere: sphere.scatter(unit))
    stretches = np.zeros(dimension * (dimension + 1) // 2 - 1)
    numbers = np.concatenate([guess.centre, [guess.radius], stretches])
    for _ in range(3):  # what counts as wild narrows as the fit improves
        numbers = least_squares(
            lambda numbers: _from_numbers(numbers, dimension).residuals(unit),
            numbers,
            loss="cauchy",
            f_scale=2.0 * _from_numbers(numbers, dimension).scatter(unit) or 1.0,
            max_nfev=40,
        ).x
    found = _from_numbers(numbers, dimension)
    return Ellipsoid(middle + size * found.centre, found.matrix, size * found.radius)


def _sphere(points: Array) -> Ellipsoid:
    """|p|² = 2 p·c + k is linear in the centre c."""
    design = np.column_stack([2.0 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.sum(points**2, axis=1), rcond=None)[0][:-1].astype(float)
    radius = float(np.mean(np.linalg.norm(points - centre, axis=1)))
    return Ellipsoid(centre, np.eye(len(centre)), radius)


def _from_numbers(numbers: Array, dimension: int) -> Ellipsoid:
    """The matrix is the exponential of one with no trace, so the fit can't shrink it to nothing."""
    logarithm = np.zeros((dimension, dimension))
    logarithm[np.tril_indices(dimension)] = [*numbers[dimension + 1 :], 0.0]
    logarithm[-1, -1] = -np.trace(logarithm)
    values, axes = np.linalg.eigh(logarithm)
    matrix = axes * np.exp(np.clip(values, -10.0, 10.0)) @ axes.T
    return Ellipsoid(numbers[:dimension], matrix, float(numbers[dimension]))
