"""Scoring with no truth: the receiver is withheld for a while, and its fixes mark the way."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fusion_ros.commands.evaluate.metrics import Score, consistency, statistics
from fusion_ros.commands.evaluate.poses import Poses, known
from fusion_ros.commands.evaluate.sources import read_topic
from fusion_ros.commands.options import warn
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import KIND, Samples
from fusion_ros.logs import Log
from fusion_ros.logs.recording import Timed

# A filter with no compass needs some driving, and some time, to find its heading.
_UNDER_WAY_M = 8.0
_SETTLING_S = 30.0
_STEP_S = 0.25  # for a velocity from positions
_MOVING = 0.5  # m/s
_MOST_LAG_S = 1.0
_STRAY_NS = 60 * 10**9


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
    """Without all that the receivers said in the gaps."""

    schedule: _Schedule
    offset_s: float  # of the receiver that marks the way

    def timed(self) -> Iterator[Timed]:
        # The schedule is on the clock of the fixes, and the other sensors may have their own.
        shifts_ns = {
            it.kind: round((it.time_offset - self.offset_s) * 1e9)
            for it in self.settings.instances
            if it.type.needs_sky
        }
        for item, arrival_ns in super().timed():
            if isinstance(item, Samples):
                kept = np.ones(len(item), bool)
                for kind, shift_ns in shifts_ns.items():
                    own = item.rows[:, KIND] == kind
                    kept[own] = self.schedule.gap_of(item.stamp_ns[own] + shift_ns) < 0
                if not kept.any():
                    continue
                item, arrival_ns = item[kept], None if arrival_ns is None else arrival_ns[kept]
            yield item, arrival_ns


class Gaps:
    """The same gaps for every filter."""

    def __init__(self, log: Log, gap_s: float, period_s: float, skip_s: float | None) -> None:
        receiver = next((it for it in log.sensors if it.type.geodetic), None)
        if receiver is None:
            cause = f"{log.recording.path} has no fixes to withhold. Give --truth or --truth-topic."
            raise FusionError(" ".join([cause, *log.warnings]))
        if all(it.type.needs_sky or it.type.magnetic for it in log.sensors):
            raise FusionError(
                f"without its receivers, {log.recording.path} has no sensor that shows motion, so "
                "they can't be withheld. Give --truth or --truth-topic."
            )
        self._gnss, topic = getattr(log.settings, receiver.name), log.topics[receiver.kind]
        fixes, self._antenna = read_topic(log.recording, topic, log.settings, [receiver])
        near = np.diff(fixes.stamp_ns) < _STRAY_NS  # one stray stamp must not move the gaps
        if near.any():
            fixes = fixes[np.append(near, False) | np.append(False, near)]
        self._origin = fixes.lla[len(fixes) // 2]
        fixes = fixes.about(self._origin)
        seconds = (fixes.stamp_ns - fixes.stamp_ns[0]) / 1e9
        first_s = _settled(seconds, fixes.position) if skip_s is None else skip_s
        count = int((seconds[-1] - first_s - gap_s) // period_s) + 1
        first_ns = int(fixes.stamp_ns[0]) + round(first_s * 1e9)
        schedule = _Schedule(first_ns, round(gap_s * 1e9), round(period_s * 1e9), count)
        in_gap = schedule.gap_of(fixes.stamp_ns) >= 0
        self._withheld, self._given = fixes[in_gap], fixes[~in_gap]
        if len(self._withheld) == 0:
            raise FusionError(
                f"the fixes span {seconds[-1]:.0f} s, and none lies in a gap of {gap_s:g} s that "
                f"starts {first_s:.0f} s in or later. Change --gap or --skip, or give --truth."
            )
        self._ends = np.diff(schedule.gap_of(self._withheld.stamp_ns), append=count) > 0
        self.log = _GappedLog(
            log.recording, log.topics, log.settings, schedule, receiver.time_offset
        )
        self.method = {
            "gaps": int(self._ends.sum()),
            "gap_s": gap_s,
            "period_s": period_s,
            "skip_s": first_s,
        }

    def score(self, poses: Poses) -> Score:
        """Of a run over `log`."""
        poses, gnss = poses.about(self._origin), self._gnss
        lag_s = self._lag_s(poses)
        found = self._antenna_at(poses, self._withheld, -lag_s)
        miss = (found.position - self._withheld.position)[:, :2]
        of_fixes = self._withheld.position_cov[:, :2, :2]
        of_fixes = np.where(of_fixes > 0.0, of_fixes, gnss.fallback_std**2 * np.eye(2))
        distance = np.linalg.norm(miss, axis=1)
        return {
            "horizontal_m": statistics(distance),
            "gap_end_m": statistics(distance[self._ends]),
            **consistency(miss, found.position_cov[:, :2, :2] + of_fixes),
            "coverage": float(np.mean(np.isfinite(distance))),
            "lag_s": lag_s,
        }

    def _antenna_at(self, poses: Poses, fixes: Poses, later_s: float) -> Poses:
        shift_ns = round((self._gnss.time_offset + later_s) * 1e9)
        return poses.at(fixes.stamp_ns + shift_ns).moved(self._antenna)

    def _lag_s(self, poses: Poses) -> float:
        """How far the fixes that were given trail the estimate.

        A filter that has learned their latency is rightly ahead of them, in the gaps too.
        """
        before, now, after = (
            self._antenna_at(poses, self._given, later_s).position[:, :2]
            for later_s in (-_STEP_S, 0.0, _STEP_S)
        )
        velocity, ahead = (after - before) / (2.0 * _STEP_S), now - self._given.position[:, :2]
        squared = np.nan_to_num(np.sum(velocity**2, axis=1))
        rows = (squared > _MOVING**2) & known(ahead)
        if not rows.any():
            return 0.0
        lags = np.sum(ahead[rows] * velocity[rows], axis=1) / squared[rows]
        return float(np.clip(np.median(lags), -_MOST_LAG_S, _MOST_LAG_S))


def _settled(seconds: Array, position: Array) -> float:
    start = np.median(position[:5, :2], axis=0)
    far = np.linalg.norm(position[:, :2] - start, axis=1) > _UNDER_WAY_M
    if not far.any():
        warn(f"the robot stays within {_UNDER_WAY_M:g} m of its start, so the gaps test little.")
    return float(seconds[np.argmax(far)]) + _SETTLING_S
