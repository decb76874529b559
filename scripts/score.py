"""Accuracy on the recordings in FUSION_ROS_DATA, as Markdown, with each target beside its figure.

With no --filter it scores each filter and scenario that has a target. The scenarios are defined in
scoring/scenarios.py and scoring/attitude.py.

    make score
    make score ARGS="--filter eskf --scenario outage --seed 1"
    make score ARGS="--filter complementary --smooth --log broad_27_vibration"
"""

from __future__ import annotations

import argparse
import os
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads; the workers are processes

from scoring import attitude, navigation, scenarios, tables
from scoring.runs import Method

from fusion_ros.fusion import FILTERS

SCENARIOS = (*scenarios.SCENARIOS, *attitude.SCENARIOS)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--filter", action="append", choices=FILTERS, help="may be repeated")
    parser.add_argument("--smooth", action="store_true", help="score only the smoothers")
    parser.add_argument("--scenario", action="append", choices=SCENARIOS, help="may be repeated")
    parser.add_argument("--log", action="append", help="only this recording; may be repeated")
    parser.add_argument("--seed", type=int, default=0, help="of the noise added to the fixes")
    parser.add_argument("--jobs", type=int, default=2, help="worker processes")
    args = parser.parse_args()
    if args.jobs < 1 or args.seed < 0:
        parser.error("--jobs must be 1 or more, and --seed 0 or more.")

    folder = Path(os.environ.get("FUSION_ROS_DATA") or os.devnull, "logs")
    marks = [*folder.glob("navigation/*/log.json"), *folder.glob("attitude/*/truth.csv.gz")]
    logs = {mark.parent.name: mark.parent for mark in sorted(marks)}
    if not logs:
        parser.error("set FUSION_ROS_DATA to the folder with logs/navigation and logs/attitude.")
    if unknown := set(args.log or ()) - logs.keys():
        parser.error(f"no recording {', '.join(sorted(unknown))}. There are: {', '.join(logs)}.")
    args.logs = [path for name, path in logs.items() if not args.log or name in args.log]
    return args


def chosen(args: argparse.Namespace) -> list[tuple[Method, str]]:
    """Each method with each scenario that it is to be scored in."""
    if args.filter:
        pairs = [(Method(name, args.smooth), each) for name in args.filter for each in SCENARIOS]
    else:
        pairs = [(method, each) for method, targets in tables.TARGETS.items() for each in targets]
        pairs += [(method, each) for method in tables.LIKE_ESKF for each in scenarios.SCENARIOS]
    return [
        (method, scenario)
        for method, scenario in pairs
        if scenario in (args.scenario or SCENARIOS)
        and (method.smooth or not args.smooth)
        and (method.filter != "attitude_ekf" or scenario in attitude.SCENARIOS)
    ]


def score_all(pool: Executor, args: argparse.Namespace) -> tuple[dict, dict]:
    """The navigation scores and the attitude scores, by method and scenario."""
    jobs = []
    for key in chosen(args):
        for log in args.logs:
            if log.parent.name == "attitude" and key[1] in attitude.SCENARIOS:
                jobs.append((1, key, pool.submit(attitude.score, *key, log)))
            elif log.parent.name == "navigation" and key[1] in scenarios.SCENARIOS:
                jobs.append((0, key, pool.submit(navigation.score, *key, log, args.seed)))
    results: tuple[dict, dict] = ({}, {})
    for card, key, job in jobs:
        if score := job.result():
            results[card].setdefault(key, []).append(score)
    return results


def main() -> None:
    args = arguments()
    pool = ProcessPoolExecutor(args.jobs)
    try:
        positions, attitudes = score_all(pool, args)
    finally:
        pool.shutdown(cancel_futures=True)
    if not positions and not attitudes:
        raise SystemExit("None of these recordings has what these scenarios need.")
    if positions:
        print(*tables.navigation_tables(positions), sep="\n")
    if attitudes:
        print(*tables.attitude_tables(attitudes), sep="\n")


if __name__ == "__main__":
    main()
