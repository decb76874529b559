"""Each filter's time on a real drive, as a multiple of VQF's on the same IMU samples.

A filter's time is `filter_seconds` of `fusion-ros replay` with the default settings: CPU time
without reading, writing or compiling. VQF's is that of its 6-axis batch call, timed before and
after each replay. Other work on the machine only adds to either, so the least of each counts.

A last row gives the ESKF's time with ten simulated sensors, over that with the IMU alone.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import vqf

from fusion_ros import simulation as sim
from fusion_ros.core.kernel import COMPILED
from fusion_ros.fusion import FILTERS, Fusion
from fusion_ros.settings import load_settings

DRIVE = "logs/navigation/rtkexplorer_drive"
VQF_CALLS = 10
# The most that a filter may take, in multiples of VQF: (compiled, interpreted).
TARGETS = {"complementary": (5, None), "eskf": (25, 400), "ekf": (30, None), "ukf": (100, None)}
TEN_SENSORS_TARGET = 10


def vqf_seconds(gyro: np.ndarray, accel: np.ndarray) -> float:
    times = []
    for _ in range(VQF_CALLS):
        start = time.process_time()
        vqf.VQF(0.01).updateBatch(gyro, accel)
        times.append(time.process_time() - start)
    return min(times)


def filter_seconds(log: Path, name: str, compiled: bool) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        summary = Path(scratch, "summary.json")
        command = ["-m", "fusion_ros", "replay", log, "--filter", name, "--summary", summary]
        environment = os.environ | {"FUSION_ROS_NUMBA": str(int(compiled))}
        done = subprocess.run(
            [sys.executable, *command], env=environment, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"{name} failed: {done.stderr.strip()}")
        return json.loads(summary.read_text(encoding="utf-8"))["filter_seconds"]


def ten_sensors_row(repeats: int) -> str:
    trajectory, car = sim.car(120.0 if COMPILED else 30.0)
    one = sim.Sensors(replace(car.imu, rate_hz=100.0))
    ten = replace(
        one, mag=sim.Magnetometer(field=(0.0, 21e-6, -43e-6)), gnss=sim.Gnss(), wheel=sim.Wheels(),
        orientation=sim.Orientation(), baro=sim.Barometer(), pose=sim.Pose(), twist=sim.Twist(),
        more={"imu2": one.imu, "gnss2": sim.Gnss()},
    )  # fmt: skip
    runs = [sim.simulate(trajectory, sensors) for sensors in (one, ten)]

    def seconds(run: sim.Run) -> float:
        fusion, samples = Fusion(load_settings(run.settings)), run.samples
        start = time.process_time()
        fusion.feed(samples)
        return time.process_time() - start

    # The first round also loads the kernels.
    alone, together = np.min([list(map(seconds, runs)) for _ in range(repeats + 1)], axis=0)
    ratio = together / alone
    cell = f"{ratio:.1f}{verdict(ratio, TEN_SENSORS_TARGET)}"
    cells = (cell, "not run") if COMPILED else ("not run", cell)
    return f"| `eskf`, ten sensors over the IMU alone | {' | '.join(cells)} |"


def verdict(ratio: float, target: int | None) -> str:
    return f" ({'' if ratio <= target else '**misses** '}≤ {target})" if target else ""


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--filter", action="append", choices=FILTERS, help="may be repeated")
    parser.add_argument("--repeats", type=int, default=3, help="of each compiled replay")
    parser.add_argument("--compiled-only", action="store_true", help="skip the slow column")
    args = parser.parse_args()
    log = Path(os.environ.get("FUSION_ROS_DATA") or os.devnull, DRIVE)
    if not log.is_dir():
        parser.error(f"set FUSION_ROS_DATA to the folder with {DRIVE}.")
    if args.repeats < 1:
        parser.error("--repeats must be 1 or more.")
    imu = np.loadtxt(log / "imu.csv.gz", delimiter=",", skiprows=1)
    gyro, accel = imu[:, 1:4].copy(), imu[:, 4:7].copy()

    def cell(name: str, compiled: bool, target: int | None) -> str:
        if not COMPILED if compiled else args.compiled_only:
            return "not run"
        ours, theirs = [], [vqf_seconds(gyro, accel)]
        for _ in range(args.repeats if compiled else 1):
            ours.append(filter_seconds(log, name, compiled))
            theirs.append(vqf_seconds(gyro, accel))
        ratio, each_us = min(ours) / min(theirs), 1e6 * min(ours) / len(imu)
        return f"{ratio:.1f}{verdict(ratio, target)}; {each_us:.1f} µs"

    print(f"Multiples of VQF's time, and the time for each of {len(imu)} IMU samples.\n")
    print("| Filter | With numba | Without |\n|---|---|---|")
    for name in args.filter or FILTERS:
        compiled, interpreted = TARGETS.get(name, (None, None))
        cells = cell(name, True, compiled), cell(name, False, interpreted)
        print(f"| `{name}` | {' | '.join(cells)} |", flush=True)
    if "eskf" in (args.filter or FILTERS):
        print(ten_sensors_row(args.repeats))


if __name__ == "__main__":
    main()
