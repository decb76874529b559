"""A measurement through its checks, and into a clean row. Each function returns a reason."""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import (
    ASSUMED_STD,
    FIX,
    HEADING,
    LEVER,
    MAG,
    QUATERNION,
    SET_POSE,
    STATUS,
    STD,
    TWIST,
    UNKNOWN,
    VECTOR,
    VELOCITY,
    WHEEL,
    YAW,
    YAW_STD,
)
from fusion_ros.fusion.calibration import Calibration, times
from fusion_ros.fusion.checks.degrees import refuse
from fusion_ros.fusion.checks.field import judge_field
from fusion_ros.fusion.checks.fixes import judge_fix
from fusion_ros.fusion.checks.frozen import judge_frozen, judge_velocity
from fusion_ros.fusion.checks.reasons import INVALID, OK
from fusion_ros.fusion.checks.turns import compare_with_track, compare_with_wheels
from fusion_ros.fusion.checks.twist import judge_twist
from fusion_ros.fusion.place import has_left_the_field, locate
from fusion_ros.fusion.state import State
from fusion_ros.geometry.spatial import (
    IDENTITY,
    Quaternion,
    conjugate,
    length,
    multiply,
    normalised,
    put,
    quaternion_at,
    rotate,
    subtract,
    unrotate,
    vector_at,
    wrap,
    yaw_of,
)

NEEDS_ORIGIN = -4  # in place of a reason: a good fix, to be given again once there is an origin
LEAST_STD, MOST_STD = 1e-3, 1e4
MAX_SPEED = 1000.0  # m/s
MAX_DISTANCE_M = 1e7
WHEEL_RATE_STD = 0.1  # rad/s; wheels skid in a turn
SET_POSE_STD, SET_POSE_YAW_STD = 0.5, 0.26  # as RViz states them


@kernel
def clean_aid(s: State, kind: int, time: float, row: Array) -> int:
    """Clean `row` in place."""
    if kind == MAG:
        return _mag(s, row)
    if kind == FIX:
        return _fix(s, time, row)
    if kind == VELOCITY:
        return _velocity(s, row)
    if kind == HEADING:
        return _heading(s.calibration, row)
    if kind == WHEEL:
        return _wheel(s, row)
    return _pose(s.calibration, kind == SET_POSE, row)


@kernel
def _accuracy(row: Array, column: int, fallback: float) -> bool:
    """Replace an accuracy that was not stated; True if it was."""
    stated = bool(row[column] > 0.0)
    row[column] = min(max(row[column], LEAST_STD), MOST_STD) if stated else fallback
    return stated


@kernel
def _axis(row: Array, axis: int, measured: bool, fallback: float) -> None:
    _accuracy(row, STD + axis, fallback)
    if not measured:
        row[VECTOR + axis], row[STD + axis] = 0.0, math.inf


@kernel
def _is_rotation(q: Quaternion) -> bool:
    return 0.5 < q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3] < 2.0


@kernel
def _mag(s: State, row: Array) -> int:
    c = s.calibration
    field = subtract(times(c.mag, vector_at(row, VECTOR)), vector_at(c.hard_iron, 0))
    put(row, VECTOR, field)
    reason = judge_field(s.field, s.alarms, length(field), s.pace.time)
    if reason == OK and not s.place.has_mag:
        s.place.has_mag = s.place.field_due = True
    return reason


@kernel
def _fix(s: State, time: float, row: Array) -> int:
    c, place = s.calibration, s.place
    lat, lon, alt = vector_at(row, VECTOR)
    reason = judge_fix(s.fixes, s.alarms, (lat, lon, alt), float(row[STATUS]), s.pace.time)
    if reason != OK:
        return reason
    if not place.known:
        return NEEDS_ORIGIN
    stated = _accuracy(row, STD, c.fix_std) & _accuracy(row, STD + 1, c.fix_std)
    _accuracy(row, STD + 2, 2.0 * c.fix_std)
    if not stated:
        row[STATUS] = ASSUMED_STD
    elif math.isnan(row[STATUS]):
        row[STATUS] = 0.0
    if math.isnan(alt):
        row[STD + 2] = math.inf
    else:
        place.altitude = alt
    position = locate(place, (lat, lon, place.altitude))
    put(row, VECTOR, position)
    put(row, LEVER, vector_at(c.antenna_lever, 0))

    reason = judge_frozen(s.frozen, s.alarms, position, time)
    if reason == OK:
        put(place.position, 0, position)
        place.field_due |= has_left_the_field(place, position, s.pace.time)
        if compare_with_track(s.turns, s.motion, s.alarms, position, float(row[STD])):
            refuse(s.degrees, s.alarms)
    return reason


