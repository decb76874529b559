"""What `Fusion` answers while it is paused: the last pose, standing still."""

from __future__ import annotations

from collections import Counter

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import KIND, SET_POSE, Samples
from fusion_ros.fusion.estimates import Estimates
from fusion_ros.fusion.keeper import pose_of, restoring
from fusion_ros.fusion.output import place_odom_on_map, turned_to
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import (
    UP,
    Vector,
    normalised,
    put,
    quaternion_at,
    scale,
    unrotate,
    vector_at,
    yaw_of,
)
from fusion_ros.sensors.external import WXYZ, is_pose
from fusion_ros.sensors.set_pose import FALLBACK_STDS, SetPose
from fusion_ros.settings import Settings

LOOPED_NS = 10**9  # a stamp that goes further back is no late sample


class Pause:
    """`last` holds at least one estimate."""

    def __init__(self, last: Estimates, settings: Settings) -> None:
        self.held, self._settings = last.repeat_last(last.stamp_ns[-1:]), settings
        self._stamp_ns, self._heard = int(last.stamp_ns[-1]), Counter[int]()
        self._offsets_ns = {it.kind: round(it.time_offset * 1e9) for it in settings.instances}
        for (row,) in self.held.tables():
            row[track.VELOCITY : track.VELOCITY + 3] *= 0.0  # what is unknown stays NaN
            row[track.RATE : track.RATE + 3] = 0.0
            up = unrotate(quaternion_at(row, track.QUATERNION), UP)
            put(row, track.ACCEL, scale(up, STANDARD_GRAVITY))

    def answer(self, samples: Samples) -> Estimates:
        """An estimate for each sample of the busiest sensor. Only a pose set by hand moves it."""
        stamps = []
        for stamp_ns, row in zip(samples.stamp_ns.tolist(), samples.rows, strict=True):
            kind = int(row[KIND])
            if kind == SET_POSE:
                self._set_by_hand(row[list(SetPose.places)])
            elif kind in self._offsets_ns:
                self._heard[kind] += 1
                stamp_ns += self._offsets_ns[kind]
                is_late = self._stamp_ns - LOOPED_NS < stamp_ns <= self._stamp_ns
                if self._heard[kind] == max(self._heard.values()) and not is_late:
                    self._stamp_ns = stamp_ns
                    stamps.append(stamp_ns)
        return self.held.repeat_last(stamps)

    def show_odom(self, position: Vector, yaw: float) -> None:
        self._place(track.ODOM_POSITION, track.ODOM_QUATERNION, position, yaw)

    def pose_in(self, datum: Vector | None) -> Samples | None:
        """The pose to go on from, in the `map` of this datum."""
        return restoring(pose_of(self.held.tables()[-1][0], self.held.datum), datum)

    def _set_by_hand(self, values: Array) -> None:
        if not (self._settings.set_pose.enabled and is_pose(values)):
            return
        yaw = yaw_of(normalised(quaternion_at(values, WXYZ)))
        self._place(track.POSITION, track.QUATERNION, vector_at(values, 0), yaw)
        variance = FALLBACK_STDS[0] ** 2
        for (row,) in self.held.tables():
            put(row, track.POSITION_COV, (variance, 0.0, 0.0, variance, 0.0, variance))
            tilt = row[track.ATTITUDE_COV]
            put(row, track.ATTITUDE_COV, (tilt, 0.0, 0.0, tilt, 0.0, FALLBACK_STDS[3] ** 2))

    def _place(self, at: int, attitude: int, position: Vector, yaw: float) -> None:
        for (row,) in self.held.tables():
            put(row, at, position)
            put(row, attitude, turned_to(quaternion_at(row, attitude), yaw))
        self.held.rows[0, at + 2] *= not self._settings.two_d_mode
        if self._settings.fixes_in_odom:
            place_odom_on_map(self.held.rows)
