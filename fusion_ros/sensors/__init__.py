"""One module for each type of sensor, and each constraint. A plugin builds on these names."""

from fusion_ros.core.setting import setting
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Model
from fusion_ros.filter.state import State
from fusion_ros.sensors.sensor import Sensor, SensorSettings

__all__ = [
    "Gate",
    "Measurement",
    "Model",
    "Motion",
    "Quantity",
    "Sensor",
    "SensorSettings",
    "State",
    "setting",
]
