"""Noticing that messages come faster than usual, or than the node can answer them."""

from __future__ import annotations

import statistics
import time
from collections import deque
from collections.abc import Iterable

from fusion_ros.nodes.sources import Source
from fusion_ros.nodes.troubles import Troubles

BURST_FACTOR = 4.0  # times the usual rate; catching up after a hiccup gives about two
BURST_MESSAGES = 100  # fewer than this between two checks are no load at any rate
HOLD_S = 3.0  # so that an overload shows in a few /diagnostics messages, however brief it was


class LoadWatch:
    def __init__(self, sources: Iterable[Source], troubles: Troubles) -> None:
        self.unpublished = 0  # estimates skipped to catch up
        self._troubles = troubles
        self._counted = dict.fromkeys(sources, 0)
        self._rates_hz = {source: deque[float](maxlen=41) for source in self._counted}
        self._checked_at = time.monotonic()
        self._overloaded_at = self._behind_at = -HOLD_S

    def fell_behind(self, skipped: int) -> None:
        self.unpublished += skipped
        self._behind_at = time.monotonic()
        self._report(
            max(self._counted, key=lambda source: source.received - self._counted[source]),
            "came faster than they could be answered. To catch up, only the newest estimate of "
            "each batch is published. Lower that sensor's rate, or set `frequency`",
        )

    def check(self) -> None:
        """Call this a few times a second."""
        now = time.monotonic()
        seconds, self._checked_at = now - self._checked_at, now
        if now > self._overloaded_at + HOLD_S:
            self._troubles.clear("overload")
        for source, rates_hz in self._rates_hz.items():
            count, self._counted[source] = source.received - self._counted[source], source.received
            if count >= BURST_MESSAGES and len(rates_hz) >= 3 and now > self._behind_at + HOLD_S:
                rate, usual = count / seconds, statistics.median(rates_hz)
                if rate > BURST_FACTOR * usual:
                    what = f"came in a burst of {rate:.0f} Hz, against a usual {usual:.0f} Hz"
                    self._report(source, what)
            if count:
                rates_hz.append(count / seconds)

    def _report(self, source: Source, what: str) -> None:
        self._overloaded_at = time.monotonic()
        self._troubles.report("overload", f"Overload: samples on {source.topic} {what}.")
