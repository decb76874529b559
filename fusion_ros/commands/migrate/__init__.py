"""`fusion-ros migrate`: robot_localization's parameter files, as our settings."""

from __future__ import annotations

import argparse
import shlex
import tempfile
from pathlib import Path

from fusion_ros.commands.migrate.frames import carry_links, carry_names, explain_frames
from fusion_ros.commands.migrate.navsat import carry_navsat
from fusion_ros.commands.migrate.parameters import carry_parameters, explain_the_rest
from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.sensors import carry_sensors
from fusion_ros.commands.migrate.source import read_nodes
from fusion_ros.commands.options import printable
from fusion_ros.core.atomic import atomic_output
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import write_settings_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files", type=Path, nargs="+", metavar="YAML",
        help="the parameter files of ekf_node or ukf_node, and of navsat_transform_node",
    )  # fmt: skip
    parser.add_argument(
        "--out", type=Path, metavar="YAML", help="where to write ours (default: print it)"
    )


def migrate(files: list[Path]) -> Migration:
    nodes = read_nodes(files)
    result = Migration(namespace=nodes.namespace)
    for node in nodes.filters:
        carry_names(node, result)
    carry_parameters(nodes.filters, result)
    instances = carry_sensors(nodes, result)
    turns = [carry_navsat(node, instances, result) for node in nodes.navsats]
    if nodes.filters:
        carry_links(nodes, instances, result)
        explain_frames(nodes, instances, turns[0] if turns else 0.0, result)
    else:
        result.advise("Give the EKF's file too: it names the sensors' topics.")
    if "gnss" in instances and not nodes.navsats:
        result.advise("Give navsat_transform's file too: it has the datum and the IMU's offset.")
    explain_the_rest(nodes, result)
    load_settings(result.settings)
    return result


def _report(result: Migration, settings_file: str) -> str:
    namespace = ["-r", f"__ns:=/{result.namespace}"] if result.namespace else []
    arguments = shlex.join([*namespace, "--params-file", settings_file])
    lines = [
        "One node replaces them all:",
        f"  ros2 run fusion_ros eskf_node --ros-args {arguments}",
    ]
    for title, items in {
        "Sensors": [f"{name}: {text}" for name, text in result.sensors.items()],
        "Frames": result.frames,
        "To check": result.advice,
        "Not carried over": [f"{', '.join(it)}: {why}" for why, it in result.dropped.items()],
    }.items():
        if items:
            lines += ["", f"{title}:", *(f"- {text}" for text in dict.fromkeys(items))]
    return printable("\n".join(lines))


def run(args: argparse.Namespace) -> None:
    result = migrate(args.files)
    report = _report(result, str(args.out or "THIS_FILE"))
    comments = result.comments | {"": report}
    if args.out:
        with atomic_output(args.out, args.files) as scratch:
            write_settings_file(scratch, result.settings, comments)
        print(f"Wrote {args.out}.\n{report}")
        return
    with tempfile.TemporaryDirectory() as folder:
        scratch = Path(folder, "settings.yaml")
        write_settings_file(scratch, result.settings, comments)
        print(scratch.read_text(encoding="utf-8"), end="")
