"""An IMU sample through its checks, and into a clean row."""

from __future__ import annotations

import math
from collections.abc import Sequence

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import INVALID, OK, UNITS
from fusion_ros.core.samples import (
    ACCEL,
    ACCELEROMETER,
    BOTH,
    CLIPPED,
    DT,
    GAP,
    GYRO,
    GYRO_CLIPPED,
    IMU,
    KIND,
    LACKS,
    LEVER,
    NO_READING,
    STATUS,
    TIME,
)
from fusion_ros.fusion.checks.alarms import GYRO_ALONE, Alarms, silence, sound
from fusion_ros.fusion.checks.clipping import judge_clipping
from fusion_ros.fusion.checks.degrees import MAX_RATE, judge_degrees
from fusion_ros.fusion.checks.frozen import feel_motion
from fusion_ros.fusion.checks.gravity import is_blank, judge_gravity
from fusion_ros.fusion.checks.motion import gather
from fusion_ros.fusion.checks.pace import interval, skip_to, tick
from fusion_ros.fusion.checks.spikes import judge_spike
from fusion_ros.fusion.checks.stamps import MAX_STEP_NS, judge_stamp
from fusion_ros.fusion.checks.upright import judge_upright
from fusion_ros.fusion.state import Channel, State
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import ZERO, Vector, length, put, subtract, times, vector_at

AT_REST = (0.0, 0.0, STANDARD_GRAVITY)
MAX_RAW_RATE, MAX_RAW_ACCEL = 1e4, 1e7  # more is no reading in any unit, but a corrupt one


@inline
def clean_imu(s: State, channels: Sequence[Channel], stamp: int, raw: Array, clean: Array) -> int:
    """A reason, or what `judge_stamp` wants done. With `OK`, `clean` is filled."""
    c, pace, alarms = s.calibration, s.pace, channels[IMU].alarms
    if raw[STATUS] == NO_READING:
        return _clean_tick(s, alarms, stamp, float(raw[DT]), clean)
    now = vector_at(raw, GYRO), vector_at(raw, ACCEL)
    may_lack = not c.needs_both and (s.has_company or c.is_gyro_alone)
    is_empty = now == (ZERO, ZERO) and not (c.is_gyro_alone or raw[STATUS] < 0.0)
    if may_lack and (is_empty or not length(now[0]) < MAX_RAW_RATE):
        return INVALID  # before its stamp counts, since another sensor may be giving the time
    before = vector_at(s.raw_gyro, 0), vector_at(s.raw_accel, 0)
    gap_ns = MAX_STEP_NS if s.is_ticking else int(pace.gap * 1e9)
    reason = judge_stamp(s.stamps, alarms, stamp, now == before, gap_ns)
    if reason != OK:
        return reason
    s.has_aside = False
    tick(pace, (s.stamps.now - s.stamps.epoch) / 1e9)
    put(s.raw_gyro, 0, now[0])
    put(s.raw_accel, 0, now[1])

    gyro, accel, absent = times(c.gyro, now[0]), times(c.accel, now[1]), bool(raw[STATUS] == -1.0)
    lacks = is_blank(s.gravity, accel, absent or c.is_gyro_alone, pace.period) and may_lack
    if math.isnan(accel[0]) and not (math.isnan(gyro[0]) or s.gravity.has_had_any):
        absent = True  # as in a file that lacks those columns
    if lacks:
        accel, absent, now = AT_REST, False, (now[0], ZERO)
        s.gravity.odd_share = 0.0
    if lacks and not c.is_gyro_alone:
        sound(alarms, GYRO_ALONE, 0.0)
    elif alarms.active[GYRO_ALONE]:
        silence(alarms, GYRO_ALONE)
    reason = _judge_values(s, channels, gyro, accel, absent)
    if reason != OK:
        return reason
    s.is_ticking = False
    dt, gap = interval(pace)
    clean[KIND], clean[TIME] = IMU, pace.time
    clean[LACKS] = ACCELEROMETER * lacks
    put(clean, GYRO, subtract(gyro, vector_at(c.bias, 0)))
    put(clean, ACCEL, accel if lacks else subtract(accel, vector_at(c.bias, 3)))
    put(clean, LEVER, vector_at(c.base_lever, 0))
    clean[DT] = c.constant_dt if 0.0 < dt < 1.5 * c.constant_dt else dt
    clean[GAP] = gap
    clipped = judge_clipping(s.clipping, alarms, now, before, c.gyro_scale, c.accel_scale)
    clean[CLIPPED], clean[GYRO_CLIPPED] = clipped
    return OK


@inline
def _clean_tick(s: State, alarms: Alarms, stamp: int, period_s: float, clean: Array) -> int:
    gap_ns = int(max(3.0 * min(period_s, 20.0), 1.0) * 1e9)
    reason = judge_stamp(s.stamps, alarms, stamp, True, gap_ns)
    if reason == OK:
        s.has_aside, s.is_ticking, s.tick_s = False, True, gap_ns / 1e9
        clean[DT], clean[GAP] = skip_to(s.pace, (s.stamps.now - s.stamps.epoch) / 1e9)
        clean[KIND], clean[TIME], clean[CLIPPED], clean[LACKS] = IMU, s.pace.time, 0.0, BOTH
        put(clean, GYRO, (*ZERO, *AT_REST, *vector_at(s.calibration.base_lever, 0)))
    return reason


@inline
def _judge_values(
    s: State, channels: Sequence[Channel], gyro: Vector, accel: Vector, absent: bool
) -> int:
    speed, alarms = length(gyro), channels[IMU].alarms
    if not absent and not (speed < MAX_RAW_RATE and length(accel) < MAX_RAW_ACCEL):
        return INVALID
    reason = judge_gravity(s.gravity, alarms, accel, absent, s.pace.period)
    if reason != OK:
        return reason
    refused = s.degrees.refused
    if gather(s.motion, gyro, accel, s.pace.period):
        judge_degrees(s.degrees, s.motion, alarms)
        judge_upright(s.upright, s.motion, alarms)
        for index in range(len(channels)):
            if channels[index].geodetic:
                feel_motion(channels[index].frozen, s.motion)
    if refused or s.degrees.refused:
        return UNITS
    return judge_spike(s.spikes, gyro, s.pace.time) if speed < MAX_RATE else INVALID
