"""Turns the plans of `launch_plans.py` into descriptions for `ros2 launch`."""

from __future__ import annotations

import inspect
import traceback
from pathlib import Path
from typing import Any

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.action import Action
from launch.actions import (
    DeclareLaunchArgument,
    IncludeLaunchDescription,
    LogInfo,
    OpaqueFunction,
    Shutdown,
)
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from fusion_ros.core.errors import FusionError
from fusion_ros.nodes.launch_plans import PLANS, Process, Request, is_for_others


def _action(process: Process) -> Node:
    try:  # now, since launch leaves the other processes running if it finds out later
        get_package_share_directory(process.package)
    except PackageNotFoundError:
        remedy = f"sudo apt-get install ros-$ROS_DISTRO-{process.package}"
        raise FusionError(f"{process.package} is missing: {remedy}") from None
    # Without its type, a text such as a bag named 2024 would be read as YAML.
    values = {name: ParameterValue(v, value_type=type(v)) for name, v in process.parameters.items()}
    return Node(
        package=process.package,
        executable=process.executable,
        name=process.executable,
        namespace=process.namespace,
        parameters=[source for source in (process.params_file, values) if source],
        remappings=list(process.remappings.items()),
        arguments=list(process.arguments),
        output="screen",
        on_exit=Shutdown(reason=f"{process.executable} ended") if process.ends_launch else None,
    )


def _configurations_outside(file_name: str) -> dict[str, Any] | None:
    """Those of the file that includes ours, before the include sets its own arguments over them.

    launch keeps no record of them, and gives a launch file no context. But it loads the file
    from within the include, just before those are set.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        action, context = frame.f_locals.get("self"), frame.f_locals.get("context")
        if isinstance(action, IncludeLaunchDescription) and isinstance(context, LaunchContext):
            is_ours = Path(action.launch_description_source.location).name == file_name
            return dict(context.launch_configurations) if is_ours else None
    return None


def describe(name: str) -> LaunchDescription:
    """All launch files share one set of names, so ours leave each name as they found it."""
    plan, outside = PLANS[name], _configurations_outside(f"{name}.launch.py")

    def look_outside(context: LaunchContext) -> None:
        nonlocal outside
        if outside is None:  # loaded in another way
            outside = dict(context.launch_configurations)

    def start(context: LaunchContext) -> list[Action]:
        given, before = context.launch_configurations, outside or {}
        values = {argument: given.pop(argument) for argument in plan.arguments}
        given.update({it: before[it] for it in plan.arguments if it in before})
        actions: list[Action] = []
        file = values["params_file"]
        if file and file == before.get("params_file") and is_for_others(file):
            values["params_file"] = ""
            actions.append(LogInfo(msg=f"{file} has no settings for fusion_ros, so is not read."))
        config = Path(get_package_share_directory("fusion_ros"), "config")
        request = Request(values, config, given.get("ros_namespace", "/"))
        return actions + [_action(process) for process in plan.processes(request)]

    arguments = [
        DeclareLaunchArgument(argument, default_value=default, description=help, choices=choices)
        for argument, (default, help, choices) in plan.arguments.items()
    ]
    return LaunchDescription(
        [OpaqueFunction(function=look_outside), *arguments, OpaqueFunction(function=start)]
    )
