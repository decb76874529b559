"""One module for each type of sensor. A plugin builds its own type from what is named here."""

from fusion_ros.core.setting import setting
from fusion_ros.sensors.sensor import Sensor, SensorSettings

__all__ = ["Sensor", "SensorSettings", "setting"]
