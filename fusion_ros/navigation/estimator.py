"""The inertial filters as an `Estimator`.

Each IMU sample moves the estimate on. The filter itself takes a step two to four times a second,
over all the samples since its last.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.track import MeasurementStatus, Track
from fusion_ros.estimators.inertial import trail as trails
from fusion_ros.estimators.inertial.ekf import Ekf
from fusion_ros.estimators.inertial.eskf import Eskf
from fusion_ros.estimators.inertial.simple_eskf import SimpleEskf
from fusion_ros.estimators.inertial.ukf import Ukf
from fusion_ros.geometry.spatial import IDENTITY, vector_at
from fusion_ros.navigation import lapses, smoother, strapdown
from fusion_ros.navigation.navigator import Navigator
from fusion_ros.navigation.report import running_estimate
from fusion_ros.settings import Settings

METHODS = {"eskf": Eskf, "ekf": Ekf, "ukf": Ukf, "simple_eskf": SimpleEskf}

LONGEST_STEP_S = 0.26
# Under fixes they set the pace, and fast ones share a step. Each is still applied at its own stamp.
FIX_STEP_S = (0.34, 0.52)
SETTLING_S = 20.0  # until then the estimate strays too fast for a fix to wait
LONGEST_STEP_ROWS = 256
TRAIL_S = 2.0  # how far back a measurement may look
TRAIL_ROWS = 2048
MOST_WAITING = 2048  # measurements between two steps


class InertialEstimator:
    def __init__(self, settings: Settings, method: str) -> None:
        self.settings, self.method = settings, METHODS[method]
        self.navigator: Navigator | None = None
        self.trail = np.zeros((2 * TRAIL_ROWS, trails.WIDTH))
        self.oldest = 0  # of the trail's rows in use
        self.first = self.end = 1  # its rows since the last step
        self.now = np.zeros(strapdown.WIDTH)
        self.waiting: list[Array] = []  # measurements since the last step
        self.seen = 0  # the kinds met so far, as bits; the first of a kind is taken in at once
        self.started_at = self.due_at = self.next_fix_at = -math.inf
        self.clipped_s = 0.0
        self.smoothing = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"trail": self.trail[self.oldest : self.end]}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values, trail=np.empty((2 * TRAIL_ROWS, trails.WIDTH)))
        self.trail[self.oldest : self.end] = values["trail"]

    def run(self, rows: Array) -> Track:
        out, statuses = np.empty((len(rows), track.WIDTH)), list[MeasurementStatus]()
        at = written = 0
        if self.navigator is None:
            at, written = self._start(rows, out, statuses)
        while at < len(rows):
            assert self.navigator is not None
            pace = (self.due_at, self.next_fix_at, self.seen, self.first + LONGEST_STEP_ROWS)
            state, begin, had = self.navigator.bank.leader.solution.state, at, written
            at, written, self.end, self.due_at, clipped_s, due = strapdown.follow(
                rows, at, out, written, self.trail, self.end, state, self.now, pace
            )
            self.clipped_s += clipped_s
            if at - begin > written - had:
                self._hold(rows[begin:at])
            if due:
                self.navigator.base_lever = vector_at(rows[at - 1], samples.LEVER)
                statuses += self._step(self.navigator)
                out[written - 1] = self.now[: track.WIDTH]
            elif at < len(rows):
                self._cross_gap(self.navigator, rows[at])
        return Track(out[:written], statuses)

    def smooth(self, rows: Array) -> Iterator[Track]:
        self.smoothing, statuses = True, list[MeasurementStatus]()
        for at in range(0, len(rows), smoother.PIECE_ROWS):
            statuses += self.run(rows[at : at + smoother.PIECE_ROWS]).statuses
        if self.navigator is not None:
            yield from smoother.smoothed(self.navigator, rows, statuses)

    def learned(self) -> dict[str, float]:
        return self.navigator.bank.leader.learned() if self.navigator else {}

    def _start(self, rows: Array, out: Array, statuses: list[MeasurementStatus]) -> tuple[int, int]:
        """Start at the first IMU row, if there is one. Returns the rows read and written."""
        imu_rows = np.flatnonzero(rows[:, samples.KIND] == samples.IMU)
        at = int(imu_rows[0]) if len(imu_rows) else len(rows)
        self._hold(rows[:at])
        if at == len(rows):
            return at, 0
        row = rows[at]
        self.navigator = Navigator(self.settings, self.method, row)
        if self.smoothing:
            self.navigator.bank.leader.solution.tape.kept = []
        self.trail[0, trails.TIME] = self.started_at = float(row[samples.TIME])
        gyro, accel = vector_at(row, samples.GYRO), vector_at(row, samples.ACCEL)
        state = self.navigator.bank.leader.solution.state
        trails.extend(self.trail[0], IDENTITY, 0.0, gyro, accel, state)
        statuses += self._step(self.navigator)
        out[0] = self.now[: track.WIDTH]
        return at + 1, 1

    def _hold(self, rows: Array) -> None:
        self.waiting += list(rows.take(np.flatnonzero(rows[:, samples.KIND]), axis=0))  # IMU is 0
        del self.waiting[:-MOST_WAITING]

    def _step(self, navigator: Navigator, fuse: bool = True) -> list[MeasurementStatus]:
        by_kind: dict[int, list[Array]] = {}
        if fuse:
            for row in self.waiting:
                by_kind.setdefault(int(row.item(samples.KIND)), []).append(row)
            self.waiting = []
        rows = {kind: np.array(group) for kind, group in by_kind.items()}
        trail = self.trail[self.oldest : self.end]
        statuses = navigator.step(trail, self.first - self.oldest, rows, self.clipped_s)
        self.now = running_estimate(navigator, trail[-1])
        if self.smoothing:
            smoother.tie_knots(navigator, trail[-1])

        time = float(trail[-1, trails.TIME])
        self.due_at, self.clipped_s = time + LONGEST_STEP_S, 0.0
        if samples.FIX in rows and time - self.started_at > SETTLING_S:
            self.next_fix_at, self.due_at = time + FIX_STEP_S[0], time + FIX_STEP_S[1]
        for kind in rows:
            self.seen |= 1 << kind
        stale = int(trail[:-3, trails.TIME].searchsorted(time - TRAIL_S))
        self.oldest = max(self.oldest + stale, self.end - TRAIL_ROWS)
        if self.end + LONGEST_STEP_ROWS + 2 > len(self.trail):
            self.trail[: self.end - self.oldest] = self.trail[self.oldest : self.end]
            self.oldest, self.end = 0, self.end - self.oldest
        self.first = self.end
        return statuses

    def _cross_gap(self, navigator: Navigator, row: Array) -> None:
        """Bring the estimate to the start of an IMU row's interval, with no samples to go by."""
        self._step(navigator, fuse=False)
        shaking, start = navigator.shaking, float(row[samples.TIME] - row[samples.DT])
        gap_s, force = float(row[samples.GAP]), vector_at(row, samples.ACCEL)
        for hypothesis in navigator.bank.hypotheses:
            lapses.allow_for_gap(hypothesis.solution, gap_s, shaking, force)
        guess = row.copy()
        guess[samples.TIME], guess[samples.DT] = start, gap_s if gap_s <= lapses.BRIDGED_S else 0.0
        both = slice(samples.GYRO, samples.ACCEL + 3)
        guess[both] = 0.5 * (row[both] + (*shaking.rate, *shaking.force))
        state = navigator.bank.leader.solution.state
        strapdown.take_sample(guess, self.trail, self.end, state, self.now)
        self.end += 1
        if gap_s > lapses.BRIDGED_S:  # what was measured during it can't be related to the present
            self.waiting = [
                held
                for held in self.waiting
                if held[samples.TIME] >= start or held[samples.KIND] >= samples.SET_POSE
            ]
        self.due_at = -math.inf
