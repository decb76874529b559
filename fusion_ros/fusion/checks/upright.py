"""A base_link that lies on its side or back from the start, which hints at the IMU's mounting."""

from __future__ import annotations

import math

from fusion_ros.core.kernel import inline
from fusion_ros.fusion.checks.alarms import NOT_UPRIGHT, Alarms, silence, sound
from fusion_ros.fusion.checks.motion import Motion
from fusion_ros.geometry.spatial import length, subtract, vector_at

MAX_TILT = math.radians(60.0)  # no vehicle stands or drives at more
SURE_S = 5.0


class Upright:
    handled_s: float = 0.0  # for how long the direction of up has been changing
    settled: bool = False


@inline
def judge_upright(u: Upright, m: Motion, alarms: Alarms) -> None:
    """Once a block."""
    up = vector_at(m.slow_force, 0)
    tilt = math.atan2(math.hypot(up[0], up[1]), up[2])
    if tilt < MAX_TILT:
        u.settled = True
        silence(alarms, NOT_UPRIGHT)
    if u.settled:
        return
    rate = length(vector_at(m.rate, 0))
    tilting = rate**2 - m.turn_rate**2 > 0.3**2
    if tilting or length(subtract(vector_at(m.force, 0), up)) > 0.3 * length(up):
        u.handled_s += m.dt
    if m.seconds > SURE_S:
        u.settled = True
        if u.handled_s < 0.1 * SURE_S:  # a sensor in the hand may point anywhere
            sound(alarms, NOT_UPRIGHT, math.degrees(tilt))
