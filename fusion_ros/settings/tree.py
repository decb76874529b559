"""All settings, as one object."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from fusion_ros.core.samples import SENSOR_NAMES, kind_of
from fusion_ros.core.setting import Numbers, setting
from fusion_ros.sensors.external import ExternalSettings
from fusion_ros.sensors.gnss import GnssSettings
from fusion_ros.sensors.heading import HeadingSettings
from fusion_ros.sensors.imu import ImuSettings
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.mag import MagSettings
from fusion_ros.sensors.registry import sensor_type
from fusion_ros.sensors.sensor import SensorSettings
from fusion_ros.sensors.wheel import WheelSettings
from fusion_ros.settings.complementary import ComplementarySettings
from fusion_ros.settings.csv import CsvSettings
from fusion_ros.settings.inertial import InertialSettings
from fusion_ros.settings.node import NodeSettings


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
    state_file: str = setting(
        "", "A JSON file of what was learned: read at the start, and written now and then."
    )
    restore_pose: bool = setting(False, "Take the pose and the datum from `state_file` too.")
    imu: ImuSettings = ImuSettings()
    mag: MagSettings = MagSettings()
    gnss: GnssSettings = GnssSettings()
    velocity: SensorSettings = SensorSettings()
    heading: HeadingSettings = HeadingSettings()
    wheel: WheelSettings = WheelSettings()
    external: ExternalSettings = ExternalSettings()
    set_pose: SensorSettings = SensorSettings()
    inertial: InertialSettings = InertialSettings()
    complementary: ComplementarySettings = ComplementarySettings()
    csv: CsvSettings = CsvSettings()
    added: tuple[tuple[str, SensorSettings], ...] = ()  # further sensors, in order of name

    @property
    def instances(self) -> tuple[Instance, ...]:
        """Every sensor: the standard ones, each at the index of its kind, and then those added."""
        groups = {name: getattr(self, name) for name in SENSOR_NAMES} | dict(self.added)
        found = {
            name: Instance(name, kind_of(name), sensor_type(group.type or name), group)
            for name, group in groups.items()
        }
        for name, it in found.items():
            if it.type.owner_type and name.startswith(it.type_name):
                owner = it.type.owner_type + name.removeprefix(it.type_name)
                found[name] = replace(it, owner=found.get(owner))
        return tuple(found.values())

    if not TYPE_CHECKING:  # or a misspelt attribute would pass

        def __getattr__(self, name: str) -> Any:
            for added, group in self.added:
                if added == name:
                    return group
            raise AttributeError(f"There is no setting or sensor {name!r}.")
