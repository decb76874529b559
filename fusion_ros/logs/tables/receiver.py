"""What NMEA text and RTKLIB's solutions share: fixes with velocities, stamped by the satellites."""

from __future__ import annotations

import datetime
import importlib
import itertools
from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.recording import BATCH_ROWS
from fusion_ros.logs.tables import stamps
from fusion_ros.logs.tables.lines import Lines
from fusion_ros.logs.tables.source import Batch, Source, Teller
from fusion_ros.logs.tables.stamps import DAY_NS, Clock

MAX_FIXES = 1_000_000  # over a day at 10 Hz; they are held in memory
GPS_EPOCH_NS = 315_964_800 * 10**9
WEEK_NS = 7 * DAY_NS
_TOGETHER_S = 120.0  # loggers on one clock start within this


class Receiver(Source):
    has_velocity = False

    def __init__(self, lines: Lines, tell: Teller) -> None:
        self.files, self._lines, self._tell = [lines], lines, tell

    @abstractmethod
    def _read(self) -> Batch:
        """All the fixes, in UTC; since the first midnight, if the file has no date."""

    def _library(self) -> Any:
        try:
            return importlib.import_module("pynmeagps")
        except ImportError:
            remedy = "pip install pynmeagps"
            raise FusionError(f"{self.name} is {self.format}; to read it: {remedy}") from None

    def _leap_ns(self, stamp_ns: int) -> int:
        """How far GPS time is ahead of UTC."""
        date = datetime.datetime.fromtimestamp(stamp_ns / 1e9, datetime.timezone.utc)
        return int(self._library().leapsecond(date)) * 10**9

    @cached_property
    def _fixes(self) -> Batch:
        counts = itertools.accumulate(map(self._count, self._lines.batches(BATCH_ROWS)))
        if any(count > MAX_FIXES for count in counts):
            raise FusionError(f"{self._lines.path} has over {MAX_FIXES:,} fixes. Split it.")
        fixes = self._read()
        is_reversed = stamps.is_newest_first(fixes.stamp_ns / 1e9)
        return fixes.part(slice(None, None, -1)) if is_reversed else fixes

    def _count(self, lines: list[str]) -> int:
        """At least how many fixes these hold."""
        return len(lines)

    @cached_property
    def clock(self) -> Clock | None:
        if not len(seconds := self._fixes.stamp_ns / 1e9):
            return None
        is_daily = self._fixes.stamp_ns[0] < GPS_EPOCH_NS
        return Clock(1.0, float(seconds[0]), lambda: float(np.ptp(seconds)), is_daily)

    def batches(self) -> Iterator[Batch]:
        stamp_ns, columns = self._fixes
        peer = self.peer.clock if self.peer else None
        shifted = Batch(stamp_ns + (self._shift_ns(self.clock, peer) if self.clock else 0), columns)
        for first in range(0, len(stamp_ns), BATCH_ROWS):
            yield shifted.part(slice(first, first + BATCH_ROWS))

    def _shift_ns(self, own: Clock, peer: Clock | None) -> int:
        """An IMU that a receiver stamps may count from midnight, or from the week's start."""
        if not (peer and self.peer):
            return 0
        if peer.is_epoch or peer.is_daily:
            return stamps.whole_days_ns(own, peer)
        start_ns = int(self._fixes.stamp_ns[0])
        counts = {"seconds of the UTC day": start_ns % DAY_NS}
        if not own.is_daily:
            gps_ns = start_ns + self._leap_ns(start_ns) - GPS_EPOCH_NS
            counts = {"seconds of the GPS week": gps_ns % WEEK_NS} | counts
        name, count_ns = min(counts.items(), key=lambda it: abs(it[1] / 1e9 - peer.start_s))
        if abs(count_ns / 1e9 - peer.start_s) < _TOGETHER_S:
            self._tell.note(f"{self.peer.name} is taken to count {name}, which fits {self.name}.")
            return count_ns - start_ns
        # If the two never meet, `Fusion` warns. If they do, it is by chance.
        meet = own.start_s < peer.start_s + peer.duration_s() and own.is_daily
        (self._tell.warn if meet else self._tell.note)(
            f"{self.name} is stamped in UTC, but {self.peer.name} counts from a start of its own."
            f" If they began together, the receiver's `time_offset` is"
            f" {peer.start_s - own.start_s:.2f}."
        )
        return 0
