"""Runs the estimator, and goes back in time for a measurement that came late.

It keeps snapshots of the estimator and the rows since. Where the snapshots lie changes the cost
of a rewind, never its result.
"""

from __future__ import annotations

import bisect
import math
import pickle
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from fusion_ros.core import track
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import IMU, KIND, ORIGIN, TIME
from fusion_ros.core.track import Estimator, Track
from fusion_ros.fusion.guard import Guard, attempt
from fusion_ros.fusion.waiting import REWIND_EVERY_S, is_late

SNAPSHOT_EVERY_S = 0.25
MOST_OWED = 4096  # of a kind; an estimator need not give every row a status
FIRST_SNAPSHOT_EVERY_S = 2.0  # until a measurement has come late, and on most robots none does


@dataclass
class _Stretch:
    time: float  # of the last IMU row before it
    snapshot: bytes
    rows: list[Array] = field(default_factory=list)


@kernel
def _find_late(rows: Array, imu_time: float, slow_kinds: IntArray, late: np.ndarray) -> None:
    for index in range(len(rows)):
        kind, time = int(rows[index, KIND]), float(rows[index, TIME])
        late[index] = kind != IMU and is_late(kind in slow_kinds, time, imu_time)
        if kind == IMU:
            imu_time = time


def _joined(tracks: list[Track]) -> Track:
    if len(tracks) == 1:
        return tracks[0]
    rows = np.concatenate([piece.rows for piece in tracks] or [np.empty((0, track.WIDTH))])
    return Track(rows, [status for piece in tracks for status in piece.statuses])


