"""One robot round the loop. Gazebo and the node take turns, so a slow machine changes nothing."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import rclpy
from demo import started
from rclpy.signals import SignalHandlerOptions

from fusion_ros.core.errors import FusionError
from fusion_ros.settings.files import write_settings_file
from sim import course, gazebo
from sim.bridge import Bridge
from sim.follower import SPEED, Follower
from sim.robots import SETTINGS, Robot
from sim.tracks import Track

PARKED_S = 3.0
LONGEST_S = 150.0  # the loop takes about 90 s
KNOWN_YAW_STD = 0.5  # rad; as for `aided` in /diagnostics

Twist = tuple[float, float]


@dataclass
class Drive:
    name: str
    readings: gazebo.Readings  # what the node was sent, and the truth
    poses: dict[str, list[list[float]]]  # what it answered, as in `Bridge`
    warnings: dict[str, str]
    is_finished: bool = False  # by the follower's belief
    origin_in_map: complex | None = None  # Gazebo's; known outdoors, along with the heading
    oriented_s: float | None = None  # when that was


def _commands(bridge: Bridge, drive: Drive, outdoors: bool) -> Iterator[Twist]:
    """One for each tick, made from the node's output alone."""
    poses = bridge.poses["map" if outdoors else "odom"]
    yield from [(0.0, 0.0)] * round(PARKED_S / gazebo.TICK_S)
    if not poses:
        raise FusionError(f"eskf_node published nothing for {PARKED_S:g} s of samples.")
    waypoints = course.WAYPOINTS_FROM_START.tolist()
    if outdoors:
        while not (bridge.has_datum and poses[-1][-1] < KNOWN_YAW_STD**2):
            yield SPEED, 0.0  # only motion shows the heading
        waypoints = [bridge.from_ll(*place) for place in course.waypoints_lat_lon().tolist()]
        drive.origin_in_map, drive.oriented_s = waypoints[-1], poses[-1][0] / 1e9
    follower = Follower(waypoints)
    while not follower.is_done:
        pose = Track.of(poses[-1:])
        yield follower.steer(pose.place.item(), pose.yaw.item())
    yield from [(0.0, 0.0)] * round(1.0 / gazebo.TICK_S)
    drive.is_finished = True


@contextmanager
def _live_node(scratch: Path, streams: list[str]) -> Iterator[Bridge]:
    write_settings_file(scratch / "settings.yaml", SETTINGS)
    flags = "--params-file", str(scratch / "settings.yaml"), "-p", "use_sim_time:=true"
    rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    node = rclpy.create_node("gazebo_bridge", start_parameter_services=False)
    try:
        with started("eskf_node", *flags, "--log-level", "warn") as eskf:
            yield Bridge(node, eskf, streams)
    finally:
        node.destroy_node()
        rclpy.shutdown()


def drive_loop(python: Path, robot: Robot, place: str, seed: int, scratch: Path) -> Drive:
    outdoors = place == "outdoors"
    streams = ["imu", "wheel", *["gnss"] * outdoors]
    with (
        gazebo.running(python, robot, seed, scratch) as tick,
        _live_node(scratch, streams) as bridge,
    ):
        kept = {name: [] for name in (*streams, "truth")}
        drive = Drive(f"{robot.name}_{place}", kept, bridge.poses, bridge.warnings)
        for command in islice(_commands(bridge, drive, outdoors), round(LONGEST_S / gazebo.TICK_S)):
            readings = tick(*command)
            bridge.exchange(readings)
            for name, rows in kept.items():
                rows += readings[name]
    return drive
