"""The gyro's bias and scale, and the accelerometer's bias.

The gyro's is learned twice. LEVEL is the tilt loop's, which hears only of gravity and rest. FULL
hears of heading references too, and drives the heading alone, so no magnet can reach the tilt.
"""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude import gaps
from fusion_ros.estimators.attitude.state import accrue, each_times, fields
from fusion_ros.geometry.spatial import Vector, add_scaled, cross, dot, scale, subtract, vector_at

START_STD = 0.02  # rad/s
LEAST_WALK = 1.5e-4  # rad/s/√s; errors of scale and alignment look like a wandering bias too
LARGEST = 0.5  # rad/s

# LEVEL and FULL are each a vector and the three rows of its covariance.
LEVEL, FULL, SCALE, ACCEL, WALK, LEARNING, END = fields(gaps.END, 12, 12, 3, 3, 1, 1)


def start(x: Array, learning: bool, walk: float) -> None:
    x[LEARNING], x[WALK] = learning, max(LEAST_WALK, walk)
    for first in (LEVEL, FULL):
        x[first + 3 : first + 12 : 4] = learning * START_STD**2


def carry_back(x: Array, last: Array) -> None:
    """Take over what a run in the other direction of time has learned. That negates a bias."""
    x[LEVEL:WALK] = last[LEVEL:WALK]
    for first in (LEVEL, FULL):
        x[first : first + 3] *= -1.0


@inline
def corrected(x: Array, gyro: Vector) -> Vector:
    """(1 − s) (ω − b)"""
    rate = subtract(gyro, vector_at(x, LEVEL))
    return subtract(rate, each_times(vector_at(x, SCALE), rate))


@inline
def doubt(x: Array, variance: float) -> None:
    """Let FULL have changed by this much on each axis, up to the doubt at the start."""
    for diagonal in (FULL + 3, FULL + 7, FULL + 11):
        x[diagonal] += max(0.0, min(variance, START_STD**2 - x[diagonal]))


@inline
def _covariance_times(x: Array, first: int, h: Vector) -> Vector:
    product = scale(vector_at(x, first + 3), h[0])
    product = add_scaled(product, vector_at(x, first + 6), h[1])
    return add_scaled(product, vector_at(x, first + 9), h[2])


@inline
def variance_along(x: Array, first: int, h: Vector) -> float:
    return abs(dot(h, _covariance_times(x, first, h)))


@inline
def learn(x: Array, h: Vector, innovation: float, noise: float) -> None:
    """Take in `innovation = h · (true bias − FULL) + noise`."""
    u = _covariance_times(x, FULL, h)
    gain = scale(u, 1.0 / (abs(dot(h, u)) + noise))
    for axis in range(3):
        accrue(x, FULL + 3 + 3 * axis, gain, -u[axis])
        x[FULL + axis] = max(-LARGEST, min(LARGEST, x[FULL + axis] + gain[axis] * innovation))


@inline
def overhear(x: Array, covariance: Vector, innovation: float, variance: float) -> None:
    """Tell FULL of an innovation that has this `covariance` c with LEVEL, before LEVEL takes it.

    For the bias alone, that is a measurement with h = P⁻¹ c.
    """
    a, b, c = vector_at(x, LEVEL + 3), vector_at(x, LEVEL + 6), vector_at(x, LEVEL + 9)
    h = (dot(cross(b, c), covariance), dot(cross(c, a), covariance), dot(cross(a, b), covariance))
    h = scale(h, 1.0 / dot(a, cross(b, c)))
    explained = dot(h, subtract(vector_at(x, FULL), vector_at(x, LEVEL)))
    learn(x, h, innovation - explained, abs(variance - dot(h, covariance)))
