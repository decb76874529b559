"""The topics that a node reads, from serialised messages to what `Fusion` is fed."""

from __future__ import annotations

import functools
import heapq
import itertools
from dataclasses import dataclass
from typing import Any, NamedTuple, cast

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Input, Samples
from fusion_ros.logs.layouts import message_class
from fusion_ros.logs.messages import Decoder, decode_transforms
from fusion_ros.nodes.frame_tree import STATIC
from fusion_ros.nodes.limits import MAX_MESSAGE_BYTES, MAX_TF_BYTES, QUEUE
from fusion_ros.nodes.links import Links
from fusion_ros.nodes.spinner import Spinner
from fusion_ros.nodes.tf import latched
from fusion_ros.nodes.troubles import Troubles
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import plugin_error
from fusion_ros.settings import Settings

_MOUNTING = -1  # beside the kinds of sample
_QOS = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)


def types_read(sensor: Instance) -> list[str]:
    return list(sensor.type.messages)[: 1 if sensor.type.first_message_only else None]


@dataclass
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


class _Arrival(NamedTuple):
    order: tuple[int, bool, int]  # the stamp, whether it is the IMU's, and the kind
    items: list[Input]


class Inputs:
    def __init__(
        self, node: Node, spinner: Spinner, settings: Settings, links: Links, troubles: Troubles
    ) -> None:
        self._node, self._spinner, self._links, self._troubles = node, spinner, links, troubles
        self.sources = {it.kind: source_of(node, it) for it in settings.instances}
        self._waiting: dict[int, list[_Arrival]] = {}  # by kind
        self.fixes: list[Samples] = []  # as they came, until their reader clears them
        self.estimate_ns: int | None = None  # the stamp of the newest estimate
        # Drivers differ in the type of some topics. A process can't read one topic as two types, so
        # such a subscription waits for a publisher to show which.
        self._of_either_type = [it for it in self.sources.values() if types_read(it.sensor)[1:]]
        for source in self.sources.values():
            if len(types := types_read(source.sensor)) == 1:
                self._subscribe(source, types[0])
        spinner.subscribe(TFMessage, "/tf_static", self._hear_static, latched(100))

    def take(self) -> list[Input]:
        """All that has come since the last call, with successive samples in one table.

        DDS keeps no order among topics. So each keeps its own, and the stamps interleave them.
        """
        queues, self._waiting = list(self._waiting.values()), {}
        if len(queues) == 1 and len(queues[0]) == 1:
            return queues[0][0].items
        arrivals = heapq.merge(*queues, key=lambda arrival: arrival.order)
        waiting = (item for arrival in arrivals for item in arrival.items)
        items: list[Input] = []
        for item_type, group in itertools.groupby(waiting, type):
            if item_type is Samples:
                items.append(Samples.concatenate(cast(list[Samples], list(group))))
            else:
                items += group
        return items

    def follow_publishers(self) -> None:
        """Subscribe to each topic in the type that it is published in. Call this often."""
        for source in self._of_either_type:
            found = self._node.get_publishers_info_by_topic(source.topic)
            published = {publisher.topic_type for publisher in found}
            usable = [name for name in types_read(source.sensor) if name in published]
            if usable and (source.decoder is None or source.decoder.msgtype not in usable):
                self._subscribe(source, usable[0])

    def _subscribe(self, source: Source, msgtype: str) -> None:
        try:
            decoder, message_type = Decoder(source.sensor, msgtype), _class_of(source, msgtype)
        except FusionError as error:  # a plugin's fault, and the other sensors can do without it
            self._troubles.report(f"unreadable {source.kind}", str(error))
            return
        if source.subscription is not None:
            self._spinner.unsubscribe(source.subscription)
        source.decoder = decoder
        hear = functools.partial(self._hear, source, source.decoder)
        source.subscription = self._spinner.subscribe(
            message_type, source.sensor.topic, hear, _QOS, wakes=source.kind == s.IMU
        )

    def _hear(self, source: Source, decoder: Decoder, message: bytes) -> None:
        source.received += 1
        try:
            items = decoder.decode(_within(MAX_MESSAGE_BYTES, message))
            sample = cast(Samples, items[-1])
            if source.sensor.type.by_hand:
                self._place_now(sample, decoder.parent_frame_id.lstrip("/"))
        except FusionError as error:
            source.unreadable += 1
            self._troubles.mention(
                f"dropped {source.kind}", f"{source.topic}: dropped, as {error}."
            )
            return
        order = int(sample.stamp_ns[0]), source.kind == s.IMU, source.kind
        self._waiting.setdefault(source.kind, []).append(_Arrival(order, items))
        if source.kind == s.FIX:
            self.fixes.append(sample)

    def _place_now(self, pose: Samples, frame: str) -> None:
        """A pose set by hand is the present one: RViz's clock is often not the robot's."""
        ours = self._links.frames.map
        if frame not in ("", ours):
            raise FusionError(f"the pose is in {frame}. Give it in {ours} (RViz's Fixed Frame)")
        if self.estimate_ns is not None:
            pose.stamp_ns[0] = self.estimate_ns

    def _hear_static(self, message: bytes) -> None:
        try:
            transforms = decode_transforms(_within(MAX_TF_BYTES, message))
        except FusionError as error:
            self._troubles.mention("dropped /tf_static", f"/tf_static: dropped, as {error}.")
            return
        self._waiting.setdefault(_MOUNTING, []).append(_Arrival((STATIC, False, 0), [*transforms]))
        for transform in transforms:
            self._links.hear_static(transform)


def _class_of(source: Source, msgtype: str) -> Any:
    try:
        return message_class(msgtype)
    except FusionError as error:
        raise plugin_error(source.sensor.type_name, f"can't be used: {error}") from None


def _within(limit: int, message: bytes) -> bytes:
    if len(message) > limit:
        raise FusionError(f"a message of {len(message)} bytes is past the limit of {limit}")
    return message
