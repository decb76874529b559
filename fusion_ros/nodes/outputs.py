"""The topics on which a node gives its estimates."""

from __future__ import annotations

import math
from typing import Any

from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from rclpy.publisher import Publisher
from sensor_msgs.msg import Imu, NavSatFix

from fusion_ros.fusion import Estimates
from fusion_ros.geometry.spatial import ZERO, conjugate, multiply
from fusion_ros.logs import packing
from fusion_ros.logs.pace import Pace
from fusion_ros.logs.packing import Floats
from fusion_ros.logs.state import State, state_of, turned
from fusion_ros.nodes.acceleration import Acceleration
from fusion_ros.nodes.links import Links
from fusion_ros.nodes.sources import Source, free_name
from fusion_ros.sensors.common import ABSENT
from fusion_ros.settings import Settings

QUEUE = 500  # holds the answers to a full batch until a slow subscriber has them
FIX_HZ = 5.0
PATH_POSE_HZ = 5.0
PATH_HZ = 1.0
PATH_LENGTH = 1000
_NO_RATE_YET_HZ = 100.0
_NO_GYRO_RATE_STD = 0.1  # rad/s; a rate that is worked out from the other sensors
_NO_ACCEL = (ABSENT, 0.0, 0.0, 0.0, 0.0, 0.0)


class Outputs:
    def __init__(
        self, node: Node, settings: Settings, links: Links, sources: dict[int, Source]
    ) -> None:
        def publisher(message_type: type, queue: int, *names: str) -> Publisher:
            return node.create_publisher(message_type, free_name(node, sources, *names), queue)

        self.rates_hz: dict[str, float | None] = {}  # of the sensors, by name
        self._links = links
        self._filtered = publisher(Odometry, QUEUE, "odometry/filtered")
        self._local = publisher(Odometry, QUEUE, "odometry/local")
        self._imu = publisher(Imu, QUEUE, "imu/data", "imu/filtered")  # many drivers use the first
        self._fix = publisher(NavSatFix, QUEUE, "gps/filtered")
        self._path = publisher(Path, 1, "path")
        self._acceleration = Acceleration(node, sources, settings)
        self._pace, self._fix_pace = Pace(), Pace()
        self._pose_pace, self._path_pace = Pace(), Pace()
        self._poses: list[bytes] = []
        self._last_stamp_ns = 0
        self._datum: object = None

    def forget_path(self) -> None:
        self._poses.clear()

    def publish(self, estimates: Estimates, first: int, imu: Source | None, hz: float) -> None:
        """Publish the estimates from index `first` on, but no more than `hz` a second, if not 0.

        The rate and the acceleration are said to be as noisy as those of `imu`.
        """
        rate_cov, accel_cov = self._noise_of(imu)
        stamps = estimates.stamp_ns.tolist()
        linear = estimates.linear_accel().tolist() if self._acceleration.is_wanted else None
        for index in range(first, len(stamps)):
            stamp_ns = stamps[index]
            if stamp_ns < self._last_stamp_ns or estimates.datum != self._datum:
                self.forget_path()  # it lies in a `map` that is gone
            self._last_stamp_ns, self._datum = stamp_ns, estimates.datum
            if not self._pace.allows(stamp_ns, hz):
                continue
            state, time = state_of(tuple(estimates.rows[index].tolist())), packing.stamp(stamp_ns)
            self._publish_motion(stamp_ns, time, state, rate_cov, accel_cov)
            if linear:
                measured = None if accel_cov is _NO_ACCEL else (linear[index], accel_cov)
                self._acceleration.publish(stamp_ns, state, measured, rate_cov)
            if self._pose_pace.allows(stamp_ns, PATH_POSE_HZ):
                self._extend_path(stamp_ns, time, state)
            if state.located and estimates.datum and self._fix_pace.allows(stamp_ns, FIX_HZ):
                frame, lla = self._links.frames.base_link, estimates.lla()[index].tolist()
                self._fix.publish(packing.fix(time, frame, lla, state.position_cov))

    def _publish_motion(
        self, stamp_ns: int, time: bytes, state: State, rate_cov: Floats, accel_cov: Floats
    ) -> None:
        map_frame, odom, base_link = self._links.frames
        attitude = state.in_map.wxyz
        if not self._links.frames.has_map:  # the two differ only until the robot is located
            state = state._replace(in_map=state.in_odom)
        twist_cov = packing.covariance(state.velocity_cov_body, rate_cov)
        twist = packing.twist(state.velocity_body, state.rate, twist_cov)
        pose_cov = packing.covariance(state.position_cov, state.attitude_cov)
        self._filtered.publish(
            packing.odometry(time, map_frame, base_link, state.in_map, pose_cov, twist)
        )
        self._links.send(stamp_ns, state)

        odom_from_map = multiply(state.in_odom.wxyz, conjugate(state.in_map.wxyz))
        pose_cov = packing.covariance(
            turned(odom_from_map, state.position_cov), turned(odom_from_map, state.attitude_cov)
        )
        self._local.publish(packing.odometry(time, odom, base_link, state.in_odom, pose_cov, twist))

        accel = state.accel
        if accel_cov is _NO_ACCEL or math.isnan(accel[0]):
            accel, accel_cov = ZERO, _NO_ACCEL
        covariances = state.attitude_cov, rate_cov, accel_cov
        self._imu.publish(packing.imu(time, base_link, attitude, state.rate, accel, covariances))

    def _noise_of(self, imu: Source | None) -> tuple[Floats, Floats]:
        """The covariances of one sample's rate and acceleration."""
        if imu is None:
            return _diagonal(_NO_GYRO_RATE_STD**2), _NO_ACCEL
        own: Any = imu.sensor.settings
        hz = self.rates_hz.get(imu.sensor.name) or _NO_RATE_YET_HZ
        has_accel = "accel" in imu.sensor.quantities
        accel_cov = _diagonal(own.accel_noise**2 * hz) if has_accel else _NO_ACCEL
        return _diagonal(own.gyro_noise**2 * hz), accel_cov

    def _extend_path(self, stamp_ns: int, time: bytes, state: State) -> None:
        frame, poses = self._links.frames.map, self._poses
        if len(poses) >= PATH_LENGTH:  # thinning the older half keeps the whole route in view
            del poses[1 : PATH_LENGTH // 2 : 2]
        pose = state.in_map if self._links.frames.has_map else state.in_odom
        poses.append(packing.stamped_pose(time, frame, pose))
        if self._path_pace.allows(stamp_ns, PATH_HZ) and self._path.get_subscription_count():
            self._path.publish(packing.path(time, frame, poses))


def _diagonal(variance: float) -> Floats:
    return variance, 0.0, 0.0, variance, 0.0, variance
