"""What says where the robot is: fixes, poses and the receiver's velocity."""

from __future__ import annotations

import cmath
import math

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude.state import fields, squared
from fusion_ros.estimators.attitude.statuses import ACCEPTED, OUTLIER, RESET, Finding
from fusion_ros.estimators.complementary import blend, channel, heading, strapdown
from fusion_ros.estimators.complementary.channel import (
    HEIGHT,
    LEVEL,
    POSITION,
    TURN,
    VELOCITY,
    Channels,
)
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    cross,
    quaternion_at,
    rotate,
    subtract,
    unrotate,
    vector_at,
    wrap,
    yaw_of,
)

GATE = 4.5  # standard deviations
SPIKE = 2.0  # times the gate; such a fix says nothing of the noise
LOST_S = 5.0  # measurements that fail for longer are right; a burst of multipath is shorter
TIMING = 0.02  # s, the error of a stamp
EXCESS_S = 20.0  # over which a receiver's noise beyond its claim is learned
CORRELATION_S = (
    1.0  # such an error is taken to last this long, so that averaging does not remove it
)
FOLLOW_S = 100.0
NOT_MEASURED = 1e6  # stands for an infinite standard deviation
UNKNOWN_HEIGHT = 100.0  # m
CLIMB, SLOPE = 0.1, 0.03  # m/s·√s, and √s for each m/s of speed

# EXCESS is for the level and the height. A source's FAILING is when it began to fail.
EXCESS, FIX_TIME, FIX_FAILING, VELOCITY_FAILING, _SEEN = fields(strapdown.END, 2, 1, 1, 1)
SEEN_TIME, END = fields(_SEEN, 1)  # of the last measurement in ENU that was taken in


@inline
def is_lost(x: Array, failing: int, time: float, ratio: float) -> bool:
    """Keep track of a source's failures. True once it is the blend that must be wrong."""
    x[failing] = min(x[failing], time) if ratio > 1.0 else math.inf
    if time - x[failing] <= LOST_S:
        return False
    x[failing] = math.inf
    return True


@inline
def prepare(x: Array, z: Channels, mode: float, time: float) -> float:
    """Ready the blend for a measurement, and return how far that is ahead of it."""
    if mode > x[blend.MODE] or not blend.coasting(x, time):
        blend.start(x, z, max(mode, x[blend.MODE]), time)
    blend.catch_up(x, z, 0.0)
    return max(-0.1, min(0.1, time - x[strapdown.TIME]))


@inline
def _variances(row: Array) -> tuple[float, float]:
    east, north, up = vector_at(row, samples.STD)
    return min(max(east, north), NOT_MEASURED) ** 2, min(up, NOT_MEASURED) ** 2


@inline
def place(x: Array, z: Channels, row: Array) -> None:
    """Put the robot where a fix or a pose says."""
    time, (level_noise, height_noise) = row[samples.TIME], _variances(row)
    lever = rotate(strapdown.attitude_at(x, time), vector_at(row, samples.LEVER))
    arm = complex(lever[0], lever[1])
    blend.set_anchor(x, vector_at(row, samples.VECTOR))
    channel.restart(z, LEVEL, POSITION, 0j, level_noise + x[EXCESS])
    channel.advance(z, LEVEL, 0.0, (-arm, 0j, 0j, 1.0 + 0j))  # from the antenna to the IMU
    channel.restart(z, HEIGHT, POSITION, -lever[2] + 0j, min(height_noise, UNKNOWN_HEIGHT**2))
    x[blend.LOCATED], x[blend.AIDED_TIME], x[blend.PLACED_TIME], x[FIX_TIME] = 1.0, time, time, time


