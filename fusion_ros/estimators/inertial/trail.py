"""The last second or so of IMU samples, integrated in a free frame that no update ever turns.

The filters don't see single samples. They move forward by an `Increment`, the sum of a run of
them, and compare a measurement with the `Past` at which it was taken.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial.state import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    calibrated,
)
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

# The first column of each block of a trail's row.
TIME, DT, GYRO, ACCEL = 0, 1, 2, 5  # as measured
RATE = 8  # calibrated, in body axes
FORCE = 11  # calibrated, in the free frame
FREE_FROM_BODY = 14
WIDTH = 18

AXES = ((1.0, 0.0, 0.0), (0.0, 1.0, 0.0), (0.0, 0.0, 1.0))
SMOOTHING_S = 0.1  # half the window that takes vibration out of a past rate or force


class Increment(NamedTuple):
    """The motion over a run of samples without gravity, in the body's axes at its start."""

    dt: float
    rotation: Quaternion
    velocity: Vector
    position: Vector
    calibration: Array  # the biases and scales that the samples were corrected with
    sensitivity: Array  # 3 × 12: the rotation or velocity that a unit of each of those takes away


class Past(NamedTuple):
    """The way back to an earlier moment, in the body's axes now."""

    age: float
    now_from_then: Quaternion
    velocity: Vector  # ∫ f dt since then
    position: Vector  # ∫∫ f dt² back to then
    force: Vector  # around then
    rate: Vector  # around then, in the body's axes then


@kernel
def extend(
    row: Array, previous: Quaternion, dt: float, gyro: Vector, accel: Vector, state: Array
) -> tuple[Quaternion, Vector, Vector, Vector]:
    """Fill a trail's row from a sample; return attitude, free force, body rate and body force."""
    rate = calibrated(gyro, state, GYRO_BIAS, GYRO_SCALE)
    force = calibrated(accel, state, ACCEL_BIAS, ACCEL_SCALE)
    # The force acted while the body turned, so take it half way through the turn.
    force_free = rotate(previous, add_scaled(force, cross(rate, force), 0.5 * dt))
    free_from_body = normalised(multiply(previous, exp(scale(rate, dt))))
    put(row, DT, (dt, *gyro, *accel, *rate, *force_free, *free_from_body))
    return free_from_body, force_free, rate, force


@kernel
def integrate(trail: Array, first: int, state: Array) -> Increment:
    """Sum the rows from `first` on, which were calibrated with `state`."""
    start_from_free = conjugate(quaternion_at(trail[first - 1], FREE_FROM_BODY))
    elapsed, velocity, position = 0.0, ZERO, ZERO
    sensitivity = np.zeros((3, GRAVITY))
    for row in trail[first:]:
        dt, force = float(row[DT]), vector_at(row, FORCE)
        position = add_scaled(add_scaled(position, velocity, dt), force, 0.5 * dt * dt)
        velocity = add_scaled(velocity, force, dt)
        elapsed += dt
        start_from_body = multiply(start_from_free, quaternion_at(row, FREE_FROM_BODY))
        gyro, accel = vector_at(row, GYRO), vector_at(row, ACCEL)
        for axis in range(3):
            swept = scale(rotate(start_from_body, AXES[axis]), dt)
            for i in range(3):
                sensitivity[i, GYRO_BIAS + axis] += swept[i]
                sensitivity[i, GYRO_SCALE + axis] += swept[i] * gyro[axis]
                sensitivity[i, ACCEL_SCALE + axis] += swept[i] * accel[axis]
    for axis in range(3):
        for i in range(3):
            sensitivity[i, ACCEL_BIAS + axis] = sensitivity[i, GYRO_BIAS + axis]
    return Increment(
        elapsed,
        multiply(start_from_free, quaternion_at(trail[-1], FREE_FROM_BODY)),
        rotate(start_from_free, velocity),
        rotate(start_from_free, position),
        state[:GRAVITY].copy(),
        sensitivity,
    )


@kernel
def row_at(trail: Array, time: float) -> Array:
    """The sample whose interval holds `time`, or else the nearest."""
    return trail[min(int(np.searchsorted(trail[:, TIME], time)), len(trail) - 1)]


@kernel
def free_attitude_at(trail: Array, time: float) -> Quaternion:
    """The attitude in the free frame, between samples or a little beyond them."""
    row = row_at(trail, time)
    turn = scale(vector_at(row, RATE), time - float(row[TIME]))
    return multiply(quaternion_at(row, FREE_FROM_BODY), exp(turn))


@kernel
def look_back(trail: Array, time: float) -> Past:
    """The way from the trail's end to `time`. Beyond either end the motion is held steady."""
    age = float(trail[-1, TIME]) - time
    velocity, position, force, rate = ZERO, ZERO, ZERO, ZERO
    left, near = age, 0
    for i in range(len(trail) - 1, -1, -1):
        row = trail[i]
        force_free = vector_at(row, FORCE)
        if left > 0.0:
            dt = min(float(row[DT]), left)
            position = add_scaled(position, force_free, dt * (left - 0.5 * dt))
            velocity = add_scaled(velocity, force_free, dt)
            left -= dt
        if row[TIME] < time + SMOOTHING_S or i == 0:
            near += 1
            force = add_scaled(force, subtract(force_free, force), 1.0 / near)
            rate = add_scaled(rate, subtract(vector_at(row, RATE), rate), 1.0 / near)
        if row[TIME] - row[DT] < time - SMOOTHING_S:
            break
    position = add_scaled(position, force, 0.5 * left * left)
    velocity = add_scaled(velocity, force, left)
    free_from_now = quaternion_at(trail[-1], FREE_FROM_BODY)
    return Past(
        age,
        multiply(conjugate(free_from_now), free_attitude_at(trail, time)),
        unrotate(free_from_now, velocity),
        unrotate(free_from_now, position),
        unrotate(free_from_now, force),
        rate,
    )
