"""Position and velocity: the life of the two channels between measurements.

They work in the level axes at an anchor, which is moved along with the robot, so the Earth's
curvature never builds up. With only wheels or odometry there is no ENU to turn into: the blend
then stays in the level frame, and gives a velocity but no position.
"""

from __future__ import annotations

import cmath
import math

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude import rest
from fusion_ros.estimators.attitude.state import accrue, complex_at, fields, squared
from fusion_ros.estimators.complementary import bias, channel, heading, tilt
from fusion_ros.estimators.complementary.channel import (
    HEIGHT,
    LEVEL,
    OFFSET,
    POSITION,
    TURN,
    VELOCITY,
    Channels,
    value,
    variance,
)
from fusion_ros.geometry.level import STANDARD_GRAVITY as G
from fusion_ros.geometry.level import level_frame, normal_gravity
from fusion_ros.geometry.spatial import (
    ZERO,
    Quaternion,
    Vector,
    add,
    put,
    quaternion_at,
    rotate,
    unrotate,
    vector_at,
)

FORCE_NOISE = 0.05  # m/s/√s
FORCE_SHARE = 0.1  # √s: more for each m/s² of force, from errors of scale and timing
OFFSET_DRIFT = 0.01  # m/s²/√s
HEIGHT_DRIFT = 0.01  # m/s²/√s
TURN_DRIFT = 0.01  # 1/√s
BIAS_S = 25.0  # for how long an error of the gyro's bias acts before the loops take it out
START_SPEED = 15.0  # m/s
START_OFFSET = 0.2  # m/s²
COMPASS_DOUBT = 0.3  # rad; a compass only gives `turn` its start
UNKNOWN_TURN = 0.5  # the variance of the cosine of any angle
SURE_TURN = 0.2  # rad
FRESH_S = 2.0  # the blend is aided if it took in a measurement this recently
COAST_S = 20.0  # after this long with none, integrated force is worse than no force
STOPPING_S = 30.0  # and the velocity dies away
ROAMING = 1.0  # m/s, the least speed that the robot may then have
REST_SPEED = 0.3  # m/s; a quiet IMU at a higher speed is cruising
ANCHOR_RANGE_M = 200.0

OFF, OWN_FRAME, ENU = 0.0, 1.0, 2.0
MODE, LOCATED, AIDED_TIME, PLACED_TIME, STOPPED, _SUMS = fields(heading.END, 1, 1, 1, 1, 1)
# Integrals of the force since the channels were last advanced, and what the tilt loop took out.
SPAN, ONCE, TWICE, RIGHTED, _PLACE = fields(_SUMS, 1, 3, 3, 2)
ORIGIN, ANCHOR, FROM_ANCHOR, GRAVITY, CORRELATED, END = fields(_PLACE, 3, 3, 4, 1, 2)


@inline
def integrate(x: Array, force: Vector, dt: float) -> None:
    net = (force[0] + x[RIGHTED], force[1] + x[RIGHTED + 1], force[2] - x[GRAVITY])
    accrue(x, ONCE, net, 0.5 * dt)
    accrue(x, TWICE, vector_at(x, ONCE), dt)
    accrue(x, ONCE, net, 0.5 * dt)
    x[SPAN] += dt


@inline
def coasting(x: Array, time: float) -> bool:
    """Whether the force is integrated."""
    return x[MODE] != OFF and time - x[AIDED_TIME] < COAST_S


@inline
def catch_up(x: Array, z: Channels, drift: float) -> None:
    """Advance the channels to the last IMU sample. The level frame has drifted by `drift`."""
    span, once, twice = x[SPAN], complex_at(x, ONCE), complex_at(x, TWICE)
    by_turn = (twice, once, complex_at(x, RIGHTED), complex(math.cos(drift), math.sin(drift)))
    channel.advance(z, LEVEL, span, by_turn)
    channel.advance(z, HEIGHT, span, (x[TWICE + 2] + 0j, x[ONCE + 2] + 0j, 0j, 1.0 + 0j))
    put(x, ONCE, ZERO)
    put(x, TWICE, ZERO)
    x[SPAN] = x[RIGHTED] = x[RIGHTED + 1] = 0.0


