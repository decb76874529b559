"""Noticing topics on which nothing arrives, and suggesting those that were probably meant."""

from __future__ import annotations

import time

from rclpy.node import Node

from fusion_ros.core import samples as s
from fusion_ros.nodes.inputs import Source, types_read
from fusion_ros.nodes.limits import PATIENCE_S
from fusion_ros.nodes.troubles import Troubles
from fusion_ros.settings import Settings

MAX_LISTED = 10


def subject(kind: int) -> str:
    """Under which a source's silence stands among the troubles."""
    return f"silent {kind}"


class SilenceWatch:
    """Only the IMU is required, so another input is missed only on a sign that it was meant.

    An input that falls silent while the IMU goes on is `Fusion`'s to notice, by the stamps.
    """

    def __init__(self, node: Node, settings: Settings, troubles: Troubles) -> None:
        self._node, self.settings, self._troubles = node, settings, troubles
        self._missed_since = {s.IMU: time.monotonic()}
        self._counts: dict[int, int] = {}  # of messages, at the last check
        self._filters: set[tuple[str, str]] = set()

    def check(self, sources: dict[int, Source]) -> None:
        now, taken = time.monotonic(), {source.topic for source in sources.values()}
        graph = {
            it: types for it, types in self._node.get_topic_names_and_types() if it not in taken
        }
        self._filters = {(self._node.get_name(), self._node.get_namespace())} | {
            (one.node_name, one.node_namespace)
            for topic in graph
            if topic.endswith("/odometry/local")
            for one in self._node.get_publishers_info_by_topic(topic)
        }
        for kind, source in sources.items():
            since = self._missed_since.get(kind, now)
            if not source.received:
                text = self._never_heard(source, graph)
            elif kind == s.IMU and source.received == self._counts.get(kind):
                text = f"{source.topic} has stopped: nothing for {now - since:.0f} s."
            else:
                text = None
            self._missed_since[kind], self._counts[kind] = since if text else now, source.received
            if text and now > since + PATIENCE_S:
                self._troubles.report(subject(kind), text)
            else:
                self._troubles.clear(subject(kind))

    def _never_heard(self, source: Source, graph: dict[str, list[str]]) -> str | None:
        kind, sensor = source.kind, source.sensor.type
        is_off = not getattr(self.settings, source.sensor.name).enabled
        if is_off or sensor.by_hand or (sensor.magnetic and not self.settings.use_mag):
            return None
        published = self._types_published(source.topic)
        expected = kind == s.IMU or source.remapped or bool(published)
        # A twist or an odometry could be anything, but a field or a fix names its sensor.
        wheels = sensor.rolling and self.settings.platform == "wheeled"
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


def _advice(source: Source, published: set[str], others: list[str]) -> str:
    readable = types_read(source.sensor)
    wanted = " or ".join(name.rpartition("/")[2] for name in readable)
    text = f"Nothing has arrived on {source.topic}."
    if published and published.isdisjoint(readable):
        text += f" It carries {', '.join(sorted(published))}, and must be {wanted}."
    elif published and not others:
        return f"{text} It has a publisher, which sends nothing. Is the sensor connected?"
    if not others:
        return f"{text} No other topic of type {wanted} exists. Is the driver running?"
    return (
        f"{text} Topics of type {wanted}: {', '.join(others[:MAX_LISTED])}. "
        f"To use one, remap it: -r {source.sensor.topic}:={others[0]}"
    )
