"""Moving an estimate onto a truth that has a frame of its own."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from fusion_ros.commands.evaluate.poses import Poses, known, rotation, wxyz_of
from fusion_ros.core.arrays import Array

ALIGNMENTS = ("none", "yaw", "rigid")
_LEAST_SPREAD_M = 0.3  # within which a path shows no direction


def aligned(estimate: Poses, truth: Poses, how: str) -> Poses:
    """`yaw` shifts it and turns it about up; `rigid` may tilt it too. Rows share their stamps."""
    if how == "none":
        return estimate
    placed = known(estimate.position[:, :2]) & known(truth.position[:, :2])
    heights = known(estimate.position) & known(truth.position)
    rows = heights if heights.any() else placed
    ours, theirs = np.nan_to_num(estimate.position[rows]), np.nan_to_num(truth.position[rows])
    centres = (ours.mean(axis=0), theirs.mean(axis=0)) if rows.any() else np.zeros((2, 3))
    ours, theirs = ours - centres[0], theirs - centres[1]

    correlation = theirs.T @ ours
    turned = known(estimate.quaternion) & known(truth.quaternion)
    if turned.any() and np.sum(theirs[:, :2] ** 2) <= len(theirs) * _LEAST_SPREAD_M**2:
        offsets = rotation(truth.quaternion[turned]) * rotation(estimate.quaternion[turned]).inv()
        correlation = offsets.as_matrix().sum(axis=0)
    turn = _best_turn(correlation, tilting=how == "rigid" and (heights.any() or not placed.any()))

    matrix = turn.as_matrix()
    position = (np.nan_to_num(estimate.position) - centres[0]) @ matrix.T + centres[1]
    quaternion, rows = estimate.quaternion.copy(), known(estimate.quaternion)
    if rows.any():
        quaternion[rows] = wxyz_of(turn * rotation(quaternion[rows]))
    return replace(
        estimate,
        position=np.where(np.isnan(estimate.position), np.nan, position),
        quaternion=quaternion,
        position_cov=matrix @ estimate.position_cov @ matrix.T,
        attitude_cov=matrix @ estimate.attitude_cov @ matrix.T,
    )


def _best_turn(correlation: Array, tilting: bool) -> Rotation:
    """The rotation R with the greatest trace(Rᵀ correlation): Kabsch's, or its planar case."""
    if tilting:
        left, _, right = np.linalg.svd(correlation)
        return Rotation.from_matrix(left * (1.0, 1.0, np.linalg.det(left @ right)) @ right)
    (xx, xy), (yx, yy) = correlation[:2, :2]
    return Rotation.from_euler("z", np.arctan2(yx - xy, xx + yy))
