"""The gyro's bias and scale, by recursive least squares from what the loops have to correct.

The bias is learned twice. LEVEL hears only of gravity and rest, and drives the tilt. FULL hears of
heading references too, and drives the heading alone, so that no magnet can reach the tilt.
"""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.attitude import compass
from fusion_ros.estimators.attitude.state import accrue, each_times, fields
from fusion_ros.geometry.spatial import Vector, add_scaled, dot, put, scale, subtract, vector_at

START_STD = 0.02  # rad/s
LEAST_WALK = 1.5e-4  # rad/s/√s; errors of scale and alignment look like a wandering bias too
LARGEST = 0.5  # rad/s
SCALE_STD = 0.003  # what a factory calibration leaves

# LEVEL, FULL and SCALE are each a vector and the three rows of its covariance.
LEVEL, FULL, SCALE, APPLIED, WALK, LEARNING, END = fields(compass.END, 12, 12, 12, 3, 1, 1)


def start(x: Array, learning: bool, walk: float) -> None:
    x[LEARNING], x[WALK] = learning, max(LEAST_WALK, walk)
    for first, std in ((LEVEL, START_STD), (FULL, START_STD), (SCALE, SCALE_STD)):
        x[first + 3 : first + 12 : 4] = learning * std**2


def carry_back(x: Array, last: Array) -> None:
    """Take over what a run in the other direction of time has learned. That negates a bias."""
    x[LEVEL:WALK] = last[LEVEL:WALK]
    for first in (LEVEL, FULL, APPLIED):
        x[first : first + 3] *= -1.0


@kernel
def corrected(x: Array, gyro: Vector) -> Vector:
    """(1 − s) (ω − b)"""
    rate = subtract(gyro, vector_at(x, APPLIED))
    return subtract(rate, each_times(vector_at(x, SCALE), rate))


@kernel
def doubt(x: Array, variance: float) -> None:
    """Let the bias have changed by this much on each axis, up to the doubt at the start."""
    for first in (LEVEL, FULL):
        for diagonal in (first + 3, first + 7, first + 11):
            x[diagonal] += x[LEARNING] * max(0.0, min(variance, START_STD**2 - x[diagonal]))


@kernel
def _covariance_times(x: Array, first: int, h: Vector) -> Vector:
    product = scale(vector_at(x, first + 3), h[0])
    product = add_scaled(product, vector_at(x, first + 6), h[1])
    return add_scaled(product, vector_at(x, first + 9), h[2])


@kernel
def variance_along(x: Array, first: int, h: Vector) -> float:
    return abs(dot(h, _covariance_times(x, first, h)))


@kernel
def scepticism(x: Array, first: int, small: float) -> float:
    """A factor on the noise of evidence. Most gyros have a `small` bias, and a few a large one."""
    found = vector_at(x, first)
    return 1.0 + START_STD**2 / (small**2 + dot(found, found))


@kernel
def learn(x: Array, first: int, h: Vector, residual: float, variance: float) -> Vector:
    """Take in `residual = h · (true bias − estimate) + noise`, and return the estimate's change."""
    u = _covariance_times(x, first, h)
    gain = scale(u, 1.0 / (abs(dot(h, u)) + variance))
    for axis in range(3):
        accrue(x, first + 3 + 3 * axis, gain, -u[axis])
    old = vector_at(x, first)
    for axis in range(3):
        x[first + axis] = max(-LARGEST, min(LARGEST, old[axis] + gain[axis] * residual))
    return subtract(vector_at(x, first), old)


@kernel
def learn_both(x: Array, h: Vector, residual: float, variance: float) -> None:
    """As `learn`, for a residual that was left by the APPLIED bias."""
    for first in (LEVEL, FULL):
        explained = dot(h, subtract(vector_at(x, first), vector_at(x, APPLIED)))
        learn(x, first, h, residual - explained, variance)


@kernel
def learn_from_rest(x: Array, rate: Vector, variance: float) -> None:
    left = subtract(rate, vector_at(x, APPLIED))
    for h in ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0)):
        learn_both(x, h, dot(h, left), variance)


@kernel
def apply(x: Array) -> Vector:
    """Start to subtract what LEVEL has learned, and return the change."""
    change = subtract(vector_at(x, LEVEL), vector_at(x, APPLIED))
    put(x, APPLIED, vector_at(x, LEVEL))
    return change
