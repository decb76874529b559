"""Drive two robots round a loop in Gazebo, indoors and outdoors, steering only by a live eskf_node.

The exit status is 1 unless each truly closes its loop, with `odom` better than the wheels alone.
"""

from __future__ import annotations

import argparse
import os
import signal
import sys
import tempfile
from importlib.util import find_spec
from itertools import product
from pathlib import Path

from demo import keep_dds_local
from sim.gazebo import find_python
from sim.robots import ROBOTS

from fusion_ros.commands.figures import check_plot_name
from fusion_ros.core.errors import FusionError

PLACES = ("indoors", "outdoors")


def run(args: argparse.Namespace, scratch: Path) -> bool:
    check_plot_name(args.plot)
    python = find_python()
    for package in ("rclpy", "robot_localization"):  # the second has the type of `fromLL`
        if find_spec(package) is None:
            raise FusionError(f"it needs ROS 2 with {package}. Install that, and source it.")
    from sim.drive import drive_loop
    from sim.log import save_log
    from sim.plot import plot
    from sim.score import Score

    scores = []
    for place, robot in product(args.place or PLACES, args.robot or ROBOTS):
        print(f"\n{robot}, {place}:", flush=True)
        drive = drive_loop(python, ROBOTS[robot], place, args.seed, scratch)
        if args.logs:
            save_log(args.logs / drive.name, drive.readings)
        scores.append(Score(drive))
        print(*(f"  {line}" for line in scores[-1].lines()), sep="\n")
    plot(args.plot, scores)
    passed = sum(not any(score.failures()) for score in scores)
    print(f"\n{passed} of {len(scores)} drives passed. The tracks are in {args.plot}")
    return passed == len(scores)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--robot", choices=ROBOTS, action="append", help="only this one")
    parser.add_argument("--place", choices=PLACES, action="append", help="only there")
    parser.add_argument("--seed", type=int, default=1, help="of the sensors' noise and biases")
    parser.add_argument("--plot", type=Path, default=Path("out/sim.png"), help="where to save it")
    parser.add_argument("--logs", type=Path, help="save each drive as a CSV folder in here")
    parser.add_argument("--domain", type=int, help="a ROS_DOMAIN_ID; by default not your robot's")
    args = parser.parse_args()
    if not 0 <= args.seed < 2**32:
        parser.error("--seed is a whole number from 0 to 4294967295")
    for number in (signal.SIGTERM, signal.SIGHUP):  # an exception, unlike these, stops the rest
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    keep_dds_local()
    if args.domain is not None:
        os.environ["ROS_DOMAIN_ID"] = str(args.domain)
    try:
        with tempfile.TemporaryDirectory() as folder:
            os.environ["ROS_LOG_DIR"] = folder
            return 0 if run(args, Path(folder)) else 1
    except FusionError as error:
        print(f"sim: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


if __name__ == "__main__":
    sys.exit(main())