class Timeline:
    def __init__(self, guard: Guard, history_s: float, slow_kinds: IntArray) -> None:
        self._guard, self._slow_kinds = guard, slow_kinds
        self.estimator = guard.new_estimator()
        self._reach_s = history_s + 2.0 * REWIND_EVERY_S
        self._time = -math.inf
        self._rewound = False  # until then, a long run of rows is not cut for a snapshot
        self._stretches: list[_Stretch] = []
        self._reported: dict[int, float] = {}  # by kind, the time of the latest status
        self._owed: dict[int, list[float]] = {}  # once rewound: the times of rows with none yet
        self._snapshot()

    def announce(self, row: Array) -> None:
        row[0, TIME] = max(self._time, 0.0)
        self._guard.context[int(row[0, KIND])] = row
        self._run(row)

    def advance(self, rows: Array, has_late: bool) -> Track:
        """Take in rows that end with an IMU row; returns their estimates and the new statuses."""
        horizon = float(rows[-1, TIME]) - self._reach_s
        every_s = SNAPSHOT_EVERY_S if self._rewound else FIRST_SNAPSHOT_EVERY_S
        if self._time - self._stretches[-1].time >= every_s:
            self._snapshot()
        if has_late:
            result = self._advance_with_late(rows, horizon)
        elif self._rewound and self._time < horizon:
            result = _joined(self._run_with_snapshots(rows, np.array([horizon])))
        else:
            result = self._run(rows)
        if self._rewound and not has_late:
            self._owe(rows)
        while len(self._stretches) > 1 and self._stretches[1].time < horizon:
            del self._stretches[0]
        return result if has_late else self._with_new_statuses(result)

    def _advance_with_late(self, rows: Array, horizon: float) -> Track:
        late = np.empty(len(rows), bool)
        _find_late(rows, self._time, self._slow_kinds, late)
        times = rows[late, TIME]
        oldest = np.minimum.accumulate(times[::-1])[::-1].tolist()  # of each and those after it
        edges = [0, *(np.flatnonzero(np.diff(late)) + 1).tolist(), len(rows)]
        tracks: list[Track] = []
        done = 0
        for start, end in pairwise(edges):
            # A snapshot for the next rewind, or with none in sight, for one like the last.
            done += (end - start) * late.item(start)
            coming = min(done, len(times) - 1)
            wanted = np.array([horizon, *times[coming : coming + 1], *oldest[coming : coming + 1]])
            if late[start]:
                pieces = [self._rewind(rows[start:end], wanted)]
            else:
                pieces = self._run_with_snapshots(rows[start:end], wanted)
            if self._rewound:
                self._owe(rows[start:end])
            tracks += map(self._with_new_statuses, pieces)
        return _joined(tracks)

    def _rewind(self, late: Array, wanted: Array) -> Track:
        """Run again with `late` in their places; returns only the statuses."""
        if not self._rewound:
            for rows in (it for stretch in self._stretches for it in stretch.rows):
                reported = [self._reported.get(int(it), -math.inf) for it in rows[:, KIND].tolist()]
                self._owe(rows[rows[:, TIME] > reported])
        since: list[Array] = []
        while len(self._stretches) > 1 and self._stretches[-1].time >= late[0, TIME]:
            since = self._stretches.pop().rows + since
        stretch = self._stretches[-1]
        rows = _merged(np.concatenate(stretch.rows + since), late)
        self.estimator = pickle.loads(stretch.snapshot)
        self._time, stretch.rows, self._rewound = stretch.time, [], True
        statuses = [it for piece in self._run_with_snapshots(rows, wanted) for it in piece.statuses]
        return Track(np.empty((0, track.WIDTH)), statuses)

    def _run_with_snapshots(self, rows: Array, times: Array) -> list[Track]:
        """Run, with a snapshot after the last IMU row before each of `times`."""
        imu_rows = np.flatnonzero(rows[:, KIND] == IMU)
        imu_times = rows[imu_rows, TIME]
        after = np.searchsorted(imu_times, times[times > self._time])
        cuts = np.unique(imu_rows[after[(after > 0) & (after < len(imu_rows))] - 1] + 1)
        tracks, start = [], 0
        for cut in cuts.tolist():
            tracks.append(self._run(rows[start:cut]))
            self._snapshot()
            start = cut
        return [*tracks, self._run(rows[start:])]

    def _run(self, rows: Array) -> Track:
        result = attempt(self.estimator, rows)
        if result is None:
            self.estimator, result = self._guard.run_warily(self._as_it_was(), rows)
        self._stretches[-1].rows.append(rows)
        if len(result.rows):
            self._time = float(result.rows[-1, track.TIME])
        return result

    def _as_it_was(self) -> Estimator:
        """The estimator before the rows that it is running now."""
        stretch = self._stretches[-1]
        estimator: Estimator = pickle.loads(stretch.snapshot)
        for rows in stretch.rows:
            estimator, _ = self._guard.run_warily(estimator, rows)
        return estimator

    def _snapshot(self) -> None:
        snapshot = pickle.dumps(self.estimator, pickle.HIGHEST_PROTOCOL)
        self._stretches.append(_Stretch(self._time, snapshot))

    def _owe(self, rows: Array) -> None:
        for kind, time in rows[rows[:, KIND] != IMU, KIND : TIME + 1].tolist():
            owed = self._owed.setdefault(int(kind), [])
            bisect.insort(owed, time)
            del owed[:-MOST_OWED]

    def _with_new_statuses(self, result: Track) -> Track:
        """A rewind gives statuses again, at once or with the next step. Each sample counts once."""
        if not result.statuses:
            return result
        if not self._rewound:
            self._reported.update((it.kind, it.time) for it in result.statuses if it.samples)
            return result
        new = []
        for status in result.statuses:
            owed = self._owed.get(status.kind, [])
            if not status.samples:  # it only carries a fault, which may be told of twice
                new.append(status)
            elif count := bisect.bisect_right(owed, status.time):
                del owed[:count]
                new.append(status._replace(samples=min(count, status.samples)))
        return Track(result.rows, new)


def _merged(rows: Array, late: Array) -> Array:
    """`late` among `rows`, each just before the first IMU row that is not older."""
    imu_rows = np.flatnonzero(rows[:, KIND] == IMU)
    places: IntArray = np.append(imu_rows, len(rows))[
        np.searchsorted(rows[imu_rows, TIME], late[:, TIME])
    ]
    merged = np.insert(rows, places, late, axis=0)
    # The origin was announced when the first fix arrived, and must stay ahead of it.
    for at in np.flatnonzero(merged[places[0] :, KIND] == ORIGIN):
        moved = merged[places[0] : places[0] + at + 1]
        moved[:] = np.roll(moved, 1, axis=0)
    return merged
