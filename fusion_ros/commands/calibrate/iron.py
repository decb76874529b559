"""Hard and soft iron from a tumble or from level circles, or why they can't be found.

A tumble is fitted with an ellipsoid. Circles are fitted so that the field has one level strength
and one part along the IMU's up, so that a slope or waves do little harm.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fusion_ros.commands.calibrate.ellipsoid import (
    evened_out,
    fit_ellipsoid,
    robust_fit,
    scatter_of,
    stretch,
)
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError

_SECTORS = 24
_SPHERE_CELLS = 60
_LEAST_COVERAGE = {"circle": 0.85, "sphere": 0.6}
_MOST_SCATTER = 0.1  # of the radius; as a sideways error that is 6° of heading
_MOST_STRETCH = 2.0  # real soft iron stays well under this; a fit to a flat patch does not
_MOST_TILT = np.radians(30.0)
_TELLING_TILT = np.radians(3.0)  # RMS; several times the error of the IMU's vertical
_REMEDY = (
    "Away from steel and magnets, turn the robot slowly through every attitude; or stand still "
    "for five seconds, then drive two full circles on level ground."
)


class Iron(NamedTuple):
    """corrected = soft @ (read − hard)"""

    hard: Array
    soft: Array
    radius: float  # of the corrected sphere or circle
    coverage: float
    scatter: float  # as a share of the radius
    up: Array | None = None  # for level circles: the mean, in the sensor's axes
    whole: bool = True  # False if the hard iron along up could not be found

    def corrected(self, points: Array) -> Array:
        return (points - self.hard) @ self.soft.T

    def scaled(self, unit: float = 1.0, gain: float = 1.0) -> Iron:
        """For readings that are multiplied by `unit`, to give a field that is `gain` larger."""
        return self._replace(
            hard=unit * self.hard, soft=gain * self.soft, radius=unit * gain * self.radius
        )


def from_tumble(points: Array) -> Iron:
    """The corrected field has one strength."""
    points = points[evened_out(points)]
    fit = fit_ellipsoid(points)
    iron = Iron(fit.centre, fit.matrix, fit.radius, 0.0, 0.0)
    return _judged(iron, fit.residuals(points), fit.rounded(points))


def is_level(ups: Array) -> bool:
    return bool(np.percentile(ups @ _mean_direction(ups), 2) > np.cos(_MOST_TILT))


def from_circles(points: Array, ups: Array, dip: float | None) -> Iron:
    """The corrected field has one level strength, and one part along each sample's `ups`.

    Turning about up can't tell iron from the Earth along up. The Earth's `dip` tells them apart,
    and so does enough tilting. With neither, the hard iron along up is left at zero.
    """
    axes = level_axes(_mean_direction(ups))
    rows = evened_out(points)
    points, ups = points[rows] @ axes.T, ups[rows] @ axes.T
    flat = fit_ellipsoid(points[:, :2])
    size = flat.radius if flat.radius > 0.0 else 1.0
    points = points / size
    middle = float(np.median(points[:, 2]))
    tilting = np.sqrt(np.mean(np.sum(ups[:, :2] ** 2, axis=1))) > _TELLING_TILT
    upward = middle if dip is None else -np.tan(dip)
    whole = dip is not None or bool(tilting)

    def model(numbers: Array) -> tuple[Iron, Array]:
        """The iron, and each reading's misfit on the level and along up."""
        x, y, radius, xx, xy, xz, yz, z, upward = *numbers[:8], numbers[-1]
        if dip is not None:
            upward = -radius * np.tan(dip)
        soft = stretch(np.array([[xx, xy, xz], [xy, -xx, yz], [xz, yz, 0.0]]))
        iron = Iron(np.array([x, y, z if whole else 0.0]), soft, radius, 0.0, 0.0)
        field = iron.corrected(points)
        along = np.sum(field * ups, axis=1)
        level = np.linalg.norm(field - along[:, None] * ups, axis=1)
        return iron, np.array([level - radius, along - upward])

    # Of the hard iron and the field along up, one is fitted; or both, if tilting tells them apart.
    vertical = [middle - upward] * whole + [upward] * (dip is None)
    guess = np.array([*flat.centre / size, 1.0, 0.0, 0.0, 0.0, 0.0, *vertical])
    iron, misfit = model(robust_fit(lambda numbers: model(numbers)[1].ravel(), guess))
    iron = _judged(iron, misfit[0], np.cross(iron.corrected(points), ups)[:, :2]).scaled(size)
    return iron._replace(
        hard=axes.T @ iron.hard, soft=axes.T @ iron.soft @ axes, up=axes[2], whole=whole
    )


def level_axes(up: Array) -> Array:
    """Rows: two level directions, and up."""
    across = np.cross(up, np.eye(3)[np.argmin(np.abs(up))])
    across /= np.linalg.norm(across)
    return np.array([np.cross(across, up), across, up])


def _mean_direction(vectors: Array) -> Array:
    total = vectors.sum(axis=0)
    return total / np.linalg.norm(total)


def _judged(iron: Iron, misfit: Array, vectors: Array) -> Iron:
    """With its scatter and coverage, if they are good enough. `vectors` are 2-D for circles."""
    shape = "circle" if vectors.shape[1] == 2 else "sphere"
    scatter = scatter_of(misfit)
    if scatter > _MOST_SCATTER * iron.radius or np.linalg.cond(iron.soft) > _MOST_STRETCH:
        raise FusionError(
            f"coverage is too poor, or the field too disturbed: the readings lie on no {shape}. "
            f"{_REMEDY} If it did, `fusion-ros inspect` checks the sensors' units and axes."
        )
    coverage = _coverage(vectors[np.abs(misfit) <= 3.0 * scatter])
    if coverage < _LEAST_COVERAGE[shape]:
        raise FusionError(
            f"coverage is too poor: the readings cover {coverage:.0%} of the {shape}, and "
            f"{_LEAST_COVERAGE[shape]:.0%} is needed. {_REMEDY}"
        )
    return iron._replace(coverage=coverage, scatter=scatter / iron.radius)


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
