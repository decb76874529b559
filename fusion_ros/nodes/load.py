"""Noticing that messages come faster than usual, or than the node can answer them."""

from __future__ import annotations

import statistics
import time
from collections import deque

from fusion_ros.nodes.inputs import Source
from fusion_ros.nodes.troubles import Troubles

BURST_FACTOR = 4.0  # times the usual rate; catching up after a hiccup gives about two
BURST_MESSAGES = 100  # fewer than this between two checks are no load at any rate
HOLD_S = 3.0  # so that an overload shows in a few /diagnostics messages, however brief it was


class LoadWatch:
    def __init__(self, imu: Source, troubles: Troubles) -> None:
        self.unpublished = 0  # estimates skipped to catch up
        self._imu, self._troubles = imu, troubles
        self._rates_hz: deque[float] = deque(maxlen=41)
        self._counted, self._checked_at = 0, time.monotonic()
        self._overloaded_at = self._behind_at = -HOLD_S

    def fell_behind(self, skipped: int) -> None:
        self.unpublished += skipped
        self._behind_at = time.monotonic()
        self._report(
            "came faster than they could be answered. To catch up, only the newest estimate of "
            "each batch is published. Lower the IMU's rate, or set `frequency`"
        )

    def check(self) -> None:
        """Call this a few times a second."""
        now, count = time.monotonic(), self._imu.received - self._counted
        rate_hz = count / (now - self._checked_at)
        self._counted, self._checked_at = self._imu.received, now
        usual_hz = statistics.median(self._rates_hz) if len(self._rates_hz) >= 3 else rate_hz
        if count:
            self._rates_hz.append(rate_hz)
        burst = count >= BURST_MESSAGES and rate_hz > BURST_FACTOR * usual_hz
        if burst and now > self._behind_at + HOLD_S:
            self._report(f"came in a burst of {rate_hz:.0f} Hz, against a usual {usual_hz:.0f} Hz")
        elif now > self._overloaded_at + HOLD_S:
            self._troubles.clear("overload")

    def _report(self, what: str) -> None:
        self._overloaded_at = time.monotonic()
        self._troubles.report("overload", f"Overload: samples on {self._imu.topic} {what}.")
