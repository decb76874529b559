"""imu_filter_madgwick's parameters, and what they come to here."""

from __future__ import annotations

import math
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from fusion_ros.core.errors import FusionError
from fusion_ros.geometry.spatial import about_up, multiply
from fusion_ros.nodes.plain_parameters import declare, typed
from fusion_ros.settings import definitions, load_settings

_FIXED = {
    "use_mag": True,
    "publish_tf": True,
    "reverse_tf": False,
    "fixed_frame": "odom",
    "world_frame": "enu",
    "constant_dt": 0.0,
    "remove_gravity_vector": False,
    "declination": 0.0,
    "yaw_offset": 0.0,
    "stateless": False,
    "publish_debug_topics": False,
}
_CHANGEABLE = {"mag_bias_x": 0.0, "mag_bias_y": 0.0, "mag_bias_z": 0.0, "orientation_stddev": 0.0}
_GAINS = {"gain": 0.1, "zeta": 0.0}  # declared, so that `ros2 param set` still takes them
_OUR_GROUPS = ("imu.", "mag.", "complementary.")
# The IMU's own attitude is wanted, however it is mounted.
_UNMOUNTED = {"imu.rotation_rpy": (0.0, 0.0, 0.0), "imu.position": (0.0, 0.0, 0.0)}
_WORLD_FROM_ENU = {
    "enu": (1.0, 0.0, 0.0, 0.0),
    "nwu": about_up(-math.pi / 2),
    "ned": (0.0, math.sqrt(0.5), math.sqrt(0.5), 0.0),
}


class MadgwickParameters:
    """`parameters["use_mag"]` is a parameter's present value."""

    def __init__(self, node: Node) -> None:
        gains_given = [name for name in _GAINS if node.has_parameter(name)]
        changeable = _CHANGEABLE | _GAINS
        self._values, others = declare(node, _FIXED | changeable, tuple(changeable))
        if self["world_frame"] not in _WORLD_FROM_ENU:
            raise FusionError(
                f"`world_frame` must be enu, ned or nwu, not {self['world_frame']!r}."
            )
        self.world_from_enu = multiply(
            about_up(self["yaw_offset"] - self["declination"]), _WORLD_FROM_ENU[self["world_frame"]]
        )
        ours = {
            name: value
            for name, value in others.items()
            if name.startswith(_OUR_GROUPS) and name in definitions() and name not in _UNMOUNTED
        }
        shared = {name: self[name] for name in ("use_mag", "constant_dt")}
        self.settings = load_settings(ours | shared | _UNMOUNTED)
        if ignored := gains_given + sorted(others.keys() - ours.keys()):
            node.get_logger().warning(
                f"No counterpart here, so ignored: {', '.join(ignored)}. "
                "This filter needs no gains, and learns the gyro's bias by itself."
            )
        node.add_on_set_parameters_callback(self._on_set)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        changed = {}
        try:
            for one in parameters:
                if one.name in _CHANGEABLE:
                    changed[one.name] = typed(one.name, one.value, 0.0)
                elif one.name.startswith(_OUR_GROUPS):
                    raise FusionError(f"`{one.name}` is read at the start. Restart the node.")
        except FusionError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._values |= changed
        return SetParametersResult(successful=True)
