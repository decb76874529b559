"""A small Kalman filter as one array: the rows of its covariance, and then four more.

A measurement is written into H, and goes through `expect`, `weigh` and `correct`. Nothing is
allocated under numba, and without it numpy does the loops.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import COMPILED, inline

H, CROSS, GAIN, MEAN = range(-4, 0)  # CROSS is the covariance of `H · state` with each state


def new(stds: ArrayLike) -> Array:
    return np.vstack([np.diag(np.square(stds)), np.zeros((-H, np.size(stds)))])


@inline
def reset(belief: Array, first: int, count: int, variance: float) -> None:
    """Make some states zero, and independent of all others."""
    for index in range(first, first + count):
        for other in range(belief.shape[1]):
            belief[index, other] = belief[other, index] = 0.0
        belief[MEAN, index], belief[index, index] = 0.0, variance


@inline
def inflate(belief: Array, first: int, count: int, variance: float, largest: float) -> None:
    for index in range(first, first + count):
        belief[index, index] += max(0.0, min(variance, largest - belief[index, index]))


@inline
def expect(belief: Array) -> tuple[float, float]:
    """The mean and variance of `H · state`. Fills in CROSS, and clears H."""
    h, cross = belief[H], belief[CROSS]
    mean = variance = 0.0
    if COMPILED:
        for column in range(len(h)):
            cross[column] = 0.0
        for row in range(len(h)):
            weight = h[row]
            if weight != 0.0:
                for column in range(len(h)):
                    cross[column] += weight * belief[row, column]
        for row in range(len(h)):
            if h[row] != 0.0:
                mean += h[row] * belief[MEAN, row]
                variance += h[row] * cross[row]
                h[row] = 0.0
    else:
        np.dot(h, belief[:H], cross)
        mean, variance = float(np.dot(h, belief[MEAN])), float(np.dot(h, cross))
        h.fill(0.0)
    return mean, variance


@inline
def couple(belief: Array, index: int) -> None:
    """P ← F P Fᵀ, for an F that adds `H · state` to one state."""
    _, variance = expect(belief)
    belief[CROSS, index] += belief[CROSS, index] + variance
    if COMPILED:
        for other in range(belief.shape[1]):
            belief[other, index] = belief[index, other] = (
                belief[index, other] + belief[CROSS, other]
            )
    else:
        belief[index] += belief[CROSS]
        belief[:H, index] = belief[index]


@inline
def weigh(belief: Array, variance: float) -> None:
    """Fill in Kalman's GAIN, for an innovation of this `variance`."""
    if COMPILED:
        for index in range(belief.shape[1]):
            belief[GAIN, index] = belief[CROSS, index] * (1.0 / variance)
    else:
        belief[GAIN] = belief[CROSS] * (1.0 / variance)


@inline
def correct(belief: Array, innovation: float, variance: float) -> None:
    """Joseph's form, which holds for any gain k: P ← P − k cᵀ − c kᵀ + k S kᵀ."""
    gain, half = belief[GAIN], belief[CROSS]
    if COMPILED:
        for row in range(len(gain)):
            half[row] -= 0.5 * variance * gain[row]
            belief[MEAN, row] += gain[row] * innovation
        for row in range(len(gain)):
            k, c = gain[row], half[row]
            if k != 0.0 or c != 0.0:
                for column in range(len(gain)):
                    belief[row, column] -= k * half[column] + c * gain[column]
    else:
        change = np.outer(gain, half - 0.5 * variance * gain)
        belief[:H] -= change + change.T
        belief[MEAN] += gain * innovation
