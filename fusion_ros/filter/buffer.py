"""The IMU buffer: the last seconds of samples, integrated in a free frame that no update turns.

The filter doesn't see single samples. It moves forward by a run of them, `Preintegrated`, and
compares a measurement with the `Past` at which it was taken.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, kernel, lean_kernel, readable, writable
from fusion_ros.core.products import add_product, weighted_sum
from fusion_ros.filter.state import ACCEL_BIAS, ACCEL_SCALE, GRAVITY, GYRO_BIAS, GYRO_SCALE
from fusion_ros.geometry.spatial import (
    ZERO,
    Quaternion,
    Vector,
    add_scaled,
    axes_of,
    conjugate,
    cross,
    exp,
    multiply,
    normalised,
    put,
    quaternion_at,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
)

# The first column of each block of a row.
TIME, DT, GYRO, ACCEL = 0, 1, 2, 5  # as measured
RATE = 8  # calibrated, in body axes
FORCE = 11  # calibrated, in the free frame
FREE_FROM_BODY = 14
WIDTH = 18

SMOOTHING_S = 0.1  # half the window that takes vibration out of a past rate or force


class Preintegrated(NamedTuple):
    """The motion over a run of samples without gravity, in the body's axes at its start."""

    dt: float
    rotation: Quaternion
    velocity: Vector
    position: Vector
    calibration: Array  # the state whose biases and scales the samples were corrected with
    sensitivity: Array  # by state: the rotation or velocity that a unit of it takes away


class Past(NamedTuple):
    """The way back to an earlier moment, in the body's axes now."""

    age: float
    now_from_then: Quaternion
    velocity: Vector  # ∫ f dt since then
    position: Vector  # ∫∫ f dt² back to then
    gyro: Vector  # as measured, around then
    accel: Vector


@inline
def extend(row: Array, previous: Quaternion, rate: Vector, force: Vector) -> tuple:
    """Integrate a row whose DT is set; returns the attitude and the force in the free frame."""
    dt = float(row[DT])
    # The force acted while the body turned, so take it half way through the turn.
    force_free = rotate(previous, add_scaled(force, cross(rate, force), 0.5 * dt))
    free_from_body = normalised(multiply(previous, exp(scale(rate, dt))))
    put(row, RATE, (*rate, *force_free, *free_from_body))
    return free_from_body, force_free


@kernel
def preintegrate(buffer: Array, first: int, state: Array) -> Preintegrated:
    """Sum the rows from `first` on, which were calibrated with `state`."""
    start_from_free = conjugate(quaternion_at(buffer[first - 1], FREE_FROM_BODY))
    elapsed, velocity, position, count = 0.0, ZERO, ZERO, len(buffer) - first
    # For each sample: the body's axes in the free frame, and its weight in each sum of them.
    axes, weights = np.zeros((count, 9)), np.zeros((count, 7))
    for index in range(count):
        row = readable(buffer[first + index])
        dt, force = row[DT], vector_at(row, FORCE)
        position = add_scaled(add_scaled(position, velocity, dt), force, 0.5 * dt * dt)
        velocity = add_scaled(velocity, force, dt)
        elapsed += dt
        put(writable(axes[index]), 0, axes_of(quaternion_at(row, FREE_FROM_BODY)))
        readings = *scale(vector_at(row, GYRO), dt), *scale(vector_at(row, ACCEL), dt)
        put(writable(weights[index]), 0, (dt, *readings))
    swept, sensitivity = np.zeros((7, 9)), np.zeros((GRAVITY, 3))
    add_product(swept, weights, axes, 1.0)
    for i in range(3):
        for block, weight in (
            (GYRO_BIAS, 0),
            (ACCEL_BIAS, 0),
            (GYRO_SCALE, 1 + i),
            (ACCEL_SCALE, 4 + i),
        ):
            put(sensitivity[block + i], 0, rotate(start_from_free, vector_at(swept[weight], 3 * i)))
    return Preintegrated(
        elapsed,
        multiply(start_from_free, quaternion_at(buffer[-1], FREE_FROM_BODY)),
        rotate(start_from_free, velocity),
        rotate(start_from_free, position),
        state[:GRAVITY].copy(),
        sensitivity,
    )


@lean_kernel
def index_at(buffer: Array, time: float) -> int:
    """Of the sample whose interval holds `time`, or else of the nearest."""
    low, high = 0, len(buffer) - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if buffer[middle, TIME] < time else (low, middle)
    return low


@inline
def free_attitude_at(buffer: Array, time: float) -> Quaternion:
    """The attitude in the free frame, between samples or a little beyond them."""
    row = buffer[index_at(buffer, time)]
    turn = scale(vector_at(row, RATE), time - float(row[TIME]))
    return multiply(quaternion_at(row, FREE_FROM_BODY), exp(turn))


@kernel
def mean_readings(buffer: Array, time: float, half_s: float) -> tuple[Vector, Vector, Vector]:
    """Gyro, accelerometer and free force, over the part of a window that the buffer holds."""
    middle = min(max(time, float(buffer[0, TIME])), float(buffer[-1, TIME]))
    begin, end = middle - half_s, middle + half_s
    rows = buffer[index_at(buffer, begin) : index_at(buffer, end) + 1]
    weights, times, total = rows[:, DT].copy(), rows[:, TIME], 0.0
    for i in 0, len(rows) - 1:  # only these may reach beyond the window
        weights[i] = max(min(times[i], end) - max(times[i] - rows[i, DT], begin), 1e-9)
    for weight in readable(weights):
        total += weight
    sums = readable(weighted_sum(weights, rows))
    gyro, accel, force = vector_at(sums, GYRO), vector_at(sums, ACCEL), vector_at(sums, FORCE)
    return scale(gyro, 1.0 / total), scale(accel, 1.0 / total), scale(force, 1.0 / total)


@inline
def _integrate_back(buffer: Array, age: float, beyond: Vector) -> tuple[Vector, Vector]:
    """∫ f dt and ∫∫ f dt² in the free frame. Outside the buffer the force is `beyond`."""
    once, twice, periods = np.zeros(len(buffer)), np.zeros(len(buffer)), writable(buffer[:, DT])
    left, first, weights = age, len(buffer), (writable(once), writable(twice))
    while left > 0.0 and first > 0:
        first -= 1
        dt = periods[first] if periods[first] < left else left
        weights[0][first], weights[1][first] = dt, dt * (left - 0.5 * dt)
        left -= dt
    velocity = vector_at(weighted_sum(once[first:], buffer[first:]), FORCE)
    position = vector_at(weighted_sum(twice[first:], buffer[first:]), FORCE)
    return add_scaled(velocity, beyond, left), add_scaled(position, beyond, 0.5 * left * left)


@kernel
def look_back(buffer: Array, time: float, span_s: float) -> Past:
    """The way from the buffer's end to `time`. The velocity is the mean over `span_s` around it."""
    age, half_s = float(buffer[-1, TIME]) - time, 0.5 * span_s
    gyro, accel, force = mean_readings(buffer, time, half_s if span_s else SMOOTHING_S)
    velocity, position = _integrate_back(buffer, age, force)
    if span_s:
        begin = _integrate_back(buffer, age + half_s, force)[1]
        end = _integrate_back(buffer, age - half_s, force)[1]
        velocity = scale(subtract(begin, end), 1.0 / span_s)
    free_from_now = quaternion_at(buffer[-1], FREE_FROM_BODY)
    return Past(
        age,
        multiply(conjugate(free_from_now), free_attitude_at(buffer, time)),
        unrotate(free_from_now, velocity),
        unrotate(free_from_now, position),
        gyro,
        accel,
    )
