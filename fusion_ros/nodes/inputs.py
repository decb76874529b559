"""The topics that a node reads, from serialised messages to what `Fusion` is fed."""

from __future__ import annotations

import functools
import heapq
import importlib
import itertools
from dataclasses import dataclass
from typing import NamedTuple, cast

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Input, Samples
from fusion_ros.logs.messages import Decoder, decode_transforms, message_types
from fusion_ros.nodes.frame_tree import STATIC
from fusion_ros.nodes.limits import MAX_MESSAGE_BYTES, MAX_TF_BYTES, QUEUE
from fusion_ros.nodes.links import Links
from fusion_ros.nodes.spinner import Spinner
from fusion_ros.nodes.tf import latched
from fusion_ros.nodes.troubles import Troubles
from fusion_ros.settings.topics import INPUT_TOPICS

TOPICS = {kind: INPUT_TOPICS.get(f"{name}_topic", name) for kind, name in enumerate(s.SENSOR_NAMES)}
# Drivers differ in the type of these. A process can't read one topic as two types, so the
# subscription waits for a publisher to show which.
_EITHER_TYPE = (s.VELOCITY, s.HEADING)
_MOUNTING = -1  # beside the kinds of sample
_QOS = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)


def types_read(kind: int) -> list[str]:
    return message_types(kind) if kind in _EITHER_TYPE else message_types(kind)[:1]


@dataclass
class Source:
    kind: int
    topic: str  # after remapping
    remapped: bool
    subscription: Subscription | None = None
    decoder: Decoder | None = None
    received: int = 0
    unreadable: int = 0


class _Arrival(NamedTuple):
    order: tuple[int, bool, int]  # the stamp, whether it is the IMU's, and the kind
    items: list[Input]


class Inputs:
    def __init__(self, node: Node, spinner: Spinner, links: Links, troubles: Troubles) -> None:
        self._node, self._spinner, self._links, self._troubles = node, spinner, links, troubles
        self.sources = {kind: self._source(kind, name) for kind, name in TOPICS.items()}
        self._waiting: dict[int, list[_Arrival]] = {}  # by kind
        self.fixes: list[Samples] = []  # as they came, until their reader clears them
        self.estimate_ns: int | None = None  # the stamp of the newest estimate
        for source in self.sources.values():
            if source.kind not in _EITHER_TYPE:
                self._subscribe(source, types_read(source.kind)[0])
        spinner.subscribe(TFMessage, "/tf_static", self._hear_static, latched(100))

    def _source(self, kind: int, name: str) -> Source:
        topic = self._node.resolve_topic_name(name)
        # Our own name in an outer namespace, as in a comparison, is no sign of a sensor.
        outer = topic.removesuffix(name)
        usual = outer.endswith("/") and f"{self._node.get_namespace()}/".startswith(outer)
        return Source(kind, topic, remapped=not usual)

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
        for kind in _EITHER_TYPE:
            source = self.sources[kind]
            found = self._node.get_publishers_info_by_topic(source.topic)
            published = {publisher.topic_type for publisher in found}
            usable = [name for name in types_read(kind) if name in published]
            if usable and (source.decoder is None or source.decoder.msgtype not in usable):
                self._subscribe(source, usable[0])

    def _subscribe(self, source: Source, msgtype: str) -> None:
        if source.subscription is not None:
            self._spinner.unsubscribe(source.subscription)
        module, _, name = msgtype.rpartition("/")
        message_type = getattr(importlib.import_module(module.replace("/", ".")), name)
        source.decoder = Decoder(source.kind, msgtype)
        hear = functools.partial(self._hear, source, source.decoder)
        source.subscription = self._spinner.subscribe(
            message_type, TOPICS[source.kind], hear, _QOS, wakes=source.kind == s.IMU
        )

    def _hear(self, source: Source, decoder: Decoder, message: bytes) -> None:
        source.received += 1
        try:
            items = decoder.decode(_within(MAX_MESSAGE_BYTES, message))
            sample = cast(Samples, items[-1])
            if source.kind == s.SET_POSE:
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


def _within(limit: int, message: bytes) -> bytes:
    if len(message) > limit:
        raise FusionError(f"a message of {len(message)} bytes is past the limit of {limit}")
    return message
