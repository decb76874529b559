"""Fixes that pass every gate, and yet pull the estimate one way, or hop about.

Most of what a receiver states is slow error, so its innovations are far below their stated size.
Limits that suit all sensors are therefore too wide for it.
"""

from __future__ import annotations

import cmath
import math

from fusion_ros.core.track import Outcome
from fusion_ros.fusion.evidence.fit import Fit

LEAST_STD_M = 0.4  # below it, errors of timing and of the lever arm outweigh the receiver's
CLIP = 3.0
MEMORIES_S = (5.0, 15.0)
LASTING = 0.5  # sigmas that no averaging removes
FASTEST_S = 0.2  # more fixes than one in this time tell nothing new
MOST_JITTER = 2.3  # in stated variances


class FixErrors:
    def __init__(self) -> None:
        self._time, self._interval_s = -math.inf, 1.0
        self._means = [0j] * len(MEMORIES_S)
        self._last = self._change = 0j
        self._undone = self._square = 0.0

    @property
    def is_drifting(self) -> bool:
        """Whether the mean innovation is over three sigma of what white noise leaves of it."""
        return any(
            abs(mean) > LASTING + 3.0 * math.sqrt(max(self._interval_s, FASTEST_S) / (2.0 * memory))
            for mean, memory in zip(self._means, MEMORIES_S, strict=True)
        )

    @property
    def is_jittery(self) -> bool:
        return min(self._undone, self._square) > MOST_JITTER

    def take(self, fixes: Fit) -> None:
        for status in fixes.since(self._time):
            seconds, self._time = min(status.time - self._time, 1.0), status.time
            size = complex(*status.innovation[:2]) / max(*status.stds[:2], LEAST_STD_M)
            if not cmath.isfinite(size):
                continue
            # White noise undoes each change with the next, which an estimate's runaway does not.
            change, self._last = size - self._last, size
            undone, self._change = -(change * self._change.conjugate()).real / 2.0, change
            undone = min(max(undone, -(CLIP**2)), CLIP**2)
            square, weight = min(abs(size) ** 2 / 2.0, CLIP**2), seconds / MEMORIES_S[-1]
            self._undone += (undone - self._undone) * weight
            self._square += (square - self._square) * weight
            self._interval_s += (seconds - self._interval_s) * seconds / MEMORIES_S[0]
            size *= (status.outcome == Outcome.ACCEPTED) * CLIP / max(abs(size), CLIP)
            for index, memory in enumerate(MEMORIES_S):
                self._means[index] += (size - self._means[index]) * seconds / memory
