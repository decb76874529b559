"""How hard the IMU shakes, whether it is steady, and which of its axes have frozen."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, lean_kernel, readable
from fusion_ros.filter.buffer import ACCEL, DT, GYRO, TIME
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    add,
    add_scaled,
    dot,
    scale,
    subtract,
)

WINDOW_S = 0.25  # averages out an engine's vibration, and little of a vehicle's motion
CALM_S = 1.0
STEADY_RATE = 0.004  # rad/s that a window's mean may stray by, beyond its noise
STEADY_FORCE = 0.04  # m/s², likewise
ROUGHEST_RATE = 0.06  # rad/s of vibration; more than an idling engine's
ROUGHEST_FORCE = 0.5  # m/s², likewise
MISSED_FLIPS = 8.0  # noise that should have turned round so often has stopped


@inline
def _moments(buffer: Array, count: int, first: int) -> tuple[Vector, float, float]:
    """Of one sensor in the last rows: the mean, the mean square and the white variance."""
    total, square, white = ZERO, 0.0, 0.0
    values, before, last = readable(buffer[len(buffer) - count :, first : first + 3]), ZERO, ZERO
    for i in range(count):
        value = values[i][0], values[i][1], values[i][2]
        total, square = add(total, value), square + dot(value, value)
        if i >= 2:  # second differences leave out smooth motion; of white noise they keep 6 σ²
            bend = add_scaled(add(value, before), last, -2.0)
            white += dot(bend, bend)
        before, last = last, value
    share = 1.0 / max(count, 1)
    return scale(total, share), square * share, white / (18.0 * max(count - 2, 1))


@lean_kernel
def _last_window(buffer: Array, window_s: float) -> tuple:
    """The `_moments` of gyro and accelerometer, the number of samples, and their period."""
    count, end = 0, len(buffer) - 1
    while count < end and (count < 3 or buffer[end - count, TIME] > buffer[end, TIME] - window_s):
        count += 1
    gyro, accel = _moments(buffer, count, GYRO), _moments(buffer, count, ACCEL)
    return gyro, accel, max(count, 1), float(buffer[end, DT])


@lean_kernel
def _follow_flips(buffer: Array, count: int, dt: float, moving_s: float, axes: Array) -> bool:
    """Note how often each axis turned round in the last rows. Returns whether any has held."""
    has_held = False
    for axis in range(6):
        values, before, flips = readable(buffer[len(buffer) - count - 1 :, GYRO + axis]), 0.0, 0
        for i in range(count):
            change = values[i + 1] - values[i]
            if abs(change) > 1e-7:  # less is a simulator's rounding
                flips, before = flips + (change * before < 0.0), change
        if before:
            axes[axis, 0] += min(dt, 1.0) * (flips / dt - axes[axis, 0])
        axes[axis, 1] = 0.0 if before else axes[axis, 1] + moving_s
        has_held |= not before
    return has_held


class FrozenAxes:
    """A real sensor's noise never stops. An axis that was noisy, and now holds, has frozen."""

    def __init__(self) -> None:
        # Flips per second when it last moved; and for how long it has not, while the robot did.
        self._axes, self._has_held = np.zeros((6, 2)), False

    def measure(self, buffer: Array, count: int, dt: float, is_moving: bool) -> None:
        self._has_held = _follow_flips(buffer, count, dt, is_moving * dt, self._axes)

    def found(self, after_s: float = 0.0) -> list[int]:
        return [
            axis
            for axis, (rate, held_s) in enumerate(self._axes.tolist() if self._has_held else ())
            if held_s > after_s and rate * held_s > MISSED_FLIPS
        ]


class ImuStatistics:
    """Statistics of the raw samples in the last step, or quarter second."""

    def __init__(self) -> None:
        self.rate: Vector = ZERO  # means
        self.force: Vector = ZERO
        self.rate_square = 0.0  # the mean square of the whole rate
        self.force_variance = 0.0  # about its mean, for one axis
        self.rate_white = 0.0  # the variance of one axis from sample to sample
        self.force_white = 0.0
        self.count = 1
        self.period_s = 0.0
        self.steady_s = 0.0  # how long both means have held; at rest, or in a smooth cruise
        self.restless = False  # they did not hold in this window
        self.calm = True  # they have held for a while, or ever since the start
        self.steady_rate: Vector = ZERO
        self.steady_force: Vector = ZERO

    def measure(self, buffer: Array, dt: float) -> None:
        gyro, accel, self.count, period_s = _last_window(buffer, max(dt, WINDOW_S))
        self.rate, self.rate_square, self.rate_white = gyro
        self.force, force_square, self.force_white = accel
        self.force_variance = max(force_square - dot(self.force, self.force), 0.0) / 3.0
        self.period_s = min(period_s, WINDOW_S)
        self.restless = self.steady_s >= WINDOW_S and not self._holds()
        self.steady_s = 0.0 if self.restless else self.steady_s + dt
        self.restless |= (
            self.rate_white > ROUGHEST_RATE**2 or self.force_variance > ROUGHEST_FORCE**2
        )
        if self.restless:
            self.steady_s = 0.0
        self.calm = self.steady_s >= CALM_S or (self.calm and not self.restless)
        gain = dt / min(self.steady_s, 5.0) if self.steady_s > WINDOW_S else 1.0
        self.steady_rate = add_scaled(self.steady_rate, subtract(self.rate, self.steady_rate), gain)
        self.steady_force = add_scaled(
            self.steady_force, subtract(self.force, self.steady_force), gain
        )

    def _holds(self) -> bool:
        rate_limit = STEADY_RATE + 4.0 * math.sqrt(self.rate_white / self.count)
        force_limit = STEADY_FORCE + 4.0 * math.sqrt(self.force_white / self.count)
        return (
            math.dist(self.rate, self.steady_rate) < rate_limit
            and math.dist(self.force, self.steady_force) < force_limit
        )
