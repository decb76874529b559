"""The faults of one sensor that the checks are sure of, with the figure that shows each."""

from __future__ import annotations

from collections.abc import Iterator

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline
from fusion_ros.core.record import block

KEYS = (
    *("stamps_stuck", "fields_absent", "gravity_removed", "accel_units", "gyro_units"),
    *("accel_negated", "gyro_clockwise", "not_upright", "clipping", "not_numbers"),
    *("unstamped", "clock_behind", "clock_ahead", "frozen", "wrong_frame", "gyro_alone"),
    "gyro_stuck",
)
(
    # While one of these sounds, the IMU can't be used.
    STAMPS_STUCK,
    FIELDS_ABSENT,
    GRAVITY_REMOVED,
    ACCEL_UNITS,
    GYRO_UNITS,
    # These are warnings.
    ACCEL_NEGATED,
    GYRO_CLOCKWISE,
    NOT_UPRIGHT,
    CLIPPING,
    NOT_NUMBERS,
    UNSTAMPED,
    CLOCK_BEHIND,
    CLOCK_AHEAD,
    FIX_FROZEN,
    TWIST_FRAME,
    GYRO_ALONE,
    GYRO_STUCK,
) = range(len(KEYS))
BLOCKING = (STAMPS_STUCK, FIELDS_ABSENT, GRAVITY_REMOVED, ACCEL_UNITS, GYRO_UNITS)
AGAINST_THE_IMU = (ACCEL_NEGATED, GYRO_CLOCKWISE)  # sounded by the sensor that is its witness


class Alarms:
    active: IntArray = block(len(KEYS), 0)
    figures: Array = block(len(KEYS))
    changed: bool = False


@inline
def sound(alarms: Alarms, alarm: int, figure: float) -> None:
    if not alarms.active[alarm]:
        alarms.active[alarm] = 1
        alarms.figures[alarm] = figure
        alarms.changed = True


@inline
def silence(alarms: Alarms, alarm: int) -> None:
    if alarms.active[alarm]:
        alarms.active[alarm] = 0
        alarms.changed = True


def sounding(alarms: Alarms) -> Iterator[tuple[int, float]]:
    """Each active alarm, with its figure."""
    for alarm, active in enumerate(alarms.active):
        if active:
            yield alarm, float(alarms.figures[alarm])
