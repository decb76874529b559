"""Fitting an ellipsoid, or in two dimensions an ellipse, to points of which some are wild."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from fusion_ros.core.arrays import Array

_MOST_POINTS = 2000
_CELLS_ACROSS = 25
_GUESSES = 200
_SIGMA_PER_MEDIAN = 1.4826  # of the absolute value of a normal variable


@dataclass(frozen=True)
class Ellipsoid:
    """The points p with |matrix (p − centre)| = radius; a symmetric matrix of determinant 1."""

    centre: Array
    matrix: Array
    radius: float

    def rounded(self, points: Array) -> Array:
        """The points, moved and stretched onto a sphere about zero."""
        return (points - self.centre) @ self.matrix

    def residuals(self, points: Array) -> Array:
        return np.linalg.norm(self.rounded(points), axis=1) - self.radius


def scatter_of(residuals: Array) -> float:
    """Their standard deviation, wild ones apart; never zero."""
    return max(_SIGMA_PER_MEDIAN * float(np.median(np.abs(residuals))), 1e-15)


def stretch(logarithm: Array) -> Array:
    """The exponential of a symmetric matrix. With no trace, a fit can't shrink it to nothing."""
    values, axes = np.linalg.eigh(logarithm)
    return axes * np.exp(np.clip(values, -10.0, 10.0)) @ axes.T


def evened_out(points: Array) -> np.ndarray:
    """The rows of a few thousand points, thinned where they crowd, so that no long rest rules."""
    low, high = np.percentile(points, (0.1, 99.9), axis=0)
    cell_size = np.max(high - low) / _CELLS_ACROSS or 1.0
    rows = np.random.default_rng(0).permutation(len(points))
    _, cells, counts = np.unique(
        np.floor(points[rows] / cell_size), axis=0, return_inverse=True, return_counts=True
    )
    place_in_cell = np.empty(len(points))
    firsts = np.repeat(np.cumsum(counts) - counts, counts)
    place_in_cell[np.argsort(cells.ravel(), kind="stable")] = np.arange(len(points)) - firsts
    return rows[place_in_cell < np.mean(counts)][:_MOST_POINTS]


def robust_fit(residuals: Callable[[Array], Array], numbers: Array) -> Array:
    """Least squares with Cauchy's loss. What counts as wild narrows as the fit improves."""
    for _ in range(3):
        wild = 2.0 * scatter_of(residuals(numbers))
        numbers = least_squares(
            residuals, numbers, loss="cauchy", f_scale=wild, ftol=1e-6, max_nfev=25
        ).x
    return numbers


def fit_ellipsoid(points: Array) -> Ellipsoid:
    """A robust fit of the distances, from the best of many guessed spheres."""
    middle = np.median(points, axis=0)
    size = float(np.mean(np.abs(points - middle))) or 1.0
    unit = (points - middle) / size
    dimension = points.shape[1]

    rng = np.random.default_rng(0)
    spheres = (_sphere(rng.choice(unit, 2 * dimension)) for _ in range(_GUESSES))
    guess = min(spheres, key=lambda sphere: scatter_of(sphere.residuals(unit)))
    stretches = np.zeros(dimension * (dimension + 1) // 2 - 1)
    numbers = np.concatenate([guess.centre, [guess.radius], stretches])
    numbers = robust_fit(lambda numbers: _from_numbers(numbers, dimension).residuals(unit), numbers)
    found = _from_numbers(numbers, dimension)
    return Ellipsoid(middle + size * found.centre, found.matrix, size * found.radius)


def _sphere(points: Array) -> Ellipsoid:
    """|p|² = 2 p·c + k is linear in the centre c."""
    design = np.column_stack([2.0 * points, np.ones(len(points))])
    centre = np.linalg.lstsq(design, np.sum(points**2, axis=1), rcond=None)[0][:-1].astype(float)
    radius = float(np.mean(np.linalg.norm(points - centre, axis=1)))
    return Ellipsoid(centre, np.eye(len(centre)), radius)


def _from_numbers(numbers: Array, dimension: int) -> Ellipsoid:
    logarithm = np.zeros((dimension, dimension))
    logarithm[np.tril_indices(dimension)] = [*numbers[dimension + 1 :], 0.0]
    logarithm[-1, -1] = -np.trace(logarithm)
    return Ellipsoid(numbers[:dimension], stretch(logarithm), float(numbers[dimension]))
