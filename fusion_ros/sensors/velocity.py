"""The velocity that a GNSS receiver gives of its antenna, in east, north and up."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array, Mask
from fusion_ros.sensors.common import MAX_SPEED, accuracy, diagonal, vector
from fusion_ros.sensors.gnss import GnssSettings
from fusion_ros.sensors.sensor import Sensor


class Velocity(Sensor):
    columns = ("ve", "vn", "vu", "std_ve", "std_vn", "std_vu")
    optional = columns[2:]
    messages = {
        "geometry_msgs/msg/TwistStamped": vector("ve vn vu", "twist.linear"),
        "geometry_msgs/msg/TwistWithCovarianceStamped": vector("ve vn vu", "twist.twist.linear")
        | diagonal("twist.covariance", 6, std_ve=0, std_vn=1, std_vu=2),
    }
    quantities = ("ve", "vn", "vu")

    owner_type, needs_sky = "gnss", True
    topic = "gps/vel"
    topic_pattern = r"gps|gnss|fix|navsat|ublox|(^|/)vel$"  # a twist may as well be a Doppler log's
    title, unit = "Receiver velocity", "m/s"
    advice = "It must be east, north and up. Check its clock too (`{clock}.time_offset`)."

    def check(self, values: Array) -> Mask:
        east, north, up = values[:, :3].T
        fallback = (self.owner or GnssSettings()).fallback_velocity_std
        values[:, 3:] = accuracy(values[:, 3:], fallback)
        # Drivers that know only speed and course write zero for the climb.
        no_climb = (up == 0.0) | ~(np.abs(up) < MAX_SPEED)
        values[no_climb, 2], values[no_climb, 5] = 0.0, math.inf
        return ~(np.hypot(east, north) < MAX_SPEED)
