"""What `Fusion` gives back."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core import track
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.geometry.earth import lla_from_enu
from fusion_ros.geometry.level import STANDARD_GRAVITY, normal_gravity
from fusion_ros.geometry.spatial import Vector

_TRIANGLE = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])
NO_STAMPS = np.empty(0, np.int64)


class _Columns:
    def __init__(self, first: int, width: int = 3) -> None:
        self._columns = slice(first, first + width)

    def __get__(self, estimates: Estimates, _: type) -> Array:
        return estimates.rows[:, self._columns]


class _Covariance:
    def __init__(self, first: int) -> None:
        self._columns = first + _TRIANGLE

    def __get__(self, estimates: Estimates, _: type) -> Array:
        return estimates.rows[:, self._columns]


@dataclass(eq=False)
class Estimates:
    """base_link in `map`, one row for each IMU sample. The columns are those of `core.track`."""

    stamp_ns: IntArray
    rows: Array
    statuses: list[MeasurementStatus]
    status_stamps_ns: IntArray
    datum: Vector | None
    # Runs of the same rows, each with its datum, and not yet flattened by `two_d_mode`.
    _places: Sequence[tuple[Array, Vector | None]] = ()

    position = _Columns(track.POSITION)
    velocity = _Columns(track.VELOCITY)
    quaternion = _Columns(track.QUATERNION, 4)
    rate = _Columns(track.RATE)
    accel = _Columns(track.ACCEL)
    gyro_bias = _Columns(track.GYRO_BIAS)
    accel_bias = _Columns(track.ACCEL_BIAS)
    odom_position = _Columns(track.ODOM_POSITION)
    odom_quaternion = _Columns(track.ODOM_QUATERNION, 4)
    position_cov = _Covariance(track.POSITION_COV)
    velocity_cov = _Covariance(track.VELOCITY_COV)
    attitude_cov = _Covariance(track.ATTITUDE_COV)

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def lla(self) -> Array:
        """Latitude, longitude and altitude; NaN where they are not known."""
        runs = [
            lla_from_enu(rows[:, track.POSITION : track.POSITION + 3], datum)
            if datum
            else np.full((len(rows), 3), np.nan)
            for rows, datum in self._places or [(self.rows, self.datum)]
        ]
        return np.concatenate(runs)

    def linear_accel(self) -> Array:
        """`accel` without gravity."""
        rows = np.concatenate([rows for rows, _ in self._places] or [self.rows])
        w, x, y, z = rows[:, track.QUATERNION : track.QUATERNION + 4].T
        up = np.stack([2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)])
        gravity = STANDARD_GRAVITY
        if self.datum:
            gravity = normal_gravity(math.radians(self.datum[0]), float(self.datum[2]))
        return self.accel - gravity * up.T

    def tables(self) -> list[Array]:
        """`rows`; and, where `two_d_mode` has flattened them, the runs of them as they were."""
        return [self.rows, *(rows for rows, _ in self._places)]

    def repeat_last(self, stamp_ns: ArrayLike) -> Estimates:
        """A copy of the last estimate for each of these stamps."""
        stamps = np.array(stamp_ns, np.int64)
        last = [-1] * len(stamps)
        places = [(rows[last], datum) for rows, datum in self._places if len(rows)][-1:]
        return Estimates(stamps, self.rows[last], [], NO_STAMPS, self.datum, places)

    @classmethod
    def empty(cls, datum: Vector | None = None) -> Estimates:
        return cls(NO_STAMPS, np.empty((0, track.WIDTH)), [], NO_STAMPS, datum)

    @classmethod
    def concatenate(cls, parts: Sequence[Estimates]) -> Estimates:
        if len(parts) < 2:
            return parts[0] if parts else cls.empty()
        return cls(
            np.concatenate([part.stamp_ns for part in parts]),
            np.concatenate([part.rows for part in parts]),
            [status for part in parts for status in part.statuses],
            np.concatenate([part.status_stamps_ns for part in parts]),
            next((part.datum for part in reversed(parts) if part.datum), None),
            [run for part in parts for run in part._places or [(part.rows, part.datum)]],
        )
