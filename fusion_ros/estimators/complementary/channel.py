"""One channel of the blend: integrated force for the short term, measurements for the long.

Level vectors are complex numbers, east + i · north. With `f` the force in the level frame,

    position′ = velocity        velocity′ = turn · f + offset

where `turn` takes the level frame to ENU and `offset` is what tilt and bias add. This is linear in
`turn`, so the heading is found from any start, and while it is unknown `turn` is near zero and
the force is simply not used. Both level axes share their gains. Height is a channel with a real
`f` and a `turn` of one.

A channel is four rows, each of four covariances and then the value.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from fusion_ros.core.kernel import inline

Channels = NDArray[np.complex128]
Weights = tuple[complex, complex, complex, complex]  # of the four values, in a measurement

POSITION, VELOCITY, OFFSET, TURN = range(4)
_ROW = 5
LEVEL, HEIGHT, SIZE = 0, 4 * _ROW, 8 * _ROW


@inline
def value(z: Channels, channel: int, part: int) -> complex:
    return z[channel + _ROW * part + 4]


@inline
def covariance(z: Channels, channel: int, part: int, other: int) -> complex:
    return z[channel + _ROW * part + other]


@inline
def variance(z: Channels, channel: int, part: int) -> float:
    """Along each axis."""
    return abs(z[channel + _ROW * part + part].real)


@inline
def shift(z: Channels, channel: int, part: int, change: complex, added_variance: float) -> None:
    z[channel + _ROW * part + 4] += change
    z[channel + _ROW * part + part] += added_variance


@inline
def restart(z: Channels, channel: int, part: int, new_value: complex, new_variance: float) -> None:
    for other in range(4):
        z[channel + _ROW * part + other] = z[channel + _ROW * other + part] = 0j
    z[channel + _ROW * part + 4] = new_value
    z[channel + _ROW * part + part] = new_variance + 0j


@inline
def advance(z: Channels, channel: int, span: float, by_turn: Weights) -> None:
    """x ← F x and P ← F P Fᴴ, where `by_turn` is the last column of F."""
    a, b, c, d = by_turn
    for column in range(5):
        _advance_line(z, channel + column, _ROW, span, by_turn)
    mirrored = (a.conjugate(), b.conjugate(), c.conjugate(), d.conjugate())
    for row in range(4):
        _advance_line(z, channel + _ROW * row, 1, span, mirrored)


@inline
def _advance_line(z: Channels, first: int, stride: int, span: float, by_turn: Weights) -> None:
    velocity, offset, turn = z[first + stride], z[first + 2 * stride], z[first + 3 * stride]
    z[first] += span * (velocity + 0.5 * span * offset) + by_turn[0] * turn
    z[first + stride] = velocity + span * offset + by_turn[1] * turn
    z[first + 2 * stride] = offset + by_turn[2] * turn
    z[first + 3 * stride] = by_turn[3] * turn


@inline
def _weigh(z: Channels, first: int, stride: int, h: Weights) -> complex:
    total = h[0] * z[first] + h[1] * z[first + stride]
    return total + h[2] * z[first + 2 * stride] + h[3] * z[first + 3 * stride]


@inline
def _cross_covariance(z: Channels, channel: int, h: Weights) -> Weights:
    """h P"""
    return (
        _weigh(z, channel, _ROW, h),
        _weigh(z, channel + 1, _ROW, h),
        _weigh(z, channel + 2, _ROW, h),
        _weigh(z, channel + 3, _ROW, h),
    )


@inline
def expect(z: Channels, channel: int, h: Weights) -> tuple[complex, float]:
    """What a measurement should read, and the variance of that along each axis."""
    cross, total = _cross_covariance(z, channel, h), 0.0
    for part in range(4):
        total += (cross[part] * h[part].conjugate()).real
    return _weigh(z, channel + 4, _ROW, h), abs(total)


@inline
def pull(z: Channels, channel: int, h: Weights, residual: complex, total_variance: float) -> None:
    """Move each value towards a measurement, by its share of the `residual`."""
    cross = _cross_covariance(z, channel, h)
    for part in range(4):
        gain, row = cross[part].conjugate() * (1.0 / total_variance), channel + _ROW * part
        z[row + 4] += gain * residual
        for other in range(part + 1):
            z[row + other] -= gain * cross[other]
            z[channel + _ROW * other + part] = z[row + other].conjugate()
        z[row + part] = abs(z[row + part].real) + 0j
