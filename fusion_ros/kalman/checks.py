"""Checks on a filter's arguments. A lone number serves as a vector or matrix of one element."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError

_ROUNDING = 1e-9


def vector(values: ArrayLike, name: str, size: int | None = None) -> Array:
    array = np.atleast_1d(_finite(values, name))
    if array.ndim != 1 or size not in (None, len(array)):
        raise FusionError(f"{name} must have shape ({size or 'n'},), not {array.shape}.")
    return array


def matrix(values: ArrayLike, name: str, rows: int | None, columns: int | None) -> Array:
    """None stands for any size."""
    array = np.atleast_2d(_finite(values, name))
    if array.ndim != 2 or rows not in (None, len(array)) or columns not in (None, array.shape[1]):
        wanted = f"({rows or 'n'}, {columns or 'm'})"
        raise FusionError(f"{name} must have shape {wanted}, not {np.shape(values)}.")
    return array


def covariance(values: ArrayLike, name: str, size: int | None = None) -> Array:
    size = size or len(np.atleast_2d(_finite(values, name)))
    array = matrix(values, name, size, size)
    # Judged as correlations, so that a state in large units can't hide a fault in a small one.
    variances = np.abs(np.diag(array))
    std = np.sqrt(np.where(variances > 0.0, variances, variances.max() or 1.0))
    scaled = array / np.outer(std, std)
    if np.abs(scaled - scaled.T).max() > _ROUNDING:
        raise FusionError(f"{name} is a covariance, so it must be symmetric.")
    if np.linalg.eigvalsh(scaled)[0] < -_ROUNDING:
        raise FusionError(
            f"{name} is a covariance, so it must be positive semidefinite, "
            f"but it has the eigenvalue {np.linalg.eigvalsh(array)[0]:.3g}."
        )
    return symmetric(array)


def symmetric(array: Array) -> Array:
    return 0.5 * (array + array.T)


def _finite(values: ArrayLike, name: str) -> Array:
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise FusionError(f"{name} must be numbers, in rows of equal length.") from None
    if array.size == 0:
        raise FusionError(f"{name} is empty.")
    if not np.isfinite(array).all():
        raise FusionError(f"{name} holds NaN or an infinity.")
    return array
