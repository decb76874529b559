"""`fusion-ros replay`: a log goes through a filter, and into files."""

from __future__ import annotations

import argparse
import itertools
import json
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from fusion_ros.commands.options import (
    add_log_arguments,
    by_sensor,
    printable,
    resolve,
    topics_used,
)
from fusion_ros.commands.replay_run import Replay, told
from fusion_ros.commands.report import Report
from fusion_ros.commands.terminal import progress
from fusion_ros.core.atomic import atomic_output, cannot_write, same_file
from fusion_ros.core.errors import FusionError
from fusion_ros.logs.writers.estimates import WRITERS, format_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_arguments(parser)
    parser.add_argument(
        "--out", type=Path, action="append", default=[], metavar="FILE",
        help="the estimates: .csv, .mcap (a ROS 2 bag), .tum or .gpx; may be given several times",
    )  # fmt: skip
    parser.add_argument("--smooth", action="store_true", help="use later samples too")
    parser.add_argument("--summary", type=Path, metavar="JSON", help="counts, health and timing")
    parser.add_argument("--report", type=Path, metavar="HTML", help="a page of plots and warnings")


def run(args: argparse.Namespace) -> None:
    paths = [path for path in (*args.out, args.summary, args.report) if path]
    if not paths:
        raise FusionError("there is nothing to write. Give --out FILE, --summary or --report.")
    for first, second in itertools.combinations(paths, 2):
        if same_file(first, second) and not first.is_char_device():
            raise FusionError(f"{second} is named for two outputs. Give each its own file.")
    options = resolve(args)
    if (state := options.state_file) and any(same_file(state, path) for path in paths):
        raise FusionError(
            f"{state} is named for `state_file` and an output. Give each its own file."
        )
    # No output takes its name until all of them are whole.
    with options.open_log() as log, ExitStack() as outputs:
        scratch = {path: outputs.enter_context(atomic_output(path, log.files)) for path in paths}
        formats = {path: format_of(path) for path in args.out}
        report = Report(log.settings) if args.report else None
        print(printable(topics_used(log)), flush=True)
        with progress("replay") as shown, ExitStack() as files:
            watch = report.add_samples if report else None
            replay = Replay(log, options.filter, args.smooth, shown, watch)
            writers = {}
            for path, ending in formats.items():
                files.enter_context(_writing(path))
                writers[path] = files.enter_context(WRITERS[ending](scratch[path], log.settings))
            for estimates in replay:
                for path, write in writers.items():
                    with _writing(path):
                        write(estimates)
                if report:
                    report.add_estimates(estimates)
        summary = replay.summary()
        if args.summary:
            with _writing(args.summary):
                scratch[args.summary].write_text(json.dumps(summary, indent=2) + "\n", "utf-8")
        if report:
            with _writing(args.report):
                scratch[args.report].write_text(report.page(summary), "utf-8", "replace")
    print(printable(_outcome(summary, paths)))


@contextmanager
def _writing(path: Path) -> Iterator[None]:
    """With several outputs open, name the one that failed."""
    try:
        yield
    except OSError as error:
        raise cannot_write(path, error) from error


def _outcome(summary: dict, paths: list[Path]) -> str:
    lines = [
        f"{summary['filter']}: {summary['estimates']} estimates over {summary['duration_s']:.1f} s;"
        f" at the end: {summary['estimate']['state']}"
    ]
    rows = []
    for name, status in summary["inputs"].items():
        if status["received"]:
            counts = [f"{status['accepted']} of {status['received']} used"]
            counts += [f"{count} {reason}" for reason, count in status["rejected"].items()]
            rows.append((name, ", ".join(counts)))
    lines += [*by_sensor(rows), told(summary["verdict"])]
    return "\n".join([*lines, f"wrote {', '.join(map(str, paths))}"])
