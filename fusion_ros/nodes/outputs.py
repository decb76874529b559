"""The topics on which a node gives its estimates."""

from __future__ import annotations

from nav_msgs.msg import Odometry, Path
from rclpy.node import Node
from sensor_msgs.msg import Imu, NavSatFix

from fusion_ros.fusion import Estimates
from fusion_ros.geometry.spatial import conjugate, multiply
from fusion_ros.logs import packing
from fusion_ros.logs.pace import Pace
from fusion_ros.logs.state import State, state_of, turned
from fusion_ros.nodes.links import Links
from fusion_ros.settings import Settings

QUEUE = 500  # holds the answers to a full batch until a slow subscriber has them
FIX_HZ = 5.0
PATH_POSE_HZ = 5.0
PATH_HZ = 1.0
PATH_LENGTH = 1000
_NO_RATE_YET_HZ = 100.0


class Outputs:
    def __init__(self, node: Node, settings: Settings, links: Links) -> None:
        self.settings = settings
        self.imu_hz = _NO_RATE_YET_HZ
        self._links = links
        self._filtered = node.create_publisher(Odometry, "odometry/filtered", QUEUE)
        self._local = node.create_publisher(Odometry, "odometry/local", QUEUE)
        self._imu = node.create_publisher(Imu, "imu/data", QUEUE)
        self._fix = node.create_publisher(NavSatFix, "gps/filtered", QUEUE)
        self._path = node.create_publisher(Path, "path", 1)
        self._pace, self._fix_pace = Pace(), Pace()
        self._pose_pace, self._path_pace = Pace(), Pace()
        self._poses: list[bytes] = []
        self._last_stamp_ns = 0
        self._datum: object = None

    def forget_path(self) -> None:
        self._poses.clear()

    def publish(self, estimates: Estimates, first: int = 0) -> None:
        """Publish the estimates from index `first` on, as far as `frequency` lets them through."""
        stamps = estimates.stamp_ns.tolist()
        for index in range(first, len(stamps)):
            stamp_ns = stamps[index]
            if stamp_ns < self._last_stamp_ns or estimates.datum != self._datum:
                self.forget_path()  # it lies in a `map` that is gone
            self._last_stamp_ns, self._datum = stamp_ns, estimates.datum
            if not self._pace.allows(stamp_ns, self.settings.frequency):
                continue
            state, time = state_of(tuple(estimates.rows[index].tolist())), packing.stamp(stamp_ns)
            self._publish_motion(stamp_ns, time, state)
            if self._pose_pace.allows(stamp_ns, PATH_POSE_HZ):
                self._extend_path(stamp_ns, time, state)
            if state.located and estimates.datum and self._fix_pace.allows(stamp_ns, FIX_HZ):
                frame, lla = self._links.frames.base_link, estimates.lla()[index].tolist()
                self._fix.publish(packing.fix(time, frame, lla, state.position_cov))

    def _publish_motion(self, stamp_ns: int, time: bytes, state: State) -> None:
        map_frame, odom, base_link = self._links.frames
        rate_cov = self._white(self.settings.imu.gyro_noise)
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

        covariances = state.attitude_cov, rate_cov, self._white(self.settings.imu.accel_noise)
        self._imu.publish(
            packing.imu(time, base_link, state.in_map.wxyz, state.rate, state.accel, covariances)
        )

    def _white(self, density: float) -> packing.Floats:
        """The covariance of one sample of white noise."""
        variance = density * density * self.imu_hz
        return variance, 0.0, 0.0, variance, 0.0, variance

    def _extend_path(self, stamp_ns: int, time: bytes, state: State) -> None:
        frame, poses = self._links.frames.map, self._poses
        if len(poses) >= PATH_LENGTH:  # thinning the older half keeps the whole route in view
            del poses[1 : PATH_LENGTH // 2 : 2]
        poses.append(packing.stamped_pose(time, frame, state.in_map))
        if self._path_pace.allows(stamp_ns, PATH_HZ) and self._path.get_subscription_count():
            self._path.publish(packing.path(time, frame, poses))
