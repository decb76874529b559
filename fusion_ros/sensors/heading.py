"""The heading from a receiver with two antennas."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_ros.core.arrays import Array, IntArray, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import QUATERNION, YAW, YAW_STD
from fusion_ros.core.setting import setting
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.latency import LATENCY_STD
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Model
from fusion_ros.geometry.spatial import about_up, normalised, put, quaternion_at, wrap, yaw_of
from fusion_ros.sensors.common import ABSENT, accuracy, diagonal, is_rotation, quaternion
from fusion_ros.sensors.imu import IMU_TYPE, VARIANCES
from fusion_ros.sensors.poses import yaw_model
from fusion_ros.sensors.sensor import Sensor, SensorSettings


@dataclass(frozen=True)
class HeadingSettings(SensorSettings):
    convention: str = setting(
        "enu", "`enu`: anticlockwise from east. `compass`: clockwise from north.",
        choices=("enu", "compass"),
    )  # fmt: skip
    offset: float = setting(
        0.0, "Direction of the antennas' baseline in base_link, anticlockwise from forward.", "rad",
        low=-6.3, high=6.3,
    )  # fmt: skip
    fallback_std: float = setting(
        0.02, "Accuracy of a heading that states none.", "rad", low=1e-4, high=1.0
    )


class HeadingModel(Model):
    gates = (Gate((0,), Quantity.YAW),)
    delay_std = LATENCY_STD

    def measure(self, values: Array, at: Motion) -> Measurement:
        return Measurement(*yaw_model(at.x, yaw_of(quaternion_at(values, 0))), values[4:] ** 2)


class Heading(Sensor):
    Settings = HeadingSettings
    settings: HeadingSettings
    columns = ("qw", "qx", "qy", "qz", "std_yaw")
    optional = ("std_yaw",)
    messages = {
        IMU_TYPE: quaternion("orientation")
        | diagonal("orientation_covariance", 3, std_yaw=2)
        | VARIANCES,
        "geometry_msgs/msg/QuaternionStamped": quaternion("quaternion"),
    }
    quantities = ("yaw",)
    model = HeadingModel

    places = (*range(QUATERNION, QUATERNION + 4), YAW_STD)
    needs_sky = True
    topic = "gps/heading"
    topic_pattern = "heading"  # a quaternion may as well be any filter's output
    title, unit = "Dual-antenna heading", "rad"
    advice = "Check `{name}.convention` and `{name}.offset`."

    def check(self, values: Array) -> Mask:
        values[:, 4] = accuracy(values[:, 4], self.settings.fallback_std)
        return _to_base_link(values, self.settings.convention == "compass", self.settings.offset)

    def clean(self, stamp_ns: IntArray, rows: Array) -> Mask:
        invalid: Mask = super().clean(stamp_ns, rows)
        _add_yaw(rows)
        return invalid

    @classmethod
    def from_message(cls, fields: Mapping[str, Array], rows: Array) -> None:
        if "orientation_variance" in fields:
            rows[fields["orientation_variance"] == ABSENT, QUATERNION : QUATERNION + 4] = np.nan

    @classmethod
    def to_message(cls, row: Sequence[float], fields: dict[str, float]) -> None:
        fields["gyro_variance"] = fields["accel_variance"] = ABSENT


@kernel
def _to_base_link(values: Array, compass: bool, offset: float) -> Mask:
    """Leave of each quaternion the yaw of base_link in ENU; returns which are no rotations."""
    invalid = np.ones(len(values), np.bool_)
    for index in range(len(values)):
        q = quaternion_at(values[index], 0)
        if is_rotation(q):
            angle = yaw_of(normalised(q))
            yaw = wrap((0.5 * math.pi - angle if compass else angle) - offset)
            put(values[index], 0, about_up(yaw))
            invalid[index] = False
    return invalid


@kernel
def _add_yaw(rows: Array) -> None:
    for index in range(len(rows)):
        rows[index, YAW] = yaw_of(quaternion_at(rows[index], QUATERNION))
