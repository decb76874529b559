"""Scoring with no truth: the receiver is withheld for a while, and its fixes mark the way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fusion_ros.commands.evaluate.metrics import Score, consistency, statistics
from fusion_ros.commands.evaluate.runner import Result
from fusion_ros.commands.evaluate.sources import read_topic
from fusion_ros.commands.options import warn
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import FIX, HEADING, KIND, VELOCITY, Samples
from fusion_ros.logs import Log
from fusion_ros.logs.recording import Timed

# A filter with no compass needs some driving, and some time, to find its heading.
_UNDER_WAY_M = 8.0
_SETTLING_S = 30.0


@dataclass(frozen=True)
class _Schedule:
    first_ns: int
    gap_ns: int
    period_ns: int
    count: int

    def gap_of(self, stamp_ns: IntArray) -> IntArray:
        """The number of the gap that each stamp lies in, or −1."""
        number, into = np.divmod(stamp_ns - self.first_ns, self.period_ns)
        return np.where((number >= 0) & (number < self.count) & (into < self.gap_ns), number, -1)


@dataclass(frozen=True)
class _GappedLog(Log):
    """Without all that the receiver said in the gaps."""

    schedule: _Schedule

    def timed(self) -> Iterator[Timed]:
        # The schedule is on the clock of the fixes, and the heading may have another.
        shift_ns = round((self.settings.heading.time_offset - self.settings.gnss.time_offset) * 1e9)
        for item, arrival_ns in super().timed():
            if isinstance(item, Samples):
                kinds = item.rows[:, KIND]
                kept = ~np.isin(kinds, (FIX, VELOCITY, HEADING))
                kept |= self.schedule.gap_of(item.stamp_ns + shift_ns * (kinds == HEADING)) < 0
                if not kept.any():
                    continue
                item, arrival_ns = item[kept], None if arrival_ns is None else arrival_ns[kept]
            yield item, arrival_ns


class Gaps:
    """The same gaps for every filter."""

    def __init__(self, log: Log, gap_s: float, period_s: float, skip_s: float | None) -> None:
        if FIX not in log.topics:
            raise FusionError(
                f"{log.recording.path} has no fixes to withhold. Give --truth or --truth-topic."
            )
        fixes, self._antenna = read_topic(log.recording, log.topics[FIX], log.settings)
        self._origin = fixes.lla[len(fixes) // 2]
        fixes = fixes.about(self._origin)
        seconds = (fixes.stamp_ns - fixes.stamp_ns[0]) / 1e9
        first_s = _settled(seconds, fixes.position) if skip_s is None else skip_s
        count = int((seconds[-1] - first_s - gap_s) // period_s) + 1
        first_ns = int(fixes.stamp_ns[0]) + round(first_s * 1e9)
        schedule = _Schedule(first_ns, round(gap_s * 1e9), round(period_s * 1e9), count)
        self._withheld = fixes[schedule.gap_of(fixes.stamp_ns) >= 0]
        if len(self._withheld) == 0:
            raise FusionError(
                f"the fixes span {seconds[-1]:.0f} s, and none lies in a gap of {gap_s:g} s that "
                f"starts {first_s:.0f} s in or later. Change --gap or --skip, or give --truth."
            )
        self._ends = np.diff(schedule.gap_of(self._withheld.stamp_ns), append=count) > 0
        self.log = _GappedLog(log.recording, log.topics, log.settings, schedule)
        self.method = {
            "gaps": int(self._ends.sum()),
            "gap_s": gap_s,
            "period_s": period_s,
            "skip_s": first_s,
        }

    def score(self, result: Result) -> Score:
        """Of a run over `log`."""
        _, poses, summary = result
        # A fix tells where the antenna was when it was taken, which may be before its stamp.
        gnss, latency_s = self.log.settings.gnss, summary["estimate"].get("gnss_latency_s") or 0.0
        taken_ns = self._withheld.stamp_ns + round((gnss.time_offset - latency_s) * 1e9)
        found = poses.about(self._origin).at(taken_ns).moved(self._antenna)
        miss = (found.position - self._withheld.position)[:, :2]
        of_fixes = self._withheld.position_cov[:, :2, :2]
        of_fixes = np.where(of_fixes > 0.0, of_fixes, gnss.fallback_std**2 * np.eye(2))
        distance = np.linalg.norm(miss, axis=1)
        return {
            "horizontal_m": statistics(distance),
            "gap_end_m": statistics(distance[self._ends]),
            **consistency(miss, found.position_cov[:, :2, :2] + of_fixes),
            "coverage": float(np.mean(np.isfinite(distance))),
        }


def _settled(seconds: Array, position: Array) -> float:
    start = np.median(position[:5, :2], axis=0)
    far = np.linalg.norm(position[:, :2] - start, axis=1) > _UNDER_WAY_M
    if not far.any():
        warn(f"the robot stays within {_UNDER_WAY_M:g} m of its start, so the gaps test little.")
    return float(seconds[np.argmax(far)]) + _SETTLING_S
