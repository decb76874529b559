"""Parameters that are not settings of a filter: those of the player and of the IMU filter."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node

from fusion_ros.core.errors import FusionError

_ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")
_WANTED = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}


def typed(name: str, value: Any, default: Any) -> Any:
    """`value` in the type of `default`. As in YAML, 30 may stand for 30.0."""
    wanted = type(default)
    if wanted is float and type(value) is int:
        return float(value)
    if type(value) is not wanted or (wanted is float and not math.isfinite(value)):
        raise FusionError(f"Parameter `{name}` must be {_WANTED[wanted]}, not {value!r}.")
    return value


def declare(
    node: Node, defaults: Mapping[str, Any], changeable: tuple[str, ...] = ()
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Declare `defaults`. Returns their values, and those of any other parameters given.

    The node must have declared its overrides automatically, or it would not learn of the others.
    """
    given = {
        name: parameter.value
        for name, parameter in node.get_parameters_by_prefix("").items()
        if name.split(".")[0] not in _ROS_OWN
    }
    values = {}
    for name, default in defaults.items():
        if name in given:
            node.undeclare_parameter(name)
        values[name] = typed(name, given.pop(name, default), default)
        descriptor = ParameterDescriptor(read_only=name not in changeable, dynamic_typing=True)
        node.declare_parameter(name, values[name], descriptor, ignore_override=True)
    return values, given
