"""The IMU. It is the clock of the others, so `fusion.clean_imu` checks it as it keeps the time."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import ACCEL, GYRO, IMU, KIND, STATUS, UNKNOWN, WIDTH
from fusion_ros.core.setting import Numbers, setting
from fusion_ros.core.track import Fault
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.sensors.common import ABSENT, as_setting, unit_of, vector
from fusion_ros.sensors.sensor import (
    Blanks,
    Sensor,
    SensorSettings,
    position_setting,
    rotation_setting,
)

IMU_TYPE = "sensor_msgs/msg/Imu"
ACCEL_UNITS = (("g", 1.0, STANDARD_GRAVITY), ("milli-g", 1e3, STANDARD_GRAVITY / 1e3))
# By these an Imu message says which of its parts it lacks.
VARIANCES = {
    "orientation_variance": "orientation_covariance[0]",
    "gyro_variance": "angular_velocity_covariance[0]",
    "accel_variance": "linear_acceleration_covariance[0]",
}


@dataclass(frozen=True)
class ImuSettings(SensorSettings):
    rotation_rpy: Numbers = rotation_setting("IMU's")
    position: Numbers = position_setting("IMU's")
    accel_scale: Numbers = setting(
        (1.0,), "Turns acceleration into m/s²; one factor, or one for each axis.",
        lengths=(1, 3), low=-1e6, high=1e6, nonzero=True,
    )  # fmt: skip
    gyro_scale: Numbers = setting(
        (1.0,), "Turns rates into rad/s; one factor, or one for each axis.",
        lengths=(1, 3), low=-1e6, high=1e6, nonzero=True,
    )  # fmt: skip
    gyro_bias: Numbers = setting(
        (0.0, 0.0, 0.0), "The gyro's bias at the start, in its own axes.", "rad/s",
        lengths=(3,), low=-1.0, high=1.0,
    )  # fmt: skip
    accel_bias: Numbers = setting(
        (0.0, 0.0, 0.0), "The accelerometer's bias at the start, in its own axes.", "m/s²",
        lengths=(3,), low=-5.0, high=5.0,
    )  # fmt: skip
    moving_average: float = setting(
        0.0,
        "Window of a moving average over the IMU's samples; 0 for none.",
        "s",
        low=0.0,
        high=2.0,
    )
    gyro_noise: float = setting(
        3e-4,
        "White noise of the gyro, from which learning starts.",
        "rad/s/√Hz",
        low=1e-9,
        high=1.0,
    )
    accel_noise: float = setting(
        1e-2, "White noise of the accelerometer, from which learning starts.", "m/s²/√Hz",
        low=1e-8, high=10.0,
    )  # fmt: skip
    gyro_bias_walk: float = setting(
        2e-5, "Random walk of the gyro's bias.", "rad/s²/√Hz", low=0.0, high=0.1
    )
    accel_bias_walk: float = setting(
        5e-4, "Random walk of the accelerometer's bias.", "m/s³/√Hz", low=0.0, high=1.0
    )


class Imu(Sensor):
    Settings = ImuSettings
    settings: ImuSettings
    columns = ("gx", "gy", "gz", "ax", "ay", "az")
    optional = columns[3:]
    messages = {
        IMU_TYPE: vector("gx gy gz", "angular_velocity")
        | vector("ax ay az", "linear_acceleration")
        | VARIANCES
    }
    quantities = ("gyro", "accel")

    defaults = {STATUS: 0.0}
    inertial = True
    topic = "imu/data_raw"
    title = "IMU"
    faults = {
        "stamps_stuck": "The stamps on {imu} {stuck}, so time does not advance. Mend the driver, "
        "or set `constant_dt` to the IMU's period in seconds.",
        "fields_absent": "{imu} flags its acceleration or angular velocity as absent (covariance "
        "−1), or leaves it empty, so there is no gravity to find the tilt from. Use the driver's "
        "raw IMU topic; no `imu.accel_scale` can mend this. A gyro alone serves only beside "
        "another sensor, or with `imu.use` set to [gyro].",
        "gyro_alone": "{imu} has no acceleration: it is flagged absent (covariance −1) or empty, "
        "so there is no gravity to find the tilt from. Its gyro alone is used, and the robot is "
        "taken to be level. Use the driver's raw IMU topic, or else set `imu.use` to [gyro].",
        "gyro_stuck": "A level axis of the gyro on {imu} is stuck at {figure:.2g} rad/s. Only "
        "wheels, or another IMU, can make up for that. Check the sensor and its driver.",
        "frozen_axis": "{topic} is frozen: a reading stays the same while the other IMU's changes. "
        "It is voted out. Check the sensor's link and its driver.",
        "outvoted": "{topic} is far off from the other IMU, and from what the robot did before, "
        "and is voted out. Check its mounting (`{name}.rotation_rpy`), `{name}.gyro_scale`, "
        "`{name}.accel_scale` and `{name}.time_offset`. If it is the better one, leave the other "
        "out.",
        "gravity_removed": "{imu} shows no gravity: its acceleration is {figure:.2g} m/s², not "
        "9.8. The driver has removed gravity or leaves the field empty, so the tilt can't be "
        "found. Use its raw IMU topic, or turn its gravity removal off; or set `imu.use` to "
        "[gyro]. Check `imu.accel_scale` too.",
        "accel_units": "The acceleration on {imu} is about {figure:.4g}, not 9.8 m/s²{unit}. Set "
        "`imu.accel_scale` to {scale}. If its rates are in deg/s too, set `imu.gyro_scale` to "
        "0.0174533.",
        "gyro_units": "The rates on {imu} are far faster than the motion that the other sensors "
        "feel: they look like deg/s, not rad/s. Set `imu.gyro_scale` to {scale}.",
        # In these two, `{topic}` is that of the sensor that it was compared with.
        "accel_negated": "The acceleration on {imu} has the wrong sign: up reads as down, yet the "
        "gyro turns with {topic}. Set `imu.accel_scale` to {scale}.",
        "gyro_clockwise": "The yaw rate on {imu} has the opposite sign to the turns on {topic}; "
        "anticlockwise must be positive. If the IMU is the wrong one, set `imu.gyro_scale` to "
        "{scale}.",
        "not_upright": "By {imu}, the robot has been tilted {figure:.0f}° from the start. If that "
        "is the IMU's mounting, give it on /tf_static or as `imu.rotation_rpy`; `fusion-ros "
        "inspect` finds it.{negated}",
        "clipping": "{imu} is clipped at {figure:.3g}, the end of its range, and such samples are "
        "trusted less. Set a wider range in the driver.",
    }

    @property
    def is_gyro_alone(self) -> bool:
        return bool(self.settings.use) and "accel" not in self.settings.use

    @property
    def matrices(self) -> tuple[Array, Array]:
        """From the gyro's and the accelerometer's readings to SI units in base_link's axes."""
        return self.rotation * self.settings.gyro_scale, self.rotation * self.settings.accel_scale

    @property
    def biases(self) -> Array:
        """Those that the settings give, in base_link's axes."""
        return (
            np.array([self.settings.gyro_bias, self.settings.accel_bias]) @ self.rotation.T
        ).ravel()

    def fault(self, key: str, figure: float) -> Fault:
        unit, scale = "", np.negative(self.settings.accel_scale)
        if key == "accel_units":
            unit, factor = unit_of(figure, ACCEL_UNITS, 1.4, STANDARD_GRAVITY)
            scale = np.multiply(self.settings.accel_scale, factor)
        elif key == "gyro_units":
            scale = np.radians(self.settings.gyro_scale)
        elif key == "gyro_clockwise":
            scale = np.multiply(self.settings.gyro_scale, (1.0, 1.0, -1.0))
        blanks = Blanks(
            figure=figure,
            unit=unit,
            scale=as_setting(scale),
            stuck="are all zero" if figure == 0.0 else "stay the same",
            negated=" If instead the driver negates acceleration, set `imu.accel_scale` to −1."
            * (figure > 150.0),
        )
        return Fault(key, self.faults[key].format_map(blanks))

    @classmethod
    def from_message(cls, fields: Mapping[str, Array], rows: Array) -> None:
        absent = (fields["gyro_variance"] == ABSENT) | (fields["accel_variance"] == ABSENT)
        rows[absent, STATUS] = ABSENT
        rows[fields["gyro_variance"] == ABSENT, GYRO : GYRO + 3] = np.nan

    @classmethod
    def to_message(cls, row: Sequence[float], fields: dict[str, float]) -> None:
        fields["orientation_variance"] = ABSENT
        fields["accel_variance"] = ABSENT if row[STATUS] < 0 else 0.0


def imu_row(numbers: list[float]) -> list[float]:
    """The row of one message's numbers, without numpy, since a node does this for every sample."""
    _, gx, gy, gz, gyro_variance, ax, ay, az, accel_variance = numbers
    row = [np.nan] * WIDTH
    row[KIND], row[GYRO : ACCEL + 3] = IMU, (gx, gy, gz, ax, ay, az)
    row[STATUS] = ABSENT if ABSENT in (gyro_variance, accel_variance) else 0.0
    if gyro_variance == ABSENT:
        row[GYRO : GYRO + 3] = UNKNOWN
    return row
