"""The pose from visual or lidar odometry, or from SLAM."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from fusion_ros.core.arrays import Array, Mask
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.samples import QUATERNION, STD, TWIST, UNKNOWN, VECTOR, YAW_STD
from fusion_ros.core.setting import setting
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Model
from fusion_ros.geometry.spatial import (
    IDENTITY,
    Quaternion,
    conjugate,
    length,
    multiply,
    normalised,
    put,
    quaternion_at,
    rotate,
    vector_at,
)
from fusion_ros.sensors.common import MAX_SPEED, accuracy, diagonal, is_rotation, quaternion, vector
from fusion_ros.sensors.drifting_frame import ExternalMotionModel
from fusion_ros.sensors.poses import measure_pose
from fusion_ros.sensors.sensor import Sensor, SensorSettings
from fusion_ros.sensors.wheel import ODOMETRY_TYPE

POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
POSE_FIELDS = (
    vector("x y z", "pose.pose.position")
    | quaternion("pose.pose.orientation")
    | diagonal("pose.covariance", 6, std_x=0, std_y=1, std_z=2, std_yaw=5)
)
POSE_COLUMNS = ("x", "y", "z", "std_x", "std_y", "std_z", "qw", "qx", "qy", "qz", "std_yaw")
POSE_PLACES = (*range(VECTOR, STD + 3), *range(QUATERNION, YAW_STD + 1))
# Among the columns.
STDS, WXYZ, VELOCITY = [3, 4, 5, 10], 6, 11
MAX_DISTANCE_M = 1e7


@dataclass(frozen=True)
class ExternalSettings(SensorSettings):
    mode: str = setting(
        "motion", "`motion`: only its changes count, so it may drift. `pose`: a pose in `map`.",
        choices=("motion", "pose"),
    )  # fmt: skip
    fallback_std: float = setting(
        0.1, "Accuracy of a position that states none.", "m", low=1e-4, high=100.0
    )
    fallback_yaw_std: float = setting(
        0.05, "Accuracy of a yaw that states none.", "rad", low=1e-4, high=3.0
    )


class ExternalPoseModel(Model):
    """A pose in `map`. A loop closure moves it for good, so there is little to wait for."""

    gates = (
        Gate((0, 1), Quantity.HORIZONTAL, patience_s=1.0),
        Gate((2,), Quantity.HEIGHT, patience_s=1.0),
        Gate((3,), Quantity.YAW),
    )

    def measure(self, values: Array, at: Motion) -> Measurement:
        return measure_pose(values[:3], values[6:10], values[[3, 4, 5, 10]].tolist(), at)


class External(Sensor):
    Settings = ExternalSettings
    settings: ExternalSettings
    columns = (*POSE_COLUMNS, "vx", "vy", "vz")
    optional = ("std_x", "std_y", "std_z", "std_yaw", "vx", "vy", "vz")
    messages = {
        ODOMETRY_TYPE: POSE_FIELDS | vector("vx vy vz", "twist.twist.linear"),
        POSE_TYPE: POSE_FIELDS,
        "geometry_msgs/msg/PoseStamped": vector("x y z", "pose.position")
        | quaternion("pose.orientation"),
    }
    quantities = ("x", "y", "z", "yaw")

    places = (*POSE_PLACES, *range(TWIST, TWIST + 3))
    odometer = first_message_only = True
    topic = "external/odometry"
    topic_pattern = None  # an Odometry could be anything, a filter's own output included
    title, unit = "External odometry", "m"
    advice = "Check `{name}.mode`, its mounting on /tf_static, and `{name}.time_offset`."

    def __init__(self, name: str, settings: ExternalSettings) -> None:
        super().__init__(name, settings)
        self.in_map = settings.mode == "pose"

    @classmethod
    def model_for(cls, settings: Any) -> type[Model]:
        return ExternalPoseModel if settings.mode == "pose" else ExternalMotionModel

    def check(self, values: Array) -> Mask:
        fallback = (self.settings.fallback_std,) * 3 + (self.settings.fallback_yaw_std,)
        values[:, STDS] = accuracy(values[:, STDS], fallback)
        return _to_base_link(values, self.mounting, self.in_map)


@inline
def is_pose(sample: Array) -> bool:
    near = length(vector_at(sample, 0)) < MAX_DISTANCE_M
    return near and is_rotation(quaternion_at(sample, WXYZ))


@kernel
def _to_base_link(values: Array, base_from_sensor: Quaternion, in_map: bool) -> Mask:
    """Turn attitudes and twists into base_link's; returns which samples are invalid."""
    invalid = np.zeros(len(values), np.bool_)
    for index in range(len(values)):
        sample = values[index]
        q, twist = quaternion_at(sample, WXYZ), vector_at(sample, VELOCITY)
        speed = length(twist)
        if not (in_map or length(vector_at(sample, 0)) > 0.0) and 0.0 < speed < MAX_SPEED:
            put(sample, 0, UNKNOWN)  # a twist alone, as from a Doppler log
            q = IDENTITY
        elif not is_pose(sample):
            invalid[index] = True
            continue
        put(sample, WXYZ, multiply(normalised(q), conjugate(base_from_sensor)))
        put(sample, VELOCITY, rotate(base_from_sensor, twist) if speed < MAX_SPEED else UNKNOWN)
    return invalid
