"""Whether two files have any time in common, found by reading as little of them as will tell."""

from __future__ import annotations

import itertools

import numpy as np

from fusion_ros.logs.tables.source import Source
from fusion_ros.logs.tables.stamps import step_of

_NEAR_NS = 10**9  # a file may end this long before the next starts


class LazySpan:
    def __init__(self, source: Source, offset_ns: int) -> None:
        self._source, self._offset_ns = source, offset_ns
        head = next((it.stamp_ns for it in source.batches()), np.zeros(1, np.int64))
        self.step_s = step_of(head / 1e9) or np.inf  # with no stamps of use, it fits any time
        self._earliest_ns, self._latest_ns = int(head.min()), int(head.max())
        # A stray stamp at the start must not spoil the offset that is named.
        self._start_ns = int(
            head[np.argmax(np.abs(head - np.median(head[:5])) <= 5e9 * self.step_s)]
        )

    def lead_s(self, other: LazySpan) -> float:
        return (self._start_ns + self._offset_ns - other._start_ns - other._offset_ns) / 1e9

    def meets(self, other: LazySpan) -> bool:
        is_unstamped = np.inf in (self.step_s, other.step_s)
        return is_unstamped or (self._reaches(other) and other._reaches(self))

    def _reaches(self, other: LazySpan) -> bool:
        """Whether it goes on until the other starts."""
        until_ns = other._earliest_ns + other._offset_ns - self._offset_ns - _NEAR_NS
        ends = (int(it.stamp_ns.max()) for it in self._source.batches())
        return any(it >= until_ns for it in itertools.chain([self._latest_ns], ends))
