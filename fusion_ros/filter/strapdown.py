"""The estimate at the IMU's pace: from the filter's last step, carried on sample by sample."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel, lean_kernel, readable, writable
from fusion_ros.core.products import copy_into
from fusion_ros.filter import buffer as buffers
from fusion_ros.filter import odometer as odometers
from fusion_ros.filter.state import (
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
    UP,
    ZERO,
    Quaternion,
    Vector,
    add,
    add_scaled,
    conjugate,
    multiply,
    put,
    quaternion_at,
    rotate,
    unrotate,
    vector_at,
)

# A running estimate is a row of the track, and then what carries it forward.
GROWTH = track.WIDTH  # of the position's covariance, per second
WORLD_FROM_FREE = GROWTH + 6
ORIGIN_FROM_LEVEL = WORLD_FROM_FREE + 4
WIDTH = ORIGIN_FROM_LEVEL + 4

_NO_POSE = (np.nan,) * 7
_UPPER = ((0, 0), (0, 1), (0, 2), (1, 1), (1, 2), (2, 2))


class Pace(NamedTuple):
    """When the filter is due for a step."""

    due_at: float
    earliest: float  # from this time on, a row of the kind `awaited` brings it on
    awaited: int
    last_row: int  # of the buffer, at which it is due in any case
    lacks: int  # what the IMU rows have lacked so far


@kernel
def start(
    state: Array, P: Array, sample: Array, anchor: Vector, origin_from_level: Quaternion
) -> Array:
    """A running estimate from a filter's state, at the buffer row `sample`."""
    now, q = np.zeros(WIDTH), attitude(state)
    gyro, accel = vector_at(sample, buffers.GYRO), vector_at(sample, buffers.ACCEL)
    now[track.TIME] = sample[buffers.TIME]
    put(now, track.POSITION, add(anchor, rotate(origin_from_level, vector_at(state, POSITION))))
    put(now, track.VELOCITY, vector_at(state, VELOCITY))
    put(now, track.QUATERNION, q)
    put(now, track.RATE, calibrated(gyro, state, GYRO_BIAS, GYRO_SCALE))
    put(now, track.ACCEL, calibrated(accel, state, ACCEL_BIAS, ACCEL_SCALE))
    put(now, track.GYRO_BIAS, vector_at(state, GYRO_BIAS))
    put(now, track.ACCEL_BIAS, vector_at(state, ACCEL_BIAS))
    put(now, track.ODOM_POSITION, _NO_POSE)
    v, a = VELOCITY, ATTITUDE
    for k, (i, j) in enumerate(_UPPER):
        now[track.POSITION_COV + k] = P[i, j]
        now[track.VELOCITY_COV + k] = P[v + i, v + j]
        now[track.ATTITUDE_COV + k] = P[a + i, a + j]
        if i == j:
            now[GROWTH + k] = max(2.0 * P[i, v + i], 0.0) + 0.2 * P[v + i, v + i]
    put(now, WORLD_FROM_FREE, multiply(q, conjugate(quaternion_at(sample, buffers.FREE_FROM_BODY))))
    put(now, ORIGIN_FROM_LEVEL, origin_from_level)
    return now


@inline
def lacks_of(row: Array) -> int:
    return int(row[samples.LACKS]) if row[samples.LACKS] > 0.0 else 0


