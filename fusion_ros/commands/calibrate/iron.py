"""Hard and soft iron from a tumble or from level circles, or the reason that they can't be found."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fusion_ros.commands.calibrate.ellipsoid import Ellipsoid, evened_out, fit_ellipsoid
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError

_SECTORS = 24
_SPHERE_CELLS = 60
_LEAST_COVERAGE = {2: 0.85, 3: 0.6}  # of the circle, and of the sphere
_MOST_SCATTER = 0.1  # of the radius; as a sideways error that is 6° of heading
_MOST_STRETCH = 2.0  # real soft iron stays well under this; a fit to a flat patch does not
_REMEDY = (
    "Away from steel and magnets, turn the robot slowly through every attitude, or drive two full "
    "circles on level ground."
)


class Iron(NamedTuple):
    """corrected = soft @ (read − hard)"""

    hard: Array
    soft: Array
    coverage: float
    scatter: float  # as a share of the radius
    up: Array | None = None  # for level circles, in the sensor's axes

    def corrected(self, points: Array) -> Array:
        return (points - self.hard) @ self.soft.T


def from_tumble(points: Array) -> Iron:
    fit, coverage, scatter = _checked_fit(evened_out(points))
    return Iron(fit.centre, fit.matrix, coverage, scatter)


def from_circles(points: Array, up: Array) -> Iron:
    """Circles can't tell iron from the Earth along `up`, so there the mean reading is kept."""
    axes = level_axes(up)
    level = evened_out(points) @ axes.T
    fit, coverage, scatter = _checked_fit(level[:, :2])
    level = level[fit.inliers(level[:, :2])]
    # Soft iron also leaks the level field into the upward reading, which tilts the circle.
    design = np.column_stack([level[:, :2] - fit.centre, np.ones(len(level))])
    leak = np.linalg.lstsq(design, level[:, 2], rcond=None)[0][:2]
    soft = np.eye(3)
    soft[:2, :2], soft[2, :2] = fit.matrix, -leak
    return Iron(axes[:2].T @ fit.centre, axes.T @ soft @ axes, coverage, scatter, up)


def matched(iron: Iron, points: Array, field_enu: Array) -> Iron:
    """Scaled to the Earth's field there. For circles that also gives the hard iron along up."""
    corrected = iron.corrected(points)
    if iron.up is None:
        factor = np.linalg.norm(field_enu) / np.median(np.linalg.norm(corrected, axis=1))
        return iron._replace(soft=factor * iron.soft)
    level = np.median(np.linalg.norm(np.cross(corrected, iron.up), axis=1))
    factor = np.hypot(*field_enu[:2]) / level
    excess = np.median(corrected @ iron.up) - field_enu[2] / factor
    return iron._replace(hard=iron.hard + excess * iron.up, soft=factor * iron.soft)


def level_axes(up: Array) -> Array:
    """Rows: two level directions, and up."""
    across = np.cross(up, np.eye(3)[np.argmin(np.abs(up))])
    across /= np.linalg.norm(across)
    return np.array([np.cross(across, up), across, up])


def _checked_fit(points: Array) -> tuple[Ellipsoid, float, float]:
    dimension = points.shape[1]
    shape = "circle" if dimension == 2 else "sphere"
    fit = fit_ellipsoid(points)
    scatter = fit.scatter(points) / fit.radius if fit.radius > 0.0 else np.inf
    if scatter > _MOST_SCATTER or np.linalg.cond(fit.matrix) > _MOST_STRETCH:
        raise FusionError(
            f"coverage is too poor, or the field too disturbed: the readings lie on no {shape}. "
            + _REMEDY
        )
    coverage = _coverage(fit.rounded(points[fit.inliers(points)]))
    if coverage < _LEAST_COVERAGE[dimension]:
        raise FusionError(
            f"coverage is too poor: the readings cover {coverage:.0%} of the {shape}, and "
            f"{_LEAST_COVERAGE[dimension]:.0%} is needed. {_REMEDY}"
        )
    return fit, coverage, scatter


def _coverage(vectors: Array) -> float:
    """The share of equal cells, round the circle or the sphere, that hold a few of the vectors."""
    if vectors.shape[1] == 2:
        angle = 2.0 * np.pi * np.arange(_SECTORS) / _SECTORS
        cells = np.column_stack([np.cos(angle), np.sin(angle)])
    else:  # a Fibonacci lattice
        index = np.arange(_SPHERE_CELLS)
        z, angle = 1.0 - (2.0 * index + 1.0) / _SPHERE_CELLS, np.pi * (3.0 - np.sqrt(5.0)) * index
        cells = np.column_stack([np.cos(angle), np.sin(angle), z / np.sqrt(1.0 - z**2)])
        cells /= np.linalg.norm(cells, axis=1, keepdims=True)
    counts = np.bincount(np.argmax(vectors @ cells.T, axis=1), minlength=len(cells))
    return float(np.mean(counts >= 2))
