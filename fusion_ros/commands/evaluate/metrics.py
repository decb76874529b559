"""Errors of an estimate against a truth at the same stamps. Absolute and relative are as in evo."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from fusion_ros.commands.evaluate.poses import Poses, known, rotation
from fusion_ros.core.arrays import Array

Score = dict[str, Any]  # ready for JSON; None for what can't be measured
_CHI_SQUARED_95 = 5.991  # for two degrees of freedom


def score(estimate: Poses, truth: Poses, delta_m: float) -> Score:
    miss = estimate.position - truth.position
    turn, tilt = _attitude_errors(estimate.quaternion, truth.quaternion)
    relative_m, relative_deg = _relative_errors(estimate, truth, delta_m)
    return {
        "position_m": statistics(np.linalg.norm(miss, axis=1)),
        "horizontal_m": statistics(np.linalg.norm(miss[:, :2], axis=1)),
        "attitude_deg": statistics(np.degrees(np.linalg.norm(turn, axis=1))),
        "tilt_deg": statistics(np.degrees(tilt)),
        "relative_m": statistics(relative_m),
        "relative_deg": statistics(relative_deg),
        **consistency(miss[:, :2], estimate.position_cov[:, :2, :2]),
        "position_nees": _mean(_squared_sigmas(miss, estimate.position_cov) / 3.0),
        "attitude_nees": _mean(_squared_sigmas(turn, estimate.attitude_cov) / 3.0),
    }


def statistics(errors: Array) -> dict[str, float] | None:
    errors = errors[np.isfinite(errors)]
    if len(errors) == 0:
        return None
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mean": float(np.mean(errors)),
        "median": float(np.median(errors)),
        "max": float(np.max(errors)),
        "count": len(errors),
    }


def consistency(horizontal_miss: Array, covariance: Array) -> Score:
    """An honest covariance has 0.95 inside, and a median of 1.18 sigmas."""
    squared = _squared_sigmas(horizontal_miss, covariance)
    return {
        "inside_95": _mean(squared < _CHI_SQUARED_95),
        "median_sigmas": float(np.sqrt(np.median(squared))) if len(squared) else None,
    }


def _mean(values: np.ndarray) -> float | None:
    return float(np.mean(values)) if len(values) else None


def _squared_sigmas(errors: Array, covariances: Array) -> Array:
    """eᵀ P⁻¹ e, for the rows that have an error and a usable covariance."""
    rows = known(errors) & known(covariances)
    errors, covariances = errors[rows], covariances[rows]
    rows = np.linalg.det(covariances) > 0.0
    weighted = np.linalg.solve(covariances[rows], errors[rows, :, None])[:, :, 0]
    return np.sum(errors[rows] * weighted, axis=1)


def _attitude_errors(estimated: Array, true: Array) -> tuple[Array, Array]:
    """Rotation vectors in the world's axes, and the angles between the two ideas of up."""
    turn, tilt = np.full((len(true), 3), np.nan), np.full(len(true), np.nan)
    rows = known(estimated) & known(true)
    if rows.any():
        error = rotation(estimated[rows]) * rotation(true[rows]).inv()
        up = error.apply((0.0, 0.0, 1.0))
        turn[rows], tilt[rows] = error.as_rotvec(), np.arctan2(np.hypot(*up.T[:2]), up[:, 2])
    return turn, tilt


def _relative_errors(estimate: Poses, truth: Poses, delta_m: float) -> tuple[Array, Array]:
    """The errors of the motion over each `delta_m` of the true path, in metres and degrees.

    Each motion is seen from the pose at its start, or in the world's axes if attitude is missing.
    """
    if not (known(estimate.position) & known(truth.position)).any():  # no heights: on the level
        estimate, truth = (
            replace(poses, position=np.where((True, True, False), poses.position, 0.0))
            for poses in (estimate, truth)
        )
    placed = known(estimate.position) & known(truth.position)
    posed = placed & known(estimate.quaternion) & known(truth.quaternion)
    rows = posed if posed.any() else placed
    estimate, truth = estimate[rows], truth[rows]
    marks = _marks(truth.position, delta_m)
    if len(marks) < 2:
        return np.empty(0), np.empty(0)
    moves = [np.diff(poses.position[marks], axis=0) for poses in (estimate, truth)]
    if not posed.any():
        return np.linalg.norm(moves[0] - moves[1], axis=1), np.empty(0)
    ours, theirs = rotation(estimate.quaternion[marks]), rotation(truth.quaternion[marks])
    miss = ours[:-1].inv().apply(moves[0]) - theirs[:-1].inv().apply(moves[1])
    turn = (theirs[:-1].inv() * theirs[1:]).inv() * ours[:-1].inv() * ours[1:]
    return np.linalg.norm(miss, axis=1), np.degrees(turn.magnitude())


def _marks(path: Array, delta_m: float) -> list[int]:
    """The first row, and each next one that is `delta_m` further along."""
    travelled = np.cumsum(np.linalg.norm(np.diff(path, axis=0, prepend=path[:1]), axis=1))
    marks, row = [], 0
    while row < len(path):
        marks.append(row)
        row = max(row + 1, int(np.searchsorted(travelled, travelled[row] + delta_m)))
    return marks
