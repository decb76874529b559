"""The velocity that a GNSS receiver gives of its antenna, in east, north and up."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.core.arrays import Array, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.latency import LATENCY_STD
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import MOST_PER_STEP, Host, Model, Source, thinned
from fusion_ros.filter.state import VELOCITY
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import ZERO, Vector
from fusion_ros.sensors import receiver
from fusion_ros.sensors.common import MAX_SPEED, accuracy, diagonal, vector
from fusion_ros.sensors.gnss import GnssModel, GnssSettings
from fusion_ros.sensors.sensor import Sensor

SWERVE_S = 0.05  # a receiver's tracking loops lag an acceleration by about this
# Where the filter's variance is below this share of the noise, about one a second is enough.
SLIGHT = 0.1
# Above what is stated: its errors last for several samples, which learning takes for quiet.
NOISE_RANGE = (2.0, 100.0)


@kernel
def velocity_model(x: Array, measured: Array, fix_std: Vector) -> tuple[Array, Array]:
    """The antenna's velocity, plus the drift of the fixes' error."""
    residual, H = np.zeros(3), np.zeros((3, len(x)))
    for i in range(3):
        residual[i] = measured[i] - x[VELOCITY + i] - fix_std[i] * x[OWN + i]
        H[i, VELOCITY + i], H[i, OWN + i] = 1.0, fix_std[i]
    return residual, H


class VelocityModel(Model):
    gates = (Gate((0, 1), Quantity.VELOCITY, noise=NOISE_RANGE), Gate((2,), noise=NOISE_RANGE))
    delay_std = 0.1  # beyond the fixes': receivers average their velocity over the last epoch
    is_on_earth = True

    def __init__(self, source: Source, host: Host) -> None:
        self.receiver = source.owner or source.name
        self.states = {f"{self.receiver}.drift": receiver.STATES["drift"]}
        super().__init__(source, host)
        if self.delays:
            self.add_delay(f"{self.receiver}.delay", LATENCY_STD)
        for cycle in self.cycles:
            cycle.scale.set(NOISE_RANGE[0])
        self.rate_square = 0.0
        self.adds_little = False
        self.passed_over = 0

    def measure(self, values: Array, at: Motion) -> Measurement:
        fixes = self.peers.get(self.receiver)
        fix_std = fixes.errors.std if isinstance(fixes, GnssModel) else ZERO
        east, north, _, *stds = values.tolist()
        swerve = SWERVE_S**2 * (east**2 + north**2) * self.rate_square
        variance = np.array([std**2 + swerve for std in stds])
        return Measurement(*velocity_model(at.x, values, fix_std), variance)

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        self.rate_square = step.imu.rate_square
        if (
            self.adds_little
            and not self.passed_over
            and self.arbiter.position_aided_at == step.time
        ):
            self.passed_over = len(rows)
            return
        for row, count in thinned(rows, 1 if self.adds_little else MOST_PER_STEP):
            outcome, innovation = self.fuse(self.sample(row, step), step)
            is_slight = innovation.predicted[0] < SLIGHT * innovation.stated[0]
            self.adds_little = is_slight and innovation.tests[0].doubt <= 1.0
            yield self.status(row, outcome, innovation, count + self.passed_over)
            self.passed_over = 0

    def consider(self, step: Step) -> tuple[int, ...]:
        return receiver.unobservable(self, step)

    def learned(self) -> dict[str, float]:
        return {}


class Velocity(Sensor):
    columns = ("ve", "vn", "vu", "std_ve", "std_vn", "std_vu")
    optional = columns[2:]
    messages = {
        "geometry_msgs/msg/TwistStamped": vector("ve vn vu", "twist.linear"),
        "geometry_msgs/msg/TwistWithCovarianceStamped": vector("ve vn vu", "twist.twist.linear")
        | diagonal("twist.covariance", 6, std_ve=0, std_vn=1, std_vu=2),
    }
    quantities = ("ve", "vn", "vu")
    model = VelocityModel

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
