"""Play a simulated drive, or a log, through eskf_node over real DDS, and show how well it did."""

from __future__ import annotations

import argparse
import json
import os
import signal
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["FUSION_ROS_NUMBA"] = "0"

import numpy as np

from fusion_ros.commands import options
from fusion_ros.commands.figures import new_figure, save_figure
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, KIND, Samples
from fusion_ros.nodes.limits import QUEUE
from fusion_ros.nodes.player_drive import OUTAGE_S, demo_drive
from fusion_ros.sensors.registry import INPUT_TOPICS
from fusion_ros.settings import values_of
from fusion_ros.settings.files import write_settings_file

EXECUTABLES = Path(sysconfig.get_path("scripts"))
# Logs are sped up as far as these allow, which a small computer still keeps up with.
IMU_HZ = 400.0
FASTEST = 8.0

Track = Array  # rows of stamp in seconds, east, north


def keep_dds_local() -> None:
    """So that the demo neither sees nor disturbs a robot."""
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"
    others = [domain for domain in map(str, range(20, 101)) if domain != os.getenv("ROS_DOMAIN_ID")]
    os.environ["ROS_DOMAIN_ID"] = others[os.getpid() % len(others)]


@contextmanager
def started(executable: str, *arguments: str) -> Iterator[subprocess.Popen]:
    process = subprocess.Popen([EXECUTABLES / executable, "--ros-args", *arguments])
    try:
        yield process
    finally:
        process.send_signal(signal.SIGINT)
        try:
            process.wait(10)
        finally:
            process.kill()


def play(settings_file: Path, *player_parameters: str) -> tuple[Track, Track]:
    """The estimates and the raw fixes that eskf_node publishes, both in `map`."""
    import rclpy
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import PointStamped
    from nav_msgs.msg import Odometry
    from rclpy.qos import qos_profile_sensor_data
    from rclpy.signals import SignalHandlerOptions
    from sensor_msgs.msg import Imu

    estimates, fixes, statuses = [], [], []

    def keep(track, header, point):
        track.append((header.stamp.sec + header.stamp.nanosec / 1e9, point.x, point.y))

    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("demo", start_parameter_services=False)
    for message_type, topic, callback in (
        (Odometry, "odometry/filtered", lambda m: keep(estimates, m.header, m.pose.pose.position)),
        (PointStamped, "gps/fix_point", lambda m: keep(fixes, m.header, m.point)),
        (DiagnosticArray, "/diagnostics", statuses.append),
    ):
        node.create_subscription(message_type, topic, callback, QUEUE)
    executor = rclpy.executors.SingleThreadedExecutor()
    executor.add_node(node)

    def spin_until(condition: Callable[[], object]) -> None:
        while not condition():
            if eskf.poll() is not None:
                raise FusionError("eskf_node stopped; its message is above.")
            executor.spin_once(timeout_sec=0.1)

    parameters = "subscribers:=2", *player_parameters  # the second is our signal to start
    flags = [word for parameter in parameters for word in ("-p", parameter)]
    with (
        started("player_node", *flags) as player,
        started("eskf_node", "--params-file", str(settings_file)) as eskf,
    ):
        spin_until(lambda: statuses)  # the node has then found all our subscriptions
        start = node.create_subscription(
            Imu, INPUT_TOPICS["imu_topic"], lambda _: None, qos_profile_sensor_data
        )
        spin_until(lambda: estimates or player.poll() is not None)
        node.destroy_subscription(start)
        spin_until(lambda: player.poll() is not None)
        if player.returncode:
            raise FusionError("player_node stopped; its message is above.")
        count = -1
        while len(estimates) > count:  # a slow machine may be behind
            count, seen = len(estimates), len(statuses)
            spin_until(lambda seen=seen: len(statuses) > seen)
    rclpy.shutdown()
    if not estimates:
        raise FusionError("eskf_node published nothing; its message above says why.")
    return np.array(estimates), np.array(fixes).reshape(-1, 3)


def distances(track: Track, reference: Track) -> Array:
    """From each point of `track` to where `reference` was at that time."""
    at = [np.interp(track[:, 0], reference[:, 0], reference[:, axis]) for axis in (1, 2)]
    return np.hypot(track[:, 1] - at[0], track[:, 2] - at[1])


def show(label: str, errors: Array) -> None:
    rms = np.sqrt(np.mean(errors**2))
    print(f"  {label:<34}{rms:6.2f} m RMS, {errors.max():6.2f} m at worst")


