"""Crossing a gap in the IMU's samples: on the wheels' readings, or else by a guess."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.filter.arbiter import Arbiter
from fusion_ros.filter.buffer import SMOOTHING_S, TIME, mean_readings
from fusion_ros.filter.filter import Filter
from fusion_ros.filter.odometer import HELD_S, Odometer
from fusion_ros.filter.resets import level_anew
from fusion_ros.filter.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GRAVITY,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
    YAW,
    attitude,
    block,
)
from fusion_ros.filter.statistics import ImuStatistics
from fusion_ros.geometry.spatial import UP, Vector, unrotate

GUESSED_S = 1.0  # over a shorter gap the motion is taken to go on as it was
UNSEEN_ACCEL = 1.0  # m/s², one sigma of what a vehicle may do meanwhile
UNSEEN_RATE = 0.03  # rad/s, likewise, beside a share of the rate that it had
HIGHEST_SPEED_STD = 15.0
FILLER_S = 0.05  # the period of the samples that are made from the wheels' readings
TICK_S = 0.25


def wheels_across(
    odometer: Odometer, waiting: list[Array], begin: float, end: float
) -> Array | None:
    """The wheels' readings during a gap, if they cover it."""
    rows = [row for row in waiting if row[samples.KIND] == odometer.kind]
    times = [begin, *(row[samples.TIME] for row in rows), end]
    return np.array(rows) if rows and np.diff(times).max() < 2.0 * HELD_S else None


def filler(odometer: Odometer, wheels: Array, buffer: Array, after: Array, state: Array) -> Array:
    """IMU rows for a gap that ends with the row `after`, as a robot on these wheels would feel it.

    The turn is the wheels'. What the gyro read beyond that at each end of the gap fades inwards.
    """
    begin, end = float(buffer[-1, TIME]), float(after[samples.TIME] - after[samples.DT])
    count = math.ceil((end - begin) / FILLER_S)
    dt, calibration = (end - begin) / count, odometer.calibration
    middles = begin + dt * (np.arange(count) + 0.5)
    taken = wheels[:, samples.TIME] - calibration.delay_s
    speed = np.interp(middles, taken, wheels[:, samples.VECTOR]) / calibration.scale
    rate = np.interp(middles, taken, wheels[:, samples.VECTOR + 2]) / calibration.turn_scale

    up, bias = np.array(unrotate(attitude(state), UP)), state[block(GYRO_BIAS)]
    first = (mean_readings(buffer, begin, 0.5 * SMOOTHING_S)[0] - bias) @ up - rate[0]
    last = (after[block(samples.GYRO)] - bias) @ up - rate[-1]
    share, reach_s = (middles - begin) / (end - begin), min(end - begin, GUESSED_S)
    for excess, distance in (first, share), (last, 1.0 - share):
        rate += excess * np.maximum(1.0 - distance * (end - begin) / reach_s, 0.0)

    rows = np.tile(after, (count, 1))
    rows[:, samples.TIME], rows[:, samples.DT] = middles + 0.5 * dt, dt
    rows[:, samples.GAP] = rows[:, samples.CLIPPED] = 0.0
    rows[:, block(samples.GYRO)] = np.outer(rate, up) + bias
    rows[:, block(samples.ACCEL)] = state[block(ACCEL_BIAS)] - state[GRAVITY + 2] * up
    rows[:, samples.ACCEL] += np.diff(speed, prepend=speed[0]) / dt
    rows[:, samples.ACCEL + 1] += speed * rate
    return rows


def ticks(after: Array, begin: float, lacks: int) -> Array:
    """IMU rows for a gap in a kinematic prediction, which simply goes on."""
    end = float(after[samples.TIME] - after[samples.DT])
    rows = np.tile(after, (math.ceil((end - begin) / TICK_S), 1))
    rows[:, samples.TIME] = np.linspace(begin, end, len(rows) + 1)[1:]
    rows[:, samples.DT], rows[:, samples.GAP] = (end - begin) / len(rows), 0.0
    rows[:, samples.LACKS] = lacks
    rows[:, block(samples.GYRO)] *= end - begin < GUESSED_S
    return rows


def guess(after: Array, imu: ImuStatistics) -> Array:
    """One IMU row for a gap with nothing to go by. A long gap takes no time."""
    row, gap_s = after.copy(), float(after[samples.GAP])
    row[samples.TIME] -= after[samples.DT]
    row[samples.DT] = gap_s if gap_s <= GUESSED_S else 0.0
    both = slice(samples.GYRO, samples.ACCEL + 3)
    row[both] = 0.5 * (after[both] + (*imu.rate, *imu.force))
    return row


def allow_for_turn(filter: Filter, arbiter: Arbiter, gap_s: float, imu: ImuStatistics) -> None:
    """Inflate the yaw for a gap in which the wheels gave their speed, but not their turn."""
    filter.inflate(YAW, [min(_unseen_turn(gap_s, imu), 1.0) ** 2])
    arbiter.yaw_checked &= gap_s <= GUESSED_S


def allow_for_gap(
    filter: Filter, arbiter: Arbiter, gap_s: float, imu: ImuStatistics, force: Vector
) -> None:
    """Inflate the errors for a gap with nothing to go by, after which the IMU reads `force`."""
    unmoved = imu.steady_s > 0.0 and filter.speed < 0.2 and math.dist(force, imu.force) < 0.5
    speed_std = min((UNSEEN_ACCEL + math.sqrt(imu.force_variance)) * gap_s, HIGHEST_SPEED_STD)
    missed_m = (0.5 * speed_std + (gap_s > GUESSED_S) * filter.speed) * gap_s
    filter.inflate(POSITION, [missed_m**2] * 3)
    filter.inflate(VELOCITY, [speed_std**2] * 3)
    if gap_s <= GUESSED_S:
        filter.inflate(ATTITUDE, [_unseen_turn(gap_s, imu) ** 2] * 3)
    elif unmoved:  # most likely only the clock has leapt
        arbiter.yaw_checked = False
    else:
        level_anew(filter, arbiter, force)


def _unseen_turn(gap_s: float, imu: ImuStatistics) -> float:
    return (UNSEEN_RATE + 0.3 * math.sqrt(imu.rate_square)) * gap_s
