"""The IMU buffer: the last seconds of samples, integrated in a free frame that no update turns.

The filter doesn't see single samples. It moves forward by a run of them, `Preintegrated`, and
compares a measurement with the `Past` at which it was taken.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.filter.state import ACCEL_BIAS, ACCEL_SCALE, AXES, GRAVITY, GYRO_BIAS, GYRO_SCALE
from fusion_ros.geometry.spatial import (
    ZERO,
    Quaternion,
    Vector,
    add_scaled,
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


@kernel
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
    elapsed, velocity, position = 0.0, ZERO, ZERO
    sensitivity = np.zeros((GRAVITY, 3))
    for row in buffer[first:]:
        dt, force = float(row[DT]), vector_at(row, FORCE)
        position = add_scaled(add_scaled(position, velocity, dt), force, 0.5 * dt * dt)
        velocity = add_scaled(velocity, force, dt)
        elapsed += dt
        start_from_body = multiply(start_from_free, quaternion_at(row, FREE_FROM_BODY))
        gyro, accel = vector_at(row, GYRO), vector_at(row, ACCEL)
        for axis in range(3):
            swept = scale(rotate(start_from_body, AXES[axis]), dt)
            for i in range(3):
                sensitivity[GYRO_BIAS + axis, i] += swept[i]
                sensitivity[GYRO_SCALE + axis, i] += swept[i] * gyro[axis]
                sensitivity[ACCEL_SCALE + axis, i] += swept[i] * accel[axis]
    for axis in range(3):
        put(sensitivity[ACCEL_BIAS + axis], 0, vector_at(sensitivity[GYRO_BIAS + axis], 0))
    return Preintegrated(
        elapsed,
        multiply(start_from_free, quaternion_at(buffer[-1], FREE_FROM_BODY)),
        rotate(start_from_free, velocity),
        rotate(start_from_free, position),
        state[:GRAVITY].copy(),
        sensitivity,
    )


@kernel
def row_at(buffer: Array, time: float) -> Array:
    """The sample whose interval holds `time`, or else the nearest."""
    return buffer[min(int(np.searchsorted(buffer[:, TIME], time)), len(buffer) - 1)]


@kernel
def free_attitude_at(buffer: Array, time: float) -> Quaternion:
    """The attitude in the free frame, between samples or a little beyond them."""
    row = row_at(buffer, time)
    turn = scale(vector_at(row, RATE), time - float(row[TIME]))
    return multiply(quaternion_at(row, FREE_FROM_BODY), exp(turn))


@kernel
def mean_readings(buffer: Array, time: float, half_s: float) -> tuple[Vector, Vector, Vector]:
    """Gyro, accelerometer and free force, over the part of a window that the buffer holds."""
    middle = min(max(time, float(buffer[0, TIME])), float(buffer[-1, TIME]))
    gyro, accel, force, total = ZERO, ZERO, ZERO, 0.0
    for row in buffer[int(np.searchsorted(buffer[:, TIME], middle - half_s)) :]:
        end, begin = float(row[TIME]), float(row[TIME] - row[DT])
        weight = max(min(end, middle + half_s) - max(begin, middle - half_s), 1e-9)
        gyro = add_scaled(gyro, vector_at(row, GYRO), weight)
        accel = add_scaled(accel, vector_at(row, ACCEL), weight)
        force = add_scaled(force, vector_at(row, FORCE), weight)
        total += weight
        if end >= middle + half_s:
            break
    return scale(gyro, 1.0 / total), scale(accel, 1.0 / total), scale(force, 1.0 / total)


@kernel
def _integrate_back(buffer: Array, age: float, beyond: Vector) -> tuple[Vector, Vector]:
    """∫ f dt and ∫∫ f dt² in the free frame. Outside the buffer the force is `beyond`."""
    velocity, position, left, i = ZERO, ZERO, age, len(buffer) - 1
    while left > 0.0 and i >= 0:
        dt, force = min(float(buffer[i, DT]), left), vector_at(buffer[i], FORCE)
        position = add_scaled(position, force, dt * (left - 0.5 * dt))
        velocity = add_scaled(velocity, force, dt)
        left, i = left - dt, i - 1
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
