"""All settings, as one object."""

from __future__ import annotations

from dataclasses import dataclass

from fusion_ros.settings.complementary import ComplementarySettings
from fusion_ros.settings.definition import setting
from fusion_ros.settings.inertial import InertialSettings
from fusion_ros.settings.node import NodeSettings
from fusion_ros.settings.sensors import (
    ExternalSettings,
    GnssSettings,
    HeadingSettings,
    ImuSettings,
    MagSettings,
    Numbers,
    WheelSettings,
)


@dataclass(frozen=True)
class Settings(NodeSettings):
    """A setting's dotted name is its path here: `imu.position` is `settings.imu.position`."""

    platform: str = setting(
        "any", "`wheeled`: the robot does not slip sideways.", choices=("any", "wheeled")
    )
    datum: Numbers = setting(
        (), "Latitude, longitude and altitude of `map`'s origin; else the first good fix.",
        "°, °, m", lengths=(0, 3),
    )  # fmt: skip
    use_mag: bool = setting(True, "Use the magnetometer, if there is one.")
    two_d_mode: bool = setting(False, "Give height, roll and pitch as zero.")
    constant_dt: float = setting(
        0.0, "The IMU's period, for a driver whose stamps are useless; 0 uses the stamps.", "s",
        low=0.0, high=1.0,
    )  # fmt: skip
    history: float = setting(
        1.0, "How late a measurement may arrive and still be used.", "s", low=0.0, high=10.0
    )
    imu: ImuSettings = ImuSettings()
    mag: MagSettings = MagSettings()
    gnss: GnssSettings = GnssSettings()
    heading: HeadingSettings = HeadingSettings()
    wheel: WheelSettings = WheelSettings()
    external: ExternalSettings = ExternalSettings()
    inertial: InertialSettings = InertialSettings()
    complementary: ComplementarySettings = ComplementarySettings()
