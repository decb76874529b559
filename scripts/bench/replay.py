"""What `fusion-ros replay` costs, beside `rosbags` reading and deserialising the same bag.

The bag is a simulated car's, in MCAP: IMU at 200 Hz, magnetometer at 50 Hz, fixes at 5 Hz. Every
figure is of a whole process, start-up included: its CPU time, which other work on the machine
disturbs less than wall time, and its peak resident memory. `--more` takes about 3 GB of disk.
"""

from __future__ import annotations

import argparse
import itertools
import os
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from figures import Figure, report

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "test"))

GROWTH = 10
BASELINE = """
import sys, pathlib
from rosbags.highlevel import AnyReader
with AnyReader([pathlib.Path(sys.argv[1])]) as reader:
    for connection, _, raw in reader.messages():
        reader.deserialize(raw, connection.msgtype)
"""


class Cost(NamedTuple):
    seconds: float
    megabytes: float


def write_drive(path: Path, seconds: float, storage: str) -> None:
    from support import bags

    from fusion_ros import simulation as sim
    from fusion_ros.core import samples as s

    def records(samples: s.Samples) -> Iterator[tuple[int, str, str, bytes]]:
        """The IMU's and the magnetometer's are copies of their first, with new numbers in it."""
        places = {s.IMU: ((-192, s.GYRO), (-96, s.ACCEL)), s.MAG: ((-96, s.VECTOR),)}
        first = {}
        for at, (stamp_ns, row) in enumerate(zip(samples.stamp_ns.tolist(), samples.rows.tolist())):  # noqa: B905
            kind = int(row[s.KIND])
            if kind not in first or kind not in places:
                first[kind] = next(bags.records(samples[at : at + 1]))
            _, topic, msgtype, data = first[kind]
            message = bytearray(data)
            struct.pack_into("<iI", message, 4, *divmod(stamp_ns, 10**9))
            for offset, column in places.get(kind, ()):
                struct.pack_into("<3d", message, offset, *row[column : column + 3])
            yield stamp_ns, topic, msgtype, bytes(message)

    trajectory, sensors = sim.car(seconds)
    run = sim.simulate(trajectory, replace(sensors, wheel=None))
    bags.write_bag(path, itertools.chain.from_iterable(map(records, run.pieces(60.0))), storage)


def cost(*arguments: object) -> Cost:
    """Of a new Python. A child's peak memory starts from its parent's, so this one stays small."""
    command = [sys.executable, *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return Cost(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def replay(bag: Path, *flags: object) -> Cost:
    return cost("-m", "fusion_ros", "replay", bag, "--out", bag.with_name("out.csv"), *flags)


def drive(folder: Path, minutes: float, storage: str) -> Path:
    if not (bag := folder / f"{minutes:g}-{storage}").exists():
        cost(__file__, "--write", bag, "--minutes", minutes, "--storage", storage)
    return bag


def measure(folder: Path, minutes: float, storage: str, with_more: bool) -> Iterator[Figure]:
    bag, name = drive(folder, minutes, storage), f"`replay` of {minutes:g} minutes"
    baseline, plain = cost("-c", BASELINE, bag), replay(bag)
    costs = {name: plain}
    if with_more:
        costs[f"{name} with `--report`"] = replay(bag, "--report", folder / "report.html")
        costs[f"{name} with `--smooth`"] = replay(bag, "--smooth")
    for label, it in costs.items():
        yield f"{label}, × rosbags", it.seconds / baseline.seconds
        yield f"{label}, peak MB", it.megabytes
    if with_more:
        long = replay(drive(folder, GROWTH * minutes, storage))
        yield f"{GROWTH} times as long: time, × the first", long.seconds / plain.seconds
        yield f"{GROWTH} times as long: memory, × the first", long.megabytes / plain.megabytes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60.0, help="the bag's length")
    parser.add_argument("--storage", choices=("mcap", "sqlite3"), default="mcap")
    parser.add_argument("--more", action="store_true", help="report, smoother, and a long run")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="for the bags, to use again")
    parser.add_argument("--write", type=Path, metavar="BAG", help="only write the bag")
    args = parser.parse_args()
    if args.write:
        return write_drive(args.write, 60.0 * args.minutes, args.storage)
    if args.minutes < 1.0:
        parser.error("--minutes must be at least 1")
    with tempfile.TemporaryDirectory(prefix="fusion_ros-bench-") as folder:
        return report(measure(args.keep or Path(folder), args.minutes, args.storage, args.more))


if __name__ == "__main__":
    main()
