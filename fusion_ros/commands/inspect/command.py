"""The command itself: read, check, tell, and write the settings."""

from __future__ import annotations

import argparse
import filecmp
import itertools
import json
import os
import shlex
import shutil
import sys
import textwrap
from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path

from fusion_ros.commands.inspect import aids, clocks, imus, mounting, readings, signs, turns, units
from fusion_ros.commands.inspect.case import LIKELY, UNSURE, Case, Finding
from fusion_ros.commands.inspect.listing import describe
from fusion_ros.commands.inspect.selection import Selection, free_name, select
from fusion_ros.commands.inspect.streams import read_streams
from fusion_ros.commands.options import add_log_arguments, printable, resolve, warn
from fusion_ros.commands.replay_run import Replay, told
from fusion_ros.commands.terminal import progress
from fusion_ros.core.atomic import atomic_output
from fusion_ros.core.errors import FusionError
from fusion_ros.fusion.notices import Notice
from fusion_ros.fusion.verdict import verdict_of
from fusion_ros.logs.log import Log, open_recording, reading, require_motion, settings_for
from fusion_ros.logs.recording import Recording
from fusion_ros.logs.topics import NONE, flag
from fusion_ros.sensors.registry import type_named_by
from fusion_ros.settings import Settings, changed_values, load_settings
from fusion_ros.settings.files import write_settings_file

