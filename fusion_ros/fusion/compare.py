"""A checked measurement against the place and the other sensors, and into a clean row."""

from __future__ import annotations

import math
from collections.abc import Sequence

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import OK
from fusion_ros.core.samples import IMU, LEVER, RESOLUTION, STD, VECTOR
from fusion_ros.fusion.checks.alarms import Alarms
from fusion_ros.fusion.checks.degrees import refuse
from fusion_ros.fusion.checks.frozen import Frozen, judge_frozen, judge_velocity
from fusion_ros.fusion.checks.turns import compare_with_track, compare_with_wheels
from fusion_ros.fusion.checks.twist import judge_twist
from fusion_ros.fusion.place import has_left_the_field, locate
from fusion_ros.fusion.state import Channel, State
from fusion_ros.geometry.spatial import put, quaternion_at, subtract, unrotate, vector_at

NEEDS_ORIGIN = -4  # in place of a reason: a good fix, to be given again once there is an origin


@inline
def compare(s: State, channels: Sequence[Channel], own: Channel, time: float, row: Array) -> int:
    """Finish `row` in place, and return a reason."""
    put(row, LEVER, vector_at(own.lever, 0))
    if own.geodetic:
        return _fix(s, own, channels[IMU].alarms, time, row)
    if own.rolling and not s.is_ticking:
        return _twist(s, own, channels[IMU].alarms, row)
    if own.owner >= 0:
        return _velocity(own, channels[own.owner].frozen, row)
    if own.in_map:
        offset = subtract(vector_at(row, VECTOR), vector_at(s.calibration.origin_position, 0))
        put(row, VECTOR, unrotate(quaternion_at(s.calibration.origin_wxyz, 0), offset))
    if own.magnetic and not s.place.has_mag:
        s.place.has_mag = s.place.field_due = True
    return OK


@inline
def _fix(s: State, own: Channel, imu_alarms: Alarms, time: float, row: Array) -> int:
    place = s.place
    if not place.known:
        return NEEDS_ORIGIN
    lat, lon, alt = vector_at(row, VECTOR)
    if math.isnan(alt):
        alt = place.altitude if math.isnan(own.altitude) else own.altitude
    own.altitude = alt
    position = locate(place, (lat, lon, alt))
    put(row, VECTOR, position)
    reason = judge_frozen(own.frozen, own.alarms, position, time, float(row[RESOLUTION]))
    if reason == OK:
        put(place.position, 0, position)
        place.field_due |= has_left_the_field(place, position, s.pace.time)
        if not s.is_ticking and compare_with_track(
            own.turns, s.motion, own.alarms, position, float(row[STD])
        ):
            refuse(s.degrees, imu_alarms)
    return reason


@inline
def _velocity(own: Channel, fixes: Frozen, row: Array) -> int:
    velocity = vector_at(row, VECTOR)
    repeated = velocity == vector_at(own.last_vector, 0)
    put(own.last_vector, 0, velocity)
    return judge_velocity(fixes, math.hypot(velocity[0], velocity[1]), repeated)


@inline
def _twist(s: State, own: Channel, imu_alarms: Alarms, row: Array) -> int:
    forward, left, yaw_rate = vector_at(row, VECTOR)
    has_rate = math.isfinite(row[STD + 2])
    if has_rate and compare_with_wheels(own.turns, s.motion, own.alarms, yaw_rate):
        refuse(s.degrees, imu_alarms)
    if own.turns.reversed > 0.0:  # a rate that contradicts the gyro would be learned as its bias
        row[VECTOR + 2], row[STD + 2] = 0.0, math.inf
    return judge_twist(own.twist, s.motion, own.alarms, forward, left)
