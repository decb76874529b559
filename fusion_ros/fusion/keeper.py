"""Starts `Fusion` from its `state_file`, and keeps that file up to date."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import SET_POSE, STATUS, Samples
from fusion_ros.core.track import Estimator
from fusion_ros.filter.estimator import NavigationEstimator
from fusion_ros.filter.memory import Memory
from fusion_ros.fusion.mounting import as_vector
from fusion_ros.fusion.notices import Notice, Notices
from fusion_ros.fusion.state_file import Pose, StateFile
from fusion_ros.fusion.wording import Words
from fusion_ros.geometry.earth import enu_from_lla, lla_from_enu
from fusion_ros.geometry.spatial import Vector, about_up, quaternion_at, yaw_of
from fusion_ros.sensors.set_pose import RESTORED
from fusion_ros.settings import Settings

SAVE_EVERY_S = 10.0
NUDGED_M, NUDGED_RAD = 0.1, 0.03  # while it was switched off


class Keeper:
    def __init__(
        self, settings: Settings, is_useless: bool, words: Words, notices: Notices
    ) -> None:
        self._notices, self._file, self._saved_at = notices, None, 0.0
        if settings.state_file and is_useless:
            notices.tell("state file", words.no_state_file())
        elif settings.state_file:
            self._file = StateFile(settings, self._warn)
        self.memory: Memory = self._file.memory if self._file else {}
        self._pose = self._file.pose if self._file and settings.restore_pose else None
        self.datum = as_vector(self._pose.datum) if self._pose and self._pose.datum else None

    def pose_in(self, datum: Vector | None) -> Samples | None:
        """The pose to start from, in the `map` of this datum."""
        return restoring(self._pose, datum)

    def is_due(self, latest: Array | None) -> bool:
        if self._file is None or latest is None:
            return False
        return abs(latest.item(-1, track.TIME) - self._saved_at) >= SAVE_EVERY_S

    def save(self, estimator: Estimator, latest: Array | None, datum: Vector | None) -> None:
        if self._file and latest is not None and isinstance(estimator, NavigationEstimator):
            self._saved_at = latest.item(-1, track.TIME)
            self._file.write(estimator.remember(), pose_of(latest[-1], datum))

    def _warn(self, text: str) -> None:
        self._notices.tell(text, Notice("warning", text))


def restoring(pose: Pose | None, datum: Vector | None) -> Samples | None:
    """The sample that puts the robot back at a pose, in the `map` of this datum."""
    if pose is None:
        return None
    then, position, std, yaw, yaw_std = pose
    if then and datum and as_vector(then) != datum:
        position = enu_from_lla(lla_from_enu(position, then), datum).tolist()
    stds = np.hypot(std, NUDGED_M), math.hypot(yaw_std, NUDGED_RAD)
    sample = Samples.pose(SET_POSE, 0, position, about_up(yaw), *stds)
    sample.rows[:, STATUS] = RESTORED
    return sample


def pose_of(row: Array, datum: Vector | None) -> Pose | None:
    if math.isnan(row[track.POSITION]):
        return None
    std = np.sqrt(row[track.POSITION_COV + np.array([0, 3, 5])]).tolist()
    yaw = yaw_of(quaternion_at(row, track.QUATERNION)), math.sqrt(row[track.ATTITUDE_COV + 5])
    return Pose(list(datum or ()), row[track.POSITION : track.POSITION + 3].tolist(), std, *yaw)
