"""What the live nodes cost, beside a bare rclpy relay timed in the same run. Needs Jazzy or later.

A simulated car (IMU at 200 Hz, magnetometer at 50 Hz, fixes at 5 Hz with 0.5 m of noise) is
published in real time, with every output subscribed. CPU is the whole process's, DDS included.
Latency runs from the call that publishes a sample to DDS's receipt of its `odometry/filtered`.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

os.environ["FUSION_ROS_NUMBA"] = "0"  # for this process; each node is told for itself
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 81)
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "test"))

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PointStamped
from nav_msgs import msg as nav
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, NavSatFix
from support.live import Probe, Process, start_node
from tf2_msgs.msg import TFMessage

from fusion_ros import simulation as sim
from fusion_ros.core.samples import FIX, IMU, KIND, MAG
from fusion_ros.nodes.inputs import TOPICS
from fusion_ros.nodes.player_messages import MessageWriter

NODES = ("complementary_node", "ekf_node", "eskf_node", "ukf_node")
RATES_HZ = (400, 700, 1000, 1500, 2000, 3000, 4000, 6000)
WARM_UP_S = 1.0
OTHER_OUTPUTS = {
    "odometry/local": nav.Odometry,
    "imu/data": Imu,
    "gps/filtered": NavSatFix,
    "gps/fix_point": PointStamped,
    "path": nav.Path,
    "/tf": TFMessage,
    "/diagnostics": DiagnosticArray,
}


@dataclass
class Result:
    answered: float  # a share of the samples
    cpu_ms: float  # for each sample
    latency_ms: np.ndarray
    last: nav.Odometry


class Drive:
    """A run's messages, serialised beforehand so that sending them is cheap."""

    def __init__(self, seconds: float, imu_hz: float = 200.0, fix_delay_s: float = 0.0) -> None:
        trajectory, sensors = sim.car(seconds, tunnel=None)
        imu, gnss = replace(sensors.imu, rate_hz=imu_hz), sim.Gnss(std=0.5, delay_s=fix_delay_s)
        self.run = run = sim.simulate(trajectory, sim.Sensors(imu, sensors.mag, gnss))
        self.writers = {kind: MessageWriter(kind) for kind in (IMU, MAG, FIX)}
        due_s = ((run.arrival_ns - run.arrival_ns[0]) / 1e9).tolist()
        rows = zip(due_s, run.samples.stamp_ns.tolist(), run.samples.rows.tolist(), strict=True)
        self.messages = [
            (due, kind := int(row[KIND]), serialize_message(self.writers[kind].write(stamp, row)))
            for due, stamp, row in rows
        ]

    def errors(self, odometry: nav.Odometry) -> tuple[float, float]:
        """In metres and degrees."""
        stamp, p, q = (
            odometry.header.stamp,
            odometry.pose.pose.position,
            odometry.pose.pose.orientation,
        )
        truth = self.run.truth.at(np.array([stamp.sec * 10**9 + stamp.nanosec]))
        cosine = min(1.0, abs(float(truth.quaternion[0] @ (q.w, q.x, q.y, q.z))))
        metres = float(np.linalg.norm(truth.position[0] - (p.x, p.y, p.z)))
        return metres, float(np.degrees(2 * np.arccos(cosine)))


def stamp_of(message: bytes) -> bytes:
    return message[4:12]


