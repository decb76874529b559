"""The time of a robot whose IMU is silent: its fastest sensor's stamps, as empty IMU rows.

Silence is measured by how far another sensor's own stamps go on meanwhile, so neither an offset
between the clocks nor one stray stamp passes for it.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fusion_ros.core import reasons
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.samples import (
    ACCEL,
    DT,
    GYRO,
    IMU,
    KIND,
    NO_READING,
    NOBODY,
    SOURCE,
    STATUS,
    TALLY,
    WIDTH,
    Samples,
)
from fusion_ros.fusion.screen import REASON
from fusion_ros.fusion.state import CAPACITY
from fusion_ros.sensors.instance import Instance

FIRST_PATIENCE_S = 2.0  # drivers don't all start together
PATIENCE_S = 1.0  # a shorter gap is crossed once the IMU is back
LONGEST_PATIENCE_S = 60.0
SHORTEST_NS = 1_000_000  # between two ticks that are caught up
_OUT_OF_USE = (reasons.DISABLED, reasons.FAILED)
FASTER = 0.8  # a sensor takes the lead with this share of the leader's period


@dataclass
class _Beat:
    offset_ns: int
    last_ns: int | None = None
    period_s: float = math.inf
    # Since the last IMU row or tick.
    silence_s: float = 0.0
    stamps: list[int] = field(default_factory=list)

    def follow(self, stamp_ns: int) -> float:
        """Learn the period. Returns the seconds since the last stamp."""
        step_s = 0.0 if self.last_ns is None else (stamp_ns - self.last_ns) / 1e9
        self.last_ns, known = stamp_ns, self.period_s
        if step_s > 0.0:
            capped_s = step_s if step_s < 4.0 * known else 4.0 * known
            self.period_s = step_s if known == math.inf else 0.8 * known + 0.2 * capped_s
        return step_s


class Metronome:
    def __init__(self, instances: Sequence[Instance]) -> None:
        imu, self._imu_offset_ns = instances[IMU], round(instances[IMU].time_offset * 1e9)
        self._beats = {
            it.kind: _Beat(round(it.time_offset * 1e9) - self._imu_offset_ns)
            for it in instances
            if not (it.type.inertial or it.type.by_hand or it.type.magnetic)
        }
        has_imu = imu.settings.enabled or sum(it.type.inertial for it in instances) > 1
        self._patience_s = FIRST_PATIENCE_S * has_imu
        self._imu_patience_s = PATIENCE_S
        self._imu_ns = -math.inf  # the stamp of the last IMU row
        self._is_gyro_alone = "accel" not in imu.quantities
        self.leader: int | None = None  # the kind that gives the time, while no IMU does
        self.heard = False  # an IMU row has come since the last of another sensor
        self._ticked = (0, 0)  # the stamps of the first and the last tick in a row

    def hears_plainly(self, sample: Samples) -> bool:
        """A short cut of `keep_time`, for one sound IMU row while an IMU gives the time."""
        row = sample.rows[0].tolist()
        is_sound = row[KIND] == IMU and row[STATUS] == 0.0 and 0.0 < abs(row[GYRO]) < math.inf
        if is_sound and self.leader is None and math.isnan(row[SOURCE]):
            self.heard, self._imu_ns = True, sample.stamp_ns.item(0)
            return True
        return False

    def keep_time(self, samples: Samples) -> Samples:
        """Checked samples, with a tick after each that leads."""
        rows, stamps = samples.rows, samples.stamp_ns
        kinds = rows[:, KIND]
        is_imu = (kinds == IMU) & np.isfinite(rows[:, GYRO])
        if not (self._is_gyro_alone or rows[:, GYRO].all()):
            is_imu &= rows[:, GYRO : ACCEL + 3].any(axis=1) | (rows[:, STATUS] < 0.0)
        others = np.flatnonzero(kinds > IMU)
        places: list[int] = []
        ticks: list[tuple[int, float]] = []
        before, imu_counts = 0, np.cumsum(is_imu)
        done = 0
        imu_stamps = stamps[is_imu].tolist()
        columns = [it[others].tolist() for it in (kinds, stamps, rows[:, REASON], imu_counts)]
        amid = _amid_the_imu(kinds[others], imu_counts[others], len(imu_stamps))
        for index, kind, stamp, reason, count, is_amid in zip(
            others.tolist(), *columns, amid, strict=True
        ):
            if count > before:
                self.heard, self._imu_ns, before = True, imu_stamps[count - 1], count
                if self.leader is not None:
                    samples = self._hand_back(samples, is_imu, done, index)
            done, beat = index, self._beats.get(int(kind))
            if not beat or reason in _OUT_OF_USE:
                continue
            if is_amid and self.leader is None:
                beat.follow(stamp + beat.offset_ns)
            else:
                for tick in self._hear(int(kind), beat, stamp + beat.offset_ns):
                    places.append(index + 1)
                    ticks.append((tick, beat.period_s))
        if len(imu_stamps) > before:
            self.heard, self._imu_ns = True, imu_stamps[-1]
            if self.leader is not None:
                samples = self._hand_back(samples, is_imu, done, len(rows))
        if not ticks:
            return samples
        added = np.full((len(ticks), WIDTH), np.nan)
        added[:, [KIND, STATUS, SOURCE]] = IMU, NO_READING, NOBODY
        added[:, DT] = [period_s for _, period_s in ticks]
        return Samples(
            np.insert(stamps, places, [tick for tick, _ in ticks]),
            np.insert(samples.rows, places, added, axis=0),
        )

    def _hand_back(self, samples: Samples, is_imu: np.ndarray, begin: int, end: int) -> Samples:
        """The IMU is back. If it was only delayed, its samples' time has been ticked away."""
        (first, last), stamps = self._ticked, samples.stamp_ns[begin:end]
        passed = is_imu[begin:end] & (stamps > first - 10**9) & (stamps <= last)
        if passed.any():
            delay_s = (last - int(stamps[passed][0])) / 1e9
            self._imu_patience_s = min(max(self._imu_patience_s, 2.0 * delay_s), LONGEST_PATIENCE_S)
            rows, late = samples.rows.copy(), begin + np.flatnonzero(passed)
            rows[late, SOURCE] = np.nan_to_num(rows[late, SOURCE])
            rows[late, KIND], rows[late, REASON] = TALLY, reasons.TOO_LATE
            samples = Samples(samples.stamp_ns, rows)
        if (is_imu[begin:end] & ~passed).any():
            self.leader = None
        return samples

    def _hear(self, kind: int, beat: _Beat, stamp_ns: int) -> list[int]:
        """The ticks that a sample brings."""
        if self.heard:
            self.heard, self._patience_s = False, self._imu_patience_s
            self._forget_silence()
        step_s = beat.follow(stamp_ns)
        if beat.stamps:
            beat.silence_s += min(max(step_s, 0.0), 0.6 * self._patience_s)
        if self.leader is None and stamp_ns <= self._imu_ns:  # it is only late
            beat.silence_s = 0.0
            return []
        if not beat.stamps or abs(stamp_ns - beat.stamps[-1]) >= SHORTEST_NS:
            beat.stamps.append(stamp_ns)
            del beat.stamps[:-CAPACITY]
        if kind != self.leader and not self._takes_over(beat, stamp_ns):
            return []
        if self.leader is None:  # the time that was waited is caught up, at the fastest pace
            kind, beat = max(self._beats.items(), key=lambda it: len(it[1].stamps))
            ticks, self._ticked = beat.stamps, (beat.stamps[0], beat.stamps[0])
        elif kind == self.leader:
            ticks = beat.stamps if step_s else []
        else:
            ticks = [it for it in beat.stamps if it > self._ticked[1]] or beat.stamps[-1:]
        self.leader, self._ticked = kind, (self._ticked[0], (ticks or self._ticked)[-1])
        self._patience_s = max(2.5 * min(beat.period_s, PATIENCE_S), 0.2)
        self._forget_silence()
        return ticks

    def _takes_over(self, beat: _Beat, stamp_ns: int) -> bool:
        if beat.silence_s >= self._patience_s:
            return True
        is_next = self.leader is not None and 0 < stamp_ns - self._ticked[1] < 5 * 10**9
        return is_next and beat.period_s < FASTER * self._beats[self.leader or 0].period_s

    def _forget_silence(self) -> None:
        for beat in self._beats.values():
            if beat.stamps:
                beat.silence_s, beat.stamps = 0.0, []


def _amid_the_imu(kinds: Array, imu_counts: IntArray, total: int) -> list[bool]:
    """For samples that follow so many IMU rows: whether the IMU goes on before it can be missed.

    That takes three samples of one sensor.
    """
    if total < 2:
        return [False] * len(kinds)
    order = np.lexsort((kinds, imu_counts))
    counts, kinds = imu_counts[order], kinds[order]
    crowded = counts[2:][(counts[2:] == counts[:-2]) & (kinds[2:] == kinds[:-2])]
    is_missed = np.zeros(total + 1, bool)
    is_missed[crowded] = is_missed[0] = is_missed[total] = True
    return list((~is_missed[imu_counts]).tolist())
