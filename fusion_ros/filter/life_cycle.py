"""The one life cycle of all sources: starting, fusing, failing, timed out."""

from __future__ import annotations

import math
import operator
from collections import deque
from enum import Enum, auto
from typing import NamedTuple

from fusion_ros.filter.arbiter import PATIENCE_S, Arbiter, Quantity
from fusion_ros.filter.filter import Filter, Innovation
from fusion_ros.filter.noise import NoiseScale
from fusion_ros.filter.state import NEVER

PLAUSIBLE_STDS = 4.0  # of those stated: no outlier, however sure the filter is
BRIEF_S = 0.9  # the patience after a timeout, when the filter is the likelier fault
RUNAWAY_S = 2.0  # and with positions that the estimate runs away from
UPSET_SPEED = 10.0  # m/s of drift, which takes a tilt error of 20° or more
HARDEST_PUSH = 10.0  # m/s², or rad/s²
JITTERY = 4.0  # times the expected variance from one sample to the next


class Gate(NamedTuple):
    """Rows of a measurement that pass or fail together."""

    rows: tuple[int, ...]
    quantity: Quantity = Quantity.OTHER
    patience_s: float = PATIENCE_S  # they are refused for so long before they reset the quantity
    floor: float = 0.0  # an innovation this small is no outlier
    noise: tuple[float, float] = (0.25, 100.0)  # the range of the learned factor on their variance


class Stage(Enum):
    STARTING = auto()
    FUSING = auto()
    FAILING = auto()
    TIMED_OUT = auto()


class Action(Enum):
    START = auto()  # take the quantity from the measurement, as nothing else knows it
    FUSE = auto()
    INFLATE = auto()  # the filter is too sure of itself: mend that, and fuse
    REFUSE = auto()
    RESET = auto()  # as START, because the filter is wrong


_MOVES = (Action.START, Action.RESET)


class LifeCycle:
    """Of one gate of one source."""

    def __init__(self, source: str, index: int, gate: Gate, scale: NoiseScale) -> None:
        self.source, self.index, self.gate, self.scale = source, index, gate, scale
        self.fused_at = self.tested_at = self.failing_since = NEVER
        self.failures, self.is_doubted = 0, False
        self.drift = 0.0  # how fast the innovation has grown while it failed, per second
        self._left = [0.0] * len(gate.rows)  # the last innovation, after it was dealt with
        self._drift_from, self._changes = (self._left, 0.0), self._left
        self._jitters: deque[float] = deque(maxlen=9)

    def stage(self, time: float) -> Stage:
        if self.failures:
            return Stage.FAILING
        if self.fused_at == NEVER:
            return Stage.STARTING
        return Stage.FUSING if time - self.fused_at <= PATIENCE_S else Stage.TIMED_OUT

    def decide(
        self, innovation: Innovation, time: float, filter: Filter, arbiter: Arbiter
    ) -> Action:
        gate, test = self.gate, innovation.tests[self.index]
        is_starting = self.fused_at == NEVER or gate.quantity == Quantity.YAW
        if is_starting and arbiter.is_vacant(gate.quantity, filter.time):
            return Action.START

        stated, noise, predicted = innovation.stated, test.noise, test.predicted
        residual = [
            innovation.residual[row] if stated[row] < math.inf else 0.0 for row in gate.rows
        ]
        changes = list(map(operator.sub, residual, self._left))
        change = math.hypot(*changes)
        if self.failures >= 2:  # however lost the filter is, it coasts smoothly
            self._jitters.append(math.dist(changes, self._changes) ** 2 / (6.0 * noise))
        else:
            self._jitters.append(change**2 / (2.0 * noise + predicted))
        self._changes = changes
        kept = noise / (noise + predicted)
        self._left = [value * kept for value in residual]
        elapsed, self.tested_at = time - self.tested_at, time
        was_doubted, self.is_doubted = self.is_doubted, test.doubt > 1.0
        if not self.is_doubted:
            return Action.FUSE

        size = math.hypot(*residual)
        is_judged = arbiter.has_judge(gate.quantity, self.source, filter.time, size, filter.speed)
        if gate.patience_s == 0.0 and not is_judged:
            return Action.INFLATE
        # While it coasts the gate grows, and must not end by swallowing the same false value.
        is_same_fault = self.failures > 0 and change < size / 2.0
        is_plausible = size < math.hypot(PLAUSIBLE_STDS * test.stated_std, gate.floor)
        if arbiter.is_guessing and not is_judged:  # one sample may be a spike, but not two
            is_within_reach = is_plausible or size < 0.5 * HARDEST_PUSH * min(elapsed, 10.0) ** 2
            if test.ratio <= 1.0 and not was_doubted:
                return Action.FUSE
            if was_doubted or is_within_reach:
                return Action.INFLATE
        if test.ratio <= 1.0 and (is_plausible or not is_same_fault):
            return Action.FUSE
        if is_plausible and gate.quantity != Quantity.OTHER:
            return Action.INFLATE

        self._note_failure(residual, time, is_same_fault)
        patience_s = gate.patience_s
        if self.failing_since - self.fused_at > PATIENCE_S:
            patience_s = min(patience_s, BRIEF_S)
        elif min(self.drift, change / max(elapsed, 1e-3)) > UPSET_SPEED:
            patience_s = min(patience_s, RUNAWAY_S)
        has_waited = self.failures >= 2 and time - self.failing_since >= patience_s
        is_majority = arbiter.dissent(gate.quantity, self.source, filter.time)
        can_reset = gate.quantity != Quantity.OTHER and (is_majority or not is_judged)
        return Action.RESET if has_waited and can_reset else Action.REFUSE

    def note_fused(self, time: float, action: Action) -> None:
        self.fused_at, self.failures = time, 0
        if action in _MOVES:
            self._left = [0.0] * len(self._left)

    def _note_failure(self, residual: list[float], time: float, is_same_fault: bool) -> None:
        self.failing_since = self.failing_since if self.failures else time
        self.failures += 1
        if not is_same_fault:
            self._drift_from = residual, time
        self._left = residual
        first, since = self._drift_from
        self.drift = math.dist(residual, first) / max(time - since, 1.0)
        jitter = sorted(self._jitters)[len(self._jitters) // 4]
        if len(self._jitters) >= 5 and jitter > JITTERY:
            # Nearly all samples disagree with the one before: the sensor is noisier than it says.
            self.scale.set(self.scale.scale * jitter)
            self._jitters.clear()