def cpu_seconds(process: Process) -> float:
    fields = Path(f"/proc/{process.popen.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


@contextlib.contextmanager
def running(name: str, drive: Drive, env: dict[str, str]) -> Iterator[Process]:
    with contextlib.redirect_stdout(io.StringIO()):  # a process prints its log as it ends
        if name == "relay":
            process = Process(Path(__file__).with_name("relay.py"))
        else:
            process = start_node(name, parameters={"datum": list(drive.run.origin)}, env=env)
        with process:
            yield process


def measure(name: str, drive: Drive, numba: bool = False) -> Result:
    sent_ns: dict[bytes, int] = {}
    answers: list[tuple[bytes, int]] = []
    env = {"FUSION_ROS_NUMBA": str(int(numba))}
    with running(name, drive, env) as process, Probe(process) as probe, Probe() as sink:
        for topic, message_type in OTHER_OUTPUTS.items():  # DDS receives them; nobody reads them
            sink.node.create_subscription(message_type, topic, lambda _: None, 1, raw=True)
        probe.node.create_subscription(
            nav.Odometry, "odometry/filtered",
            lambda message, info: answers.append((message, info["received_timestamp"])),
            4000, raw=True,
        )  # fmt: skip
        publishers = {
            kind: probe.publisher(writer.message_type, TOPICS[kind], 100, int(kind == IMU))
            for kind, writer in drive.writers.items()
        }
        start, cpu_before = time.monotonic() + 1.0, None
        for due, kind, message in drive.messages:
            while (slack := start + due - time.monotonic()) > 0:
                if len(sent_ns) - len(answers) > 1000 and slack < 0.01:
                    probe.executor.spin_once(timeout_sec=0)
                else:
                    time.sleep(slack)
            if kind == IMU and due >= WARM_UP_S:
                cpu_before = cpu_before or cpu_seconds(process)
                sent_ns[stamp_of(message)] = time.time_ns()
            publishers[kind].publish(message)
        cpu_s = cpu_seconds(process) - (cpu_before or 0.0)
        count = -1
        while len(answers) > count:  # until none has come for a while
            count = len(answers)
            for _ in range(3):
                probe.executor.spin_once(timeout_sec=0.1)
    delays = [(at - sent_ns[stamp_of(m)]) / 1e6 for m, at in answers if stamp_of(m) in sent_ns]
    last = deserialize_message(answers[-1][0], nav.Odometry)
    return Result(len(delays) / len(sent_ns), 1e3 * cpu_s / len(sent_ns), np.array(delays), last)


def first_answer_s(drive: Drive, env: dict[str, str]) -> float:
    """From the start of `eskf_node`'s process, with the IMU already running."""
    with Probe() as probe:
        answers: list[bytes] = []
        probe.node.create_subscription(nav.Odometry, "odometry/filtered", answers.append, 1)
        publisher = probe.publisher(Imu, TOPICS[IMU], subscribers=0)
        start = time.monotonic()
        with running("eskf_node", drive, env):
            for due, kind, message in drive.messages:
                while (slack := start + due - time.monotonic()) > 0:
                    probe.executor.spin_once(timeout_sec=slack)
                if answers:
                    return time.monotonic() - start
                if kind == IMU:
                    publisher.publish(message)
    return float("inf")


def highest_rate_hz(numba: bool, seconds: float) -> int:
    """At which `eskf_node` answers 99 % of the samples, and does not merely queue them."""
    best = 0
    for rate in RATES_HZ:
        result = measure("eskf_node", Drive(WARM_UP_S + seconds, rate), numba)
        if result.answered < 0.99 or np.median(result.latency_ms) > 20.0:
            break
        best = rate
    return best


def print_row(label: str, result: Result, relay: Result, errors: str = "") -> None:
    median, slow = np.percentile(result.latency_ms, (50, 99))
    print(
        f"| {label} | {result.answered:.1%} | {result.cpu_ms:.2f} | "
        f"{result.cpu_ms / relay.cpu_ms:.2f} | {median:.2f} | "
        f"{median / np.median(relay.latency_ms):.2f} | {slow:.1f} | {errors} |",
        flush=True,
    )


def compare(names: list[str], paths: list[bool], seconds: float) -> None:
    print("| Node | Answered | CPU, ms a sample | × relay | Median latency, ms | × relay "
          "| 99th percentile, ms | Last error |\n|---|---|---|---|---|---|---|---|")  # fmt: skip
    drive, late = Drive(seconds), Drive(seconds, fix_delay_s=0.3)
    relay = measure("relay", drive)
    print_row("relay", relay, relay)
    cases = [(name, "", drive) for name in names] + [("eskf_node", ", fixes 0.3 s late", late)]
    for name, note, case in cases:
        for numba in paths:
            result = measure(name, case, numba)
            errors = "{:.2f} m, {:.2f}°".format(*case.errors(result.last))
            print_row(name + note + (", numba" if numba else ""), result, relay, errors)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=25.0, help="of each drive; 5 are at rest")
    parser.add_argument("--nodes", nargs="+", choices=NODES, default=list(NODES))
    parts = ["cost", "start", "rate"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--no-numba", action="store_true", help="skip FUSION_ROS_NUMBA=1")
    args = parser.parse_args()
    paths = [False] if args.no_numba else [False, True]
    if "cost" in args.parts:
        compare(args.nodes, paths, args.seconds)
    if "start" in args.parts:
        del os.environ["FUSION_ROS_NUMBA"]
        with tempfile.TemporaryDirectory() as empty:
            seconds = first_answer_s(Drive(20.0), {"NUMBA_CACHE_DIR": empty})
        print(f"\nFirst answer, with an empty compile cache: {seconds:.2f} s after launch")
        if True in paths:
            seconds = first_answer_s(Drive(20.0), {"FUSION_ROS_NUMBA": "1"})
            print(f"First answer, with FUSION_ROS_NUMBA=1 and a full cache: {seconds:.2f} s")
    for numba in paths if "rate" in args.parts else ():
        rate = highest_rate_hz(numba, min(args.seconds, 3.0))
        print(f"Highest IMU rate with 99 % answered{', numba' if numba else ''}: {rate} Hz")


if __name__ == "__main__":
    main()
