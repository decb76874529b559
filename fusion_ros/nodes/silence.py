"""Noticing topics on which nothing arrives, and suggesting those that were probably meant."""

from __future__ import annotations

import time

from rclpy.node import Node

from fusion_ros.nodes.limits import PATIENCE_S
from fusion_ros.nodes.sources import Source, types_read, usual_types
from fusion_ros.nodes.troubles import Troubles
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.settings import Settings

MAX_LISTED = 10


def subject(kind: int) -> str:
    """Under which a source's silence stands among the troubles."""
    return f"silent {kind}"


class SilenceWatch:
    """An IMU is expected unless it is disabled; another input only on a sign that it was meant.

    An input that falls silent while estimates go on is `Fusion`'s to notice, by the stamps.
    """

    def __init__(self, node: Node, settings: Settings, troubles: Troubles) -> None:
        self._node, self._settings, self._troubles = node, settings, troubles
        self._started = time.monotonic()
        self._missed_since: dict[int, float] = {}
        self._counts: dict[int, int] = {}  # of messages, at the last check
        self._filters: set[tuple[str, str]] = set()

    def check(self, sources: dict[int, Source], goes_on: bool = False) -> None:
        """`goes_on` says that estimates have lately been made."""
        now, graph = time.monotonic(), dict(self._node.get_topic_names_and_types())
        has_imu = any(source.is_imu and source.received for source in sources.values())
        is_all_quiet = all(it.received == self._counts.get(kind) for kind, it in sources.items())
        self._filters = {(self._node.get_name(), self._node.get_namespace())} | {
            (one.node_name, one.node_namespace)
            for topic in graph
            if topic.endswith("/odometry/local")
            for one in self._node.get_publishers_info_by_topic(topic)
        }
        for kind, source in sources.items():
            sensor, text = source.sensor, None
            since = self._missed_since.get(kind, self._started if source.is_imu else now)
            is_watched = source.is_imu or (is_all_quiet and not has_imu)
            if not sensor.settings.enabled or sensor.type.by_hand:
                pass
            elif not source.received:
                taken = [it.topic for it in sources.values() if not _may_share(source, it)]
                text = self._never_heard(source, {k: graph[k] for k in graph.keys() - taken})
            elif is_watched and source.received == self._counts.get(kind):
                text = f"{source.topic} has stopped: nothing for {now - since:.0f} s."
            if text and source.is_imu and goes_on:
                remedy = f" If there is none, set `{sensor.name}.enabled` to false."
                remedy *= not source.received
                text = f"The output goes on without `{sensor.name}`.{remedy} {text}"
            self._missed_since[kind], self._counts[kind] = since if text else now, source.received
            if text and now > since + PATIENCE_S:
                self._troubles.report(subject(kind), text)
            else:
                self._troubles.clear(subject(kind))

    def _never_heard(self, source: Source, graph: dict[str, list[str]]) -> str | None:
        sensor = source.sensor.type
        if sensor.magnetic and not self._settings.use_mag:
            return None
        published = self._types_published(source.topic)
        expected = sensor.inertial or source.remapped or bool(published)
        # A twist or an odometry could be anything, but a field or a fix names its sensor.
        wheels = sensor.rolling and self._settings.platform == "wheeled"
        if not (expected or wheels or sensor.magnetic or sensor.geodetic):
            return None
        readable = set(types_read(source.sensor))
        others = [
            topic
            for topic, types in sorted(graph.items())
            if readable.intersection(types) and readable & self._types_published(topic)
        ]
        return _advice(source, published, others) if expected or others else None

    def _types_published(self, topic: str) -> set[str]:
        """By sensors' drivers: this node's outputs, and other filters', are no candidates."""
        found = self._node.get_publishers_info_by_topic(topic)
        return {
            it.topic_type for it in found if (it.node_name, it.node_namespace) not in self._filters
        }


def _may_share(source: Source, other: Source) -> bool:
    """Whether the other's topic could be this one's too, as an IMU's holds its orientation."""
    return source.sensor.type.on_imu and other.sensor.type.inertial


def _advice(source: Source, published: set[str], others: list[str]) -> str:
    readable = types_read(source.sensor)
    wanted = " or ".join(name.rpartition("/")[2] for name in usual_types(readable))
    text = f"Nothing has arrived on {source.topic}."
    if published and published.isdisjoint(readable):
        text += f" It carries {', '.join(sorted(published))}, and must be {wanted}."
    elif published and not others:
        return f"{text} It has a publisher, which sends nothing. Is the sensor connected?"
    if not others:
        return f"{text} No other topic of type {wanted} exists. Is the driver running?"
    listed = ", ".join(others[:MAX_LISTED])
    return f"{text} Topics of type {wanted}: {listed}. To use one, {_remedy(source, others[0])}"


def _remedy(source: Source, topic: str) -> str:
    """A node can't tell how it was started."""
    sensor = source.sensor
    otherwise = f"set `{sensor.name}.topic` to it"
    if sensor.name not in BUILT_IN or (sensor.is_standard and sensor.settings.topic):
        return f"{otherwise}."  # no launch argument reaches it
    if sensor.is_standard:
        otherwise = f"-r {sensor.topic}:={topic} with `ros2 run`"
    return f"give the launch argument {sensor.name}_topic:={topic} (or else {otherwise})."
