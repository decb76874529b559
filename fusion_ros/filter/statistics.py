"""How hard the IMU shakes, whether it is steady, and which of its axes have frozen."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.filter.buffer import ACCEL, DT, GYRO, TIME
from fusion_ros.geometry.spatial import ZERO, Vector, add_scaled, length, subtract, vector_at

WINDOW_S = 0.25  # averages out an engine's vibration, and little of a vehicle's motion
CALM_S = 1.0
STEADY_RATE = 0.004  # rad/s that a window's mean may stray by, beyond its noise
STEADY_FORCE = 0.04  # m/s², likewise
ROUGHEST_RATE = 0.06  # rad/s of vibration; more than an idling engine's
ROUGHEST_FORCE = 0.5  # m/s², likewise
MISSED_FLIPS = 8.0  # noise that should have turned round so often has stopped


@kernel
def _moments(buffer: Array, window_s: float) -> tuple[Array, int, float]:
    """Over the last window: for gyro and accelerometer, mean, mean square and white variance."""
    moments, count, end = np.zeros((2, 5)), 0, len(buffer) - 1
    while count < end and (count < 3 or buffer[end - count, TIME] > buffer[end, TIME] - window_s):
        count += 1
    for sensor, first in enumerate((GYRO, ACCEL)):
        total, square, white = ZERO, 0.0, 0.0
        before = last = vector_at(buffer[end], first)
        for i in range(count):
            value = vector_at(buffer[end - i], first)
            total = add_scaled(total, value, 1.0 / count)
            square += length(value) ** 2 / count
            if i >= 2:  # second differences leave out smooth motion; of white noise they keep 6 σ²
                white += length(add_scaled(subtract(value, last), subtract(before, last), 1.0)) ** 2
            before, last = last, value
        moments[sensor, 0], moments[sensor, 1], moments[sensor, 2] = total
        moments[sensor, 3], moments[sensor, 4] = square, white / (18.0 * max(count - 2, 1))
    return moments, max(count, 1), float(buffer[end, DT])


@kernel
def _flips(buffer: Array, count: int) -> tuple[Array, Array]:
    """For each axis, in the last rows: whether it changed at all, and how often it turned round."""
    moved, flips = np.zeros(6), np.zeros(6)
    for axis in range(6):
        before = 0.0
        for i in range(len(buffer) - count, len(buffer)):
            change = float(buffer[i, GYRO + axis] - buffer[i - 1, GYRO + axis])
            if abs(change) > 1e-7:  # less is a simulator's rounding
                moved[axis] = 1.0
                flips[axis] += change * before < 0.0
                before = change
    return moved, flips


class FrozenAxes:
    """A real sensor's noise never stops. An axis that was noisy, and now holds, has frozen."""

    def __init__(self) -> None:
        self.flip_rates = [0.0] * 6  # per second, when it last moved
        self.held_s = [0.0] * 6  # for how long it has not, while the robot did

    def measure(self, buffer: Array, count: int, dt: float, is_moving: bool) -> None:
        moved, flips = (each.tolist() for each in _flips(buffer, count))
        for axis in range(6):
            if moved[axis]:
                self.flip_rates[axis] += min(dt, 1.0) * (flips[axis] / dt - self.flip_rates[axis])
            self.held_s[axis] = 0.0 if moved[axis] else self.held_s[axis] + is_moving * dt

    def found(self, after_s: float = 0.0) -> list[int]:
        return [
            axis
            for axis, (rate, held_s) in enumerate(zip(self.flip_rates, self.held_s, strict=True))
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
        moments, self.count, period_s = _moments(buffer, max(dt, WINDOW_S))
        gyro, accel = moments.tolist()
        self.rate, self.force = tuple(gyro[:3]), tuple(accel[:3])
        self.rate_square, self.rate_white, self.force_white = gyro[3], gyro[4], accel[4]
        self.force_variance = max(accel[3] - math.hypot(*self.force) ** 2, 0.0) / 3.0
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
