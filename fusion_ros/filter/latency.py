"""Reading a learned delay as it must be read: most sensors have none."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.filter.state import MOVING, POSITION, VELOCITY, plus
from fusion_ros.geometry.spatial import put, vector_at

PUNCTUAL_ODDS = 3.0  # before any evidence, on the fixes being stamped on time
LATENCY_STD = 0.15  # s; drivers that stamp on arrival are 0.05 to 0.3 s late
IMU_LAG_STD = 0.05  # s; where fixes are late the IMU may be too, and only the difference shows


@kernel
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
    variance = float(P[latency, latency])
    if not variance > 0.0:
        return state, P[:MOVING, :MOVING].copy()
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

    slope, velocity = P[latency] / variance, np.zeros(len(state))
    put(velocity, POSITION, vector_at(state, VELOCITY))
    along = slope - velocity  # how the errors on the fixes' clock go with τ
    moving = P[:MOVING, :MOVING] - variance * np.outer(slope[:MOVING], slope[:MOVING])
    delay_variance = off_time * (variance + (1.0 - off_time) * mean**2)
    moving += delay_variance * np.outer(along[:MOVING], along[:MOVING])
    moving += late_variance * np.outer(velocity[:MOVING], velocity[:MOVING])
    return plus(state, off_time * mean * along - mean * slope + late * velocity), moving


def likely(mean: float, variance: float, prior_std: float = LATENCY_STD) -> float:
    """The expected value of a delay or the like, which stays near zero until the data show it."""
    return mean * chance_of_any(mean, math.sqrt(variance), prior_std) if variance > 0.0 else 0.0
