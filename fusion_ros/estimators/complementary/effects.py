"""What an error of the gyro's bias or scale has done to the tilt loop so far.

An effect passes through the same loop as the error does. The loop's lead is then a measurement
of the error, and what the error did can be taken out once it is learned.
"""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.attitude.state import accrue, each_times, fields
from fusion_ros.estimators.complementary import bias
from fusion_ros.geometry.level import STANDARD_GRAVITY as G
from fusion_ros.geometry.spatial import Quaternion, Vector, add, dot, unrotate, vector_at

# An effect is four rows over the gyro's axes: on the lead and on the force error, east and north.
EAST, NORTH, FORCE = 0, 3, 6
BY_BIAS, BY_SCALE, END = fields(bias.END, 12, 12)
_LEADS = (BY_BIAS + EAST, BY_BIAS + NORTH, BY_SCALE + EAST, BY_SCALE + NORTH)


@kernel
def clear(x: Array) -> None:
    for index in range(BY_BIAS, END):
        x[index] = 0.0


@kernel
def advance(x: Array, level: Quaternion, rate: Vector, span: float) -> None:
    """A false turn about north tips gravity to the east, and one about east to the south."""
    for lead in _LEADS:
        accrue(x, lead, vector_at(x, lead + FORCE), span)
    for row, axis in ((EAST, (0.0, 1.0, 0.0)), (NORTH, (-1.0, 0.0, 0.0))):
        axis_body = unrotate(level, axis)
        accrue(x, BY_BIAS + FORCE + row, axis_body, G * span)
        accrue(x, BY_SCALE + FORCE + row, each_times(axis_body, rate), G * span)


@kernel
def correct(x: Array, k1: float, k2: float) -> None:
    for lead in _LEADS:
        effect = vector_at(x, lead)
        accrue(x, lead + FORCE, effect, -k2)
        accrue(x, lead, effect, -k1)


@kernel
def of(x: Array, effect: int, error: Vector) -> tuple[complex, complex]:
    """The lead and the force error that `error` has caused."""
    return _level(x, effect, error), _level(x, effect + FORCE, error)


@kernel
def _level(x: Array, first: int, error: Vector) -> complex:
    return complex(dot(vector_at(x, first + EAST), error), dot(vector_at(x, first + NORTH), error))


@kernel
def force_variance(x: Array) -> float:
    """Along each level axis, from the doubt of the bias."""
    east = bias.variance_along(x, bias.LEVEL, vector_at(x, BY_BIAS + FORCE + EAST))
    return 0.5 * (east + bias.variance_along(x, bias.LEVEL, vector_at(x, BY_BIAS + FORCE + NORTH)))


@kernel
def teach_bias(x: Array, lead: complex, variance: float) -> None:
    bias.learn_both(x, vector_at(x, BY_BIAS + EAST), lead.real, variance)
    bias.learn_both(x, vector_at(x, BY_BIAS + NORTH), lead.imag, variance)


@kernel
def teach_scale(x: Array, lead: complex, variance: float) -> Vector:
    """Returns the change of the scale's error."""
    east, north = vector_at(x, BY_SCALE + EAST), vector_at(x, BY_SCALE + NORTH)
    change = bias.learn(x, bias.SCALE, east, lead.real, variance)
    return add(change, bias.learn(x, bias.SCALE, north, lead.imag - dot(north, change), variance))
