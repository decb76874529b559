"""The yardstick of node.py: a bare rclpy relay, which does no mathematics at all."""

import contextlib

import rclpy
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu
from tf2_msgs.msg import TFMessage


class Relay(Node):
    """Imu in; two Odometry, an Imu and TF out."""

    def __init__(self) -> None:
        super().__init__("relay", namespace="relay")
        self.odometry = {
            "map": self.create_publisher(Odometry, "odometry/filtered", 500),
            "odom": self.create_publisher(Odometry, "odometry/local", 500),
        }
        self.imu = self.create_publisher(Imu, "imu/data", 500)
        self.tf = self.create_publisher(TFMessage, "tf", 100)
        qos = QoSProfile(depth=2000, reliability=ReliabilityPolicy.BEST_EFFORT)
        self.create_subscription(Imu, "imu/data_raw", self.answer, qos)

    def answer(self, sample: Imu) -> None:
        for frame, publisher in self.odometry.items():
            odometry = Odometry(child_frame_id="base_link")
            odometry.header.stamp, odometry.header.frame_id = sample.header.stamp, frame
            publisher.publish(odometry)
        self.imu.publish(sample)
        links = []
        for parent, child in (("map", "odom"), ("odom", "base_link")):
            links.append(TransformStamped(child_frame_id=child))
            links[-1].header.stamp, links[-1].header.frame_id = sample.header.stamp, parent
        self.tf.publish(TFMessage(transforms=links))


if __name__ == "__main__":
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Relay())
