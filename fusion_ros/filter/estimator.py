"""The navigation filter as an `Estimator`.

Each IMU sample moves the estimate on. The filter itself takes a step two to four times a second,
over all the samples since its last.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.track import MeasurementStatus, Outcome, Track
from fusion_ros.filter import buffer as buffers
from fusion_ros.filter import gaps, smoother, strapdown
from fusion_ros.filter.ekf import Ekf
from fusion_ros.filter.eskf import Eskf
from fusion_ros.filter.hypothesis import Design
from fusion_ros.filter.memory import Memory
from fusion_ros.filter.navigator import Navigator
from fusion_ros.filter.report import running_estimate
from fusion_ros.filter.simple_eskf import SimpleEskf
from fusion_ros.filter.ukf import Ukf
from fusion_ros.geometry.spatial import IDENTITY, ZERO, Quaternion, quaternion_at, vector_at

METHODS = {"eskf": Eskf, "ekf": Ekf, "ukf": Ukf, "simple_eskf": SimpleEskf}

LONGEST_STEP_S = 0.26
# Under fixes they set the pace, and fast ones share a step. Each is still applied at its own stamp.
FIX_STEP_S = (0.34, 0.52)
SETTLING_S = 20.0  # until then the estimate strays too fast for a fix to wait
LONGEST_STEP_ROWS = 256
BUFFER_S = 2.0  # how far back a measurement may look
BUFFER_ROWS = 2048
MOST_WAITING = 4096  # measurements between two steps


class NavigationEstimator:
    def __init__(self, design: Design) -> None:
        self.design = design
        self.navigator: Navigator | None = None
        self.buffer = np.zeros((2 * BUFFER_ROWS, buffers.WIDTH))
        self.oldest = 0  # of the buffer's rows in use
        self.first = self.end = 1  # its rows since the last step
        self.now = np.zeros(strapdown.WIDTH)
        self.waiting: list[Array] = []  # measurements since the last step
        self.routine = np.empty(0, np.int64)  # the kinds met so far; a new one is taken in at once
        self.due_at = self.earliest = -math.inf
        self.awaited = -1
        self.clipped_s = np.zeros(2)  # since the last step: any axis, and the gyro
        self.smoothing = False

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"buffer": self.buffer[self.oldest : self.end]}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values, buffer=np.empty((2 * BUFFER_ROWS, buffers.WIDTH)))
        self.buffer[self.oldest : self.end] = values["buffer"]

    def run(self, rows: Array) -> Track:
        out, statuses = np.empty((len(rows), track.WIDTH)), list[MeasurementStatus]()
        at = written = 0
        if self.navigator is None:
            at, written = self._start(rows, out, statuses)
        while at < len(rows):
            assert self.navigator is not None
            navigator, begin, had = self.navigator, at, written
            last_row = self.first + LONGEST_STEP_ROWS
            at, written, self.end, self.due_at, due = strapdown.follow(
                *(rows, at, out, written, self.buffer, self.end),
                *(navigator.bank.leader.filter.state, self.now, navigator.odometer.array),
                *(self.clipped_s, self.routine),
                strapdown.Pace(self.due_at, self.earliest, self.awaited, last_row, navigator.lacks),
            )
            if at - begin > written - had:
                self._hold(rows[begin:at])
            if due:
                navigator.base_lever = vector_at(rows[at - 1], samples.LEVER)
                statuses += self._step(navigator)
                sample, odometer = self.buffer[self.end - 1], navigator.odometer.array
                row = out[written - 1]
                strapdown.publish(self.now, sample, odometer, navigator.base_lever, 0.0, row)
            elif at < len(rows):
                statuses += self._prepare_for(navigator, rows[at])
        return Track(out[:written], statuses)

    def smooth(self, rows: Array) -> Iterator[Track]:
        self.smoothing, statuses, odom = True, list[MeasurementStatus](), []
        for at in range(0, len(rows), smoother.PIECE_ROWS):
            piece = self.run(rows[at : at + smoother.PIECE_ROWS])
            statuses += piece.statuses
            odom.append(piece.rows[:, smoother.FORWARD])
        if self.navigator is not None:
            yield from smoother.smoothed(self.navigator, rows, statuses, np.concatenate(odom))

    def learned(self) -> dict[str, float]:
        return self.navigator.bank.leader.learned() if self.navigator else {}

    def remember(self) -> Memory:
        leader = self.navigator.bank.leader if self.navigator else None
        return leader.imu.remember() | leader.filter.remember() if leader else {}

    def _start(self, rows: Array, out: Array, statuses: list[MeasurementStatus]) -> tuple[int, int]:
        """Start at the first IMU row, if there is one. Returns the rows read and written."""
        imu_rows = np.flatnonzero(rows[:, samples.KIND] == samples.IMU)
        at = int(imu_rows[0]) if len(imu_rows) else len(rows)
        self._hold(rows[:at])
        if at == len(rows):
            return at, 0
        row = rows[at]
        self.navigator = Navigator(self.design, row)
        if self.smoothing:
            self.navigator.bank.leader.filter.history.kept = []
        self.buffer[0, buffers.TIME] = row[samples.TIME]
        self._begin_with(self.navigator, row, IDENTITY)
        statuses += self._step(self.navigator)
        out[0] = self.now[: track.WIDTH]
        return at + 1, 1

    def _begin_with(self, navigator: Navigator, row: Array, free_from_body: Quaternion) -> None:
        """Leave in the buffer only its last row, as if that had been an IMU row like this one."""
        gyro, accel = vector_at(row, samples.GYRO), vector_at(row, samples.ACCEL)
        lacks, self.oldest = strapdown.lacks_of(row), self.end - 1
        if lacks != navigator.lacks:
            navigator.change_to(lacks, accel)
        accel = ZERO if lacks else accel
        self.buffer[self.oldest, buffers.DT : buffers.RATE] = (0.0, *gyro, *accel)
        buffers.extend(self.buffer[self.oldest], free_from_body, gyro, accel)

    def _hold(self, rows: Array) -> None:
        self.waiting += list(rows.take(rows[:, samples.KIND].nonzero()[0], axis=0))  # IMU is 0
        del self.waiting[:-MOST_WAITING]

    def _step(self, navigator: Navigator) -> list[MeasurementStatus]:
        by_kind: dict[float, list[Array]] = defaultdict(list)
        for row in self.waiting:
            by_kind[row.item(samples.KIND)].append(row)
        self.waiting, rows = [], {int(kind): np.array(group) for kind, group in by_kind.items()}
        buffer = self.buffer[self.oldest : self.end]
        statuses = navigator.step(buffer, self.first - self.oldest, rows, self.clipped_s)
        self.now = running_estimate(navigator, buffer[-1])
        if self.smoothing and not navigator.in_gap:
            smoother.tie_knots(navigator, buffer[-1])

        time = buffer.item(-1, buffers.TIME)
        self.due_at = time + LONGEST_STEP_S
        self.clipped_s.fill(0.0)
        routine = self.routine.tolist()
        for source in self.design.sources:
            if (kind := source.kind) not in rows:
                continue
            if not source.model.is_urgent and kind not in routine:
                self.routine = np.append(self.routine, kind)
            if source.model.sets_pace:
                self.awaited = kind
                if time - navigator.started_at > SETTLING_S:
                    self.earliest, self.due_at = time + FIX_STEP_S[0], time + FIX_STEP_S[1]
        if navigator.lacks == samples.BOTH and not navigator.odometer.is_active:
            self.due_at = -math.inf  # nothing carries the estimate from one sample to the next
        stale = min(buffers.index_at(buffer, time - BUFFER_S), max(len(buffer) - 3, 0))
        self.oldest = max(self.oldest + stale, self.end - BUFFER_ROWS)
        if self.end + LONGEST_STEP_ROWS + 2 > len(self.buffer):
            self.buffer[: self.end - self.oldest] = self.buffer[self.oldest : self.end]
            self.oldest, self.end = 0, self.end - self.oldest
        self.first = self.end
        return statuses

    def _prepare_for(self, navigator: Navigator, row: Array) -> list[MeasurementStatus]:
        """An IMU row comes after a gap, or lacks something else than the last."""
        begin, end = float(self.now[track.TIME]), float(row[samples.TIME] - row[samples.DT])
        is_gap, lacks = row[samples.GAP] > 0.0 and end > begin + 1e-6, strapdown.lacks_of(row)
        if lacks > navigator.lacks or not is_gap:
            held, self.waiting = self.waiting, []
            statuses = self._step(navigator)
            last = self.buffer[self.end - 1]
            self._begin_with(navigator, row, quaternion_at(last, buffers.FREE_FROM_BODY))
            self.now, self.waiting = running_estimate(navigator, last), held
            self.due_at = -math.inf
            return statuses
        if navigator.lacks:
            return self._run_across(navigator, gaps.ticks(row, begin, navigator.lacks))
        return self._cross_gap(navigator, row)

    def _run_across(self, navigator: Navigator, made_up: Array) -> list[MeasurementStatus]:
        """Go through made-up IMU rows, and the measurements that came meanwhile."""
        rows, self.waiting = np.vstack([*self.waiting, made_up]), []
        navigator.in_gap = True
        statuses = self.run(rows[np.argsort(rows[:, samples.TIME], kind="stable")]).statuses
        later = [it for it in self.waiting if it[samples.TIME] > made_up[-1, samples.TIME]]
        del self.waiting[len(self.waiting) - len(later) :]
        statuses += self._step(navigator)
        navigator.in_gap, self.waiting = False, later
        if navigator.lacks:  # the smoother's knots must lie at rows that it has
            navigator.knotted_at = float(made_up[-1, samples.TIME])
        if later and navigator.lacks:
            self.due_at = -math.inf
        return statuses

    def _cross_gap(self, navigator: Navigator, row: Array) -> list[MeasurementStatus]:
        """Bring the estimate to the start of an IMU row's interval."""
        begin, end = float(self.now[track.TIME]), float(row[samples.TIME] - row[samples.DT])
        gap_s, held, self.waiting = float(row[samples.GAP]), self.waiting, []
        statuses = self._step(navigator)
        odometer, state = navigator.odometer, navigator.bank.leader.filter.state
        wheels = gaps.wheels_across(odometer, held, begin, end)
        if wheels is not None:
            buffer = self.buffer[self.oldest : self.end]
            self.waiting = held
            statuses += self._run_across(
                navigator, gaps.filler(odometer, wheels, buffer, row, state)
            )
            for hypothesis in [] if odometer.has_rate else navigator.bank.hypotheses:
                gaps.allow_for_turn(hypothesis.filter, hypothesis.arbiter, gap_s, navigator.imu)
            return statuses

        force = vector_at(row, samples.ACCEL)
        for hypothesis in navigator.bank.hypotheses:
            gaps.allow_for_gap(hypothesis.filter, hypothesis.arbiter, gap_s, navigator.imu, force)
        guess, state = gaps.guess(row, navigator.imu), navigator.bank.leader.filter.state
        previous, sample = self.buffer[self.end - 1 : self.end + 1]
        strapdown.take_sample(guess, previous, sample, state, self.now, odometer.array)
        if odometer.is_posed:  # the next pose will mend the guess
            dt, unseen = float(guess[samples.DT]), np.empty(track.WIDTH)
            strapdown.publish(self.now, sample, odometer.array, navigator.base_lever, dt, unseen)
        self.end, self.due_at = self.end + 1, -math.inf
        for waiting in held:  # what was measured in a long gap can't be related to the present
            kind, time = int(waiting[samples.KIND]), float(waiting[samples.TIME])
            if gap_s <= gaps.GUESSED_S or time >= end or kind not in self.routine:
                self.waiting.append(waiting)
            else:
                statuses.append(MeasurementStatus(kind, time, Outcome.UNUSED, math.nan, ()))
        return statuses
