"""Turns the plans of `launch_plans.py` into descriptions for `ros2 launch`."""

from __future__ import annotations

from pathlib import Path

from ament_index_python.packages import PackageNotFoundError, get_package_share_directory
from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from fusion_ros.core.errors import FusionError
from fusion_ros.nodes.launch_plans import PLANS, Process, Request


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


def describe(name: str) -> LaunchDescription:
    plan = PLANS[name]

    def start(context: LaunchContext) -> list[Node]:
        given = context.launch_configurations
        request = Request(
            {argument: given[argument] for argument in plan.arguments},
            Path(get_package_share_directory("fusion_ros"), "config"),
            given.get("ros_namespace", "/"),
        )
        return [_action(process) for process in plan.processes(request)]

    arguments = [
        DeclareLaunchArgument(argument, default_value=default, description=help, choices=choices)
        for argument, (default, help, choices) in plan.arguments.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=start)])
