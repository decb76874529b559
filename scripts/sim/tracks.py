"""Poses in the plane, over time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fusion_ros.core.arrays import Array


@dataclass(frozen=True)
class Track:
    t: Array  # s
    place: Array  # x + iy, m
    yaw: Array  # unwrapped

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> Track:
        """Rows begin with a stamp in nanoseconds, a position and a quaternion."""
        stamp_ns, east, north, _, w, x, y, z = np.array(rows)[:, :8].T
        yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        return cls(stamp_ns / 1e9, east + 1j * north, np.unwrap(yaw))

    def at(self, t: Array) -> Track:
        return Track(t, np.interp(t, self.t, self.place), np.interp(t, self.t, self.yaw))

    def laid_on(self, other: Track) -> Track:
        """Moved and turned so that its first pose is the other's at that time."""
        start = other.at(self.t[:1])
        turn = start.yaw - self.yaw[0]
        place = start.place + (self.place - self.place[0]) * np.exp(1j * turn)
        return Track(self.t, place, self.yaw + turn)

    def distances(self, truth: Track) -> Array:
        return np.abs(self.place - truth.at(self.t).place)

    def yaw_errors_deg(self, truth: Track) -> Array:
        return np.angle(np.exp(1j * (self.yaw - truth.at(self.t).yaw)), deg=True)
