"""The Rauch-Tung-Striebel smoother, for any filter that records its predictions."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.kalman.checks import symmetric
from fusion_ros.kalman.spaces import Space


class Prediction(NamedTuple):
    x_before: Array
    P_before: Array
    x_after: Array
    P_after: Array
    cross: Array  # the covariance of the state before with the state after


def rts_smooth(
    predictions: Sequence[Prediction], x: Array, P: Array, space: Space
) -> tuple[Array, Array]:
    """The state before each prediction and after the last, given the final estimate `x`, `P`."""
    means, covariances = [x], [P]
    for step in reversed(predictions):
        gain = _divide(step.cross, step.P_after)
        x = space.add(step.x_before, gain @ space.difference(x, step.x_after))
        P = symmetric(step.P_before + gain @ (P - step.P_after) @ gain.T)
        means.append(x)
        covariances.append(P)
    return np.array(means[::-1]), np.array(covariances[::-1])


def _divide(cross: Array, covariance: Array) -> Array:
    """cross · covariance⁻¹, by least squares: a state that is known exactly makes it singular."""
    std = np.sqrt(np.abs(np.diag(covariance)))
    std[std == 0.0] = 1.0
    correlation = covariance / np.outer(std, std)
    return np.linalg.lstsq(correlation, (cross / std).T, rcond=None)[0].T / std