@inline
def take_fix(x: Array, z: Channels, row: Array) -> Finding:
    time, (level_noise, height_noise) = row[samples.TIME], _variances(row)
    ahead = prepare(x, z, blend.ENU, time) + 0j
    if not x[blend.LOCATED]:
        place(x, z, row)
        return ACCEPTED, math.nan, ZERO, 0
    lever = rotate(strapdown.attitude_at(x, time), vector_at(row, samples.LEVER))
    from_anchor = subtract(vector_at(row, samples.VECTOR), vector_at(x, blend.ANCHOR))
    east, north, up = unrotate(quaternion_at(x, blend.FROM_ANCHOR), from_anchor)
    h_level = (1.0 + 0j, ahead, 0j, complex(lever[0], lever[1]))
    h_height = (1.0 + 0j, ahead, 0j, lever[2] + 0j)
    level, level_variance = channel.expect(z, LEVEL, h_level)
    height, height_variance = channel.expect(z, HEIGHT, h_height)
    residual, rise = complex(east, north) - level, up - height.real
    level_variance += level_noise + x[EXCESS]
    height_variance += height_noise + x[EXCESS + 1]
    mistimed = TIMING**2 * squared(channel.value(z, LEVEL, VELOCITY))
    ratio = abs(residual) / (GATE * math.sqrt(level_variance + mistimed))
    innovation = (residual.real, residual.imag, rise if height_noise < NOT_MEASURED**2 else 0.0)
    interval = min(max(time - x[FIX_TIME], 0.01), 1.0)
    x[FIX_TIME] = time
    if ratio < SPIKE:
        _learn_excess(x, 0, 0.5 * squared(residual), level_variance + mistimed, interval)
    if is_lost(x, FIX_FAILING, time, ratio):
        blend.start(x, z, blend.ENU, time)
        channel.shift(z, LEVEL, TURN, 0j, blend.SURE_TURN**2)
        place(x, z, row)
        return RESET, ratio, innovation, 3
    if ratio > 1.0:
        return OUTLIER, ratio, innovation, 3
    channel.pull(z, LEVEL, h_level, residual, level_variance)
    # An excess that lasts may be the blend's own error, so the position is let follow it.
    channel.shift(z, LEVEL, POSITION, 0j, x[EXCESS] * interval / FOLLOW_S)
    if height_noise < NOT_MEASURED**2:
        _learn_excess(x, 1, rise * rise, height_variance, interval)
        pull_gently(z, h_height, rise, height_variance)
    else:
        _hold_height(z, interval)
    x[blend.AIDED_TIME] = x[blend.PLACED_TIME] = x[SEEN_TIME] = time
    return ACCEPTED, ratio, innovation, 3


@inline
def _hold_height(z: Channels, interval: float) -> None:
    """Fixes with no height come from the ground or the water, where the climb is small."""
    noise = CLIMB**2 + SLOPE**2 * squared(channel.value(z, LEVEL, VELOCITY))
    total = channel.variance(z, HEIGHT, VELOCITY) + noise / interval
    channel.pull(z, HEIGHT, (0j, 1.0 + 0j, 0j, 0j), -channel.value(z, HEIGHT, VELOCITY), total)


@inline
def pull_gently(z: Channels, h: channel.Weights, rise: float, total: float) -> None:
    """A wrong height must not cost the level part of a fix, so it is weakened, never refused."""
    channel.pull(z, HEIGHT, h, rise + 0j, total * max(1.0, abs(rise) / (GATE * math.sqrt(total))))


@inline
def _learn_excess(x: Array, axis: int, power: float, expected: float, interval: float) -> None:
    """Learn how much more the fixes scatter than they claim. One fix counts for little."""
    surplus = min(power, 4.0 * expected) - 1.5 * expected
    rate = interval / EXCESS_S if surplus < 0.0 else min(5.0 * interval / EXCESS_S, 0.1)
    x[EXCESS + axis] = min(max(0.0, x[EXCESS + axis] + rate * surplus), 100.0)
    x[blend.CORRELATED + axis] = x[EXCESS + axis] * max(1.0, CORRELATION_S / max(interval, 0.1))


@inline
def swing(x: Array, row: Array) -> Vector:
    """The velocity, in body axes, that turning gives to the point that was measured."""
    return cross(vector_at(x, strapdown.RATE), vector_at(row, samples.LEVER))


