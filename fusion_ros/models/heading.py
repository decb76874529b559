from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.latency import LATENCY_STD
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Model
from fusion_ros.models.poses import yaw_model


class HeadingModel(Model):
    gates = (Gate((0,), Quantity.YAW),)
    delay_std = LATENCY_STD

    def measure(self, values: Array, at: Motion) -> Measurement:
        return Measurement(*yaw_model(at.x, float(values[0])), values[1:] ** 2)