def plot(path: Path, estimate: Track, fixes: Track, truth: Track | None = None) -> None:
    figure = new_figure("eskf_node, live over DDS", 13.0, 6.0)
    above, in_time = figure.subplots(1, 2)
    if truth is not None:
        above.plot(*truth[:, 1:].T, color="0.75", linewidth=5, label="truth")
    above.plot(*fixes[:, 1:].T, ".", color="C1", markersize=4, label="raw fixes")
    above.plot(*estimate[:, 1:].T, color="C0", label="estimate")
    above.set(xlabel="east (m)", ylabel="north (m)")
    above.axis("equal")
    above.legend()
    start = estimate[0, 0]
    errors = distances(fixes, estimate if truth is None else truth)
    in_time.plot(fixes[:, 0] - start, errors, ".", color="C1", markersize=4)
    if truth is not None:
        in_time.plot(estimate[:, 0] - start, distances(estimate, truth), color="C0")
    reference = "estimate" if truth is None else "truth"
    in_time.set(xlabel="time (s)", ylabel=f"distance from the {reference} (m)")
    save_figure(figure, path)
    print(f"The tracks are in {path}")


def simulated(args: argparse.Namespace, settings_file: Path) -> None:
    run = demo_drive()
    begin_s, end_s = run.truth.start_ns / 1e9 + np.array(OUTAGE_S)
    write_settings_file(settings_file, run.settings | {"platform": "wheeled"})
    rate = args.rate or IMU_HZ / run.sensors.imu.rate_hz
    seconds = run.truth.trajectory.duration_s
    print(f"A car drives for {seconds:g} s, played in {seconds / rate:.0f} s.", flush=True)
    estimate, fixes = play(settings_file, f"rate:={rate}")

    stamp_ns = np.unique(run.samples.stamp_ns)
    truth = np.column_stack([stamp_ns / 1e9, run.truth.at(stamp_ns).position[:, :2]])
    errors = distances(estimate, truth)
    in_outage = (estimate[:, 0] >= begin_s) & (estimate[:, 0] < end_s)
    print("\nHorizontal error against the truth:")
    show("raw fixes", distances(fixes, truth))
    show("estimate, while there are fixes", errors[~in_outage])
    show(f"estimate, in the {end_s - begin_s:.0f} s outage", errors[in_outage])
    plot(args.plot, estimate, fixes, truth)


def imu_rate_hz(chosen: options.Options) -> float:
    with chosen.open_log() as log:
        for item in log:
            if isinstance(item, Samples):
                steps_ns = np.diff(item.stamp_ns[item.rows[:, KIND] == IMU])
                if len(steps_ns) and steps_ns.mean() > 0:
                    return 1e9 / steps_ns.mean()
    return IMU_HZ


def recorded(args: argparse.Namespace, settings_file: Path) -> None:
    given = [(name, topic) for name in INPUT_TOPICS for topic in getattr(args, name) or ()]
    if not (args.config or args.set):
        found = args.plot.with_suffix(".yaml")
        flags = [f"--{name.replace('_', '-')}={topic}" for name, topic in given]
        inspect = [EXECUTABLES / "fusion-ros", "inspect", args.log, "--write-config", found, *flags]
        if status := subprocess.run(inspect).returncode:
            sys.exit(status)
        args.config = [found]
    chosen = options.resolve(args)
    topics = {f"{sensor}_topic": name for sensor, name in chosen.choice.items()}
    write_settings_file(settings_file, values_of(chosen.settings), topics=topics)
    rate = args.rate or min(max(1.0, IMU_HZ / imu_rate_hz(chosen)), FASTEST)
    print(f"\nPlaying {args.log} at {rate:.1f} times its speed.", flush=True)
    log = json.dumps(str(args.log), ensure_ascii=False)
    estimate, fixes = play(
        settings_file, f"log:={log}", f"config:={settings_file}", f"rate:={rate}"
    )

    print(f"\n{len(estimate)} estimates and {len(fixes)} fixes, with no truth to compare with.")
    if len(fixes):
        show("raw fixes, from the estimate", distances(fixes, estimate))
    plot(args.plot, estimate, fixes)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, help="the speed of playing; 1 is real time")
    parser.add_argument("--plot", type=Path, default=Path("out/demo.png"), help="where to save it")
    args, rest = parser.parse_known_args()
    if rest:  # a log, with any flags of `fusion-ros replay`
        options.add_log_arguments(parser, with_filter=False)
        args = parser.parse_args()
    for number in (signal.SIGTERM, signal.SIGHUP):  # an exception, unlike these, stops the nodes
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    keep_dds_local()
    try:
        if find_spec("rclpy") is None:
            raise FusionError("it needs ROS 2. Source one, or try `.venv/bin/fusion-ros replay`.")
        with tempfile.TemporaryDirectory() as folder:
            os.environ["ROS_LOG_DIR"] = folder
            (recorded if rest else simulated)(args, Path(folder, "settings.yaml"))
    except FusionError as error:
        print(f"demo: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    return 0


if __name__ == "__main__":
    sys.exit(main())