@inline
def take_velocity(x: Array, z: Channels, row: Array) -> Finding:
    time, (level_noise, height_noise) = row[samples.TIME], _variances(row)
    ahead = prepare(x, z, blend.ENU, time)
    east, north, up = vector_at(row, samples.VECTOR)
    swung = rotate(strapdown.attitude_at(x, time), swing(x, row))
    force = complex(x[strapdown.FORCE], x[strapdown.FORCE + 1])
    h_level = (0j, 1.0 + 0j, ahead + 0j, complex(swung[0], swung[1]) + force * ahead)
    h_height = (0j, 1.0 + 0j, 0j, swung[2] + 0j)
    level, level_variance = channel.expect(z, LEVEL, h_level)
    climb, height_variance = channel.expect(z, HEIGHT, h_height)
    residual, rise = complex(east, north) - level, up - climb.real
    level_variance += level_noise + (5.0 * TIMING) ** 2 * squared(force)
    ratio = abs(residual) / (GATE * math.sqrt(level_variance))
    innovation = (residual.real, residual.imag, rise if height_noise < NOT_MEASURED**2 else 0.0)
    if is_lost(x, VELOCITY_FAILING, time, ratio) and time - x[blend.AIDED_TIME] > LOST_S:
        blend.start(x, z, blend.ENU, time)
        channel.restart(z, LEVEL, VELOCITY, complex(east, north), level_noise)
        return RESET, ratio, innovation, 3
    if ratio > 1.0:
        return OUTLIER, ratio, innovation, 3
    channel.pull(z, LEVEL, h_level, residual, level_variance)
    if height_noise < NOT_MEASURED**2:
        pull_gently(z, h_height, rise, height_variance + height_noise)
    x[blend.AIDED_TIME] = x[SEEN_TIME] = time
    return ACCEPTED, ratio, innovation, 3


@inline
def take_yaw(x: Array, z: Channels, time: float, yaw: float, std: float, forced: bool) -> Finding:
    """A measured yaw leads the heading, and tells the blend its `turn`."""
    nose = rotate(strapdown.attitude_at(x, time), (1.0, 0.0, 0.0))
    angle, noise = yaw - math.atan2(nose[1], nose[0]), min(std, 2.0) ** 2
    error = wrap(angle - x[heading.ANGLE])
    finding: Finding = (RESET, math.nan, (error, 0.0, 0.0), 1)
    if forced:
        heading.take_lead(x, time, error, noise)
    else:
        finding = heading.follow_leader(x, time, error, noise, noise)
    if x[blend.MODE] == blend.ENU and finding[0] == RESET:
        channel.restart(z, LEVEL, TURN, cmath.rect(1.0, angle), noise)
    elif x[blend.MODE] == blend.ENU and finding[0] == ACCEPTED:
        residual = cmath.rect(1.0, angle) - channel.value(z, LEVEL, TURN)
        total = channel.variance(z, LEVEL, TURN) + noise
        channel.pull(z, LEVEL, (0j, 0j, 0j, 1.0 + 0j), residual, total)
    return finding


@inline
def take_pose(x: Array, z: Channels, row: Array, forced: bool) -> Finding:
    """A pose in the map. One that the user set is `forced`, and taken at its word."""
    time, yaw = row[samples.TIME], yaw_of(quaternion_at(row, samples.QUATERNION))
    prepare(x, z, blend.ENU, time)
    if math.isfinite(row[samples.YAW_STD]):
        take_yaw(x, z, time, yaw, row[samples.YAW_STD], forced)
    if not forced:
        return take_fix(x, z, row)
    place(x, z, row)
    for part in (LEVEL, HEIGHT):  # the old velocity belongs to the old heading
        channel.restart(z, part, VELOCITY, 0j, blend.START_SPEED**2)
    x[blend.AIDED_TIME] = -math.inf
    return RESET, math.nan, ZERO, 0
