"""One topic of the player, on which one sensor or several are sent."""

from __future__ import annotations

from collections.abc import Sequence

from rclpy.node import Node

from fusion_ros.nodes.limits import QUEUE
from fusion_ros.nodes.player_messages import MessageWriter
from fusion_ros.sensors.instance import Instance

APART_NS = 100_000_000  # the samples that one message gave arrive closer together than this


class Outlet:
    """The sensors of one topic share a message for each stamp, as they did in the recording."""

    def __init__(self, node: Node, sensors: Sequence[Instance]) -> None:
        self.writer, self._size = MessageWriter(*sensors), len(sensors)
        self.publisher = node.create_publisher(self.writer.message_type, sensors[0].topic, QUEUE)
        self._begun: dict[int, tuple[int, list[Sequence[float]]]] = {}  # by stamp: arrival, rows

    def send(self, stamp_ns: int, row: Sequence[float], arrival_ns: int) -> None:
        self.flush(arrival_ns - APART_NS)
        _, rows = self._begun.setdefault(stamp_ns, (arrival_ns, []))
        rows.append(row)
        while len(rows) == self._size and stamp_ns in self._begun:  # after those begun before it
            self._publish_oldest()

    def flush(self, before_ns: float = float("inf")) -> None:
        """Send the messages that some sensor has nothing for."""
        while self._begun and next(iter(self._begun.values()))[0] < before_ns:
            self._publish_oldest()

    def _publish_oldest(self) -> None:
        stamp_ns = next(iter(self._begun))
        self.publisher.publish(self.writer.write(stamp_ns, *self._begun.pop(stamp_ns)[1]))
