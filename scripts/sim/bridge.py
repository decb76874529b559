"""Gazebo's readings out to eskf_node over DDS, and the node's answers back."""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable, Sequence

from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rclpy.node import Node
from robot_localization.srv import FromLL
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, NavSatFix, NavSatStatus

from fusion_ros.core.errors import FusionError
from fusion_ros.nodes.limits import QUEUE
from sim.gazebo import Readings

PATIENCE_S = 120.0  # of the wall clock, on a machine that may be very busy
FIRST_ESTIMATE_S = 0.1  # the node may gather some samples before it answers


def _stamp(stamp_ns: int) -> Time:
    return Time(sec=stamp_ns // 10**9, nanosec=stamp_ns % 10**9)


def _imu(row: Sequence[float]) -> Imu:
    message = Imu()
    rate, force = message.angular_velocity, message.linear_acceleration
    rate.x, rate.y, rate.z, force.x, force.y, force.z = row
    message.header.frame_id, message.orientation_covariance[0] = "imu_link", -1.0
    return message


def _wheel(row: Sequence[float]) -> Odometry:
    message = Odometry(child_frame_id="base_link")
    place, turn = message.pose.pose.position, message.pose.pose.orientation
    twist = message.twist.twist
    place.x, place.y, place.z, turn.w, turn.x, turn.y, turn.z, twist.linear.x, twist.angular.z = row
    message.header.frame_id = "odom"
    return message


def _fix(row: Sequence[float]) -> NavSatFix:
    message = NavSatFix()
    message.latitude, message.longitude, message.altitude = row
    message.header.frame_id, message.status.status = "gps_link", NavSatStatus.STATUS_FIX
    return message


# Like Gazebo's own messages, these state no covariance.
INPUTS = {
    "gnss": (NavSatFix, "gps/fix", _fix),
    "wheel": (Odometry, "wheel/odometry", _wheel),
    "imu": (Imu, "imu/data_raw", _imu),
}
OUTPUTS = {"odom": "odometry/local", "map": "odometry/filtered"}


class Bridge:
    """`poses` has rows of stamp, position, quaternion and the yaw's variance, for each frame."""

    def __init__(self, node: Node, eskf: subprocess.Popen, streams: Sequence[str]) -> None:
        self.poses: dict[str, list[list[float]]] = {frame: [] for frame in OUTPUTS}
        self.warnings: dict[str, str] = {}  # the first of each part
        self.has_datum = False
        self._eskf, self._executor = eskf, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._clock = node.create_publisher(Clock, "/clock", 10)
        self._inputs = {name: node.create_publisher(*INPUTS[name][:2], QUEUE) for name in streams}
        self._from_ll = node.create_client(FromLL, "fromLL")
        for frame, topic in OUTPUTS.items():
            node.create_subscription(Odometry, topic, lambda m, f=frame: self._keep(f, m), QUEUE)
        node.create_subscription(NavSatFix, "gps/filtered", self._on_place, 10)
        self._is_heard = False
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 10)
        self._wait(
            "start",
            lambda: (
                self._is_heard and all(it.get_subscription_count() for it in self._inputs.values())
            ),
        )

    def exchange(self, readings: Readings) -> None:
        """Publish a tick's readings, and wait until the node has answered the last of them."""
        now_ns = readings["imu"][-1][0]
        self._clock.publish(Clock(clock=_stamp(now_ns)))
        rows = sorted((row[0], name, row[1:]) for name in self._inputs for row in readings[name])
        for stamp_ns, name, values in rows:
            message = INPUTS[name][2](values)
            message.header.stamp = _stamp(stamp_ns)
            self._inputs[name].publish(message)
        if all(self.poses.values()):
            self._wait("answer", lambda: all(it[-1][0] >= now_ns for it in self.poses.values()))
        else:
            until = time.monotonic() + FIRST_ESTIMATE_S
            self._wait("answer", lambda: time.monotonic() > until)

    def from_ll(self, latitude: float, longitude: float) -> complex:
        request = FromLL.Request()
        request.ll_point.latitude, request.ll_point.longitude = latitude, longitude
        self._wait("offer fromLL", self._from_ll.service_is_ready)
        answer = self._from_ll.call_async(request)
        self._wait("answer fromLL", answer.done)
        point = answer.result().map_point
        return complex(point.x, point.y)

    def _wait(self, deed: str, is_done: Callable[[], bool]) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not is_done():
            if self._eskf.poll() is not None:
                raise FusionError("eskf_node stopped; any message of its own is above.")
            if time.monotonic() > deadline:
                raise FusionError(f"eskf_node did not {deed} within {PATIENCE_S:.0f} s.")
            self._executor.spin_once(timeout_sec=0.05)

    def _keep(self, frame: str, message: Odometry) -> None:
        stamp, pose = message.header.stamp, message.pose
        place, turn = pose.pose.position, pose.pose.orientation
        values = place.x, place.y, place.z, turn.w, turn.x, turn.y, turn.z, pose.covariance[35]
        self.poses[frame].append([stamp.sec * 10**9 + stamp.nanosec, *values])

    def _on_place(self, _: NavSatFix) -> None:
        self.has_datum = True

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        self._is_heard = True
        for status in message.status if self.poses["odom"] else ():
            if status.level != DiagnosticStatus.OK:
                self.warnings.setdefault(status.name, status.message)
