"""A GNSS receiver's errors: white noise, and a wander that is partly smooth.

Their sizes are learned as shares of the variance that the receiver states.
"""

from __future__ import annotations

import math

from fusion_ros.aiding.source import Step
from fusion_ros.estimators.inertial.solution import Innovation, Solution
from fusion_ros.estimators.inertial.state import (
    ATTITUDE,
    DRIFT,
    GRAVITY,
    GYRO_SCALE,
    LATENCY,
    POSITION,
    SIZE,
    VELOCITY_LAG,
    WANDER,
    block,
    directions,
)
from fusion_ros.settings import Settings

LATENCY_STD = 0.15  # s; drivers that stamp on arrival are 0.05 to 0.3 s late
LATENCY_WALK = 3e-4  # s/√s
LONGEST_LATENCY_S = 0.8
WANDER_S = 60.0  # multipath and the satellites in view change over about a minute
# The IMU can tell wander from motion only for about this long. What is slower is left in the
# position, and added to its reported variance.
TOLD_APART_S = 6.0
DRIFT_S = 2.0  # a receiver's own filter smooths its error over this long
FIRST_DRIFT_STD = 0.2  # per second
WHITE_SHARE = 0.5
# Smooth fixes look far better from one to the next than they are, so learning has floors.
LEAST_WHITE_SHARE = 0.3
LEAST_WANDER = 0.1
LEAST_DRIFT = 1.0
SETTLING_S = 6.0
SETTLING_SPEED = 1.0  # m/s
BOASTFUL = 2.0  # with this much more white noise than it states, it probably wanders too
BOASTFUL_WANDER = 300.0

_CALIBRATION = directions(*range(GYRO_SCALE, GRAVITY), LATENCY, VELOCITY_LAG)
_ALL_OF_THE_IMU = directions(*range(GRAVITY), LATENCY, VELOCITY_LAG, *range(ATTITUDE, SIZE))


def latency_of(solution: Solution) -> float:
    return min(max(solution.state.item(LATENCY), -LONGEST_LATENCY_S), LONGEST_LATENCY_S)


def accept(solution: Solution, innovation: Innovation, step: Step) -> None:
    """While nothing accelerates a receiver can teach nothing of scales, biases or latency.

    All that would reach them is its own error, which is large after a cold start. At first the
    same holds for the tilt: a few fixes are a far worse accelerometer than the one at hand.
    """
    if not step.unaccelerated:
        solution.accept(innovation)
        return
    settling = step.shaking.steady_s < SETTLING_S and solution.least_speed < SETTLING_SPEED
    solution.accept(innovation, _ALL_OF_THE_IMU if settling else _CALIBRATION)


class Axes:
    """The learned levels of the two level axes, or of the vertical."""

    def __init__(self, solution: Solution, axes: tuple[int, ...]) -> None:
        self.axes = axes
        self.white = solution.level(LEAST_WHITE_SHARE if solution.filter.calibrates else 1.0, 1e4)
        carrier = WANDER if solution.filter.calibrates else POSITION
        self.wander = solution.level(LEAST_WANDER, 1e5, [carrier + axis for axis in axes])
        self.drift = solution.level(LEAST_DRIFT, 1e5, [DRIFT + axis for axis in axes])
        self.white.set(WHITE_SHARE)
        self.doubts_boasts = not solution.filter.calibrates  # else learning is enough

    def set_noise(self, solution: Solution, credit: float) -> float:
        """Set the wander's process noise, and return the variance that it has in the long run."""
        if self.white.scale > BOASTFUL and self.doubts_boasts:
            self.doubts_boasts = False
            self.wander.set(max(self.wander.scale, BOASTFUL_WANDER))
        half = 0.25 * max(1.0 - self.white.scale, 0.1 * self.white.scale)
        rough, smooth = half * self.wander.scale, half * self.drift.scale
        for axis in self.axes:
            solution.density[WANDER + axis] = 2.0 * rough / WANDER_S
            solution.density[DRIFT + axis] = 2.0 * smooth / (WANDER_S * DRIFT_S**2)
            slow = (rough + smooth) / WANDER_S  # the position itself takes up the slow part
            solution.density[POSITION + axis] = slow * solution.fix_std[axis] ** 2
        # What the receiver states, and does not show as white noise, must be slower.
        unseen = (0.7 - self.white.scale) / (0.7 - LEAST_WHITE_SHARE)
        return max(rough + smooth, credit * unseen)


class ReceiverErrors:
    def __init__(self, settings: Settings, solution: Solution) -> None:
        self.solution = solution
        solution.widen(WANDER, [(1.0 - WHITE_SHARE) * TOLD_APART_S / WANDER_S] * 3)
        solution.widen(DRIFT, [FIRST_DRIFT_STD**2] * 3)
        solution.fading[block(WANDER)] = 1.0 / TOLD_APART_S
        solution.fading[block(DRIFT)] = 1.0 / DRIFT_S
        if settings.inertial.estimate_latency:
            solution.widen(LATENCY, [LATENCY_STD**2])
            solution.density[LATENCY] = LATENCY_WALK**2
        self.level, self.up = Axes(solution, (0, 1)), Axes(solution, (2,))
        self.wander_m = 0.0

    @property
    def smooth(self) -> bool:
        """Whether the error hardly changes from one fix to the next."""
        return self.level.white.scale < 1.5 * LEAST_WHITE_SHARE

    def follow(self, stated: list[float], assumed: bool) -> None:
        """Take on the accuracy that a fix states, and what has been learned since the last."""
        solution, (east, north, up) = self.solution, stated
        up = up if up < math.inf else solution.fix_std[2]
        solution.fix_std = (east, north, up)
        credit = 0.0 if assumed else 1.0
        level, vertical = (
            self.level.set_noise(solution, credit),
            self.up.set_noise(solution, credit),
        )
        slow = 1.0 - TOLD_APART_S / WANDER_S
        solution.shared_variance = (
            slow * level * east**2,
            slow * level * north**2,
            slow * vertical * up**2,
        )
        self.wander_m = east * math.sqrt(level)
