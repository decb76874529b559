"""The complementary filter as an estimator."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core import track as t
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Outcome, Track, Verdict
from fusion_ros.geometry.spatial import (
    ZERO, about_up, add, add_scaled, exp, level_at_yaw, levelling, log, multiply, normalised,
    put, quaternion_at, rotate, scale, subtract, vector_at, wrap,
)  # fmt: skip
from fusion_ros.settings import Settings

Q, P, V, STARTED, MAGS, NORTH, FIX_TIME, SIZE = 0, 4, 7, 10, 11, 12, 13, 14


@kernel
def _run(x: Array, rows: Array, out: Array) -> None:
    n = 0
    for row in rows:
        kind, q = row[s.KIND], quaternion_at(x, Q)
        if kind == s.IMU:
            gyro, accel, dt = vector_at(row, s.GYRO), vector_at(row, s.ACCEL), row[s.DT]
            if not x[STARTED]:
                q, x[STARTED] = level_at_yaw(accel, 0.0), 1.0
            q = multiply(q, exp(scale(gyro, dt)))
            force = rotate(q, accel)
            q = normalised(multiply(exp(scale(log(levelling(force)), dt / (5.0 + dt))), q))
            put(x, Q, q)
            unaided = row[s.TIME] - x[FIX_TIME]
            v = add_scaled(vector_at(x, V), subtract(force, (0.0, 0.0, 9.81)), dt)
            put(x, V, scale(v, 1.0 if unaided < 10.0 else 0.0))
            put(x, P, add_scaled(vector_at(x, P), v, dt))
            o = out[n]
            o[t.TIME], o[t.UNAIDED_S] = row[s.TIME], unaided
            put(o, t.QUATERNION, q)
            put(o, t.RATE, gyro)
            put(o, t.ACCEL, accel)
            put(o, t.GYRO_BIAS, ZERO)
            put(o, t.ACCEL_BIAS, ZERO)
            yaw_variance = 0.01 if x[MAGS] else t.UNKNOWN_YAW_VARIANCE
            put(o, t.ATTITUDE_COV, (1e-3, 0.0, 0.0, 1e-3, 0.0, yaw_variance))
            if unaided < math.inf:
                put(o, t.POSITION, vector_at(x, P))
                put(o, t.VELOCITY, vector_at(x, V))
                c = 1.0 + unaided**2
                put(o, t.POSITION_COV, (c, 0.0, 0.0, c, 0.0, c))
                put(o, t.VELOCITY_COV, (1.0, 0.0, 0.0, 1.0, 0.0, 1.0))
            n += 1
        elif kind == s.MAG and x[STARTED]:
            field = rotate(q, vector_at(row, s.VECTOR))
            x[MAGS] += 1.0
            error = wrap(math.atan2(field[0], field[1]) - x[NORTH])
            put(x, Q, multiply(about_up(error * max(1.0 / x[MAGS], 0.002)), q))
        elif kind == s.FIELD:
            x[NORTH] = math.atan2(row[s.VECTOR], row[s.VECTOR + 1])
        elif kind == s.FIX:
            at = subtract(vector_at(row, s.VECTOR), rotate(q, vector_at(row, s.LEVER)))
            since, miss = row[s.TIME] - x[FIX_TIME], subtract(at, vector_at(x, P))
            gain = min(since, 1.0)
            put(x, P, add(vector_at(x, P), scale(miss, gain)))
            put(x, V, add_scaled(vector_at(x, V), miss, 0.4 * gain / max(since, 1.0)))
            x[FIX_TIME] = row[s.TIME]


class Complementary:
    def __init__(self, settings: Settings) -> None:
        self._state = np.zeros(SIZE)
        self._state[Q], self._state[FIX_TIME] = 1.0, -math.inf

    def run(self, rows: Array) -> Track:
        kinds = rows[:, s.KIND]
        out = np.full((np.count_nonzero(kinds == s.IMU), t.WIDTH), np.nan)
        _run(self._state, rows, out)
        used = {s.MAG: Outcome.ACCEPTED, s.FIX: Outcome.ACCEPTED}
        verdicts = [
            Verdict(int(kind), time, used.get(kind, Outcome.UNUSED), math.nan, ())
            for kind, time in rows[(kinds > s.IMU) & (kinds < s.ORIGIN), :2].tolist()
        ]
        return Track(out, verdicts)

    def smooth(self, rows: Array) -> Iterator[Track]:
        yield self.run(rows)

    def learned(self) -> dict[str, float]:
        return {}
