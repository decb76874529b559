"""Drive a simulated car for a day, with a fault every five minutes, and check the filter survives.

It passes if every output is finite, the estimate is back at the end of each five minutes, `odom`
never jumps, and the memory stays flat.
"""

from __future__ import annotations

import argparse
import mmap
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from fusion_ros import simulation as sim
from fusion_ros.core.samples import ACCEL, FIX, GYRO, IMU, KIND, MAG, STATUS, VECTOR, WHEEL, Samples
from fusion_ros.fusion import FILTERS, Estimates, Fusion
from fusion_ros.settings import load_settings

SECOND = 10**9
ROUND_S = 300  # a fault comes in the first half of each round
JUDGED_S = 30  # the end of a round, by which the estimate must be back
MOST_MISS_M, MOST_TURN_DEG = 3.0, 10.0
MOST_ODOM_SPEED = 60.0  # m/s; four times the car's top speed, and any jump is far above it
MOST_GROWTH = 1.05  # of the memory, from the second quarter of the run to the last
XYZ = slice(VECTOR, VECTOR + 3)


@dataclass
class Round:
    """The samples of one round, for a fault to spoil."""

    samples: Samples
    t: np.ndarray  # seconds since the fault began
    rng: np.random.Generator
    leap_ns: int = 0  # by which the clock jumps at the start of the round

    def during(self, kind: int, seconds: float, share: float = 1.0) -> np.ndarray:
        chosen = (self.samples.rows[:, KIND] == kind) & (self.t >= 0.0) & (self.t < seconds)
        return chosen & (self.rng.random(len(chosen)) < share)

    def drop(self, kind: int, seconds: float) -> None:
        self.samples = self.samples[~self.during(kind, seconds)]

    def write(self, chosen: np.ndarray, columns: int | slice, value: object) -> None:
        self.samples.rows[chosen, columns] = value

    def add(self, chosen: np.ndarray, columns: int | slice, value: object) -> None:
        self.samples.rows[chosen, columns] += value

    def delay(self, chosen: np.ndarray, seconds: float) -> None:
        self.samples = self.samples[np.argsort(self.t + chosen * seconds, kind="stable")]

    def restamp(self, chosen: np.ndarray, seconds: float) -> None:
        self.samples.stamp_ns[chosen] += round(seconds * SECOND)

    def freeze(self, chosen: np.ndarray) -> None:
        self.write(chosen, XYZ, self.samples.rows[chosen, XYZ][0])

    def leap(self, seconds: float) -> None:
        self.leap_ns = round(seconds * SECOND)


FAULTS: dict[str, Callable[[Round], None]] = {
    "GNSS outage": lambda r: r.drop(FIX, 60),
    "no-fix status": lambda r: r.write(r.during(FIX, 30), STATUS, -1),
    "fixes at (0, 0)": lambda r: r.write(r.during(FIX, 20, 0.5), XYZ, 0.0),
    "spikes": lambda r: r.add(r.during(FIX, 60, 0.1), VECTOR, 3e-4),
    "fixes 40 m off": lambda r: r.add(r.during(FIX, 20), VECTOR, 3.6e-4),
    "frozen fixes": lambda r: r.freeze(r.during(FIX, 20)),
    "no altitude": lambda r: r.write(r.during(FIX, 60), VECTOR + 2, np.nan),
    "late fixes": lambda r: r.delay(r.during(FIX, 60), 0.4),
    "GNSS clock 18 s off": lambda r: r.restamp(r.during(FIX, 20), -18.0),
    "IMU gap of 0.5 s": lambda r: r.drop(IMU, 0.5),
    "IMU gap of 30 s": lambda r: r.drop(IMU, 30),
    "IMU NaN": lambda r: r.write(r.during(IMU, 30, 0.05), GYRO, np.nan),
    "IMU knocks": lambda r: r.write(r.during(IMU, 10, 0.005), ACCEL, 150.0),
    "corrupt gyro reads": lambda r: r.write(r.during(IMU, 30, 0.002), GYRO, 34.9),
    "gyro glitch": lambda r: r.write(r.during(IMU, 0.1), GYRO + 1, 15.0),
    "gravity lost": lambda r: r.write(r.during(IMU, 10), slice(ACCEL, ACCEL + 3), 0.0),
    "IMU out of order": lambda r: r.delay(r.during(IMU, 30, 0.02), 0.025),
    "stray stamp": lambda r: r.restamp(r.during(IMU, 0.01), 1e6),
    "magnet": lambda r: r.add(r.during(MAG, 30), XYZ, (40e-6, -30e-6, 20e-6)),
    "magnetometer stops": lambda r: r.drop(MAG, 90),
    "wheels spin": lambda r: r.add(r.during(WHEEL, 10), VECTOR, 3.0),
    "clock leaps a year": lambda r: r.leap(3e7),
    "clock goes back": lambda r: r.leap(-3600.0),
}


