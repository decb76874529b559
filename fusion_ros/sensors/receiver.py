"""A GNSS receiver's errors: white noise, and a correlated (Gauss-Markov) error, partly smooth.

Their sizes are learned as shares of the variance that the receiver states.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from fusion_ros.core.kernel import writable
from fusion_ros.filter.filter import Filter
from fusion_ros.filter.life_cycle import LifeCycle
from fusion_ros.filter.model import Model
from fusion_ros.filter.state import (
    ATTITUDE,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
    SPARE,
    State,
)
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import ZERO, Vector

CORRELATION_S = 60.0  # multipath and the satellites in view change over about a minute
# The IMU can tell that error from motion only for about this long. What is slower is left in the
# position, and added to its reported variance.
TOLD_APART_S = 6.0
DRIFT_S = 2.0  # a receiver's own filter smooths its error over this long
WHITE_SHARE = 0.5
SLIGHT_SHARE = 0.1  # of the white noise; the correlated error is never taken for less
# Smooth fixes look far better from one to the next than they are, so learning has floors.
WHITE_RANGE = (0.3, 1e4)
LEAST_ASSUMED = 0.03  # the floor where it states nothing, since the fallback is for the worst
# A receiver whose fixes are smooth hides multipath, which comes in bursts that learning can't
# foresee. Where odometry can carry the estimate meanwhile, it costs little to expect them.
HIDDEN_SMOOTH = 100.0
MULTIPATH_M = 3.5  # but no more than this, whatever it states
SETTLING_S = 6.0
SETTLING_SPEED = 1.0  # m/s
OVERCONFIDENT = 2.0  # with this much more white noise than it states, the rest is larger too
OVERCONFIDENT_ROUGH = 300.0

# In units of the accuracy that the fixes state.
STATES = {
    "error": State(
        math.sqrt((1.0 - WHITE_SHARE) * TOLD_APART_S / CORRELATION_S), 3, correlation_s=TOLD_APART_S
    ),
    "drift": State(0.2, 3, correlation_s=DRIFT_S),  # the error's rate, per second
}


def unobservable(model: Model, step: Step) -> tuple[int, ...]:
    """With no acceleration and no odometry, a receiver can teach nothing of scales or delays.

    All that would reach them is its own error, which is large after a cold start. At first the
    same holds for the tilt: a few fixes are a far worse accelerometer than the one at hand.
    """
    if model.arbiter.is_adrift(step.time):
        return (*range(ATTITUDE, SPARE), *range(GYRO_BIAS, GRAVITY), *model.delays)
    if not step.unaccelerated or model.arbiter.is_reckoned(step.time):
        return ()
    if step.imu.steady_s < SETTLING_S and model.filter.least_speed < SETTLING_SPEED:
        return (*range(ATTITUDE, SPARE), *range(GYRO_BIAS, GRAVITY), *model.delays)
    return (*range(GYRO_SCALE, GRAVITY), *model.delays)


class Axes:
    """The learned scales of the two level axes, or of the vertical."""

    def __init__(self, filter: Filter, first: Mapping[str, int], cycle: LifeCycle) -> None:
        self.filter, self.first, self.axes, self.white = filter, first, cycle.gate.rows, cycle.scale
        calibrates = filter.method.calibrates
        carrier = first["error"] if calibrates else POSITION
        self.rough = filter.noise_scale(1.0, 1e5, [carrier + i for i in self.axes])
        self.smooth = filter.noise_scale(1.0, 1e5, [first["drift"] + i for i in self.axes])
        self.least_white = WHITE_RANGE[0]
        self.white.low = self.least_white if calibrates else 1.0
        self.white.set(WHITE_SHARE)
        self.is_wary = not calibrates  # else learning is enough

    @property
    def is_smooth(self) -> bool:
        """Whether the error hardly changes from one fix to the next."""
        return self.white.scale < 1.5 * self.least_white

    def set_noise(self, std: Vector, credit: float, is_reckoned: bool) -> float:
        """Set the correlated error's process noise; returns the variance that it comes to."""
        if self.white.scale > OVERCONFIDENT and self.is_wary:
            self.is_wary = False
            self.rough.set(max(self.rough.scale, OVERCONFIDENT_ROUGH))
        if self.filter.method.calibrates:
            self.white.low = self.least_white = WHITE_RANGE[0] if credit else LEAST_ASSUMED
        half = 0.25 * max(1.0 - self.white.scale, SLIGHT_SHARE * self.white.scale)
        hidden = min(HIDDEN_SMOOTH, MULTIPATH_M**2 / (half * std[0] ** 2))
        self.smooth.low = max(hidden * (is_reckoned and self.is_smooth), 1.0)
        self.smooth.scale = max(self.smooth.scale, self.smooth.low)
        rough, smooth = half * self.rough.scale, half * self.smooth.scale
        density = writable(self.filter.density)
        error, drift = self.first["error"], self.first["drift"]
        for axis in self.axes:
            density[error + axis] = 2.0 * rough / CORRELATION_S
            density[drift + axis] = 2.0 * smooth / (CORRELATION_S * DRIFT_S**2)
            density[POSITION + axis] = (rough + smooth) / CORRELATION_S * std[axis] ** 2
        # What the receiver states, and does not show as white noise, must be slower.
        unseen = (0.7 - self.white.scale) / (0.7 - WHITE_RANGE[0])
        return max(rough + smooth, credit * unseen)


class ReceiverErrors:
    def __init__(
        self, filter: Filter, first: Mapping[str, int], cycles: Sequence[LifeCycle]
    ) -> None:
        for axis in range(3):
            filter.link_rate(first["error"] + axis, first["drift"] + axis)
        self.level, self.up = (Axes(filter, first, cycle) for cycle in cycles)
        self.std = ZERO  # as last stated
        self.shared_variance = ZERO  # the error that no averaging removes
        self.correlated_m = 0.0

    def pause_learning(self, is_paused: bool) -> None:
        """With nothing else to show the motion, a manoeuvre would pass for an error."""
        for axes in (self.level, self.up):
            axes.rough.is_idle = axes.smooth.is_idle = is_paused

    def follow(self, stated: list[float], is_assumed: bool, is_reckoned: bool) -> None:
        """Take on the accuracy that a fix states, and what has been learned since the last."""
        east, north, up = stated
        self.std = (east, north, up if up < math.inf else self.std[2])
        credit, slow = float(not is_assumed), 1.0 - TOLD_APART_S / CORRELATION_S
        level = self.level.set_noise(self.std, credit, is_reckoned)
        vertical = self.up.set_noise(self.std, credit, is_reckoned)
        variances = level * east**2, level * north**2, vertical * self.std[2] ** 2
        self.shared_variance = (slow * variances[0], slow * variances[1], slow * variances[2])
        self.correlated_m = math.sqrt(variances[0])
