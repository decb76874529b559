"""A gyro that gives deg/s. No single reading shows it, since real rates reach 30 rad/s."""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.record import block
from fusion_ros.fusion.checks.alarms import GYRO_STUCK, GYRO_UNITS, Alarms, silence, sound
from fusion_ros.fusion.checks.motion import Motion, follow, slow_weight
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import (
    exp,
    length,
    put,
    scale,
    subtract,
    unrotate,
    vector_at,
)

MAX_RATE = 72.0  # rad/s; just over 4000°/s, the widest range that is sold
USUAL_RANGE = 40.0  # rad/s; over 2000°/s
FAST_SPIN = 8.0  # rad/s; would fling a sensor 3 cm off the axis outwards at 2 m/s²
SURE_S = 0.5
PARDON_S = 4.0


class Degrees:
    # The specific force, low-passed in the frame that stands still if the gyro gives...
    if_radians: Array = block(3)
    if_degrees: Array = block(3)
    scatter: float = 0.0  # the mean square of the force about `if_degrees`
    evidence_s: float = 0.0
    calm_s: float = 0.0
    refused: bool = False
    stuck_s: float = 0.0


@inline
def judge_degrees(d: Degrees, m: Motion, alarms: Alarms) -> None:
    """Once a block."""
    speed = length(vector_at(m.rate, 0))
    d.stuck_s = d.stuck_s + m.dt if m.stuck_rate else 0.0
    if d.stuck_s > 2.0 * SURE_S:
        sound(alarms, GYRO_STUCK, m.stuck_rate)
    elif not d.stuck_s:
        silence(alarms, GYRO_STUCK)
    if _turns_unfelt(d, m, speed) or speed > USUAL_RANGE:
        d.evidence_s += m.dt
        d.calm_s = 0.0
    else:
        d.evidence_s = max(d.evidence_s - 0.2 * m.dt, 0.0)
        d.calm_s = d.calm_s + m.dt if speed < 2.0 else 0.0
    if d.evidence_s > SURE_S:
        refuse(d, alarms)
    elif d.refused and d.calm_s > PARDON_S:
        d.refused = False
        silence(alarms, GYRO_UNITS)


@inline
def refuse(d: Degrees, alarms: Alarms) -> None:
    d.refused, d.evidence_s, d.calm_s = True, 0.0, 0.0
    sound(alarms, GYRO_UNITS, 0.0)


@inline
def _turns_unfelt(d: Degrees, m: Motion, speed: float) -> bool:
    """Whether the gyro tumbles or spins while the accelerometer feels only steady gravity.

    In a frame that stands still, the force averages to gravity whatever the manoeuvre. In one
    that turns 57 times too fast, it averages to less.
    """
    turn, force = scale(vector_at(m.rate, 0), m.dt), vector_at(m.force, 0)
    weight = slow_weight(m)
    put(d.if_radians, 0, unrotate(exp(turn), vector_at(d.if_radians, 0)))
    put(d.if_degrees, 0, unrotate(exp(scale(turn, math.pi / 180.0)), vector_at(d.if_degrees, 0)))
    if_radians = follow(d.if_radians, force, weight)
    if_degrees = follow(d.if_degrees, force, weight)
    d.scatter += (length(subtract(force, if_degrees)) ** 2 - d.scatter) * weight

    gravity = length(if_degrees)
    steady = abs(gravity / STANDARD_GRAVITY - 1.0) < 0.1 and d.scatter < (0.2 * gravity) ** 2
    tumbles = length(if_radians) < 0.7 * gravity
    spins = abs(m.turn_rate) > FAST_SPIN and d.scatter < 1.0
    return steady and (tumbles or spins) and speed > 0.2 and not m.stuck_rate
