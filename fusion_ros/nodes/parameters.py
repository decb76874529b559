"""The settings as ROS parameters."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping
from typing import Any

from rcl_interfaces.msg import ParameterDescriptor, SetParametersResult
from rclpy.node import Node
from rclpy.parameter import Parameter

from fusion_ros.core.errors import FusionError
from fusion_ros.core.setting import Definition
from fusion_ros.nodes.arguments import parameter_files
from fusion_ros.settings import Settings, definitions, load_settings, values_of
from fusion_ros.settings.files import read_settings_file

ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides")


class Parameters:
    """Checks and declares a node's parameters, and tells `on_change` of those that may change.

    The node must have declared its overrides automatically, which is the only way to learn of
    misspelt ones. `filters` maps each value of `model` to its filter, the default first.
    """

    def __init__(
        self, node: Node, filters: Mapping[str, str], on_change: Callable[[Settings], None]
    ) -> None:
        self._node, self._on_change = node, on_change
        full_name = f"{node.get_namespace().rstrip('/')}/{node.get_name()}"
        for path in parameter_files(sys.argv):  # ROS passes by another node's settings in silence
            read_settings_file(path, full_name, warn=lambda text: node.get_logger().warning(text))
        given = _ours(list(node.get_parameters_by_prefix("").values()))
        for name in given:
            node.undeclare_parameter(name)
        self._model, models = given.pop("model", next(iter(filters))), " or ".join(filters)
        if not isinstance(self._model, str) or self._model not in filters:
            raise FusionError(f"Setting `model` must be {models} here, not {self._model!r}.")
        self.filter = filters[self._model]
        self.settings = load_settings(given)
        self._declare(models)
        node.add_on_set_parameters_callback(self._on_set)

    def _declare(self, models: str) -> None:
        descriptors = {name: _descriptor(one) for name, one in definitions(self.settings).items()}
        descriptors["model"] = ParameterDescriptor(description=models, dynamic_typing=True)
        self._node.declare_parameters(
            "", [(name, "", one) for name, one in descriptors.items()], ignore_override=True
        )
        values = values_of(self.settings) | {"model": self._model}
        self._node.set_parameters_atomically([_parameter(*item) for item in values.items()])

    def _on_set(self, parameters: list[Parameter]) -> SetParametersResult:
        try:
            settings = self._changed_by(_ours(parameters))
            self._on_change(settings)
        except FusionError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self.settings = settings
        return SetParametersResult(successful=True)

    def _changed_by(self, values: dict[str, Any]) -> Settings:
        fixed = ["model"] if values.pop("model", self._model) != self._model else []
        settings = load_settings(values, self.settings)
        old, new = values_of(self.settings), values_of(settings)
        live = [
            name for name, definition in definitions(self.settings).items() if definition.rule.live
        ]
        fixed += [name for name in values if new[name] != old.get(name) and name not in live]
        if "datum" in fixed:
            raise FusionError("`datum` is read at the start. Call the service `datum` to move it.")
        if fixed:
            raise FusionError(
                f"`{fixed[0]}` can't change while the node runs, since the estimate and its frames "
                f"are built on it. Restart the node to set it. These can: {', '.join(live)}."
            )
        return settings


def _ours(parameters: list[Parameter]) -> dict[str, Any]:
    """Values by name, without those of ROS itself."""
    return {one.name: one.value for one in parameters if one.name.split(".")[0] not in ROS_OWN}


def _descriptor(definition: Definition) -> ParameterDescriptor:
    rule = definition.rule
    ranged = definition.type is not str and rule.high < float("inf")
    return ParameterDescriptor(
        description=rule.help + (f" [{rule.unit}]" if rule.unit else ""),
        additional_constraints=rule.range if ranged else " or ".join(rule.choices),
        dynamic_typing=True,  # or ROS would refuse 30 for 30.0
    )


def _parameter(name: str, value: Any) -> Parameter:
    if isinstance(value, tuple):
        is_words = bool(value) and isinstance(value[0], str)
        array = Parameter.Type.STRING_ARRAY if is_words else Parameter.Type.DOUBLE_ARRAY
        return Parameter(name, array, list(value))
    return Parameter(name, value=value)