@inline
def add_noise(
    x: Array, z: Channels, level: Quaternion, force: Vector, rate: float, span: float
) -> None:
    strain = force[0] ** 2 + force[1] ** 2 + (force[2] - G) ** 2
    shaken = (FORCE_NOISE**2 + FORCE_SHARE**2 * strain) * span
    east, up = unrotate(level, (1.0, 0.0, 0.0)), unrotate(level, (0.0, 0.0, 1.0))
    tilting = tilt.drift_density(x, rate) + BIAS_S * bias.variance_along(x, bias.LEVEL, east)
    offset = OFFSET_DRIFT**2 + G * G * tilting
    channel.shift(z, LEVEL, VELOCITY, 0j, shaken)
    channel.shift(z, LEVEL, OFFSET, 0j, offset * span)
    channel.shift(z, HEIGHT, VELOCITY, 0j, shaken)
    channel.shift(z, HEIGHT, OFFSET, 0j, HEIGHT_DRIFT**2 * span)
    if x[MODE] == ENU:
        turning = TURN_DRIFT**2 + BIAS_S * bias.variance_along(x, bias.FULL, up)
        channel.shift(z, LEVEL, TURN, 0j, turning * span)
        turn = value(z, LEVEL, TURN)
        if abs(1.0 - abs(turn)) > 0.2 + 4.0 * math.sqrt(variance(z, LEVEL, TURN)):
            channel.shift(z, LEVEL, TURN, 0j, (1.0 - abs(turn)) ** 2)  # it was no rotation


@inline
def roam(x: Array, z: Channels, time: float, span: float) -> None:
    """A step with no aiding in sight: slow down, and own to having gone anywhere."""
    for part in (LEVEL, HEIGHT):
        velocity = value(z, part, VELOCITY)
        slowing = velocity * span / (STOPPING_S + span)
        doubt = max(variance(z, part, VELOCITY), ROAMING**2) + 2.0 * abs(slowing * velocity)
        moved = 2.0 * span * math.sqrt(doubt * variance(z, part, POSITION)) + doubt * span**2
        channel.restart(z, part, VELOCITY, velocity - slowing, doubt)
        channel.restart(z, part, OFFSET, 0j, START_OFFSET**2)
        channel.shift(z, part, POSITION, 0j, moved)
    drifted = min(TURN_DRIFT**2 * (time - x[AIDED_TIME]), UNKNOWN_TURN - variance(z, LEVEL, TURN))
    channel.shift(z, LEVEL, TURN, 0j, max(drifted, 0.0) * span if x[MODE] == ENU else 0.0)


@inline
def start(x: Array, z: Channels, mode: float, time: float) -> None:
    """Begin anew from an unknown velocity. A position, and a `turn` into ENU, are kept."""
    catch_up(x, z, 0.0)
    offset_variance = START_OFFSET**2 + G * G * x[tilt.VARIANCE]
    for part in (LEVEL, HEIGHT):
        channel.restart(z, part, VELOCITY, 0j, START_SPEED**2)
        channel.restart(z, part, OFFSET, 0j, offset_variance if part == LEVEL else START_OFFSET**2)
    channel.restart(z, HEIGHT, TURN, 1.0 + 0j, 0.0)
    if mode == OWN_FRAME:
        channel.restart(z, LEVEL, TURN, 1.0 + 0j, 0.0)
    elif x[MODE] != ENU or variance(z, LEVEL, TURN) > COMPASS_DOUBT**2:
        channel.restart(z, LEVEL, TURN, 0j, UNKNOWN_TURN)
        adopt_heading(x, z)
    x[MODE], x[AIDED_TIME] = mode, time


@inline
def adopt_heading(x: Array, z: Channels) -> None:
    """Give an all but unknown `turn` the heading's value, and no more trust than a compass."""
    doubt, offered = variance(z, LEVEL, TURN), heading.variance(x) + COMPASS_DOUBT**2
    if doubt > 2.0 * offered:
        residual = (cmath.rect(1.0, x[heading.ANGLE]) - value(z, LEVEL, TURN)) * (
            1.0 + offered / doubt
        )
        channel.pull(z, LEVEL, (0j, 0j, 0j, 1.0 + 0j), residual, doubt + offered)


@inline
def skip(x: Array, z: Channels, gap: float, turned: float) -> None:
    """Cross a gap in the IMU's samples, in which the attitude changed with variance `turned`."""
    catch_up(x, z, 0.0)
    gap = min(gap, 1e4)
    for part in (LEVEL, HEIGHT):
        moved = value(z, part, VELOCITY) * min(gap, FRESH_S)
        speed_variance = min((2.0 * gap) ** 2, START_SPEED**2)
        channel.shift(z, part, POSITION, moved, squared(moved) * turned + speed_variance * gap**2)
        channel.shift(z, part, VELOCITY, 0j, speed_variance)
    channel.shift(z, LEVEL, OFFSET, 0j, G * G * min(turned, 0.1))
    if x[MODE] == ENU:
        channel.shift(z, LEVEL, TURN, 0j, min(turned, UNKNOWN_TURN))


