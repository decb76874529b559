"""The flags of `fusion-ros evaluate`, and the way through them."""

from __future__ import annotations

import argparse
import functools
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from fusion_ros.commands.evaluate.alignment import ALIGNMENTS
from fusion_ros.commands.evaluate.gaps import Gaps
from fusion_ros.commands.evaluate.metrics import Score
from fusion_ros.commands.evaluate.poses import Poses
from fusion_ros.commands.evaluate.ranking import is_measured, ranked, table
from fusion_ros.commands.evaluate.runner import Runner
from fusion_ros.commands.evaluate.sources import (
    holds_poses,
    is_trajectory_file,
    read_file,
    read_topic,
)
from fusion_ros.commands.evaluate.truth import Truth
from fusion_ros.commands.options import Options, add_log_arguments, printable, resolve, warn
from fusion_ros.core.atomic import atomic_output
from fusion_ros.core.errors import FusionError
from fusion_ros.fusion.filters import FILTERS
from fusion_ros.fusion.mounting import Mount
from fusion_ros.logs import Log
from fusion_ros.logs.log import open_recording
from fusion_ros.settings import load_settings

_DELTA_M = 10.0
_GAP_S = 10.0
_TRUTH_FLAGS = ("truth", "truth_topic", "truth_offset", "align", "delta", "also")
_GAP_FLAGS = ("gap", "period")
_FILTER_FLAGS = ("filter", "all", "smooth", *_GAP_FLAGS)

Outcome = tuple[dict[str, Any], str, dict[str, Score]]  # the method, a line about it, the scores


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_log_arguments(parser)
    parser.epilog = "LOG may also be a finished trajectory (.csv or .tum), to score by --truth."
    add = parser.add_argument
    add("--all", action="store_true", help="rank all the filters")
    add("--smooth", action="store_true", help="score the offline smoothers")
    add("--skip", type=_number(0.0), metavar="S", help="leave the first seconds unscored")
    add("--json", type=Path, metavar="FILE", help="write every figure")

    add = parser.add_argument_group("with a truth").add_argument
    add("--truth", type=Path, metavar="FILE",
        help=".csv, .tum, or a bag with --truth-topic (default: LOG/truth.csv)")  # fmt: skip
    add("--truth-topic", metavar="TOPIC", help="a NavSatFix, Odometry or pose topic")
    add("--truth-offset", type=_number(-4e9, 4e9), metavar="S", help="added to its stamps")
    add("--align", choices=ALIGNMENTS, help="default: yaw if the truth has a frame of its own")
    add("--delta", type=_number(1e-3), metavar="M",
        help=f"the length of path for the relative error (default: {_DELTA_M:g})")  # fmt: skip
    add("--also", action="append", metavar="SOURCE",
        help="rank another filter's output too: a .csv, a .tum, or a topic")  # fmt: skip

    add = parser.add_argument_group("with no truth").add_argument
    add("--gap", type=_number(0.1), metavar="S",
        help=f"how long the receiver is withheld (default: {_GAP_S:g})")  # fmt: skip
    add("--period", type=_number(0.1), metavar="S", help="from gap to gap (default: 3 gaps)")


def run(args: argparse.Namespace) -> None:
    options = resolve(args)
    is_finished = _is_finished(args, options)
    _settle_flags(args, is_finished)
    with ExitStack() as stack:
        log = None if is_finished else stack.enter_context(options.open_log())
        if log:  # each filter starts afresh, and leaves no trace
            fresh = load_settings({"state_file": "", "restore_pose": False}, log.settings)
            log = replace(log, settings=fresh)
        inputs = [args.log, *options.kept_files, *(log.files if log else ()), *(args.also or ())]
        truth = _truth(args, options, log, inputs) if args.truth or args.truth_topic else None
        scratch = args.json and stack.enter_context(atomic_output(args.json, inputs))
        if truth:
            method, heading, scores = _against_truth(args, options, log, truth)
        else:
            assert log is not None
            method, heading, scores = _in_gaps(args, options, log)
        if not any(map(is_measured, scores.values())):
            raise FusionError(
                "there is nothing to compare: the reference has no position or attitude at the "
                f"times when {', '.join(scores)} gives one. Try another --filter or truth."
            )
        results = ranked(scores)
        if scratch:
            facts = {"log": str(args.log), "smooth": args.smooth, **method, "results": results}
            scratch.write_text(json.dumps(facts, indent=2) + "\n", "utf-8")
    print(printable(f"{heading}\n{table(results)}"))


def _number(least: float, most: float = 1e6) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= float(text) <= most:
            raise argparse.ArgumentTypeError(f"{text} is not between {least:g} and {most:g}")
        return float(text)

    return number


def _given(args: argparse.Namespace, names: tuple[str, ...]) -> str:
    used = (name for name in names if all(getattr(args, name) is not v for v in (None, False)))
    return next((f"--{name.replace('_', '-')}" for name in used), "")


