"""What the plots show, gathered while the log streams by and thinned to a bounded size."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from fusion_ros.commands.report.odometry import Integral
from fusion_ros.core import samples as s
from fusion_ros.core import track
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.samples import Samples
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.fusion import Estimates
from fusion_ros.logs.writers.estimates import roll_pitch_yaw, sigmas
from fusion_ros.sensors.instance import Instance

MOST_ROWS = 50_000  # of each table: an hour keeps over ten a second
LONGEST_STEP_S = 300.0  # a clock that leaps by years must not squeeze the run into a corner
_NEW_LAP_NS = 10**9

# The columns of a table of statuses.
SECONDS, TEST_RATIO, READING, INNOVATION = range(4)


class Thinned:
    """Every n-th row of a table, where n doubles whenever there are too many."""

    def __init__(self, width: int) -> None:
        self._parts = [np.empty((0, width))]
        self._stride, self._seen = 1, 0

    def add(self, rows: Array) -> None:
        self._parts.append(rows[-self._seen % self._stride :: self._stride].copy())
        self._seen += len(rows)
        while self._seen > MOST_ROWS * self._stride:
            self._parts, self._stride = [self.rows()[::2].copy()], 2 * self._stride

    def rows(self) -> Array:
        return np.concatenate(self._parts)


class Series:
    """Times are seconds into the run, and never go back."""

    def __init__(self, sensors: Sequence[Instance]) -> None:
        receivers = [it.kind for it in sensors if it.type.geodetic]
        self._placed = [it for it in sensors if it.type.quantities[:3] == ("x", "y", "z")]
        self._wheels = {it.kind: Integral() for it in sensors if it.type.rolling}
        self._readings = {it.kind: Thinned(4) for it in self._placed}
        self._readings |= {kind: Thinned(6) for kind in self._wheels}
        self._gyro, self._turned = Integral(), Thinned(3)  # stamp, seconds and the angle
        self._estimates = Thinned(track.WIDTH)
        # Apart, so that the rare rejections are not thinned out with the rest.
        self.statuses = defaultdict[tuple[int, bool], Thinned](lambda: Thinned(INNOVATION + 3))
        self._fixes = {kind: [np.empty((0, 3))] for kind in receivers}
        self._fix_statuses = {kind: [np.empty((0, 3))] for kind in self._fixes}
        self._last_stamp_ns: int | None = None
        self._seconds = 0.0

    def add_samples(self, samples: Samples) -> None:
        for kind, parts in self._fixes.items():
            fixes = samples[samples.rows[:, s.KIND] == kind]
            place = fixes.rows[:, s.VECTOR : s.VECTOR + 2]
            on_earth = (np.abs(place) <= (90.0, 360.0)).all(axis=1) & place.any(axis=1)
            parts.append(np.column_stack([fixes.stamp_ns / 1e9, place])[on_earth])
        for it in self._placed:
            own = samples[samples.rows[:, s.KIND] == it.kind]
            place = own.rows[:, s.VECTOR : s.VECTOR + 3]
            self._readings[it.kind].add(np.column_stack([own.stamp_ns / 1e9, place]))
        for kind, integral in self._wheels.items():
            if len(own := samples[samples.rows[:, s.KIND] == kind]):
                stamps, pose = own.stamp_ns / 1e9, own.rows[:, s.PLANAR_POSE : s.PLANAR_POSE + 3]
                totals = integral.add(stamps, own.rows[:, [s.VECTOR, s.VECTOR + 2]])
                self._readings[kind].add(np.column_stack([stamps, totals, pose]))

    def add_estimates(self, estimates: Estimates) -> None:
        if len(stamps := estimates.stamp_ns):
            previous = stamps[0] if self._last_stamp_ns is None else self._last_stamp_ns
            steps = (np.diff(stamps, prepend=previous) / 1e9).clip(0.0, LONGEST_STEP_S)
            rows = estimates.rows.copy()
            rows[:, track.TIME] = seconds = self._seconds + np.cumsum(steps)
            self._estimates.add(rows)
            gyro = rows[:, [track.RATE + 2]] + np.nan_to_num(rows[:, [track.GYRO_BIAS + 2]])
            self._turned.add(
                np.column_stack([stamps / 1e9, seconds, self._gyro.add(seconds, gyro)])
            )
            self._last_stamp_ns, self._seconds = int(stamps[-1]), float(seconds[-1])
        else:
            stamps, seconds = np.array([self._last_stamp_ns or 0]), np.array([self._seconds])
        if estimates.statuses:
            near = _nearest_rows(stamps, estimates.status_stamps_ns)
            offset = (estimates.status_stamps_ns - stamps[near]) / 1e9
            self._add_statuses(estimates, (seconds[near] + offset).clip(0.0, self._seconds))

    def _add_statuses(self, estimates: Estimates, seconds: Array) -> None:
        kind, outcome, count, *numbers = np.array(list(map(_numbers, estimates.statuses))).T
        table = np.column_stack([seconds, *numbers])
        accepted = outcome <= Outcome.RESET
        judged = (outcome != Outcome.UNUSED) & (count > 0)  # with none it only carries a fault
        for own, fate in set(zip(kind[judged].tolist(), accepted[judged].tolist(), strict=True)):
            self.statuses[int(own), fate].add(table[judged & (kind == own) & (accepted == fate)])
        used = np.column_stack([estimates.status_stamps_ns / 1e9, count, seconds])
        used[:, 1] *= np.where(accepted, 1.0, -1.0)
        for receiver, parts in self._fix_statuses.items():
            parts.append(used[judged & (kind == receiver)])

    def motion(self) -> dict[str, Array]:
        """The estimates, in the units that are plotted."""
        rows = self._estimates.rows()

        def block(first: int, width: int = 3) -> Array:
            return rows[:, first : first + width]

        located = np.isfinite(rows[:, track.POSITION]).any()
        return {
            "seconds": rows[:, track.TIME],
            "position": block(track.POSITION if located else track.ODOM_POSITION),
            "velocity": block(track.VELOCITY),
            "attitude": np.degrees(roll_pitch_yaw(block(track.QUATERNION, 4))),
            "gyro_bias": np.degrees(block(track.GYRO_BIAS)),
            "accel_bias": block(track.ACCEL_BIAS),
            "position_std": sigmas(rows, track.POSITION_COV),
            "attitude_std": np.degrees(sigmas(rows, track.ATTITUDE_COV)),
        }

    def turned(self) -> Array:
        """Seconds, and the integral of the gyro's z as it was measured."""
        return self._turned.rows()[:, 1:]

    def readings(self, sensor: Instance) -> Array:
        """Seconds, and a sensor's positions, or what `wheel_paths` takes. Of a loop, one lap."""
        table, clock = (_first_lap(it.rows()) for it in (self._readings[sensor.kind], self._turned))
        if not len(clock):
            return table[:0]
        stamps = table[:, 0] + sensor.time_offset
        table[:, 0] = np.interp(stamps, clock[:, 0], clock[:, 1], np.nan, np.nan)
        return table[np.isfinite(table[:, :3]).all(axis=1)]

    def fixes(self, kind: int, time_offset: float) -> dict[str, Array]:
        """Seconds, latitude and longitude of a receiver's fixes, by what became of them."""
        fixes, statuses = (
            np.concatenate(self._fixes[kind]),
            np.concatenate(self._fix_statuses[kind]),
        )
        fixes = fixes[np.unique(fixes[:, 0], return_index=True)[1]]
        stamps, fate = fixes[:, 0] + time_offset, np.zeros(len(fixes))
        fixes[:, 0] = np.nan
        # A status has the stamp of the last fix that it stands for.
        ends = np.searchsorted(stamps, statuses[:, 0] + 1e-4)
        for end, (stamp, count, seconds) in zip(ends.tolist(), statuses.tolist(), strict=True):
            if end and stamp - stamps[end - 1] < 1e-4:
                own = slice(max(end - int(abs(count)), 0), end)
                fate[own], fixes[own, 0] = count, seconds
        fates = {"accepted": fate > 0, "rejected": fate < 0, "not used": fate == 0}
        return {name: fixes[own][:: own.sum() // MOST_ROWS + 1] for name, own in fates.items()}


def _numbers(it: MeasurementStatus) -> tuple[float, ...]:
    reading, innovation = (*it.reading, np.nan)[0], (*it.innovation, *s.UNKNOWN)[:3]
    return it.kind, it.outcome, it.samples, it.test_ratio, reading, *innovation


def _first_lap(table: Array) -> Array:
    """The rows whose stamp is later than all before, but for any that strays ahead."""
    table = table[np.diff(table[:, 0], append=np.inf) >= 0.0]
    return table[np.diff(np.maximum.accumulate(table[:, 0]), prepend=-np.inf) > 0.0]


def _nearest_rows(stamps: IntArray, status_stamps: IntArray) -> IntArray:
    """The estimate that follows each status. Where a log loops, its laps are matched in order."""
    laps = np.split(np.arange(len(stamps)), np.flatnonzero(np.diff(stamps) < 0) + 1)
    starts = np.flatnonzero(np.diff(status_stamps) < -_NEW_LAP_NS) + 1
    if len(laps) != len(starts) + 1:
        laps, starts = [np.argsort(stamps)], starts[:0]
    pairs = zip(laps, np.split(status_stamps, starts), strict=True)
    return np.concatenate([lap[np.searchsorted(stamps[lap][:-1], own)] for lap, own in pairs])
