"""The faults that the checks are sure of, by kind of sample, with the figure that shows each."""

from __future__ import annotations

from collections.abc import Iterator

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import SENSOR_NAMES
from fusion_ros.fusion.record import block

KINDS = len(SENSOR_NAMES)
COUNT = 20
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
    MAG_UNITS,
    MAG_STRENGTH,
    STATUS_UNKNOWN,
    AT_NULL_ISLAND,
    FIX_FROZEN,
    NEVER_FIXED,
    TWIST_FRAME,
) = range(COUNT)
BLOCKING = (STAMPS_STUCK, FIELDS_ABSENT, GRAVITY_REMOVED, ACCEL_UNITS, GYRO_UNITS)


class Alarms:
    active: IntArray = block(COUNT * KINDS, 0)
    figures: Array = block(COUNT * KINDS)
    changed: bool = False


@kernel
def sound(alarms: Alarms, alarm: int, kind: int, figure: float) -> None:
    index = alarm * KINDS + kind
    if not alarms.active[index]:
        alarms.active[index] = 1
        alarms.figures[index] = figure
        alarms.changed = True


@kernel
def silence(alarms: Alarms, alarm: int, kind: int) -> None:
    index = alarm * KINDS + kind
    if alarms.active[index]:
        alarms.active[index] = 0
        alarms.changed = True


def sounding(alarms: Alarms) -> Iterator[tuple[int, int, float]]:
    """Each active alarm, with its kind and figure."""
    for index, active in enumerate(alarms.active):
        if active:
            yield index // KINDS, index % KINDS, float(alarms.figures[index])
