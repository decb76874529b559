"""Starting ROS with parameters as people write them.

ROS's own parser refuses `[1.57, 0, 0]` for its mixed types, has no empty list, and is terse about
mistakes. So parameters go through the parser that `replay` uses, and ROS gets a plain copy.
"""

from __future__ import annotations

import itertools
import json
import re
import tempfile
from pathlib import Path

import rclpy
from rclpy.signals import SignalHandlerOptions

from fusion_ros.core.errors import FusionError
from fusion_ros.settings.files import read_sections
from fusion_ros.settings.yaml_text import parse_value


def parameter_files(argv: list[str]) -> list[str]:
    return [path for flag, path in itertools.pairwise(argv) if flag == "--params-file"]


def start_ros(argv: list[str]) -> None:
    if argv[1:] and argv[1] != "--ros-args" and ":=" not in argv[1]:
        raise FusionError(
            f"`{argv[1][:60]}` means nothing to a node. It takes ROS's own arguments, as in "
            "`--ros-args -p NAME:=VALUE --params-file FILE -r TOPIC:=OTHER`."
        )
    arguments = argv[:1]
    with tempfile.TemporaryDirectory() as folder:
        for flag, argument in itertools.pairwise(argv):
            name, _, value = argument.partition(":=")
            if flag == "--params-file":
                copy = Path(folder) / f"{len(arguments)}-{Path(argument).name}"
                copy.write_text(_plain_file(argument), encoding="utf-8")
                argument = str(copy)
            elif flag in ("-p", "--param") and value.lstrip().startswith("["):
                argument = f"{name}:={_plain_value(parse_value(value, f'-p {name}'))}"
            arguments.append(argument)
        try:
            rclpy.init(args=arguments, signal_handler_options=SignalHandlerOptions.NO)
        except RuntimeError as error:
            # rcl's errors run over several lines, and end in the paths of its C sources.
            cause = re.sub(r", at \S+:\d+", "", " ".join(str(error).split()))
            raise FusionError(f"ROS refused its arguments: {cause}") from error


def _plain_file(path: str) -> str:
    lines = []
    for node, entries in read_sections(path).items():
        if entries:
            lines += [f"{_plain_value('/' + node)}:", "  ros__parameters:"]
        for keys, value, _ in entries:
            lines.append(f"    {_plain_value('.'.join(keys))}: {_plain_value(value)}")
    return "\n".join(lines or ["{}"]) + "\n"


def _plain_value(value: object) -> str:
    """As JSON, which is YAML too. An empty string stands for an empty list."""
    if isinstance(value, list) and {type(item) for item in value} == {int, float}:
        value = [float(item) for item in value]
    return json.dumps("" if value in (None, []) else value, ensure_ascii=False)
