"""A driver that repeats its last coordinates while the robot drives on.

A parked receiver may repeat itself too. The repeats are frozen only if the robot can't have
stopped when they began, or has set off since. Coordinates that were rounded repeat at any speed
that covers less than their step between two fixes.
"""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import FROZEN, OK
from fusion_ros.core.record import block
from fusion_ros.fusion.checks.alarms import FIX_FROZEN, Alarms, silence, sound
from fusion_ros.fusion.checks.motion import Motion, follow
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    add_scaled,
    cross,
    length,
    put,
    scale,
    subtract,
    vector_at,
)

NAMED_AFTER_S = 1.9  # a driver may republish each fix of a 1 Hz receiver
SMOOTHING_S = 4.0
LEAST_SPEED = 0.25  # m/s
HARDEST_BRAKING = 6.0  # m/s²
SET_OFF_SPEED = 0.4  # m/s
DRIFT = 0.1  # m/s²; of a speed that is integrated from a rest
ROUNDING_STEPS = 2.0  # a robot that has gone this far has left its rounded coordinates


class Frozen:
    # The last fix that differed from the one before.
    position: Array = block(3, math.nan)
    time: float = -1e9
    step: Array = block(3)
    interval: float = 1.0
    smoothed: Array = block(3)  # the track, which then lags by the speed times SMOOTHING_S
    jitter: float = 0.0
    repeats: int = 0
    frozen: bool = False
    heard: float = -1e9  # the time of the last fix, repeated or not
    resolution: float = 0.0  # the step to which it was rounded
    hidden_speed: float = 0.0  # up to which rounding explains a repeat
    # What the IMU has felt.
    quick_force: Array = block(3)
    braked: Array = block(3)  # the change of velocity in the last second or two
    still_s: float = 0.0
    # Since the IMU was last still.
    stirred_s: float = 1e9
    rest_force: Array = block(3)
    rest_rate: Array = block(3)
    angle: Array = block(3)
    velocity: Array = block(3)
    distance: float = 0.0


@inline
def judge_frozen(
    f: Frozen, alarms: Alarms, position: Vector, time: float, resolution: float
) -> int:
    f.hidden_speed = ROUNDING_STEPS * resolution / max(time - f.heard, 1e-3)
    f.resolution, f.heard = resolution, time
    step = subtract(position, vector_at(f.position, 0))
    if step != ZERO:
        _moved(f, position, (step[0], step[1], 0.0), time)
        silence(alarms, FIX_FROZEN)
        return OK
    f.repeats += 1
    if f.repeats == 1:
        f.frozen = _was_under_way(f)
    if f.frozen and time - f.time >= NAMED_AFTER_S:
        sound(alarms, FIX_FROZEN, 0.0)
    return FROZEN if f.frozen else OK


@inline
def _moved(f: Frozen, position: Vector, step: Vector, time: float) -> None:
    f.interval = time - f.time
    if 0.0 < f.interval < SMOOTHING_S:
        weight = f.interval / SMOOTHING_S
        follow(f.smoothed, position, weight)
        f.jitter += (length(subtract(step, vector_at(f.step, 0))) - f.jitter) * weight
        put(f.step, 0, step)
    else:
        put(f.smoothed, 0, position)
        put(f.step, 0, ZERO)
        f.interval = SMOOTHING_S
    put(f.position, 0, position)
    f.time, f.repeats, f.frozen = time, 0, False


@inline
def _was_under_way(f: Frozen) -> bool:
    lag = subtract(vector_at(f.position, 0), vector_at(f.smoothed, 0))
    lately = (math.hypot(lag[0], lag[1]) - f.jitter) / max(SMOOTHING_S - f.interval, 1.0)
    speed = min(lately, length(vector_at(f.step, 0)) / f.interval)
    shed = min(2.0 * length(vector_at(f.braked, 0)), HARDEST_BRAKING * max(f.interval, 0.3))
    return speed > LEAST_SPEED + shed + f.hidden_speed


@inline
def feel_motion(f: Frozen, m: Motion) -> None:
    """Once a block."""
    force, rate = vector_at(m.force, 0), vector_at(m.rate, 0)
    weight = min(m.dt / min(m.seconds, 1.0), 1.0)
    push = subtract(force, follow(f.quick_force, force, weight))
    put(f.braked, 0, add_scaled(scale(vector_at(f.braked, 0), 1.0 - 0.5 * weight), push, m.dt))
    f.still_s = f.still_s + m.dt if length(push) < 0.15 else 0.0
    if f.repeats == 0 or f.frozen:
        f.stirred_s = 1e9
    elif f.still_s > 1.0 and (f.stirred_s > 4.0 or _is_as_at_rest(f, force)):
        settling = 1.0 if f.stirred_s > 4.0 else 0.5 * weight
        follow(f.rest_rate, rate, settling)
        put(f.rest_force, 0, vector_at(f.quick_force, 0))
        put(f.angle, 0, ZERO)
        put(f.velocity, 0, ZERO)
        f.stirred_s = f.distance = 0.0
    elif f.stirred_s <= 4.0:
        f.frozen = _has_set_off(f, force, rate, m.dt)


@inline
def _is_as_at_rest(f: Frozen, force: Vector) -> bool:
    return length(subtract(force, vector_at(f.rest_force, 0))) < 0.15


@inline
def _has_set_off(f: Frozen, force: Vector, rate: Vector, dt: float) -> bool:
    """Integrate from the rest. A robot that turns or tilts may do so about its antenna."""
    f.stirred_s += dt
    angle = add_scaled(vector_at(f.angle, 0), subtract(rate, vector_at(f.rest_rate, 0)), dt)
    rest = vector_at(f.rest_force, 0)
    gravity = subtract(rest, cross(angle, rest))
    velocity = add_scaled(vector_at(f.velocity, 0), subtract(force, gravity), dt)
    put(f.angle, 0, angle)
    put(f.velocity, 0, velocity)
    f.distance += length(velocity) * dt
    if length(angle) > 0.2:
        f.stirred_s = 1e9
    swing = 2.0 * length(subtract(rate, vector_at(f.rest_rate, 0)))  # at 2 m from the antenna
    is_moving = length(velocity) > SET_OFF_SPEED + DRIFT * f.stirred_s + swing
    return is_moving and f.distance >= ROUNDING_STEPS * f.resolution


@inline
def judge_velocity(f: Frozen, speed: float, repeated: bool) -> int:
    """The receiver's own velocity gives a frozen position away, unless it is frozen too."""
    if f.repeats > 1 and speed > 1.0 + f.hidden_speed:
        f.frozen = True
    return FROZEN if f.frozen and repeated else OK
