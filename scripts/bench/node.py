"""What the live nodes cost, beside a bare rclpy relay timed in the same run. Needs Jazzy or later.

A simulated car (IMU at 200 Hz, magnetometer at 50 Hz, fixes at 5 Hz with 0.5 m of noise) is
published in real time, with every output subscribed. The relay runs at the same time as each node,
and gets its samples half a period later, so both meet the same machine and neither waits for the
other. CPU is the whole process's, DDS included. Latency runs from the call that publishes a sample
to DDS's receipt of its `odometry/filtered`.
"""

from __future__ import annotations

import argparse
import contextlib
import io
import itertools
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

os.environ["FUSION_ROS_NUMBA"] = "0"  # for this process, and for nodes that are not told otherwise
os.environ["ROS_DOMAIN_ID"] = str(20 + os.getpid() % 81)
sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "test"))

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from figures import Figure, report
from geometry_msgs.msg import PointStamped
from nav_msgs import msg as nav
from rclpy.executors import TimeoutException
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, NavSatFix
from support.live import Probe, Process, start_node
from tf2_msgs.msg import TFMessage

from fusion_ros import simulation as sim
from fusion_ros.core.cache import is_full
from fusion_ros.core.samples import FIX, IMU, KIND, MAG
from fusion_ros.nodes.player_messages import MessageWriter
from fusion_ros.settings import Settings

NODES = ("complementary_node", "ekf_node", "eskf_node", "ukf_node")
RATES_HZ = (400, 700, 1000, 1500, 2000, 2500, 3000, 4000, 5000, 6000)
QUEUED_MS = 20.0  # a median latency above this means that samples pile up
WARM_UP_S = 1.0
UNREAD = 4500  # answers left in DDS while samples are sent; Fast DDS holds at most 5,000
OTHER_OUTPUTS = {
    "odometry/local": nav.Odometry,
    "imu/data": Imu,
    "gps/filtered": NavSatFix,
    "gps/fix_point": PointStamped,
    "path": nav.Path,
    "tf": TFMessage,
    "diagnostics": DiagnosticArray,
}


class Drive:
    """A run's messages, serialised beforehand so that sending them is cheap."""

    def __init__(self, seconds: float, imu_hz: float = 200.0, fix_delay_s: float = 0.0) -> None:
        trajectory, sensors = sim.car(seconds, tunnel=None)
        imu, gnss = replace(sensors.imu, rate_hz=imu_hz), sim.Gnss(std=0.5, delay_s=fix_delay_s)
        self.period_s = 1.0 / imu_hz
        self.run = run = sim.simulate(trajectory, sim.Sensors(imu, sensors.mag, gnss))
        self.writers = {kind: MessageWriter(Settings().instances[kind]) for kind in (IMU, MAG, FIX)}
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


class Subject:
    """A process under measurement, with its own inputs, and subscribers of all its outputs."""

    def __init__(self, process: Process, probe: Probe, sink: Probe, namespace: str) -> None:
        self._pid, self._probe, self._namespace = process.popen.pid, probe, namespace
        self.publishers: dict[int, Any] = {}
        self.answers: list[tuple[bytes, int]] = []  # each with the time of its receipt
        self._sent_ns: dict[bytes, int] = {}
        self._cpu_before_s, self._count = 0.0, 0
        for topic, message_type in OTHER_OUTPUTS.items():  # DDS receives them; nobody reads them
            name = f"{namespace}/{topic}"
            sink.node.create_subscription(message_type, name, lambda _: None, 1, raw=True)
        probe.node.create_subscription(
            nav.Odometry, f"{namespace}/odometry/filtered",
            lambda message, info: self.answers.append((message, info["received_timestamp"])),
            5000, raw=True,
        )  # fmt: skip

    def connect(self, kind: int, message_type: type) -> None:
        topic = f"{self._namespace}/{Settings().instances[kind].topic}"
        self.publishers[kind] = self._probe.publisher(message_type, topic, 100)

    def send(self, due_s: float, kind: int, message: bytes) -> None:
        if kind == IMU and due_s >= WARM_UP_S:
            if not self._sent_ns:
                self._cpu_before_s = self._cpu_s()
            self._sent_ns[stamp_of(message)] = time.time_ns()
        self.publishers[kind].publish(message)
        self._count += kind == IMU
        if self._count - len(self.answers) > UNREAD:
            for _ in range(2):  # every other spin only ends a round
                self._probe.executor.spin_once(timeout_sec=0)

    def stop_the_clock(self) -> None:
        self.cpu_ms = 1e3 * (self._cpu_s() - self._cpu_before_s) / len(self._sent_ns)

    def _cpu_s(self) -> float:
        threads = Path(f"/proc/{self._pid}/task").glob("*/schedstat")
        return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9

    @property
    def latency_ms(self) -> np.ndarray:
        stamped = ((stamp_of(message), at) for message, at in self.answers)
        return np.array([at - self._sent_ns[it] for it, at in stamped if it in self._sent_ns]) / 1e6

    @property
    def answered(self) -> float:
        return len(self.latency_ms) / len(self._sent_ns)


def stamp_of(message: bytes) -> bytes:
    return message[4:12]


def quietly() -> contextlib.ExitStack:
    stack = contextlib.ExitStack()
    stack.enter_context(contextlib.redirect_stdout(io.StringIO()))  # a process prints its log
    return stack


