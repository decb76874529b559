"""The navigation figures of `eskf` on logs that had no say in the choice of its constants.

The candidates are the defaults, and each constant below made three times smaller and larger. For
each log, the candidate that is best over all scenarios on the other logs is scored on that one.
"""

from __future__ import annotations

import argparse
import importlib
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # before numpy loads; the workers are processes

import numpy as np
from scoring import navigation
from scoring.runs import Method
from scoring.scenarios import SCENARIOS

# Those that the scores depend on most, and that no kernel has compiled in.
CONSTANTS = (
    "sensors.body_velocity.SUSPENSION",
    "sensors.body_velocity.CRUISE_WALK",
    "sensors.body_velocity.WIND_WALK",
)
FACTOR = 3.0

Candidate = tuple[str, float]  # a constant, and the factor on it
Ratios = dict[tuple[str, str], float]  # by scenario and log


def adopt(constant: str, factor: float) -> None:
    path, _, name = constant.rpartition(".")
    module = importlib.import_module(f"fusion_ros.{path}")
    setattr(module, name, factor * getattr(module, name))


def ratios_of(candidate: Candidate, logs: list[Path], workers: int) -> Ratios:
    with ProcessPoolExecutor(workers, initializer=adopt, initargs=candidate) as pool:
        jobs = {
            (scenario, log.name): pool.submit(
                navigation.score, Method("eskf", False), scenario, log, 0
            )
            for log in logs
            for scenario in SCENARIOS
        }
        return {key: score.ratio for key, job in jobs.items() if (score := job.result())}


def mean(ratios: list[float]) -> float:
    return float(np.exp(np.mean(np.log(ratios))))


def best_without(log: str, results: dict[Candidate, Ratios]) -> Candidate:
    return min(results, key=lambda it: mean([r for key, r in results[it].items() if key[1] != log]))


def row(title: str, ratios: Ratios) -> str:
    means = (mean([r for key, r in ratios.items() if key[0] == each]) for each in SCENARIOS)
    cells = (f"{value:.3f}" for value in (*means, max(ratios.values())))
    return f"| {title} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2, help="worker processes")
    args = parser.parse_args()
    folder = Path(os.environ.get("FUSION_ROS_DATA") or os.devnull, "logs", "navigation")
    logs = [mark.parent for mark in sorted(folder.glob("*/log.json"))]
    if len(logs) < 2 or args.jobs < 1:
        parser.error("set FUSION_ROS_DATA to the folder with logs/navigation; --jobs is 1 or more.")

    print(f"| Candidate | {' | '.join(SCENARIOS)} | Worst |\n{'|---' * (len(SCENARIOS) + 2)}|")
    others = [(constant, factor) for constant in CONSTANTS for factor in (1.0 / FACTOR, FACTOR)]
    results, titles = {}, {}
    for candidate in [(CONSTANTS[0], 1.0), *others]:
        constant, factor = candidate
        titles[candidate] = "Defaults" if factor == 1.0 else f"`{constant}` × {factor:.2g}"
        results[candidate] = ratios_of(candidate, logs, args.jobs)
        print(row(titles[candidate], results[candidate]), flush=True)
    chosen = {log.name: best_without(log.name, results) for log in logs}
    left_out = {key: results[chosen[key[1]]][key] for key in results[others[0]]}
    print(row("**Each log left out**", left_out), end="\n\n")
    for log, candidate in chosen.items():
        print(f"Without {log}: {titles[candidate]}")


if __name__ == "__main__":
    main()
