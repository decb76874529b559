"""The estimate at the IMU's pace: from the filter's last step, carried on sample by sample."""

from __future__ import annotations

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial import trail as trails
from fusion_ros.estimators.inertial.state import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATTITUDE,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    VELOCITY,
    attitude,
    calibrated,
)
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    add,
    add_scaled,
    conjugate,
    multiply,
    put,
    quaternion_at,
    rotate,
    vector_at,
)

# A running estimate is a row of the track, and then what carries it forward.
GROWTH = track.WIDTH  # of the position's covariance, per second
WORLD_FROM_FREE = GROWTH + 6
ORIGIN_FROM_LEVEL = WORLD_FROM_FREE + 4
WIDTH = ORIGIN_FROM_LEVEL + 4

_UPPER = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


@kernel
def start(
    state: Array, P: Array, sample: Array, anchor: Vector, origin_from_level: Quaternion
) -> Array:
    """A running estimate from a filter's state, at the trail row `sample`.

    `P` is the covariance of position, velocity and attitude.
    """
    now = np.zeros(WIDTH)
    q, gyro, accel = (
        attitude(state),
        vector_at(sample, trails.GYRO),
        vector_at(sample, trails.ACCEL),
    )
    now[track.TIME] = sample[trails.TIME]
    put(now, track.POSITION, add(anchor, rotate(origin_from_level, vector_at(state, POSITION))))
    put(now, track.VELOCITY, vector_at(state, VELOCITY))
    put(now, track.QUATERNION, q)
    put(now, track.RATE, calibrated(gyro, state, GYRO_BIAS, GYRO_SCALE))
    put(now, track.ACCEL, calibrated(accel, state, ACCEL_BIAS, ACCEL_SCALE))
    put(now, track.GYRO_BIAS, vector_at(state, GYRO_BIAS))
    put(now, track.ACCEL_BIAS, vector_at(state, ACCEL_BIAS))
    v, a = VELOCITY - POSITION, ATTITUDE - POSITION
    for k, (i, j) in enumerate(_UPPER):
        now[track.POSITION_COV + k] = P[i, j]
        now[track.VELOCITY_COV + k] = P[v + i, v + j]
        now[track.ATTITUDE_COV + k] = P[a + i, a + j]
        if i == j:
            now[GROWTH + k] = max(2.0 * P[i, v + i], 0.0) + 0.2 * P[v + i, v + i]
    put(now, WORLD_FROM_FREE, multiply(q, conjugate(quaternion_at(sample, trails.FREE_FROM_BODY))))
    put(now, ORIGIN_FROM_LEVEL, origin_from_level)
    return now


@kernel
def take_sample(row: Array, trail: Array, end: int, state: Array, now: Array) -> None:
    """Add an IMU row to the trail at `end`, and move the running estimate on by it."""
    dt = float(row[samples.DT])
    trail[end, trails.TIME] = now[track.TIME] = row[samples.TIME]
    free_from_body, force_free, rate, force = trails.extend(
        trail[end],
        quaternion_at(trail[end - 1], trails.FREE_FROM_BODY),
        dt,
        vector_at(row, samples.GYRO),
        vector_at(row, samples.ACCEL),
        state,
    )
    world_from_free = quaternion_at(now, WORLD_FROM_FREE)
    acceleration = add(rotate(world_from_free, force_free), vector_at(state, GRAVITY))
    before = vector_at(now, track.VELOCITY)
    mean = rotate(quaternion_at(now, ORIGIN_FROM_LEVEL), add_scaled(before, acceleration, dt / 2))
    position = vector_at(now, track.POSITION)
    if before[0] == before[0]:  # where the velocity is not known, the position stays
        position = add_scaled(position, mean, dt)
    velocity, q = add_scaled(before, acceleration, dt), multiply(world_from_free, free_from_body)
    put(now, track.POSITION, (*position, *velocity, *q, *rate, *force))
    for k in (0, 3, 5):
        now[track.POSITION_COV + k] += now[GROWTH + k] * dt
    now[track.UNAIDED_S] += dt


@kernel
def follow(
    rows: Array,
    first: int,
    out: Array,
    written: int,
    trail: Array,
    end: int,
    state: Array,
    now: Array,
    pace: tuple[float, float, int, int],
) -> tuple[int, int, int, float, float, bool]:
    """Work through `rows` from `first` until the filter is due for a step, or a gap comes.

    `pace` is: the time at which a step is due, the time from which a fix brings it on at once,
    the kinds seen so far as bits, and the trail's row at which it is due in any case.

    Returns the next row, the rows written, the trail's end, the time due, the seconds of clipped
    samples, and whether the step is due.
    """
    due_at, earliest, seen, last_row = pace
    clipped_s = 0.0
    for i in range(first, len(rows)):
        row = rows[i]
        kind = int(row[samples.KIND])
        if kind != samples.IMU:
            urgent = kind == samples.SET_POSE or not seen >> kind & 1
            if urgent or (kind == samples.FIX and now[track.TIME] >= earliest):
                due_at = -np.inf
            continue
        if row[samples.GAP] > 0.0 and row[samples.TIME] - row[samples.DT] > now[track.TIME] + 1e-6:
            return i, written, end, due_at, clipped_s, False
        take_sample(row, trail, end, state, now)
        out[written] = now[: track.WIDTH]
        written, end = written + 1, end + 1
        clipped_s += row[samples.CLIPPED] * row[samples.DT]
        if row[samples.TIME] >= due_at or end >= last_row:
            return i + 1, written, end, due_at, clipped_s, True
    return len(rows), written, end, due_at, clipped_s, False
