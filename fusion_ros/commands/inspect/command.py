"""The command itself: read, check, tell, and write the settings."""

from __future__ import annotations

import argparse
import filecmp
import itertools
import json
import os
import shlex
import shutil
import textwrap
from contextlib import ExitStack, closing
from pathlib import Path

from fusion_ros.commands.inspect import aids, clocks, mounting, signs, turns, units
from fusion_ros.commands.inspect.case import LIKELY, Case, Finding
from fusion_ros.commands.inspect.listing import describe
from fusion_ros.commands.inspect.streams import choose, read_streams
from fusion_ros.commands.options import Options, add_log_arguments, printable, resolve, warn
from fusion_ros.commands.terminal import progress
from fusion_ros.core.atomic import atomic_output
from fusion_ros.core.samples import IMU, WHEEL
from fusion_ros.logs.log import no_imu, open_recording, reading
from fusion_ros.logs.recording import Recording
from fusion_ros.logs.topics import flag
from fusion_ros.settings import changed_values
from fusion_ros.settings.files import write_settings_file

# In this order, since each check relies on what the earlier ones have mended.
CHECKS = (
    clocks.check_stamps,
    units.check_accel,
    clocks.check_clocks,
    aids.check_fixes,
    aids.check_mag_units,
    units.check_gyro,
    turns.check_delays,
    signs.check_signs,
    mounting.check_mounting,
    aids.check_distortion,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_arguments(parser, with_filter=False)
    parser.add_argument(
        "--write-config", type=Path, metavar="YAML",
        help="save the settings that the log needs, for `replay` and the nodes",
    )  # fmt: skip


def run(args: argparse.Namespace) -> None:
    options, target = resolve(args), args.write_config
    with (
        closing(open_recording(options.path, options.settings)) as recording,
        ExitStack() as outputs,
    ):
        inputs = [*recording.files, *options.config_files]
        scratch = outputs.enter_context(atomic_output(target, inputs)) if target else None
        case, topics = _examine(recording, options)
        values, sensors = changed_values(case.settings), recording.sensors
        if scratch:
            comments = {name: it.text for it in case.findings for name in it.remedy}
            comments[""] = f"Settings that `fusion-ros inspect` found for {options.path.name}."
            named = {f"{sensors[kind].name}_topic": topic for kind, topic in topics.items()}
            write_settings_file(scratch, values, comments, named)
            _keep_earlier(target, scratch)
    words = ["--config", str(target)]
    if not target:
        words = [word for pair in values.items() for word in ("--set", _assignment(*pair))]
        for kind, topic in topics.items():
            words += (flag(sensors[kind]) + topic).split(" ", 1)
    command = shlex.join(["fusion-ros", "replay", str(options.path), *words, "--out", "track.csv"])
    print(printable(f"\n{f'Wrote {target}. ' * bool(target)}Next:\n    {command}"))


def _keep_earlier(target: Path, new: Path) -> None:
    """People edit the file that they were given, so one that differs is copied aside."""
    if target.is_file() and not filecmp.cmp(target, new, shallow=False):
        names = (target.with_name(f"{target.name}.{count}") for count in itertools.count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        with atomic_output(kept, []) as copy:
            shutil.copyfile(target, copy)
        warn(f"{target} is replaced. What it held is now in {kept}.")


def _examine(recording: Recording, options: Options) -> tuple[Case, dict[int, str]]:
    """Print the topics and the findings. An IMU that no setting can mend is an error."""
    with reading(recording.path), progress("inspect") as shown:
        streams, transforms = read_streams(recording, options.choice, shown.show)
        wheeled = options.settings.platform == "wheeled"
        chosen, topics = choose(recording, streams, options.choice, wheeled)
    lines = [line for it in streams for line in describe(it, chosen.get(it.kind) is it)]
    listed = {stream.topic for stream in streams}
    if others := [topic.name for topic in recording.available if topic.name not in listed]:
        lines.append(textwrap.shorten(f"Other topics: {', '.join(others)}", 300))
    print(printable("\n".join(lines)), flush=True)
    if IMU not in chosen:
        raise no_imu(recording)
    for text in recording.warnings:
        if "time_offset" not in text:  # the findings tell of clocks, with the settings applied
            warn(text)

    case = Case(streams, chosen, transforms, recording.settings)
    for check in CHECKS:
        check(case)
    if WHEEL not in chosen and (odometry := case.odometry()):
        case.note(
            LIKELY,
            f"If {odometry.topic} comes from the wheels, it is worth using: add"
            f" --set platform=wheeled {flag(recording.sensors[WHEEL])}{odometry.topic}",
        )
    in_order = sorted(case.findings, key=lambda it: ("problem", "note", "ok").index(it.level))
    print(printable("\n".join(["", *map(_told, in_order)])))
    return case, topics


def _told(finding: Finding) -> str:
    indent = " " * 18
    lines = textwrap.wrap(
        finding.text, 100, initial_indent=f"{finding.level} ({finding.certainty})".ljust(18),
        subsequent_indent=indent, break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    return "\n".join(
        [*lines, *(f"{indent}set {_assignment(*it)}" for it in finding.remedy.items())]
    )


def _assignment(name: str, value: object) -> str:
    if isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    return f"{name}={json.dumps(value, separators=(',', ':'))}"
