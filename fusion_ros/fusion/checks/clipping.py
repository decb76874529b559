"""A sensor at the end of its range: one axis is pinned at its highest value while others move."""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.fusion.checks.alarms import CLIPPING, Alarms, silence, sound
from fusion_ros.geometry.spatial import Vector

LEAST_GYRO_RANGE = 1.9  # rad/s; the narrowest setting of common sensors is 125°/s
LEAST_ACCEL_RANGE = 15.0  # m/s²; and 2 g
SURE_SAMPLES = 5


class Clipping:
    gyro_peak: float = LEAST_GYRO_RANGE
    accel_peak: float = LEAST_ACCEL_RANGE
    run: int = 0
    count: int = 0


@inline
def _pinned(now: Vector, before: Vector, scales: Array, peak: float) -> tuple[bool, float]:
    """Whether an axis is pinned, and the new peak."""
    sizes = abs(now[0] * scales[0]), abs(now[1] * scales[1]), abs(now[2] * scales[2])
    largest = max(sizes)
    if largest < 0.95 * peak:  # the two ends of a range differ by the calibrated bias
        return False, peak
    pinned = False
    for axis in range(3):
        pinned = pinned or (sizes[axis] >= 0.95 * largest and now[axis] == before[axis])
    return pinned and now != before, max(peak, largest)


@inline
def judge_clipping(
    c: Clipping,
    alarms: Alarms,
    now: tuple[Vector, Vector],
    before: tuple[Vector, Vector],
    gyro_scale: Array,
    accel_scale: Array,
) -> tuple[bool, bool]:
    """Whether either sensor is clipped, and whether the gyro is.

    `now` and `before` are the gyro and the accelerometer, as the sensor gave them.
    """
    gyro_pinned, c.gyro_peak = _pinned(now[0], before[0], gyro_scale, c.gyro_peak)
    accel_pinned, c.accel_peak = _pinned(now[1], before[1], accel_scale, c.accel_peak)
    if not (gyro_pinned or accel_pinned):
        if c.run:
            silence(alarms, CLIPPING)
            c.run = 0
        return False, False
    c.run += 1
    c.count += 1
    if c.run >= SURE_SAMPLES:
        sound(alarms, CLIPPING, c.gyro_peak if gyro_pinned else c.accel_peak)
    return True, gyro_pinned
