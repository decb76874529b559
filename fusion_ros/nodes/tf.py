"""Sending transforms: through tf2_ros wherever it exists, else as the same messages."""

from __future__ import annotations

from collections.abc import Sequence

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.qos import DurabilityPolicy, QoSProfile
from tf2_msgs.msg import TFMessage

from fusion_ros.logs import packing

Link = tuple[str, str, packing.Pose]  # parent, child, and the pose of the child in the parent


def latched(depth: int) -> QoSProfile:
    """The quality of service of /tf_static."""
    return QoSProfile(depth=depth, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def _publisher(node: Node, static: bool) -> Publisher:
    try:
        from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster
    except ImportError:
        topic, qos = ("/tf_static", latched(1)) if static else ("/tf", QoSProfile(depth=100))
        return node.create_publisher(TFMessage, topic, qos)
    return (StaticTransformBroadcaster if static else TransformBroadcaster)(node).pub_tf


class TfSender:
    """Publishes on /tf, or on /tf_static, where each `send` must hold all the node's links."""

    def __init__(self, node: Node, static: bool = False) -> None:
        self._publisher = _publisher(node, static)
        self.topic: str = self._publisher.topic_name  # after remapping

    def send(self, stamp_ns: int, links: Sequence[Link]) -> bytes:
        """Publish the links as one message, and return it."""
        message = packing.transforms(packing.stamp(stamp_ns), links)
        self._publisher.publish(message)
        return message