def measure(name: str, drive: Drive, numba: bool, with_relay: bool = True) -> list[Subject]:
    """The node, and then the relay."""
    with quietly() as stack:
        env, datum = {"FUSION_ROS_NUMBA": str(int(numba))}, {"datum": list(drive.run.origin)}
        private = "-r", "/tf:=tf", "-r", "/diagnostics:=diagnostics"
        process = start_node(name, *private, parameters=datum, namespace="node", env=env)
        stack.enter_context(process)
        probe, sink = stack.enter_context(Probe(process)), stack.enter_context(Probe())
        subjects = [node := Subject(process, probe, sink, "/node")]
        for kind, writer in drive.writers.items():
            node.connect(kind, writer.message_type)
        probe.shake_hands(f"/node/{name}")
        plan = [(due, node, kind, message) for due, kind, message in drive.messages]
        if with_relay:
            process = stack.enter_context(Process(Path(__file__).with_name("relay.py")))
            subjects.append(relay := Subject(process, probe, sink, "/relay"))
            relay.connect(IMU, Imu)
            imu = [(due, message) for due, kind, message in drive.messages if kind == IMU]
            plan += [(due + drive.period_s / 2, relay, IMU, message) for due, message in imu]
        plan.sort(key=lambda entry: entry[0])

        start = time.monotonic() + 1.0  # for the outputs to find their subscribers
        for due, subject, kind, message in plan:
            if (slack := start + due - time.monotonic()) > 0.0:
                time.sleep(slack)
            subject.send(due, kind, message)
        for subject in subjects:
            subject.stop_the_clock()
        with contextlib.suppress(TimeoutException):  # the answers have waited in DDS until now
            while True:
                probe.executor.wait_for_ready_callbacks(timeout_sec=0.5)[0]()
    return subjects


def first_answer_s(env: dict[str, str]) -> float:
    """From the start of `eskf_node`'s process, with the IMU already running."""
    drive, answers = Drive(20.0), []
    with quietly() as stack:
        probe = stack.enter_context(Probe())
        probe.node.create_subscription(nav.Odometry, "odometry/filtered", answers.append, 1)
        publisher = probe.publisher(Imu, Settings().instances[IMU].topic, subscribers=0)
        start = time.monotonic()
        stack.enter_context(start_node("eskf_node", env=env))
        for due, kind, message in drive.messages:
            while (slack := start + due - time.monotonic()) > 0:
                probe.executor.spin_once(timeout_sec=slack)
            if answers:
                return time.monotonic() - start
            if kind == IMU:
                publisher.publish(message)
    return float("inf")


def costs(name: str, drive: Drive, note: str, numba: bool) -> Iterator[Figure]:
    node, relay = measure(name, drive, numba)
    label = f"`{name}`{note}{' without numba' * (not numba)}"
    metres, degrees = drive.errors(deserialize_message(node.answers[-1][0], nav.Odometry))
    if node.answered < 0.99 or metres > 5.0 or degrees > 10.0:  # or its speed would mean nothing
        sys.exit(f"{label} answered {node.answered:.1%}, and ended {metres} m and {degrees}° off.")
    median, tail = np.divide(*(np.percentile(it.latency_ms, (50, 99)) for it in (node, relay)))
    yield f"{label}: CPU, × relay", node.cpu_ms / relay.cpu_ms
    yield f"{label}: median latency, × relay", median
    yield f"{label}: 99th percentile, × relay", tail


def starts(with_numba: bool) -> Iterator[Figure]:
    del os.environ["FUSION_ROS_NUMBA"]  # so that the node chooses, as it does for a user
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "file").touch()  # nothing can be made below a file, even by root
        caches = {"an empty": folder, "an unwritable": f"{folder}/file"}
        envs = {label: {"NUMBA_CACHE_DIR": cache} for label, cache in caches.items()}
        for label, env in (envs | {"a full": {}} if with_numba else envs).items():
            seconds = np.median([first_answer_s(env) for _ in range(5)])  # DDS's discovery varies
            yield f"Seconds to `eskf_node`'s first answer, with {label} cache", seconds


def highest_rate_hz(numba: bool) -> int:
    """At which `eskf_node` answers 99 % of the samples, and does not merely queue them."""
    best = 0
    for rate in RATES_HZ:
        (node,) = measure("eskf_node", Drive(WARM_UP_S + 2.0, rate), numba, with_relay=False)
        if node.answered < 0.99 or np.median(node.latency_ms) > QUEUED_MS:
            break
        best = rate
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20.0, help="of each drive; 5 are at rest")
    parser.add_argument("--nodes", nargs="+", choices=NODES, default=["eskf_node"])
    parts = ["cost", "late", "start", "rate"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=["cost"])
    parser.add_argument("--no-numba", action="store_true", help="only the interpreted filters")
    args = parser.parse_args()
    paths = [True, False] if find_spec("numba") and not args.no_numba else [False]
    if True in paths and not is_full():
        parser.error("the kernels are not compiled. Run `make setup`.")
    for part, delay_s, note in ("cost", 0.0, ""), ("late", 0.3, " with fixes 0.3 s late"):
        for name, numba in itertools.product(args.nodes, paths) if part in args.parts else ():
            report(costs(name, Drive(args.seconds, fix_delay_s=delay_s), note, numba))
    if "start" in args.parts:
        report(starts(True in paths))
    for numba in paths if "rate" in args.parts else ():
        label = f"Highest IMU rate with 99 % answered{' without numba' * (not numba)}, Hz"
        report([(label, highest_rate_hz(numba))])


if __name__ == "__main__":
    main()