@inline
def take_sample(
    row: Array, previous: Array, sample: Array, state: Array, now: Array, odometer: Array
) -> None:
    """Write an IMU row as the buffer's `sample`, and move the running estimate on by it."""
    dt = float(row[samples.DT])
    gyro, accel = vector_at(row, samples.GYRO), vector_at(row, samples.ACCEL)
    if row[samples.LACKS] == samples.BOTH:
        gyro = odometers.turning(odometer)
    rate = calibrated(gyro, state, GYRO_BIAS, GYRO_SCALE)
    if row[samples.LACKS] > 0.0:
        velocity = unrotate(quaternion_at(now, track.QUATERNION), vector_at(now, track.VELOCITY))
        accel = odometers.felt(odometer, ZERO if gyro == ZERO else rate, velocity, max(dt, 1e-6))
    now[track.TIME] = row[samples.TIME]
    put(sample, buffers.TIME, (float(row[samples.TIME]), dt, *gyro, *accel))
    force = calibrated(accel, state, ACCEL_BIAS, ACCEL_SCALE)
    if odometer[odometers.KIND] >= 0.0:
        rate = odometers.stand_in(
            odometer, rate, unrotate(quaternion_at(now, track.QUATERNION), UP)
        )
    free_from_before = quaternion_at(previous, buffers.FREE_FROM_BODY)
    free_from_body, force_free = buffers.extend(sample, free_from_before, rate, force)

    world_from_free = quaternion_at(now, WORLD_FROM_FREE)
    acceleration = add(rotate(world_from_free, force_free), vector_at(state, GRAVITY))
    before = vector_at(now, track.VELOCITY)
    mean = rotate(quaternion_at(now, ORIGIN_FROM_LEVEL), add_scaled(before, acceleration, dt / 2))
    position = vector_at(now, track.POSITION)
    if before[0] == before[0]:  # where the velocity is not known, the position stays
        position = add_scaled(position, mean, dt)
    elif before[2] == before[2]:
        position = add_scaled(position, UP, before[2] * dt)
    velocity, q = add_scaled(before, acceleration, dt), multiply(world_from_free, free_from_body)
    put(now, track.POSITION, (*position, *velocity, *q, *rate, *force))
    for k in (0, 3, 5):
        now[track.POSITION_COV + k] += now[GROWTH + k] * dt
    now[track.UNAIDED_S] += dt


@lean_kernel
def publish(
    now: Array, sample: Array, odometer: Array, lever: Vector, dt: float, out: Array
) -> None:
    """Write the running estimate to `out`, with the dead-reckoned pose once there is one."""
    copy_into(out, now[: track.WIDTH])
    if odometer[odometers.STARTED]:
        odometers.roll(odometer, out, quaternion_at(sample, buffers.FREE_FROM_BODY), lever, dt)


@lean_kernel
def follow(
    rows: Array,
    first: int,
    out: Array,
    written: int,
    buffer: Array,
    end: int,
    state: Array,
    now: Array,
    odometer: Array,
    clipped_s: Array,
    routine: IntArray,
    pace: Pace,
) -> tuple[int, int, int, float, bool]:
    """Work through `rows` from `first` until the filter is due for a step, or the IMU changes.

    A measurement whose kind is not `routine` brings the step on at once. Returns the next row, the
    rows written, the buffer's end, the time due, and whether the step is due. The seconds for
    which any axis, and the gyro, were clipped are added to `clipped_s`.
    """
    due_at, sample = pace.due_at, writable(buffer[end - 1])
    routine = readable(routine)
    state, now, odometer = writable(state), writable(now), writable(odometer)
    for i in range(first, len(rows)):
        row = readable(rows[i])
        kind, dt = int(row[samples.KIND]), float(row[samples.DT])
        if kind != samples.IMU:
            if kind not in routine or (kind == pace.awaited and now[track.TIME] >= pace.earliest):
                due_at = -np.inf
            is_near = row[samples.TIME] < now[track.TIME] + (
                0.35 if pace.lacks == samples.BOTH else 0.2
            )
            if kind == odometer[odometers.KIND] and is_near:
                odometers.hear(odometer, row, float(now[track.TIME]))  # a later one is in a gap
            continue
        is_gap = row[samples.GAP] > 0.0 and row[samples.TIME] - dt > now[track.TIME] + 1e-6
        if is_gap or lacks_of(row) != pace.lacks:
            return i, written, end, due_at, False
        previous, sample = sample, writable(buffer[end])
        take_sample(row, previous, sample, state, now, odometer)
        publish(now, sample, odometer, vector_at(row, samples.LEVER), dt, writable(out[written]))
        written, end = written + 1, end + 1
        if row[samples.CLIPPED] or row[samples.GYRO_CLIPPED] > 0.0:
            clipped_s[0] += row[samples.CLIPPED] * dt
            clipped_s[1] += dt * (row[samples.GYRO_CLIPPED] > 0.0)
        if row[samples.TIME] >= due_at or end >= pace.last_row:
            return i + 1, written, end, due_at, True
    return len(rows), written, end, due_at, False
