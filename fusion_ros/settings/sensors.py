"""Settings that describe the sensors."""

from __future__ import annotations

from dataclasses import dataclass

from fusion_ros.settings.definition import setting

Numbers = tuple[float, ...]


@dataclass(frozen=True)
class SensorSettings:
    time_offset: float = setting(0.0, "Added to each stamp.", "s", low=-4e9, high=4e9)


@dataclass(frozen=True)
class ImuSettings(SensorSettings):
    rotation_rpy: Numbers = setting(
        (), "The IMU's axes in base_link; overrides /tf_static.", "rad",
        lengths=(0, 3), low=-6.3, high=6.3,
    )  # fmt: skip
    position: Numbers = setting(
        (), "The IMU's place in base_link; overrides /tf_static.", "m",
        lengths=(0, 3), low=-500.0, high=500.0,
    )  # fmt: skip
    accel_scale: Numbers = setting(
        (1.0,), "Turns acceleration into m/s²; one factor, or one for each axis.",
        lengths=(1, 3), low=-1e6, high=1e6,
    )  # fmt: skip
    gyro_scale: Numbers = setting(
        (1.0,), "Turns rates into rad/s; one factor, or one for each axis.",
        lengths=(1, 3), low=-1e6, high=1e6,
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


@dataclass(frozen=True)
class MagSettings(SensorSettings):
    scale: Numbers = setting(
        (1.0,), "Turns the field into tesla; one factor, or one for each axis.",
        lengths=(1, 3), low=-1e6, high=1e6,
    )  # fmt: skip
    hard_iron: Numbers = setting(
        (0.0, 0.0, 0.0), "Subtracted from the scaled field, in the sensor's axes.", "T",
        lengths=(3,), low=-0.01, high=0.01,
    )  # fmt: skip
    soft_iron: Numbers = setting(
        (), "A 3×3 matrix, row by row, applied after `hard_iron`.",
        lengths=(0, 9), low=-100.0, high=100.0,
    )  # fmt: skip
    declination: Numbers = setting(
        (), "Positive east; overrides the World Magnetic Model.", "rad",
        lengths=(0, 1), low=-3.1416, high=3.1416,
    )  # fmt: skip


@dataclass(frozen=True)
class GnssSettings(SensorSettings):
    position: Numbers = setting(
        (), "The antenna's place in base_link; overrides /tf_static.", "m",
        lengths=(0, 3), low=-500.0, high=500.0,
    )  # fmt: skip
    fallback_std: float = setting(
        2.0, "Horizontal accuracy of a fix that states none; twice this vertically.", "m",
        low=0.001, high=1000.0,
    )  # fmt: skip
    fallback_velocity_std: float = setting(
        0.2, "Accuracy of a velocity that states none.", "m/s", low=0.001, high=100.0
    )
    accept_unknown_status: bool = setting(False, "Use fixes of status −2, as simulators send.")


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


@dataclass(frozen=True)
class WheelSettings(SensorSettings):
    fallback_std: float = setting(
        0.05, "Accuracy of a wheel speed that states none.", "m/s", low=1e-4, high=10.0
    )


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
