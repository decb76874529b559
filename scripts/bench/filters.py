"""Each filter's time on a real drive, as a multiple of VQF's on the same IMU samples.

A filter's time is `filter_seconds` of `fusion-ros replay` with the default settings: CPU time
without reading, writing or compiling. VQF's is that of its 6-axis batch call, timed before and
after each replay. Other work on the machine only adds to either, so the least of each counts.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import vqf
from figures import Figure, report

from fusion_ros import simulation as sim
from fusion_ros.fusion import Fusion
from fusion_ros.logs import write_csv_log
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import write_settings_file

DRIVE = "logs/navigation/rtkexplorer_drive"
VQF_CALLS = 10
REPEATS = 2  # of each compiled replay
GROUND_ROBOT_S = 180.0


class Yardstick:
    def __init__(self, log: Path) -> None:
        imu = np.loadtxt(log / "imu.csv.gz", delimiter=",", skiprows=1)
        self._gyro, self._accel = imu[:, 1:4].copy(), imu[:, 4:7].copy()

    def sample_s(self) -> float:
        """VQF's time for one IMU sample."""
        times = []
        for _ in range(VQF_CALLS):
            start = time.process_time()
            vqf.VQF(0.01).updateBatch(self._gyro, self._accel)
            times.append(time.process_time() - start)
        return min(times) / len(self._gyro)


def replay(log: Path, *flags: object, **environment: str) -> dict:
    """The summary, and with it the whole command's `wall_s`."""
    with tempfile.TemporaryDirectory() as scratch:
        summary, start = Path(scratch, "summary.json"), time.monotonic()
        command = ["-m", "fusion_ros", "replay", log, *flags, "--summary", summary]
        done = subprocess.run(
            [sys.executable, *command], env=os.environ | environment, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"replay failed: {done.stderr.strip()}")
        return json.loads(summary.read_text("utf-8")) | {"wall_s": time.monotonic() - start}


def timed(yardstick: Yardstick, log: Path, compiled: bool, *flags: object) -> tuple[float, dict]:
    """The time for an IMU sample over VQF's, and the quickest run's summary."""
    runs, theirs = [], [yardstick.sample_s()]
    for _ in range(REPEATS if compiled else 1):
        runs.append(replay(log, *flags, FUSION_ROS_NUMBA=str(int(compiled))))
        theirs.append(yardstick.sample_s())
    best = min(runs, key=lambda run: run["filter_seconds"])
    return best["filter_seconds"] / best["imu_samples"] / min(theirs), best


def on_the_drive(yardstick: Yardstick, log: Path) -> Iterator[Figure]:
    for name in ("eskf", "ekf", "ukf", "complementary"):
        yield f"`{name}`, × VQF", timed(yardstick, log, True, "--filter", name)[0]
    ratio, without = timed(yardstick, log, False)
    yield "`eskf` without numba, × VQF", ratio
    with tempfile.TemporaryDirectory() as empty:
        first = replay(log, NUMBA_CACHE_DIR=empty)
    yield "First `replay` with an empty cache, × without numba", first["wall_s"] / without["wall_s"]


def on_a_ground_robot(yardstick: Yardstick) -> Iterator[Figure]:
    """The simulated rover with no sky: an IMU at 100 Hz, and wheels at 50 Hz."""
    trajectory, rover = sim.rover(GROUND_ROBOT_S)
    imu, wheel = replace(rover.imu, rate_hz=100.0), replace(rover.wheel, rate_hz=50.0)
    run = sim.simulate(trajectory, sim.Sensors(imu, wheel=wheel))
    with tempfile.TemporaryDirectory() as folder:
        write_csv_log(log := Path(folder, "log"), run.samples)
        write_settings_file(config := Path(folder, "robot.yaml"), run.settings)
        for compiled in (True, False):
            ratio, summary = timed(yardstick, log, compiled, "--config", config)
            name = "`eskf` on a ground robot" + " without numba" * (not compiled)
            yield f"{name}, × VQF", ratio
            yield f"{name}, % of a core", 100.0 * summary["filter_seconds"] / GROUND_ROBOT_S


def with_ten_sensors() -> Iterator[Figure]:
    trajectory, car = sim.car(120.0)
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
    alone, together = np.min([list(map(seconds, runs)) for _ in range(REPEATS + 1)], axis=0)
    yield "`eskf` with ten sensors, × the IMU alone", together / alone


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.parse_args()
    os.environ.pop("FUSION_ROS_NUMBA", None)  # so that a first replay chooses, as for a user
    log = Path(os.environ.get("FUSION_ROS_DATA") or os.devnull, DRIVE)
    if not log.is_dir():
        parser.error(f"set FUSION_ROS_DATA to the folder with {DRIVE}.")
    yardstick = Yardstick(log)
    for figures in on_the_drive(yardstick, log), on_a_ground_robot(yardstick), with_ten_sensors():
        report(figures)


if __name__ == "__main__":
    main()
