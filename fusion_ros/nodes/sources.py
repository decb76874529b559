"""Where each sensor's messages come from, and in which types."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from rclpy.node import Node
from rclpy.publisher import Publisher
from rclpy.subscription import Subscription

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.messages import Decoder
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings
from fusion_ros.settings.instances import check_topics

EXTRA_QUEUE = 500
_COMMON_PACKAGES = ("geometry_msgs/", "nav_msgs/", "sensor_msgs/")


def types_read(sensor: Instance) -> list[str]:
    """A type from an optional package is read once a publisher shows it."""
    usual = usual_types(sensor.type.messages)
    optional = [name for name in sensor.type.messages if name not in usual]
    is_first_only = sensor.type.first_message_only and not sensor.settings.topic
    return usual[: 1 if is_first_only else None] + optional


def usual_types(msgtypes: Iterable[str]) -> list[str]:
    """Those that every ROS has; or all, if there is none such."""
    msgtypes = list(msgtypes)
    return [name for name in msgtypes if name.startswith(_COMMON_PACKAGES)] or msgtypes


@dataclass(eq=False)
class Source:
    sensor: Instance
    topic: str  # after remapping
    remapped: bool
    subscription: Subscription | None = None
    decoder: Decoder | None = None
    received: int = 0
    unreadable: int = 0

    @property
    def kind(self) -> int:
        return self.sensor.kind

    @property
    def is_imu(self) -> bool:
        """Whether it is an IMU, and in use."""
        return self.sensor.type.inertial and self.sensor.settings.enabled


def source_of(node: Node, sensor: Instance) -> Source:
    try:
        topic = node.resolve_topic_name(sensor.topic)
    except (RuntimeError, ValueError):
        raise FusionError(
            f"Setting `{sensor.name}.topic` must be a topic's name, such as /gps/fix, not "
            f"{sensor.topic[:80]!r}."
        ) from None
    # Our own name in an outer namespace, as in a comparison, is no sign of a sensor.
    outer = topic.removesuffix(sensor.topic)
    usual = outer.endswith("/") and f"{node.get_namespace()}/".startswith(outer)
    is_asked_for = bool(sensor.settings.topic) or not sensor.is_standard
    return Source(sensor, topic, remapped=is_asked_for or not usual)


def sources_of(node: Node, settings: Settings) -> dict[int, Source]:
    sources = {it.kind: source_of(node, it) for it in settings.instances}
    check_topics(settings, topics_of(sources))
    return sources


def topics_of(sources: Mapping[int, Source]) -> dict[int, str]:
    return {kind: source.topic for kind, source in sources.items()}


def extra_publisher(
    node: Node, sources: Mapping[int, Source], message_type: type, name: str
) -> Publisher | None:
    """For an output that gives way to a sensor that is read from its topic."""
    is_read = node.resolve_topic_name(name) in topics_of(sources).values()
    return None if is_read else node.create_publisher(message_type, name, EXTRA_QUEUE)


def free_name(node: Node, sources: Mapping[int, Source], *names: str) -> str:
    """The first of these names for an output that no sensor is read from."""
    readers = {source.topic: source.sensor.name for source in sources.values()}
    topics = [node.resolve_topic_name(name) for name in names]
    for name, topic in zip(names, topics, strict=True):
        if topic not in readers:
            if name != names[0]:
                node.get_logger().info(f"{topics[0]} is an input, so our own goes to {topic}.")
            return name
    raise FusionError(
        f"`{readers[topic]}` would read this node's own output, {topic}. Set "
        f"`{readers[topic]}.topic` to the sensor's topic, or move the output: -r {name}:=OTHER"
    )