@kernel
def _velocity(s: State, row: Array) -> int:
    east, north, up = vector_at(row, VECTOR)
    speed = length((east, north, 0.0))
    if not speed < MAX_SPEED:
        return INVALID
    for axis in range(3):
        # Drivers that know only speed and course write zero for the climb.
        _axis(row, axis, axis < 2 or 0.0 < abs(up) < MAX_SPEED, s.calibration.velocity_std)
    put(row, LEVER, vector_at(s.calibration.antenna_lever, 0))
    repeated = vector_at(row, VECTOR) == vector_at(s.raw_velocity, 0)
    put(s.raw_velocity, 0, vector_at(row, VECTOR))
    return judge_velocity(s.frozen, speed, repeated)


@kernel
def _heading(c: Calibration, row: Array) -> int:
    q = quaternion_at(row, QUATERNION)
    if not _is_rotation(q):
        return INVALID
    angle = yaw_of(normalised(q))
    row[YAW] = wrap((0.5 * math.pi - angle if c.compass else angle) - c.heading_offset)
    _accuracy(row, YAW_STD, c.heading_std)
    return OK


@kernel
def _wheel(s: State, row: Array) -> int:
    forward, left, yaw_rate = vector_at(row, VECTOR)
    if not abs(forward) < MAX_SPEED:
        return INVALID
    has_rate = abs(yaw_rate) < MAX_SPEED
    if has_rate and compare_with_wheels(s.turns, s.motion, s.alarms, yaw_rate):
        refuse(s.degrees, s.alarms)
    _axis(row, 0, True, s.calibration.wheel_std)
    _axis(row, 1, abs(left) < MAX_SPEED, s.calibration.wheel_std)
    # A rate that contradicts the gyro's sign would be learned as its bias.
    _axis(row, 2, has_rate and s.turns.by_wheels.reversed <= 0.0, WHEEL_RATE_STD)
    put(row, LEVER, vector_at(s.calibration.base_lever, 0))
    return judge_twist(s.twist, s.motion, s.alarms, forward, float(row[VECTOR + 1]))


@kernel
def _pose(c: Calibration, by_hand: bool, row: Array) -> int:
    position, q = vector_at(row, VECTOR), quaternion_at(row, QUATERNION)
    speed = length(vector_at(row, TWIST))
    if not (by_hand or c.external_in_map or length(position) > 0.0) and 0.0 < speed < MAX_SPEED:
        put(row, VECTOR, UNKNOWN)  # a twist alone, as from a Doppler log
        q = IDENTITY
    elif not (length(position) < MAX_DISTANCE_M and _is_rotation(q)):
        return INVALID
    q = normalised(q)
    if by_hand or c.external_in_map:
        offset = subtract(position, vector_at(c.origin_position, 0))
        put(row, VECTOR, unrotate(quaternion_at(c.origin_wxyz, 0), offset))
    std = SET_POSE_STD if by_hand else c.external_std
    _accuracy(row, STD, std)
    _accuracy(row, STD + 1, std)
    _accuracy(row, STD + 2, math.inf if by_hand else std)  # RViz's tool knows no height
    _accuracy(row, YAW_STD, SET_POSE_YAW_STD if by_hand else c.external_yaw_std)
    put(row, LEVER, vector_at(c.base_lever, 0) if by_hand else vector_at(c.external_lever, 0))
    if not by_hand:
        base_from_sensor = quaternion_at(c.base_from_external, 0)
        q = multiply(q, conjugate(base_from_sensor))
        twist = vector_at(row, TWIST)
        known = length(twist) < MAX_SPEED
        put(row, TWIST, rotate(base_from_sensor, twist) if known else UNKNOWN)
    put(row, QUATERNION, q)
    return OK
