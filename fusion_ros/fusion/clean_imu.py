"""An IMU sample through its checks, and into a clean row."""

from __future__ import annotations

from collections.abc import Sequence

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.reasons import INVALID, OK, UNITS
from fusion_ros.core.samples import ACCEL, CLIPPED, DT, GAP, GYRO, IMU, KIND, LEVER, STATUS, TIME
from fusion_ros.fusion.checks.clipping import judge_clipping
from fusion_ros.fusion.checks.degrees import MAX_RATE, judge_degrees
from fusion_ros.fusion.checks.frozen import feel_motion
from fusion_ros.fusion.checks.gravity import judge_gravity
from fusion_ros.fusion.checks.motion import gather
from fusion_ros.fusion.checks.pace import interval, tick
from fusion_ros.fusion.checks.spikes import judge_spike
from fusion_ros.fusion.checks.stamps import judge_stamp
from fusion_ros.fusion.checks.upright import judge_upright
from fusion_ros.fusion.state import Channel, State
from fusion_ros.geometry.spatial import Vector, length, put, times, vector_at

MAX_RAW_RATE, MAX_RAW_ACCEL = 1e4, 1e7  # more is no reading in any unit, but a corrupt one


@kernel
def clean_imu(s: State, channels: Sequence[Channel], stamp: int, raw: Array, clean: Array) -> int:
    """A reason, or what `judge_stamp` wants done. With `OK`, `clean` is filled."""
    c, pace, alarms = s.calibration, s.pace, channels[IMU].alarms
    now = vector_at(raw, GYRO), vector_at(raw, ACCEL)
    before = vector_at(s.raw_gyro, 0), vector_at(s.raw_accel, 0)
    reason = judge_stamp(s.stamps, alarms, stamp, now == before, int(pace.gap * 1e9))
    if reason != OK:
        return reason
    s.has_aside = False
    tick(pace, (s.stamps.now - s.stamps.epoch) / 1e9)
    put(s.raw_gyro, 0, now[0])
    put(s.raw_accel, 0, now[1])

    gyro, accel = times(c.gyro, now[0]), times(c.accel, now[1])
    reason = _judge_values(s, channels, gyro, accel, bool(raw[STATUS] == -1.0))
    if reason != OK:
        return reason
    dt, gap = interval(pace)
    clean[KIND], clean[TIME] = IMU, pace.time
    put(clean, GYRO, gyro)
    put(clean, ACCEL, accel)
    put(clean, LEVER, vector_at(c.base_lever, 0))
    clean[DT] = c.constant_dt if 0.0 < dt < 1.5 * c.constant_dt else dt
    clean[GAP] = gap
    clean[CLIPPED] = judge_clipping(s.clipping, alarms, now, before, c.gyro_scale, c.accel_scale)
    return OK


@kernel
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
