"""A whole run of clean rows, gathered for the smoother."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, KIND, TIME, WIDTH
from fusion_ros.core.track import Estimator, Track
from fusion_ros.fusion.guard import NUMERICAL_ERRORS, Guard, is_sound
from fusion_ros.fusion.intake import Rows


class Archive:
    def __init__(self, context: dict[int, Array]) -> None:
        self._first = dict(context)  # the first ORIGIN and FIELD rows hold from the start
        self._parts: list[Array] = []
        self._stamps: list[IntArray] = []
        self._time = 0.0

    def announce(self, row: Array) -> None:
        row[0, TIME] = self._time
        if self._first.setdefault(int(row[0, KIND]), row) is not row:
            self._parts.append(row)

    def add(self, clean: Rows) -> None:
        self._parts.append(clean.rows.copy())  # a view would keep its spare room alive
        self._stamps.append(clean.imu_stamps.copy())
        self._time = float(clean.rows[-1, TIME])

    def smooth(
        self, estimator: Estimator, guard: Guard
    ) -> Iterator[tuple[Track, Array, IntArray, int]]:
        """Pieces of the track, each with its IMU rows, their stamps, and the stamp of TIME 0."""
        if not self._stamps:
            return
        rows, stamps = self._sorted(), np.concatenate(self._stamps)
        imu_rows = np.flatnonzero(rows[:, KIND] == IMU)
        done = 0
        for piece in _smoothed(estimator, guard, rows, imu_rows):
            end = done + len(piece.rows)
            at = min(done, len(stamps) - 1)
            epoch_ns = int(stamps[at]) - round(rows[imu_rows[at], TIME] * 1e9)
            yield piece, rows[imu_rows[done:end]], stamps[done:end], epoch_ns
            done = end

    def _sorted(self) -> Array:
        """In order of time, with the IMU last among equals. The parts are freed as it goes."""
        first = [row for _, row in sorted(self._first.items())]
        parts, self._parts = first + self._parts, []
        times = np.concatenate([part[:, TIME] for part in parts])
        times[: len(first)] = -np.inf
        is_imu = np.concatenate([part[:, KIND] == IMU for part in parts])
        places = np.argsort(np.lexsort((is_imu, times)))
        rows, end = np.empty((len(times), WIDTH)), len(times)
        while parts:
            part = parts.pop()
            rows[places[end - len(part) : end]] = part
            end -= len(part)
        rows[: len(first), TIME] = rows[len(first), TIME]
        return rows


def _smoothed(
    estimator: Estimator, guard: Guard, rows: Array, imu_rows: IntArray
) -> Iterator[Track]:
    """The smoother's pieces; from where it breaks down, if it does, the filter's."""
    done = 0
    try:
        for piece in estimator.smooth(rows):
            if not is_sound(piece.rows):
                break
            done += len(piece.rows)
            yield piece
    except FusionError:
        raise
    except NUMERICAL_ERRORS:
        pass
    if done < len(imu_rows):
        guard.on_failure()
        yield guard.run_warily(guard.new_estimator(), rows[imu_rows[done] :])[1]
