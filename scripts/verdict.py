"""Try the verdict as a classifier: on simulated runs, clean and faulty, and on real recordings.

The rules and limits were chosen on seeds 0 to 3, 10 to 17 and 20 to 27, and on the recordings.
Figures from those flatter it, so the default seeds are others.
"""

from __future__ import annotations

import argparse
import importlib
import json
import os
import sys
from collections import Counter
from pathlib import Path

from fusion_ros import Fusion
from fusion_ros.logs import open_log
from fusion_ros.settings import load_settings

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
trials = importlib.import_module("support.trials")


def simulated(faulty_seeds: list[int], clean_seeds: list[int]) -> None:
    count = Counter[str]()
    for seed in dict.fromkeys([*faulty_seeds, *clean_seeds]):
        for robot in trials.ROBOTS:
            clean = trials.run(trials.Trial(robot, seed))
            count.update({"clean": 1, "false alarms": bool(clean.concerns)})
            if clean.concerns:
                print(
                    f"false alarm: {robot}, seed {seed}, {clean.errors.round(1)}", *clean.concerns
                )
            for trial in trials.faults_of(robot, seed) if seed in faulty_seeds else ():
                result = trials.run(trial)
                count["faulty"] += 1
                if not result.is_harmed(clean):
                    continue
                names = set().union(*result.named())
                is_named = trial.sensor in names
                count.update({"harmful": 1, "flagged": bool(result.concerns), "named": is_named})
                count["named with at most one other"] += is_named and len(names) <= 2
                count["named alone"] += names == {trial.sensor}
                if not is_named:
                    what = "misnamed" if result.concerns else "missed"
                    print(f"{what}: {trial}, {result.errors.round(1)}", *sorted(names), flush=True)
    print(f"{count['false alarms']} false alarms in {count['clean']} clean runs")
    print(f"{count['harmful']} of {count['faulty']} faults did harm. Of those:")
    for key in ("flagged", "named", "named with at most one other", "named alone"):
        print(f"  {key}: {count[key]}, {100 * count[key] / max(count['harmful'], 1):.1f} %")


def recorded(data: Path) -> None:
    """Whether each verdict is right is for the reader to say, by the recording's SOURCE.md."""
    for group in ("navigation", "odometry", "flight"):
        for facts in sorted((data / "logs" / group).glob("*/log.json")):
            wheeled = json.loads(facts.read_text())["wheeled"]
            settings = load_settings({"platform": "wheeled"} if wheeled else {})
            with open_log(facts.parent, settings=settings) as log:
                fusion = Fusion(log.settings, topics=log.topics)
                for item in log:
                    fusion.feed(item)
            verdict = fusion.health(whole_run=True)["verdict"]
            print(f"{facts.parent.name}: {verdict['message']}", *verdict["concerns"], sep="\n  ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="*", default=[40], help="of the faulty runs")
    parser.add_argument("--clean-seeds", type=int, nargs="*", default=list(range(40, 48)))
    args = parser.parse_args()
    simulated(args.seeds, args.clean_seeds)
    if data := os.environ.get("FUSION_ROS_DATA"):
        recorded(Path(data))


if __name__ == "__main__":
    main()
