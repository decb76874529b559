"""An accelerometer that doesn't show gravity in m/s²: other units, gravity removed, or absent."""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import INVALID, NO_GRAVITY, OK, UNITS
from fusion_ros.core.record import block
from fusion_ros.fusion.checks.alarms import (
    ACCEL_UNITS,
    FIELDS_ABSENT,
    GRAVITY_REMOVED,
    Alarms,
    silence,
    sound,
)
from fusion_ros.geometry.spatial import ZERO, Vector, add_scaled, length, put, subtract, vector_at

USUAL = (3.0, 200.0)  # m/s²; nothing that carries a robot stays outside for long
MAX_ACCEL = 400.0  # m/s²; beyond the range of any navigation sensor
MEMORY_S = 2.0  # lets through a free fall of over four seconds
SURE_S, SURE_SAMPLES, PLENTY = 1.0, 10, 500


class Gravity:
    samples: int = 0
    seconds: float = 0.0
    odd_share: float = 0.0
    refused: bool = False
    # The latest run of odd samples.
    odd_samples: int = 0
    odd_mean: Array = block(3)
    odd_size: float = 0.0
    absent: bool = False
    blank_s: float = 0.0  # for how long there has been no acceleration at all
    has_had_any: bool = False


@inline
def is_blank(g: Gravity, accel: Vector, absent: bool, dt: float) -> bool:
    """Whether the IMU is a gyro alone. Zeros may be a driver that is starting, or a free fall."""
    is_zero, is_nan = accel == ZERO, math.isnan(accel[0])
    is_empty = absent or is_nan or (is_zero and not g.has_had_any)
    g.blank_s, g.has_had_any = (g.blank_s + dt) * is_empty, g.has_had_any or not is_empty
    return is_empty and (g.blank_s > 0.5 * SURE_S or not (g.has_had_any or is_zero))


@inline
def judge_gravity(g: Gravity, alarms: Alarms, accel: Vector, absent: bool, dt: float) -> int:
    size = 0.0 if absent else length(accel)
    odd = not USUAL[0] < size < USUAL[1]
    g.samples += 1
    g.seconds += dt
    g.odd_share += (odd - g.odd_share) * max(1.0 / g.samples, min(dt / MEMORY_S, 0.2))
    if odd:
        _note(g, ZERO if absent else accel, size, absent)
    else:
        g.odd_samples = 0

    if g.refused and g.odd_share < 0.5:
        g.refused = False
        silence(alarms, FIELDS_ABSENT)
        silence(alarms, GRAVITY_REMOVED)
        silence(alarms, ACCEL_UNITS)
        return UNITS
    sure = g.odd_samples >= SURE_SAMPLES and (g.seconds >= SURE_S or g.samples >= PLENTY)
    if sure and g.odd_share > 0.9 and not g.refused:
        name_the_cause(g, alarms)
    if g.refused or g.odd_share > 0.9:
        return NO_GRAVITY if size < 0.5 else UNITS
    if size == 0.0:
        return NO_GRAVITY
    return INVALID if size > MAX_ACCEL else OK


@inline
def _note(g: Gravity, accel: Vector, size: float, absent: bool) -> None:
    g.odd_samples += 1
    weight = 1.0 / min(g.odd_samples, 200)
    mean = vector_at(g.odd_mean, 0)
    put(g.odd_mean, 0, add_scaled(mean, subtract(accel, mean), weight))
    g.odd_size += (size - g.odd_size) * weight
    g.absent = absent


@inline
def name_the_cause(g: Gravity, alarms: Alarms) -> None:
    # In units of g the reading is near 1 and keeps its direction; what gravity leaves does not.
    in_g = 0.8 < g.odd_size < 1.4 and length(vector_at(g.odd_mean, 0)) > 0.5 * g.odd_size
    g.refused = True
    if g.absent:
        sound(alarms, FIELDS_ABSENT, 0.0)
    elif in_g or g.odd_size > USUAL[0]:
        sound(alarms, ACCEL_UNITS, g.odd_size)
    else:
        sound(alarms, GRAVITY_REMOVED, g.odd_size)
