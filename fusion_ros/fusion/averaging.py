"""The moving average over the IMU's samples, where one is set."""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import ACCEL, DT, GAP, GYRO, IMU, KIND
from fusion_ros.estimators.moving_average import MovingAverage

MEASURED_OVER_S = 0.2


class Averaging:
    """The window is set in seconds, so the first samples pass as they are, to show their rate."""

    def __init__(self, window_s: float) -> None:
        self._window_s = window_s
        self._samples, self._seconds = 0, 0.0
        self._average: MovingAverage | None = None

    def apply(self, rows: Array) -> None:
        for row in rows:
            if row[KIND] != IMU:
                continue
            if self._average is None:
                self._measure(float(row[DT]))
                continue
            if row[GAP] > 0.0:
                self._average.reset()
            row[GYRO : ACCEL + 3] = self._average.update(row[GYRO : ACCEL + 3])

    def _measure(self, dt: float) -> None:
        self._seconds += dt if self._samples else 0.0  # the first interval is only a guess
        if self._seconds >= MEASURED_OVER_S:
            window = round(self._window_s * self._samples / self._seconds)
            self._average = MovingAverage(max(window, 1))
        self._samples += 1