def _is_finished(args: argparse.Namespace, options: Options) -> bool:
    """Whether LOG is a trajectory. One file may as well hold the readings of all the sensors."""
    if args.log.is_dir() or not is_trajectory_file(args.log):
        return False
    if args.log.suffix.lower() == ".tum":
        return True
    try:
        with closing(open_recording(args.log, options.settings)) as recording:
            types = [recording.sensors[k].type for it in recording.available for k in it.kinds]
    except FusionError:
        types = []
    if any(it.inertial for it in types):
        return False
    has_wheels = any(it.rolling for it in types)  # or it is a trajectory with its speed
    if args.truth and not _given(args, _FILTER_FLAGS):
        if has_wheels:
            text = f"note: {args.log} is scored as it is. To run a filter on it, give --filter."
            print(printable(text), file=sys.stderr)
        return True
    return not has_wheels and holds_poses(args.log)  # else the log's reader says what it lacks


def _settle_flags(args: argparse.Namespace, is_finished: bool) -> None:
    """Find a truth that lies in the log's folder, and refuse any flag that would have no effect."""
    given = functools.partial(_given, args)
    if args.all and args.filter:
        raise FusionError("--all runs every filter, so leave out --filter.")
    if is_finished:
        if args.truth is None:
            raise FusionError(
                f"{args.log} is taken for a finished trajectory, which needs --truth. A filter "
                "needs an IMU or wheels too; `fusion-ros inspect` says which columns are read."
            )
        if flag := given(_FILTER_FLAGS):
            raise FusionError(f"{flag} is for running filters, but {args.log} is a trajectory.")
    elif given(_GAP_FLAGS):
        if flag := given(_TRUTH_FLAGS):
            raise FusionError(f"{given(_GAP_FLAGS)} scores with no truth, so leave out {flag}.")
    elif args.truth is None and args.truth_topic is None:
        beside = (args.log / name for name in ("truth.csv", "truth.csv.gz"))
        args.truth = next(filter(os.path.isfile, beside), None)
        if args.truth is None and (flag := given(_TRUTH_FLAGS)):
            raise FusionError(f"{flag} needs --truth or --truth-topic.")


def _runner(args: argparse.Namespace, options: Options) -> Runner:
    return Runner(FILTERS if args.all else (options.filter,), args.smooth)


def _truth(
    args: argparse.Namespace, options: Options, log: Log | None, inputs: list[Path]
) -> Truth:
    path, topic, settings = args.truth, args.truth_topic, (log or options).settings
    # `gnss.position` is that of the filters' antenna, which the truth need not share.
    apart = load_settings({"gnss.position": (), "external.position": ()}, settings)
    if topic is None:
        poses, mount = read_file(path), Mount()
        inputs.append(path)
    elif path is None and log:
        users = [it for it in log.sensors if log.topics[it.kind].lstrip("/") == topic.lstrip("/")]
        poses, mount = read_topic(log.recording, topic, settings if users else apart, users)
        if users:
            warn(f"{topic} is both the truth and an input, which flatters the filters.")
    else:
        with closing(open_recording(path)) as recording:
            poses, mount = read_topic(recording, topic, apart)
        inputs += recording.files
        for text in recording.warnings:
            warn(text)
    poses = replace(poses, stamp_ns=poses.stamp_ns + round((args.truth_offset or 0.0) * 1e9))
    name = topic or str(path)
    return Truth(name, poses, mount, settings.datum, args.align, args.delta or _DELTA_M)


def _against_truth(
    args: argparse.Namespace, options: Options, log: Log | None, truth: Truth
) -> Outcome:
    def finished(source: str) -> Poses:
        if log is None or is_trajectory_file(Path(source)):
            return read_file(Path(source))
        return read_topic(log.recording, source, log.settings)[0]

    def estimates() -> Iterator[tuple[str, Poses]]:
        """One at a time, since each is as long as the log."""
        if log is None:
            yield str(args.log), read_file(args.log)
        else:
            yield from _runner(args, options).run(log)
        yield from others.items()

    others = {source: finished(source) for source in args.also or ()}  # fail before the long part
    scores: dict[str, Score] = {}
    for name, estimate in estimates():
        if not scores:
            truth = truth.during(name, estimate, args.skip or 0.0)
        scores[name] = truth.score(estimate)
    heading = f"Against {truth.name}"
    if any(score["relative_m"] for score in scores.values()):
        heading += f"; relative error over {truth.delta_m:g} m"
    method = {"truth": truth.name, "delta_m": truth.delta_m, "skip_s": args.skip or 0.0}
    return method, f"{heading}.", scores


def _in_gaps(args: argparse.Namespace, options: Options, log: Log) -> Outcome:
    gap_s = args.gap or _GAP_S
    period_s = args.period or 3.0 * gap_s
    if period_s <= gap_s:
        raise FusionError(f"--period must be longer than --gap, which is {gap_s:g} s.")
    gaps = Gaps(log, gap_s, period_s, args.skip)
    scores = {name: gaps.score(poses) for name, poses in _runner(args, options).run(gaps.log)}
    heading = f"With no truth: against withheld fixes, in {gaps.method['gaps']} × {gap_s:g} s."
    return gaps.method, heading, scores
