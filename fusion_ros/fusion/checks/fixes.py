"""Fixes that are none: by their status, as NaN, or at (0°, 0°)."""

from __future__ import annotations

from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import FIX
from fusion_ros.fusion.checks.alarms import (
    AT_NULL_ISLAND,
    NEVER_FIXED,
    STATUS_UNKNOWN,
    Alarms,
    silence,
    sound,
)
from fusion_ros.fusion.checks.reasons import INVALID, NO_FIX, NULL_ISLAND, OK, UNKNOWN_STATUS
from fusion_ros.geometry.spatial import Vector

UNKNOWN = -2.0  # NavSatStatus.STATUS_UNKNOWN
NULL_DEG = 1e-6
MAX_ALTITUDE_M = 1e5
COLD_START_S = 60.0


class Fixes:
    accept_unknown: bool = False
    had_one: bool = False


@kernel
def judge_fix(f: Fixes, alarms: Alarms, lla: Vector, status: float, time: float) -> int:
    lat, lon, alt = lla
    if status < 0.0 and status != UNKNOWN:
        if time > COLD_START_S and not f.had_one:
            sound(alarms, NEVER_FIXED, FIX, time)
        return NO_FIX
    if not (abs(lat) <= 90.0 and abs(lon) <= 360.0) or abs(alt) > MAX_ALTITUDE_M:
        return INVALID
    if abs(lat) < NULL_DEG and abs(lon) < NULL_DEG:
        sound(alarms, AT_NULL_ISLAND, FIX, 0.0)
        return NULL_ISLAND
    if status == UNKNOWN and not f.accept_unknown:
        sound(alarms, STATUS_UNKNOWN, FIX, 0.0)
        return UNKNOWN_STATUS
    f.had_one = True
    silence(alarms, NEVER_FIXED, FIX)
    silence(alarms, AT_NULL_ISLAND, FIX)
    silence(alarms, STATUS_UNKNOWN, FIX)
    return OK
