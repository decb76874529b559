"""Reading a learned delay as it must be read: most sensors have none."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.products import accumulate, add_product
from fusion_ros.filter.state import MOVING, POSITION, VELOCITY, plus
from fusion_ros.geometry.spatial import put, vector_at

PUNCTUAL_ODDS = 3.0  # before any evidence, on the fixes being stamped on time
LATENCY_STD = 0.15  # s; drivers that stamp on arrival are 0.05 to 0.3 s late
IMU_LAG_STD = 0.05  # s; where fixes are late the IMU may be too, and only the difference shows


@inline
def chance_of_any(mean: float, std: float, prior_std: float) -> float:
    """That there is a delay at all, given its estimate: Savage and Dickey's ratio."""
    return 1.0 / (1.0 + PUNCTUAL_ODDS * prior_std / std * math.exp(-0.5 * (mean / std) ** 2))


@kernel
def on_true_clock(state: Array, P: Array, latency: int) -> tuple[Array, Array]:
    """The state, and the moving errors' covariance, with the latency τ read as it must be.

    Most fixes are on time, which one Gaussian can't say. And a stamp can only be late, so a
    negative τ means that it is the IMU which lags. The position is then that on the fixes' clock,
    p − v τ, plus v · max(τ, 0).
    """
    variance, moving = float(P[latency, latency]), P[:MOVING, :MOVING].copy()
    if not variance > 0.0:
        return state, moving
    mean, std = float(state[latency]), math.sqrt(variance)
    density = math.exp(-0.5 * mean**2 / variance)
    off_time = chance_of_any(mean, std, LATENCY_STD)
    positive, bell = (
        0.5 * math.erfc(-mean / std / math.sqrt(2.0)),
        std * density / math.sqrt(math.tau),
    )
    late = off_time * (mean * positive + bell)  # the mean of max(τ, 0), and then its variance
    late_variance = off_time * ((mean**2 + variance) * positive + mean * bell) - late**2
    late_variance += off_time * IMU_LAG_STD**2
    delay_variance = off_time * (variance + (1.0 - off_time) * mean**2)

    slope, velocity = np.zeros((1, len(state))), np.zeros((1, len(state)))
    accumulate(slope[0], P[latency], 1.0 / variance)
    put(velocity[0], POSITION, vector_at(state, VELOCITY))
    along, error = slope.copy(), np.zeros(len(state))
    accumulate(along[0], velocity[0], -1.0)  # how the errors on the fixes' clock go with τ
    for direction, shift, spread in (
        (slope, -mean, -variance),
        (along, off_time * mean, delay_variance),
        (velocity, late, late_variance),
    ):
        accumulate(error, direction[0], shift)
        add_product(moving, direction[:, :MOVING].copy(), direction[:, :MOVING].copy(), spread)
    return plus(state, error), moving


def likely(mean: float, variance: float, prior_std: float = LATENCY_STD) -> float:
    """The expected value of a delay or the like, which stays near zero until the data show it."""
    return mean * chance_of_any(mean, math.sqrt(variance), prior_std) if variance > 0.0 else 0.0
