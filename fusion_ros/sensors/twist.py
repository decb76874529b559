"""A velocity in the sensor's own axes: a Doppler log, optical flow, or radar."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fusion_ros.core.arrays import Array, IntArray, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import QUATERNION, STD, VECTOR
from fusion_ros.core.setting import Numbers, setting
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Host, Model, Source
from fusion_ros.filter.state import ATTITUDE, AXES, VELOCITY, State, attitude, put_column
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    cross,
    multiply,
    quaternion_at,
    scale,
    subtract,
    unrotate,
    vector_at,
)
from fusion_ros.sensors.common import accuracy, diagonal, vector
from fusion_ros.sensors.sensor import Sensor, SensorSettings, rotation_setting

MOUNTING = range(QUATERNION, QUATERNION + 4)  # of a clean row
FASTEST = 300.0  # m/s
NO_LOCK = -32.768  # what a Doppler log sends while it sees no bottom
VAGUEST_STD = 10.0  # m/s; more is a driver's way to say that an axis is not measured


@dataclass(frozen=True)
class TwistSettings(SensorSettings):
    rotation_rpy: Numbers = rotation_setting("sensor's")
    fallback_std: float = setting(
        0.05, "Accuracy of a velocity that states none.", "m/s", low=1e-4, high=10.0
    )


@kernel
def twist_model(x: Array, measured: Vector, mounting: Quaternion, gain: float) -> tuple:
    """The velocity in the sensor's axes, gain · Rᵀ v."""
    q, v, H = multiply(attitude(x), mounting), vector_at(x, VELOCITY), np.zeros((3, len(x)))
    for i in range(3):
        put_column(H, 0, VELOCITY + i, unrotate(q, scale(AXES[i], gain)))
        put_column(H, 0, ATTITUDE + i, unrotate(q, scale(cross(v, AXES[i]), gain)))
    return np.array(subtract(measured, scale(unrotate(q, v), gain))), H


class TwistModel(Model):
    # measured = true · (1 + scale), from the speed of sound, or the height over the ground
    states = {"scale": State(0.02, walk=1e-4, needs_reference=True)}
    # An echo from a fish or a passer-by is over within a second.
    gates = (Gate((0, 1, 2), Quantity.BODY_VELOCITY, 1.0, floor=0.15, noise=(0.1, 100.0)),)
    delay_std = 0.05

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source._replace(places=(*source.places, *MOUNTING)), host)

    def measure(self, values: Array, at: Motion) -> Measurement:
        gain = 1.0 + at.x.item(OWN)
        residual, H = twist_model(at.x, vector_at(values, 0), quaternion_at(values, 6), gain)
        H[:, OWN] = (values[:3] - residual) / gain
        return Measurement(residual, H, values[3:6] ** 2)

    def learned(self) -> dict[str, float]:
        name = self.source.name
        return super().learned() | {f"{name}_scale": 1.0 + self.filter.state.item(self.own[0])}


class Twist(Sensor):
    Settings = TwistSettings
    settings: TwistSettings
    columns = ("vx", "vy", "vz", "std_vx", "std_vy", "std_vz")
    optional = columns[2:]
    messages = {
        "geometry_msgs/msg/TwistWithCovarianceStamped": vector("vx vy vz", "twist.twist.linear")
        | diagonal("twist.covariance", 6, std_vx=0, std_vy=1, std_vz=2),
        "geometry_msgs/msg/TwistStamped": vector("vx vy vz", "twist.linear"),
    }
    quantities = ("vx", "vy", "vz")
    model = TwistModel

    places = (*range(VECTOR, STD + 3),)
    odometer = True
    topic = "twist"
    title, unit = "Twist", "m/s"
    advice = "It must be in the sensor's axes. Check /tf_static, or `{name}.rotation_rpy`."

    def check(self, values: Array) -> Mask:
        velocity, std = values[:, :3], values[:, 3:]
        unmeasured = ~(np.abs(velocity) < FASTEST) | np.isclose(velocity, NO_LOCK, rtol=1e-6)
        unmeasured |= std > VAGUEST_STD
        std[:] = accuracy(std, self.settings.fallback_std)
        velocity[unmeasured], std[unmeasured] = 0.0, math.inf
        return np.asarray(unmeasured.all(axis=1))

    def clean(self, stamp_ns: IntArray, rows: Array) -> Mask:
        invalid: Mask = super().clean(stamp_ns, rows)
        rows[:, MOUNTING] = self.mounting  # so that `use` and the accuracies keep their axes
        return invalid