@inline
def is_sure_of_turn(x: Array, z: Channels, time: float) -> bool:
    turn = value(z, LEVEL, TURN)
    sure = variance(z, LEVEL, TURN) < SURE_TURN**2 and 0.5 < squared(turn) < 2.0
    return sure and coasting(x, time)


@inline
def is_moving(x: Array, z: Channels, time: float) -> bool:
    doubt = REST_SPEED + 2.0 * math.sqrt(variance(z, LEVEL, VELOCITY))
    return time - x[AIDED_TIME] < FRESH_S and squared(value(z, LEVEL, VELOCITY)) > doubt**2


@inline
def hold_at_rest(x: Array, z: Channels, time: float, span: float) -> None:
    """With no aiding, a robot that was slow and is now quiet has stopped."""
    speed, doubt = abs(value(z, LEVEL, VELOCITY)), math.sqrt(variance(z, LEVEL, VELOCITY))
    if not x[rest.RESTING]:
        x[STOPPED] = 0.0
    elif time - x[AIDED_TIME] <= span:
        x[STOPPED] = speed < min(max(REST_SPEED, 3.0 * doubt), ROAMING)
    elif time - x[AIDED_TIME] > FRESH_S and (x[STOPPED] or speed < REST_SPEED):
        for part in (LEVEL, HEIGHT):
            total = variance(z, part, VELOCITY) + REST_SPEED**2
            channel.pull(z, part, (0j, 1.0 + 0j, 0j, 0j), -value(z, part, VELOCITY), total)


@inline
def set_anchor(x: Array, anchor: Vector) -> None:
    put(x, ANCHOR, anchor)
    if not math.isnan(x[ORIGIN]):
        from_anchor, latitude, altitude = level_frame(vector_at(x, ORIGIN), anchor)
        put(x, FROM_ANCHOR, from_anchor)
        x[GRAVITY] = normal_gravity(latitude, min(max(altitude, -1e4), 1e5))


@inline
def move_anchor(x: Array, z: Channels) -> None:
    level, height = value(z, LEVEL, POSITION), value(z, HEIGHT, POSITION)
    if x[LOCATED] and squared(level) > ANCHOR_RANGE_M**2:
        moved = rotate(quaternion_at(x, FROM_ANCHOR), (level.real, level.imag, height.real))
        set_anchor(x, add(vector_at(x, ANCHOR), moved))
        channel.shift(z, LEVEL, POSITION, -level, 0.0)
        channel.shift(z, HEIGHT, POSITION, -height, 0.0)


@inline
def _now(
    z: Channels, part: int, span: float, once: complex, twice: complex
) -> tuple[complex, complex]:
    velocity, offset, turn = value(z, part, VELOCITY), value(z, part, OFFSET), value(z, part, TURN)
    position = value(z, part, POSITION) + span * (velocity + 0.5 * span * offset) + turn * twice
    return position, velocity + span * offset + turn * once


@inline
def write(x: Array, z: Channels, time: float, out: Array) -> None:
    position, velocity = _now(z, LEVEL, x[SPAN], complex_at(x, ONCE), complex_at(x, TWICE))
    height, climb = _now(z, HEIGHT, x[SPAN], x[ONCE + 2] + 0j, x[TWICE + 2] + 0j)
    if x[MODE] == OWN_FRAME:
        velocity *= cmath.rect(1.0, x[heading.ANGLE])
    known = 1.0 if x[MODE] != OFF else math.nan
    put(out, track.VELOCITY, (velocity.real * known, velocity.imag * known, climb.real * known))
    level, up = variance(z, LEVEL, VELOCITY) * known, variance(z, HEIGHT, VELOCITY) * known
    put(out, track.VELOCITY_COV, (level, 0.0 * known, 0.0 * known, level, 0.0 * known, up))

    known = 1.0 if x[LOCATED] else math.nan
    moved = (position.real * known, position.imag, height.real)
    put(
        out, track.POSITION, add(vector_at(x, ANCHOR), rotate(quaternion_at(x, FROM_ANCHOR), moved))
    )
    level = (variance(z, LEVEL, POSITION) + x[CORRELATED]) * known
    up = (variance(z, HEIGHT, POSITION) + x[CORRELATED + 1]) * known
    put(out, track.POSITION_COV, (level, 0.0 * known, 0.0 * known, level, 0.0 * known, up))
    out[track.UNAIDED_S] = max(time - x[PLACED_TIME], 0.0)
