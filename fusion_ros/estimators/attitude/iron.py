"""Hard iron: a field that turns with the body, learned in use and taken out before the compass.

In the level frame a sample is `field + R · iron`, which is linear in both. Turning tells them
apart. Whatever neither explains means that one of them has changed, most likely the field.
"""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude import belief, compass
from fusion_ros.estimators.attitude.belief import MEAN, H
from fusion_ros.estimators.attitude.state import accrue, fields
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    about_up,
    add,
    dot,
    multiply,
    put,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
)

START_STD = 4e-6  # T
NOISE = 0.2e-6  # T·√s
FIELD_WALK = 1e-6  # T/√s
FIELD_CHANGE, IRON_CHANGE = 5.0, 0.3  # 1/s: variance that each gains, for each T² unexplained
LEAST = 2.5e-6  # T; a field that varies over a room passes for this much iron
SURE = 0.3  # standard deviations by which the estimate must differ from what is taken out
HEADING_NOISE = 1e5  # rad·√s for each tesla of doubt: in 20 µT, an error that lasts for 4 s
# A doubtful field is weighed by that noise, so only a gross one need be refused.
MORE_TOLERANCE, MORE_JUMP = 0.1, 0.4

FIELD, IRON = 0, 3
TAKEN_OUT, VARIANCE, END = fields(compass.END, 3, 1)


def new_belief() -> Array:
    return belief.new([0.0] * 3 + [START_STD] * 3)


def start(x: Array) -> None:
    x[compass.MORE_TOLERANCE], x[compass.MORE_JUMP] = MORE_TOLERANCE, MORE_JUMP


def learned(x: Array) -> dict[str, float]:
    """With what the compass has learned."""
    found = compass.learned(x)
    return found and found | {"mag_hard_iron_t": math.hypot(*vector_at(x, TAKEN_OUT))}


@inline
def corrected(x: Array, field: Vector) -> Vector:
    return subtract(field, vector_at(x, TAKEN_OUT))


@inline
def heading_noise(x: Array) -> float:
    """The variance of the compass's last reading."""
    return float(x[compass.VARIANCE] + HEADING_NOISE**2 * x[VARIANCE] / x[compass.SPAN])


@inline
def learn(x: Array, magnet: Array, level: Quaternion, heading: float) -> None:
    """Take in the samples that the compass is about to read, which it has in the `level` frame.

    Corrections have turned that frame by `heading`. They are undone, or the field would turn too.
    """
    span = min(max(x[compass.TIME] - x[compass.LAST_TIME], 1e-3), 1.0)
    reading = compass.mean_field(x)
    if compass.is_strange(x, add(reading, rotate(level, vector_at(x, TAKEN_OUT)))):
        return  # so much iron needs a calibration
    back = about_up(-heading)
    level, reading = multiply(back, level), rotate(back, reading)
    if magnet[FIELD, FIELD] == 0.0:
        belief.reset(magnet, FIELD, 3, compass.STRONGEST_T**2)
        put(magnet[MEAN], FIELD, reading)
    left = rotate(level, corrected(x, vector_at(magnet[MEAN], IRON)))
    unexplained = subtract(subtract(reading, left), vector_at(magnet[MEAN], FIELD))
    power, largest = dot(unexplained, unexplained), compass.STRONGEST_T**2
    belief.inflate(magnet, FIELD, 3, (FIELD_WALK**2 + FIELD_CHANGE * power) * span, largest)
    belief.inflate(magnet, IRON, 3, IRON_CHANGE * power * span, largest)

    east, north = unrotate(level, (1.0, 0.0, 0.0)), unrotate(level, (0.0, 1.0, 0.0))
    for index, axis in enumerate((east, north, unrotate(level, (0.0, 0.0, 1.0)))):
        magnet[H, FIELD + index] = 1.0
        put(magnet[H], IRON, axis)
        expected, variance = belief.expect(magnet)
        variance += NOISE**2 / span
        innovation = reading[index] + dot(axis, vector_at(x, TAKEN_OUT)) - expected
        belief.weigh(magnet, variance)
        belief.correct(magnet, innovation, variance)
    level_variance = 0.5 * (_variance_along(magnet, east) + _variance_along(magnet, north))
    x[VARIANCE] = min(level_variance, START_STD**2)
    _take_out(x, magnet)


@inline
def _take_out(x: Array, magnet: Array) -> None:
    """Follow the estimate as far as it is large and sure. With no turning, nothing changes."""
    iron = vector_at(magnet[MEAN], IRON)
    change = corrected(x, scale(iron, 1.0 - LEAST**2 / max(dot(iron, iron), LEAST**2)))
    power, doubt = dot(change, change) ** 2, SURE**2 * _variance_along(magnet, change)
    if power > doubt:
        accrue(x, TAKEN_OUT, change, 1.0 - doubt / power)


@inline
def _variance_along(magnet: Array, h: Vector) -> float:
    first, second = vector_at(magnet[IRON], IRON), vector_at(magnet[IRON + 1], IRON)
    return abs(dot(h, (dot(first, h), dot(second, h), dot(vector_at(magnet[IRON + 2], IRON), h))))