# Each is run on every sensor of its type, or on all. In this order, since each check relies on what
# the earlier ones have mended.
CHECKS = (
    ("imu", clocks.check_stamps),
    ("imu", units.check_accel),
    ("imu", imus.check_stuck),
    (None, clocks.check_clock),
    (None, readings.check_valid),
    ("gnss", aids.check_fixes),
    ("mag", aids.check_mag_units),
    ("imu", units.check_gyro),
    ("imu", turns.check_delays),
    ("imu", signs.check_signs),
    ("imu", mounting.check_mounting),
    ("imu", imus.check_agreement),
    ("mag", aids.check_distortion),
    ("orientation", readings.check_orientation),
    ("baro", readings.check_baro),
    ("depth", readings.check_depth),
    ("pose", readings.check_speed),
    ("twist", readings.check_speed),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_arguments(parser, with_filter=False)
    parser.add_argument(
        "--write-config", type=Path, metavar="YAML",
        help="save the settings that the log needs, for `replay` and the nodes",
    )  # fmt: skip
    parser.add_argument("--quick", action="store_true", help="run no filter, and give no verdict")


def run(args: argparse.Namespace) -> None:
    options, target = resolve(args), args.write_config
    with (
        closing(open_recording(options.path, options.settings)) as recording,
        ExitStack() as outputs,
    ):
        inputs = [*recording.files, *options.kept_files]
        scratch = outputs.enter_context(atomic_output(target, inputs)) if target else None
        with reading(recording.path):
            selection = select(recording, options.choice)
        case = _examine(recording, selection)
        values = _values(case.settings)
        if scratch:
            comments = {name: it.text for it in case.findings for name in it.remedy}
            heading = f"Settings that `fusion-ros inspect` found for {options.path.name}."
            doubts = [it.text for it in _left_out(recording, selection) if it.certainty == UNSURE]
            comments[""] = "\n".join([heading, *doubts])
            comments |= (
                {} if values else {"imu.enabled": "The defaults serve; this is one of them."}
            )
            declined = {f"{it.name}_topic": NONE for it in selection.declined}
            write_settings_file(scratch, values or {"imu.enabled": True}, comments, declined)
            _keep_earlier(target, scratch)
    if not args.quick:  # last, so that whoever can't wait for it has lost nothing else
        print(printable(f"\n{_verdict(options.path, case)}"))
    words = ["--config", str(target)]
    if not target:
        words = [word for pair in values.items() for word in ("--set", _assignment(*pair))]
        for it in selection.declined:
            words += (flag(it) + NONE).split(" ", 1)
    command = shlex.join(["fusion-ros", "replay", str(options.path), *words, "--out", "track.csv"])
    print(printable(f"\n{f'Wrote {target}. ' * bool(target)}Next:\n    {command}"))


def _verdict(path: Path, case: Case) -> str:
    """That of the `replay` which is to be run next."""
    settings = load_settings({"state_file": "", "restore_pose": False}, case.settings)
    with closing(open_recording(path, settings)) as recording, progress("filter") as shown:
        if sys.stderr.isatty():
            shown.say("\nRunning the filter for a verdict. Ctrl-C or --quick leaves that out.")
        topics = {it.kind: it.topic for it in case.chosen}
        log = Log(recording, topics, settings).concurrent()
        replay = Replay(log, "eskf", False, shown, is_quiet=True)
        try:
            for _ in replay:
                pass
            verdict = replay.summary()["verdict"]
        except FusionError as error:
            verdict = verdict_of([Notice("error", str(error))])
    has_remedies = any(it.remedy for it in case.findings)
    return "With these settings:\n" * has_remedies + told(verdict)


def _values(settings: Settings) -> dict[str, object]:
    """Those that were changed, but no type that a name gives where another setting adds it."""
    values = changed_values(settings)
    for name, group in settings.added:
        if type_named_by(name) == group.type and group.topic:
            del values[f"{name}.type"]
    return values


def _keep_earlier(target: Path, new: Path) -> None:
    """People edit the file that they were given, so one that differs is copied aside."""
    if target.is_file() and not filecmp.cmp(target, new, shallow=False):
        names = (target.with_name(f"{target.name}.{count}") for count in itertools.count(1))
        kept = next(name for name in names if not os.path.lexists(name))
        with atomic_output(kept, []) as copy:
            shutil.copyfile(target, copy)
        warn(f"{target} is replaced. What it held is now in {kept}.")


def _examine(recording: Recording, selection: Selection) -> Case:
    """Print the topics and the findings. A log that no setting can mend is an error."""
    with reading(recording.path), progress("inspect") as shown:
        streams, transforms = read_streams(recording, selection.topics, shown.show)
    lines = [line for it in streams for line in describe(it)]
    listed = {stream.topic for stream in streams}
    if others := [topic.name for topic in recording.available if topic.name not in listed]:
        lines.append(textwrap.shorten(f"Other topics: {', '.join(others)}", 300))
    lines += [f"note: {text}" for text in recording.notes]
    print(printable("\n".join(lines)), flush=True)
    chosen = [it for it in streams if it.used and it.sensor.settings.enabled]
    require_motion(recording, {it.kind: it.topic for it in chosen})
    for text in recording.warnings:
        if "time_offset" not in text:  # the findings tell of clocks, with the settings applied
            warn(text)

    case = Case(streams, chosen, transforms, settings_for(recording, selection.topics))
    for type_name, check in CHECKS:
        for stream in list(case.chosen):
            if type_name in (None, stream.sensor.type_name) and stream not in case.unfit:
                check(case, stream)
    if not case.clock.is_imu:
        case.note(LIKELY, f"There is no IMU, so estimates come at the pace of {case.clock.topic}.")
    if case.settings.platform != "wheeled" and any(it.sensor.type.rolling for it in chosen):
        case.note(LIKELY, "If the robot does not move sideways, add `platform: wheeled`.")
    findings = [*case.findings, *_left_out(recording, selection)]
    findings.sort(key=lambda it: ("problem", "note", "ok").index(it.level))
    print(printable("\n".join(["", *map(_told, findings)])), flush=True)
    return case


def _left_out(recording: Recording, selection: Selection) -> Iterator[Finding]:
    """Why each topic is not used, and the line that would use it."""
    for topic, types, doubt in selection.left:
        names = [free_name(recording, selection.topics, it) for it in types]
        text = f"{topic} {doubt.replace('NAME', ''.join(names[:1]))}."
        if lines := [f"`{name}.topic:\xa0{topic}`" for name in names]:  # not to be wrapped
            yield Finding("note", UNSURE, f"{text} To use it, add {' or '.join(lines)}.", {})
        else:
            yield Finding("note", LIKELY, f"{text} It is not used.", {})


def _told(finding: Finding) -> str:
    indent = " " * 18
    lines = textwrap.wrap(
        finding.text, 100, initial_indent=f"{finding.level} ({finding.certainty})".ljust(18),
        subsequent_indent=indent, break_long_words=False, break_on_hyphens=False,
    )  # fmt: skip
    lines += [f"{indent}set {_assignment(*it)}" for it in finding.remedy.items()]
    return "\n".join(lines).replace("\xa0", " ")


def _assignment(name: str, value: object) -> str:
    if isinstance(value, list | tuple) and len(value) == 1:
        value = value[0]
    return f"{name}={json.dumps(value, separators=(',', ':'))}"
