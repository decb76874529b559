"""The flags of `fusion-ros evaluate`, and the way through them."""

from __future__ import annotations

import argparse
import json
from collections.abc import Callable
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
from fusion_ros.commands.evaluate.sources import is_trajectory_file, read_file, read_topic
from fusion_ros.commands.evaluate.truth import Truth
from fusion_ros.commands.options import Options, add_log_arguments, printable, resolve, warn
from fusion_ros.core.errors import FusionError
from fusion_ros.fusion.filters import FILTERS, new_estimator
from fusion_ros.logs import Log
from fusion_ros.logs.atomic import atomic_output
from fusion_ros.logs.log import open_recording
from fusion_ros.logs.topics import NONE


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
        help=".csv, .tum, a bag with --truth-topic, or `none` (default: the folder's truth.csv)")  # fmt: skip
    add("--truth-topic", metavar="TOPIC", help="a NavSatFix, Odometry or pose topic")
    add("--truth-offset", type=_number(-4e9), default=0.0, metavar="S", help="added to its stamps")
    add("--align", choices=ALIGNMENTS, help="default: yaw if the truth has a frame of its own")
    add("--delta", type=_number(1e-3), default=10.0, metavar="M",
        help="the length of path for the relative error (default: 10)")  # fmt: skip
    add("--also", action="append", default=[], metavar="SOURCE",
        help="rank another filter's output too: a .csv, a .tum, or a topic of the log")  # fmt: skip

    add = parser.add_argument_group("with no truth").add_argument
    add("--gap", type=_number(0.1), default=10.0, metavar="S",
        help="how long the receiver is withheld (default: 10)")  # fmt: skip
    add("--period", type=_number(0.1), metavar="S", help="from gap to gap (default: 3 gaps)")


def run(args: argparse.Namespace) -> None:
    options = resolve(args)
    with ExitStack() as stack:
        log = None if is_trajectory_file(args.log) else stack.enter_context(options.open_log())
        inputs = [args.log, *options.config_files, *(log.files if log else ()), *args.also]
        truth = _truth(args, options, log, inputs)
        scratch = args.json and stack.enter_context(atomic_output(args.json, inputs))
        if truth:
            method, heading, scores = _against_truth(args, options, log, truth)
        else:
            method, heading, scores = _in_gaps(args, options, log)
        if not any(map(is_measured, scores.values())):
            raise FusionError(
                f"there is nothing to compare: the reference has no position or attitude at the "
                f"times when {', '.join(scores)} gives one. Try another --filter or truth."
            )
        results = ranked(scores)
        if scratch:
            facts = {"log": str(args.log), "smooth": args.smooth, **method, "results": results}
            scratch.write_text(json.dumps(facts, indent=2) + "\n", "utf-8")
    print(printable(f"{heading}\n{table(results)}"))


def _number(least: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not least <= float(text) <= 4e9:
            raise argparse.ArgumentTypeError(f"{text} is not between {least:g} and 4e9")
        return float(text)

    return number


def _filters(args: argparse.Namespace, options: Options) -> list[str]:
    if not args.all:
        return [options.filter]
    if args.filter:
        raise FusionError("--all runs every filter, so leave out --filter.")
    if not args.smooth:
        return list(FILTERS)
    return [name for name in FILTERS if hasattr(new_estimator(name, options.settings), "smooth")]


def _truth(
    args: argparse.Namespace, options: Options, log: Log | None, inputs: list[Path]
) -> Truth | None:
    path, topic = args.truth, args.truth_topic
    if path is None and topic is None:
        beside = (args.log / name for name in ("truth.csv", "truth.csv.gz"))
        path = next((file for file in beside if file.is_file()), None)
    if topic is None and (path is None or str(path) == NONE):
        return None
    if topic is None:
        poses = read_file(path)
        inputs.append(path)
    elif path is None and log:
        poses = read_topic(log.recording, topic, options.settings)
        if topic.lstrip("/") in (name.lstrip("/") for name in log.topics.values()):
            warn(f"{topic} is both the truth and an input, which flatters the filters.")
    else:
        with closing(open_recording(path or args.log)) as recording:
            poses = read_topic(recording, topic, options.settings)
            inputs += recording.files
    poses = replace(poses, stamp_ns=poses.stamp_ns + round(args.truth_offset * 1e9))
    datum = options.settings.datum
    return Truth(topic or str(path), poses, datum, args.align, args.delta, args.skip or 0.0)


def _against_truth(
    args: argparse.Namespace, options: Options, log: Log | None, truth: Truth
) -> tuple[dict[str, Any], str, dict[str, Score]]:
    def finished(source: str) -> Poses:
        if log is None or is_trajectory_file(Path(source)):
            return read_file(Path(source))
        return read_topic(log.recording, source, options.settings)

    sources = args.also if log else [str(args.log), *args.also]
    scores = {source: truth.score(source, finished(source)) for source in sources}
    if log:
        runner = Runner(args.smooth)
        for name in _filters(args, options):
            scores[name] = truth.score(name, runner.run(log, name).poses)
    method = {"truth": truth.name, "delta_m": truth.delta_m, "skip_s": truth.skip_s}
    return method, f"Against {truth.name}; relative error over {truth.delta_m:g} m.", scores


def _in_gaps(
    args: argparse.Namespace, options: Options, log: Log | None
) -> tuple[dict[str, Any], str, dict[str, Score]]:
    if log is None or args.also:
        raise FusionError("a finished trajectory is scored by a truth. Give --truth.")
    period_s = args.period or 3.0 * args.gap
    if not args.gap < period_s <= 4e9:
        raise FusionError(f"--period must be longer than --gap, which is {args.gap:g} s.")
    gaps, runner = Gaps(log, args.gap, period_s, args.skip), Runner(args.smooth)
    scores = {name: gaps.score(runner, name) for name in _filters(args, options)}
    heading = "With no truth: against the fixes withheld in {gaps} gaps of {gap_s:g} s."
    return gaps.method, heading.format(**gaps.method), scores
