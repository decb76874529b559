"""Turns that the IMU gives with the wrong sign or in degrees, against the wheels or the track."""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.record import block
from fusion_ros.fusion.checks.alarms import ACCEL_NEGATED, GYRO_CLOCKWISE, Alarms, silence, sound
from fusion_ros.fusion.checks.motion import Motion
from fusion_ros.geometry.spatial import Vector, length, put, subtract, vector_at, wrap

WINDOW_S = 0.3
LEAST_RATE = 0.1  # rad/s; a gyro's bias can't reverse a faster turn
SURE_BY_WHEELS = 0.4  # rad
SURE_BY_TRACK = 2.0  # rad; more, as a boat or a multicopter need not point where it goes
MAX_CHORD_S = 15.0
LEAST_BEND = 0.3  # rad; three times what the noise of the fixes makes of a straight track


class Turns:
    # The angle turned, net, in which the gyro has looked reversed, or 57 times too fast.
    reversed: float = 0.0
    degrees: float = 0.0

    # For wheels.
    wheel_time: float = -1e9  # the start of the window
    wheel_turned: float = 0.0  # `Motion.turned` then
    wheel_sum: float = 0.0
    wheel_samples: int = 0

    # For fixes.
    corner: Array = block(3)  # the end of the last chord of the track
    corner_time: float = -1e9
    corner_turned: float = 0.0
    course: float = math.nan  # the direction of the chord from which a bend is measured
    course_time: float = 0.0
    course_turned: float = 0.0  # `Motion.turned` at its middle


@inline
def _vote(
    v: Turns, m: Motion, alarms: Alarms, sure: float, gyro: float, true: float, seconds: float
) -> bool:
    """Compare two angles that were turned in `seconds`; True once the gyro surely gives degrees."""
    ratio, weight = gyro / true, abs(true)
    if weight >= LEAST_RATE * seconds:
        v.reversed += weight if -1.6 < ratio < -0.4 else -weight
    v.degrees += weight if 30.0 < abs(ratio) < 90.0 else -weight
    v.reversed = min(max(v.reversed, -sure), 2.0 * sure)
    v.degrees = min(max(v.degrees, -sure), 2.0 * sure)
    if v.reversed > sure:
        # The turn is about the measured up, so either sensor can reverse it, but no mounting can.
        sound(alarms, ACCEL_NEGATED if m.slow_force[2] < 0.0 else GYRO_CLOCKWISE, 0.0)
    elif v.reversed < 0.0:
        silence(alarms, ACCEL_NEGATED)
        silence(alarms, GYRO_CLOCKWISE)
    return v.degrees > sure


@inline
def compare_with_wheels(t: Turns, m: Motion, alarms: Alarms, yaw_rate: float) -> bool:
    """True if the gyro gives degrees."""
    t.wheel_sum += yaw_rate
    t.wheel_samples += 1
    seconds = m.seconds - t.wheel_time
    if seconds < WINDOW_S:
        return False
    rate, gyro = t.wheel_sum / t.wheel_samples, m.turned - t.wheel_turned
    t.wheel_time, t.wheel_turned, t.wheel_sum, t.wheel_samples = m.seconds, m.turned, 0.0, 0
    if seconds > 5.0 * WINDOW_S or abs(rate) < LEAST_RATE:
        return False
    return _vote(t, m, alarms, SURE_BY_WHEELS, gyro, rate * seconds, seconds)


@inline
def compare_with_track(t: Turns, m: Motion, alarms: Alarms, position: Vector, std: float) -> bool:
    """True if the gyro gives degrees."""
    chord = subtract(position, vector_at(t.corner, 0))
    seconds = m.seconds - t.corner_time
    short = length((chord[0], chord[1], 0.0)) < max(3.0, 15.0 * std) or seconds < 1.0
    if short and seconds < MAX_CHORD_S:
        return False
    course = math.atan2(chord[1], chord[0]) if seconds < MAX_CHORD_S else math.nan
    middle = 0.5 * (m.turned + t.corner_turned)
    true, gyro = wrap(course - t.course), middle - t.course_turned
    put(t.corner, 0, position)
    t.corner_time, t.corner_turned = m.seconds, m.turned
    took = m.seconds - t.course_time
    if abs(true) < LEAST_BEND and took < MAX_CHORD_S:
        return False
    t.course, t.course_time, t.course_turned = course, m.seconds, middle
    return LEAST_BEND <= abs(true) < 1.5 and _vote(t, m, alarms, SURE_BY_TRACK, gyro, true, took)
