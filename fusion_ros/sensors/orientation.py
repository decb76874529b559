"""The orientation that an IMU works out by itself."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_ros.core.arrays import Array, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import QUATERNION, YAW_STD
from fusion_ros.core.setting import Numbers, setting
from fusion_ros.core.track import Fault, MeasurementStatus
from fusion_ros.filter import resets
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.filter import Innovation
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.life_cycle import Gate, LifeCycle
from fusion_ros.filter.model import Host, Model, Sample, Source, thinned
from fusion_ros.filter.state import YAW, State
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import (
    Quaternion,
    about_up,
    conjugate,
    multiply,
    normalised,
    put,
    quaternion_at,
    wrap,
    yaw_of,
)
from fusion_ros.sensors.common import accuracy, is_rotation
from fusion_ros.sensors.heading import Heading
from fusion_ros.sensors.poses import TILT_STD, attitude_model, up_of
from fusion_ros.sensors.sensor import Sensor, SensorSettings, rotation_setting

NORTH_STD = 0.12  # rad; the declination, where most people live, and the iron around the sensor
NORTH_ODDS = 2.0  # the log of the odds on its north, against each other heading
DRIFT_STD = 0.001  # rad/s, of a yaw that comes from a gyro alone
JITTER = (0.003, 0.03)  # rad; a larger stated error is the slow one, which `offset` has
NAMED_OFFSET = 0.07  # rad
LARGEST_DECLINATION = 0.45  # rad, outside the polar regions


@dataclass(frozen=True)
class OrientationSettings(SensorSettings):
    rotation_rpy: Numbers = rotation_setting("sensor's")
    relative: bool = setting(False, "Its yaw starts anywhere, so only its changes count.")
    offset: float = setting(
        0.0, "Added to its yaw: π/2 if that is zero to the north, less the declination.", "rad",
        low=-6.3, high=6.3,
    )  # fmt: skip


class OrientationModel(Model):
    """Its yaw is the robot's plus an offset, which is near zero unless the motion shows otherwise.

    Like a compass it gives the first heading, and the heading from motion overrules it. Its tilt
    comes from the accelerometer, so it is taken only where the filter has none.
    """

    states = {"offset": State(0.0, walk=0.001), "drift": State(0.0)}
    gates = (
        Gate((2,), Quantity.TURN, patience_s=1.0, floor=0.03, noise=(0.1, 100.0)),
        Gate((0, 1), Quantity.TILT, patience_s=1.0),
    )
    delay_std = 0.03

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.filter.method.require(self.own[:1])
        self.filter.link_rate(self.first["offset"], self.first["drift"])
        self.walk = self.filter.noise_scale(1.0, 1e4, [self.first["offset"]])
        self.yaw_resets = -1  # when the offset was last set
        self.is_relative = self.has_jumped = False
        self.tilt_std = math.inf
        if self.settings.relative:
            self._doubt_north()

    def measure(self, values: Array, at: Motion) -> Measurement:
        measured = multiply(about_up(-at.x.item(OWN)), quaternion_at(values, 0))
        residual, H = attitude_model(at.x, measured)
        H[2, OWN] = 1.0
        yaw_std = min(max(values.item(4), JITTER[0]), JITTER[1])
        return Measurement(residual, H, np.square([self.tilt_std, self.tilt_std, yaw_std]))

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        self.tilt_std = math.inf if step.has_accelerometer else TILT_STD
        for row, count in thinned(rows, 1):
            sample = self.sample(row, step)
            if 2 not in self.source.unused:
                self._keep_attached(sample, step)
            yield self.status(row, *self.fuse(sample, step), count)
        self.filter.density[self.own[0]] = self.states["offset"].walk ** 2 * self.walk.scale

    def _keep_attached(self, sample: Sample, step: Step) -> None:
        filter, arbiter = self.filter, self.arbiter
        is_first = self.yaw_resets < 0
        if is_first and not step.has_accelerometer:
            resets.reset_tilt(filter, arbiter, up_of(sample.values, 0))
        if not (arbiter.yaw_known or self.is_relative or step.searching):
            filter.reset(self.first["offset"], [NORTH_STD**2], self._with_offset(0.0))
            resets.reset_yaw(filter, arbiter, self.test(sample, step).residual[2])
            arbiter.yaw_giver, self.yaw_resets = self.source.name, arbiter.yaw_resets
            is_zero = (
                abs(yaw_of(quaternion_at(sample.values, 0))) < JITTER[1]
            )  # as a relative one is
            arbiter.yaw_odds = 0.0 if is_zero else NORTH_ODDS
        elif self.yaw_resets != arbiter.yaw_resets:
            self._attach(sample, step)

    def reset(self, cycle: LifeCycle, sample: Sample, innovation: Innovation, step: Step) -> None:
        """It has jumped against the gyro. Which of its two norths is right, nothing says."""
        if cycle.gate.quantity == Quantity.TILT:
            resets.reset_tilt(self.filter, self.arbiter, up_of(sample.values, 0))
            return
        if self.arbiter.yaw_giver == self.source.name and not self.arbiter.yaw_checked:
            self.arbiter.yaw_known = False
        self.has_jumped = True
        self._doubt_north()
        self._attach(sample, step)

    def _doubt_north(self) -> None:
        if not self.is_relative:
            self.is_relative = True
            self.filter.inflate(self.first["drift"], [DRIFT_STD**2])

    def _attach(self, sample: Sample, step: Step) -> None:
        """Forget the offset, and put it where this sample's yaw is the estimate's."""
        filter, offset = self.filter, self.first["offset"]
        residual, H, variance = self.test(sample, step).measurement
        rows = -H[2:]
        rows[0, offset] = 0.0
        state = self._with_offset(wrap(filter.state[offset] + residual[2]))
        filter.transform(state, np.array([offset]), rows)
        filter.inflate(offset, variance[2:].tolist())
        self.yaw_resets = self.arbiter.yaw_resets

    def _with_offset(self, offset: float) -> Array:
        state = self.filter.state.copy()
        state[self.first["offset"]] = offset
        return state

    def fault(self) -> Fault | None:
        filter, offset = self.filter, wrap(self.filter.state.item(self.first["offset"]))
        arbiter = self.arbiter
        is_sure = arbiter.is_on_earth and arbiter.yaw_checked and not arbiter.is_searching
        doubt = 4.0 * math.sqrt(filter.variance(self.first["offset"]) + filter.variance(YAW))
        if self.has_jumped:
            return Fault(
                "jump",
                "The orientation on {topic} has jumped against the gyro, as when the sensor "
                "calibrates itself. Only its changes count from now on. Store the sensor's "
                "calibration in its driver, or set `{name}.relative` to true.",
            )
        if self.settings.relative or not is_sure or abs(offset) < max(NAMED_OFFSET, doubt):
            return None
        self._doubt_north()
        cause = "is relative, or is zero to the north"
        if abs(offset) < LARGEST_DECLINATION:
            cause = "refers to magnetic north, or is relative"
        return Fault(
            "offset",
            f"The yaw on {{topic}} is {math.degrees(offset):+.0f}° off the true heading: it "
            f"{cause}. That is allowed for. If it is the same at every start, set "
            f"`{{name}}.offset` to {wrap(self.settings.offset - offset):.3f}; else set "
            "`{name}.relative` to true.",
        )

    def learned(self) -> dict[str, float]:
        offset = wrap(self.filter.state.item(self.first["offset"]))
        return {f"{self.source.name}_offset_rad": offset}


class Orientation(Sensor):
    Settings = OrientationSettings
    settings: OrientationSettings
    columns, optional = Heading.columns, Heading.optional
    messages = Heading.messages
    quantities = ("roll", "pitch", "yaw")
    model = OrientationModel

    places = (*range(QUATERNION, QUATERNION + 4), YAW_STD)
    on_imu = True
    topic = "imu/data"
    title, unit = "Orientation", "rad"
    advice = "Check its mounting, on /tf_static or as `{name}.rotation_rpy`."

    def check(self, values: Array) -> Mask:
        values[:, 4] = accuracy(values[:, 4], 0.01)
        return _to_base_link(values, self.mounting, self.settings.offset)

    @classmethod
    def from_message(cls, fields: Mapping[str, Array], rows: Array) -> None:
        Heading.from_message(fields, rows)

    @classmethod
    def to_message(cls, row: Sequence[float], fields: dict[str, float]) -> None:
        Heading.to_message(row, fields)


@kernel
def _to_base_link(values: Array, base_from_sensor: Quaternion, offset: float) -> Mask:
    """Returns which samples are no rotations."""
    invalid = np.ones(len(values), np.bool_)
    for index in range(len(values)):
        q = quaternion_at(values[index], 0)
        if is_rotation(q):
            turned = multiply(about_up(offset), normalised(q))
            put(values[index], 0, multiply(turned, conjugate(base_from_sensor)))
            invalid[index] = False
    return invalid
