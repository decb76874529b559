"""`fusion-ros migrate`: robot_localization's parameter files, as our settings and remappings."""

from __future__ import annotations

import argparse
import shlex
import tempfile
from pathlib import Path

from fusion_ros.commands.migrate.parameters import carry_parameters, explain_the_rest
from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.sensors import carry_sensors
from fusion_ros.commands.migrate.source import read_nodes
from fusion_ros.commands.options import printable
from fusion_ros.core.atomic import atomic_output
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
    nodes, result = read_nodes(files), Migration()
    carry_parameters(nodes, result)
    carry_sensors(nodes, result)
    explain_the_rest(nodes, result)
    return result


def _report(result: Migration, settings_file: str) -> str:
    lines = [
        "One node replaces them all. Start it with these remappings:",
        "  ros2 run fusion_ros eskf_node --ros-args \\",
        *(f"    -r {shlex.quote(f'{a}:={b}')} \\" for a, b in result.remappings.items()),
        f"    --params-file {shlex.quote(settings_file)}",
    ]
    if result.advice:
        lines += ["", "To check:", *(f"- {text}" for text in result.advice)]
    if result.dropped:
        lines += ["", "Not carried over:"]
        lines += [f"- {', '.join(names)}: {why}" for why, names in result.dropped.items()]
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