def spoilt_rounds(run: sim.Run, seed: int) -> Iterator[tuple[str, Samples, int]]:
    """Each round's fault, its samples, and how far their clock is from the truth's."""
    rng, names, clock_ns = np.random.default_rng(seed), [], 0
    for samples in run.pieces(ROUND_S):
        t = (samples.stamp_ns - samples.stamp_ns[0]) / SECOND
        if t[-1] < ROUND_S - 1:
            return
        names = names or rng.permutation(list(FAULTS)).tolist()
        name, spoilt = names.pop(), Round(samples, t - rng.uniform(20.0, 90.0), rng)
        FAULTS[name](spoilt)
        clock_ns += spoilt.leap_ns
        yield name, Samples(spoilt.samples.stamp_ns + clock_ns, spoilt.samples.rows), clock_ns


def errors(estimates: Estimates, truth: sim.Truth, clock_ns: int) -> tuple[float, float]:
    """The RMS errors at the end of a round, in metres and in degrees."""
    judged = np.flatnonzero(estimates.stamp_ns > estimates.stamp_ns[-1] - JUDGED_S * SECOND)[::20]
    true = truth.at(estimates.stamp_ns[judged] - clock_ns)
    miss = np.linalg.norm(estimates.position[judged] - true.position, axis=1)
    attitude = Rotation.from_quat(np.roll(estimates.quaternion[judged], -1, axis=1))
    turn = np.degrees((attitude.inv() * true.attitude).magnitude())
    return float(np.sqrt(np.mean(miss**2))), float(np.sqrt(np.mean(turn**2)))


def complaints(estimates: Estimates, miss_m: float, turn_deg: float, placed: bool) -> list[str]:
    steps_m = np.linalg.norm(np.diff(estimates.odom_position, axis=0), axis=1)
    covariance = estimates.attitude_cov[::20]
    checks = {
        "not finite": np.isfinite(estimates.quaternion).all() and np.isfinite(covariance).all(),
        "covariance not positive": np.all(np.linalg.eigvalsh(np.nan_to_num(covariance)) > 0.0),
        f"{miss_m:.1f} m off": miss_m < MOST_MISS_M or not placed,
        f"{turn_deg:.1f}° off": turn_deg < MOST_TURN_DEG,
        "odom jumped": np.all(steps_m < MOST_ODOM_SPEED * np.diff(estimates.stamp_ns) / SECOND),
    }
    return [complaint for complaint, passed in checks.items() if not passed]


def resident_megabytes() -> float:
    """As Linux reports it. The peak would hide growth, as setting the simulator up takes more."""
    return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 1e6


def soak(name: str, hours: float, seed: int) -> list[str]:
    """Returns what went wrong."""
    rounds = max(round(hours * 3600 / ROUND_S), 1)
    trajectory, sensors = sim.car(rounds * ROUND_S, tunnel=None)
    run = sim.simulate(
        trajectory, replace(sensors, imu=replace(sensors.imu, rate_hz=100)), seed=seed
    )
    fusion = Fusion(load_settings(run.settings | {"platform": "wheeled"}), name)
    failures, results, memory = [], [], []
    for number, (fault, samples, clock_ns) in enumerate(spoilt_rounds(run, seed), start=1):
        pieces = [samples[first : first + 500] for first in range(0, len(samples), 500)]
        estimates = Estimates.concatenate([fusion.feed(piece) for piece in pieces])
        fusion.health()
        results.append(errors(estimates, run.truth, clock_ns))
        memory.append(resident_megabytes())
        for complaint in complaints(estimates, *results[-1], placed=name != "attitude_ekf"):
            failures.append(f"round {number}, {fault}: {complaint}")
        if number % 12 == 0 or number == rounds:
            miss_m, turn_deg = np.max(results[-12:], axis=0)
            hour = number * ROUND_S / 3600
            print(
                f"{hour:5.1f} h {miss_m:6.2f} m {turn_deg:6.2f}° {memory[-1]:6.0f} MB", flush=True
            )
    _, early, _, late = (max(part, default=0.0) for part in np.array_split(memory, 4))
    if late > MOST_GROWTH * early:
        failures.append(f"memory grew from {early:.0f} to {late:.0f} MB")
    return failures + [text for text in fusion.health()["warnings"] if "broke down" in text]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24.0)
    parser.add_argument("--filter", choices=FILTERS, default=FILTERS[0])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    print("Each hour's worst error once a fault has passed, and the memory in use:")
    failures = soak(arguments.filter, arguments.hours, arguments.seed)
    for failure in failures:
        print(f"FAILED: {failure}")
    print(f"{len(failures)} failures, in {time.process_time():.0f} s of CPU")
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main())
