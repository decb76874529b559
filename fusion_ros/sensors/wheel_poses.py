"""A wheel twist from successive poses, where the driver leaves it empty; and its spikes."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.reasons import OK, SPIKE, UNUSED
from fusion_ros.core.record import block
from fusion_ros.core.samples import PLANAR_POSE, VECTOR
from fusion_ros.geometry.spatial import ZERO, Vector, length, put, subtract, vector_at, wrap

SURE_MOVES = 3  # a twist may be zero for a sample or two as the robot starts or stops
JITTER = 0.02  # m/s and rad/s; a parked robot's pose creeps where its yaw is a gyro's
MAX_STEP_S = 2.0  # between two poses that make a twist
# A twist from poses changes by less than this, in m/s and rad/s, or else the pose has leapt.
MAX_CHANGE, MAX_CHANGE_PER_S = 1.0, 10.0
# A driver's own twist may step, as a simulator's does. A lone reading further off is corrupt.
MAX_STEP = 3.0


class Poses:
    has_twist: bool = False  # the driver has given one
    moves: int = 0  # of the pose, in a row and with no twist; it stays at `SURE_MOVES`
    # The last sample.
    stamp_ns: int = 0
    pose: Array = block(3, math.nan)
    # The last twist that was believed, and its age.
    twist: Array = block(3)
    age_s: float = 5.0
    # The last twist that the driver gave, and the last of them that was no spike.
    given: Array = block(3, math.nan)
    believed: Array = block(3, math.nan)


@kernel
def fill_twists(box: Sequence[Poses], stamp_ns: IntArray, rows: Array) -> tuple[IntArray, IntArray]:
    """Put in the twists that the driver left out. Returns reasons, and `moves` at each sample."""
    p, reasons, moves = box[0], np.full(len(rows), OK, np.int64), np.zeros(len(rows), np.int64)
    for index in range(len(rows)):
        row, stamp = rows[index], int(stamp_ns[index])
        before, pose = vector_at(p.pose, 0), vector_at(row, PLANAR_POSE)
        dt = ((stamp >> 1) - (p.stamp_ns >> 1)) / 5e8  # halved, so that no difference overflows
        p.stamp_ns = stamp
        put(p.pose, 0, pose)
        forward, left, yaw_rate = vector_at(row, VECTOR)
        if abs(forward) > 0.0 or abs(left) > 0.0 or abs(yaw_rate) > 0.0:
            p.has_twist, p.moves = True, 0
        elif math.isfinite(length(pose)) or math.isfinite(length(before)):
            if p.moves < SURE_MOVES:
                p.moves = p.moves + 1 if length(subtract(pose, before)) > JITTER * dt > 0.0 else 0
            if p.moves >= SURE_MOVES or not p.has_twist:
                reasons[index] = _difference(p, before, pose, dt, row)
        if p.moves < SURE_MOVES and _is_spike(
            p, (forward, 0.0, yaw_rate if yaw_rate == yaw_rate else 0.0), dt
        ):
            reasons[index] = SPIKE
        moves[index] = p.moves
    return reasons, moves


@inline
def _is_spike(p: Poses, twist: Vector, dt: float) -> bool:
    """Whether a twist leaps away from the last. If the next stays there, that one is believed."""
    is_near_last = length(subtract(twist, vector_at(p.given, 0))) < MAX_STEP
    leap = length(subtract(twist, vector_at(p.believed, 0)))
    put(p.given, 0, twist)
    if leap > MAX_STEP + MAX_CHANGE_PER_S * abs(dt) and not is_near_last:
        return True
    put(p.believed, 0, twist)
    return False


@inline
def _difference(p: Poses, before: Vector, pose: Vector, dt: float, row: Array) -> int:
    twist = ZERO
    p.age_s += min(max(dt, 0.0), MAX_STEP_S)
    if pose != before:
        east, north, turn = subtract(pose, before)
        was_reset = pose == ZERO
        if was_reset or not (0.0 < dt < MAX_STEP_S and math.isfinite(length((east, north, turn)))):
            return UNUSED
        turn = wrap(turn)
        cos, sin = math.cos(before[2] + 0.5 * turn), math.sin(before[2] + 0.5 * turn)
        twist = (cos * east + sin * north) / dt, (cos * north - sin * east) / dt, turn / dt
        change = length(subtract(twist, vector_at(p.twist, 0)))
        if change > MAX_CHANGE + MAX_CHANGE_PER_S * p.age_s:
            return SPIKE
    p.age_s = 0.0
    put(p.twist, 0, twist)
    put(row, VECTOR, twist)
    return OK
