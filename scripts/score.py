"""Accuracy on the recordings in FUSION_ROS_DATA, as Markdown, with each target beside its figure.

With no --filter it scores each filter and scenario that has a target. The scenarios are defined in
scoring/scenarios.py, scoring/odometry.py and scoring/attitude.py.

    make score
    make score ARGS="--card odometry --filter eskf"
    make score ARGS="--filter eskf --scenario outage --seed 1"
    make score ARGS="--filter complementary --smooth --log broad_27_vibration"
"""

from __future__ import annotations

import argparse
import functools
import os
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads; the workers are processes

from scoring import attitude, navigation, odometry, scenarios, tables
from scoring.runs import Method

from fusion_ros.fusion import FILTERS

# Each scorecard's scenarios. Its recordings are in the folder of its name.
CARDS = {
    "navigation": scenarios.SCENARIOS,
    "odometry": odometry.SCENARIOS,
    "attitude": attitude.SCENARIOS,
}
SCENARIOS = tuple(scenario for card in CARDS.values() for scenario in card)


def arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--card", action="append", choices=CARDS, help="only this scorecard")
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
    patterns = ("navigation/*/log.json", "odometry/*/log.json", "attitude/*/truth.csv.gz")
    logs = [mark.parent for pattern in patterns for mark in sorted(folder.glob(pattern))]
    names = dict.fromkeys(log.name for log in logs)
    if not logs:
        parser.error("set FUSION_ROS_DATA to the folder with logs/navigation and the others.")
    if unknown := set(args.log or ()) - names.keys():
        parser.error(f"no recording {', '.join(sorted(unknown))}. There are: {', '.join(names)}.")
    args.logs = [log for log in logs if log.name in (args.log or names)]
    return args


def chosen(args: argparse.Namespace) -> list[tuple[Method, str]]:
    """Each method with each scenario that it is to be scored in."""
    if args.filter:
        pairs = [(Method(name, args.smooth), each) for name in args.filter for each in SCENARIOS]
    else:
        pairs = [(method, each) for method, targets in tables.TARGETS.items() for each in targets]
        of_position = (*scenarios.SCENARIOS, *odometry.SCENARIOS)
        pairs += [(method, each) for method in tables.LIKE_ESKF for each in of_position]
    return [
        (method, scenario)
        for method, scenario in pairs
        if scenario in (args.scenario or SCENARIOS)
        and (method.smooth or not args.smooth)
        and (method.filter != "attitude_ekf" or scenario in attitude.SCENARIOS)
    ]


def score_all(pool: Executor, args: argparse.Namespace) -> dict[str, dict]:
    """The scores of each card, by method and scenario."""
    scorers: dict[str, Callable] = {
        "navigation": functools.partial(navigation.score, seed=args.seed),
        "odometry": odometry.score,
        "attitude": attitude.score,
    }
    jobs = [
        (card, key, pool.submit(scorers[card], *key, log))
        for key in chosen(args)
        for log in args.logs
        if (card := log.parent.name) in (args.card or CARDS) and key[1] in CARDS[card]
    ]
    results: dict[str, dict] = {card: {} for card in CARDS}
    for card, key, job in jobs:
        if score := job.result():
            results[card].setdefault(key, []).append(score)
    return results


def main() -> None:
    args = arguments()
    pool = ProcessPoolExecutor(args.jobs)
    try:
        results = score_all(pool, args)
    finally:
        pool.shutdown(cancel_futures=True)
    if not any(results.values()):
        raise SystemExit("None of these recordings has what these scenarios need.")
    for card, write in (
        ("navigation", tables.navigation_tables),
        ("odometry", tables.odometry_tables),
        ("attitude", tables.attitude_tables),
    ):
        if results[card]:
            print(*write(results[card]), sep="\n")


if __name__ == "__main__":
    main()
