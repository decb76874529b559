"""An estimate carried a short way in time, at constant velocity and rate in the body's axes."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.fusion.estimates import Estimates
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    add,
    add_scaled,
    exp,
    multiply,
    put,
    quaternion_at,
    rotate,
    scale,
    unrotate,
    vector_at,
)

HORIZON_S = 1.5  # covers the second after which the other sensors go on without a silent IMU
ACCEL_STD, ANGULAR_ACCEL_STD = 1.0, 1.0  # m/s² and rad/s²: what the robot may do meanwhile
_IDENTITY = np.array([1.0, 0.0, 0.0, 1.0, 0.0, 1.0])  # as an upper triangle


def predict(estimates: Estimates, stamp_ns: int) -> Estimates | None:
    """The newest estimate at that time; None if that is further off than `HORIZON_S`."""
    dt = (stamp_ns - int(estimates.stamp_ns[-1])) / 1e9
    if abs(dt) > HORIZON_S:
        return None
    predicted = estimates.repeat_last([stamp_ns])
    for rows in predicted.tables():
        _carry(rows[0], dt)
    return predicted


def _carry(row: Array, dt: float) -> None:
    turn = scale(vector_at(row, track.RATE), dt)
    velocity = unrotate(quaternion_at(row, track.QUATERNION), vector_at(row, track.VELOCITY))
    chord = ZERO if math.isnan(velocity[0]) else _chord(scale(velocity, dt), turn)
    for position, attitude in (
        (track.POSITION, track.QUATERNION),
        (track.ODOM_POSITION, track.ODOM_QUATERNION),
    ):
        q = quaternion_at(row, attitude)
        row[position : position + 3] += rotate(q, chord)
        put(row, attitude, multiply(q, exp(turn)))
    put(row, track.VELOCITY, rotate(quaternion_at(row, track.QUATERNION), velocity))
    row[track.TIME] += dt

    position_cov, velocity_cov, attitude_cov = (
        row[first : first + 6]
        for first in (track.POSITION_COV, track.VELOCITY_COV, track.ATTITUDE_COV)
    )
    position_cov += np.nan_to_num(velocity_cov) * dt**2 + _IDENTITY * (ACCEL_STD * dt**2 / 2) ** 2
    velocity_cov += _IDENTITY * (ACCEL_STD * dt) ** 2
    attitude_cov += _IDENTITY * (ANGULAR_ACCEL_STD * dt**2 / 2) ** 2


def _chord(arc: Vector, turn: Vector) -> Vector:
    """From the start of an arc to its end, by Simpson's rule."""
    halfway, end = rotate(exp(scale(turn, 0.5)), arc), rotate(exp(turn), arc)
    return scale(add_scaled(add(arc, end), halfway, 4.0), 1.0 / 6.0)
