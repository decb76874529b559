"""A wheel twist given in the odom frame: its direction turns as the robot does."""

from __future__ import annotations

import math

from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import OK, WRONG_FRAME
from fusion_ros.fusion.checks.alarms import TWIST_FRAME, Alarms, silence, sound
from fusion_ros.fusion.checks.motion import Motion
from fusion_ros.geometry.spatial import wrap

LEAST_SPEED = 0.1  # m/s; below it the direction is noise
STEP = 0.15  # rad that the robot turns between two looks
SURE = 0.4  # rad; a base_link ahead of the axle swings its twist too, but only as a turn begins
QUICK_S = 3.0  # a slower step may be the gyro's bias, and clears nobody


class Twist:
    # At the last look.
    direction: float = math.nan
    turned: float = 0.0
    time: float = 0.0

    evidence: float = 0.0  # the angle, net, through which the twist has turned with the robot
    refused: bool = False


@inline
def judge_twist(t: Twist, m: Motion, alarms: Alarms, forward: float, left: float) -> int:
    turned = _as_line(m.turned - t.turned)
    due = abs(turned) >= STEP or math.isnan(t.direction)
    if due and math.hypot(forward, left) > LEAST_SPEED:
        direction = math.atan2(left, forward)
        if abs(_as_line(direction - t.direction - turned)) < 0.4 * min(abs(turned), 0.5):
            t.evidence = min(t.evidence + min(abs(turned), 0.6 * SURE), 2.0 * SURE)
        elif t.evidence <= SURE or m.seconds - t.time < QUICK_S:
            t.evidence = max(t.evidence - STEP, 0.0)
        t.direction, t.turned, t.time = direction, m.turned, m.seconds
        t.refused = t.evidence > (0.0 if t.refused else SURE)
        if t.refused:
            sound(alarms, TWIST_FRAME, 0.0)
        else:
            silence(alarms, TWIST_FRAME)
    return WRONG_FRAME if t.refused else OK


@inline
def _as_line(angle: float) -> float:
    """Within ±90°, since reversing turns a twist right round."""
    return 0.5 * wrap(2.0 * angle)
