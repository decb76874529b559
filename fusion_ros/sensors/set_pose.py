"""A pose in `map` that is set by hand, as with RViz's pose tool."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.geometry.spatial import normalised, put, quaternion_at
from fusion_ros.sensors.common import accuracy
from fusion_ros.sensors.external import (
    POSE_COLUMNS,
    POSE_FIELDS,
    POSE_PLACES,
    POSE_TYPE,
    STDS,
    WXYZ,
    is_pose,
)
from fusion_ros.sensors.sensor import Sensor

FALLBACK_STDS = (0.5, 0.5, math.inf, 0.26)  # as RViz states them; its tool knows no height


class SetPose(Sensor):
    columns = POSE_COLUMNS
    optional = ("std_x", "std_y", "std_z", "std_yaw")
    messages = {POSE_TYPE: POSE_FIELDS}
    quantities = ("x", "y", "z", "yaw")

    places = POSE_PLACES
    in_map = by_hand = at_base_link = True
    topic = "set_pose"
    title, unit = "Pose set by hand", "m"
    advice = ""

    def check(self, values: Array) -> Mask:
        values[:, STDS] = accuracy(values[:, STDS], FALLBACK_STDS)
        return _normalise(values)


@kernel
def _normalise(values: Array) -> Mask:
    """Returns which samples are invalid."""
    invalid = np.ones(len(values), np.bool_)
    for index in range(len(values)):
        if is_pose(values[index]):
            put(values[index], WXYZ, normalised(quaternion_at(values[index], WXYZ)))
            invalid[index] = False
    return invalid
