"""What is lost when the IMU clips or falls silent."""

from __future__ import annotations

import math

from fusion_ros.aiding.recovery import level_anew
from fusion_ros.aiding.vibration import Shaking
from fusion_ros.estimators.inertial.solution import Solution
from fusion_ros.estimators.inertial.state import ATTITUDE, POSITION, VELOCITY
from fusion_ros.geometry.spatial import Vector

BRIDGED_S = 1.0  # over a shorter gap the motion is taken to go on as it was
UNSEEN_ACCEL = 1.0  # m/s², one sigma of what a vehicle may do meanwhile
UNSEEN_RATE = 0.03  # rad/s, likewise, beside a share of the rate that it had
HIGHEST_SPEED_STD = 15.0


def allow_for_clipping(solution: Solution, clipped_s: float, shaking: Shaking) -> None:
    """What lay beyond the sensor's range may be half as much again as what was seen."""
    force = math.hypot(*shaking.force) + 3.0 * math.sqrt(shaking.force_variance)
    turn = 0.5 * math.sqrt(shaking.rate_square) * clipped_s
    solution.widen(VELOCITY, [(0.5 * force * clipped_s) ** 2] * 3 + [turn**2] * 3)


def allow_for_gap(solution: Solution, gap_s: float, shaking: Shaking, force: Vector) -> None:
    """Widen the errors for a gap, after which the accelerometer reads `force`."""
    unmoved = (
        shaking.steady_s > 0.0 and solution.speed < 0.2 and math.dist(force, shaking.force) < 0.5
    )
    speed_std = min((UNSEEN_ACCEL + math.sqrt(shaking.force_variance)) * gap_s, HIGHEST_SPEED_STD)
    missed_m = (0.5 * speed_std + (gap_s > BRIDGED_S) * solution.speed) * gap_s
    solution.widen(POSITION, [missed_m**2] * 3 + [speed_std**2] * 3)
    if gap_s <= BRIDGED_S:
        turn = (UNSEEN_RATE + 0.3 * math.sqrt(shaking.rate_square)) * gap_s
        solution.widen(ATTITUDE, [turn**2] * 3)
    elif unmoved:  # most likely only the clock has leapt
        solution.heading_checked = False
    else:
        level_anew(solution, force)
