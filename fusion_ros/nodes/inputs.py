"""The topics that a node reads, from serialised messages to what `Fusion` is fed."""

from __future__ import annotations

import functools
import heapq
import itertools
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, cast

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import serialize_message
from tf2_msgs.msg import TFMessage

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import SET_POSE, Input, Samples
from fusion_ros.geometry.spatial import Vector, normalised, quaternion_at, vector_at, yaw_of
from fusion_ros.logs.layouts import message_class
from fusion_ros.logs.messages import Decoder, decode_transforms
from fusion_ros.nodes.frame_tree import STATIC
from fusion_ros.nodes.limits import MAX_MESSAGE_BYTES, MAX_TF_BYTES, QUEUE
from fusion_ros.nodes.links import Links
from fusion_ros.nodes.sources import Source, types_read, usual_types
from fusion_ros.nodes.spinner import Spinner
from fusion_ros.nodes.tf import latched
from fusion_ros.nodes.troubles import Troubles
from fusion_ros.sensors.external import POSE_PLACES, WXYZ, is_pose
from fusion_ros.sensors.registry import plugin_error

IMU_QUIET_S = 0.75  # so that the others wake the node by the time that `Fusion` goes on with them
STALE_NS = 500_000_000  # a latched pose that is older was sent before this node listened
_MOUNTING = -1  # beside the kinds of sample
_QOS = QoSProfile(depth=QUEUE, reliability=ReliabilityPolicy.BEST_EFFORT)


class OdomPose(NamedTuple):
    """A pose set by hand in `odom`, which is no measurement."""

    position: Vector
    yaw: float


Item = Input | OdomPose


class _Arrival(NamedTuple):
    order: tuple[int, bool, int]  # the stamp, whether it is an IMU's, and the kind
    items: Sequence[Item]


class Inputs:
    def __init__(
        self,
        node: Node,
        spinner: Spinner,
        sources: dict[int, Source],
        links: Links,
        troubles: Troubles,
    ) -> None:
        self._node, self._spinner, self._links, self._troubles = node, spinner, links, troubles
        self._sources = sources
        self._waiting: dict[int, list[_Arrival]] = {}  # by kind
        self._latched: dict[int, _Arrival | None] = {}  # the newest, of each topic just joined
        self.fixes: list[Samples] = []  # as they came, until their reader clears them
        self.estimate_ns: int | None = None  # the stamp of the newest estimate
        self.imu: Source | None = None  # one that is being heard
        self._imu_received, self._imu_heard_at = 0, 0.0
        # Drivers differ in the type of some topics. A process can't read one topic as two types, so
        # such a subscription waits for a publisher to show which.
        self._of_either_type = [it for it in sources.values() if types_read(it.sensor)[1:]]
        for source in sources.values():
            if len(types := usual_types(types_read(source.sensor))) == 1:
                self._subscribe(source, types[0], _QOS)
        spinner.subscribe(TFMessage, "/tf_static", self._hear_static, latched(100))

    def take(self) -> Sequence[Item]:
        """All that has come since the last call, with successive samples in one table.

        DDS keeps no order among topics. So each keeps its own, and the stamps interleave them.
        """
        queues, self._waiting = list(self._waiting.values()), {}
        if len(queues) == 1 and len(queues[0]) == 1:
            return queues[0][0].items
        arrivals = heapq.merge(*queues, key=lambda arrival: arrival.order)
        waiting = (item for arrival in arrivals for item in arrival.items)
        items: list[Item] = []
        for item_type, group in itertools.groupby(waiting, type):
            if item_type is Samples:
                items.append(Samples.concatenate(cast(list[Samples], list(group))))
            else:
                items += group
        return items

    def set_pose(self, message: Any) -> None:
        """Take a PoseWithCovarianceStamped, as if it had come on its topic."""
        source = self._sources[SET_POSE]
        if source.decoder:
            self._hear(source, source.decoder, serialize_message(message))

    def look_around(self) -> None:
        """Call this a few times a second."""
        for source in self._of_either_type:
            self._follow_publishers(source)
        self._release_latched()
        self._choose_what_wakes()

    def _follow_publishers(self, source: Source) -> None:
        """Subscribe in the type that the topic is published in, and as its publishers ask."""
        found = self._node.get_publishers_info_by_topic(source.topic)
        published = {publisher.topic_type for publisher in found}
        usable = [name for name in types_read(source.sensor) if name in published]
        if not usable:
            return
        present = source.decoder.msgtype if source.decoder else None
        msgtype, qos = present if present in usable else usable[0], _QOS
        if source.sensor.type.in_map:
            qos = _strictest([it.qos_profile for it in found if it.topic_type == msgtype])
        if not source.subscription or (msgtype, qos) != (present, source.subscription.qos_profile):
            self._subscribe(source, msgtype, qos)

    def _subscribe(self, source: Source, msgtype: str, qos: QoSProfile) -> None:
        try:
            message_type, decoder = _class_of(source, msgtype), Decoder(source.sensor, msgtype)
        except FusionError as error:  # the other sensors can do without this one
            self._troubles.report(f"unreadable {source.kind}", str(error))
            return
        if source.subscription is not None:
            self._spinner.unsubscribe(source.subscription)
        source.subscription, source.decoder = None, decoder
        hear = functools.partial(self._hear, source, decoder)
        try:
            source.subscription = self._spinner.subscribe(
                message_type, source.sensor.topic, hear, qos
            )
        except RuntimeError:
            name = source.sensor.name
            self._troubles.report(
                f"unreadable {source.kind}",
                f"`{name}` can't read {source.topic} as {msgtype}, since this node reads it in "
                f"another type too. Set `{name}.topic` to a topic of its own.",
            )
            return
        self._troubles.clear(f"unreadable {source.kind}")
        if qos.durability == DurabilityPolicy.TRANSIENT_LOCAL:
            self._latched[source.kind] = None

    def _choose_what_wakes(self) -> None:
        """Waking for every sensor would cost a robot that has an IMU, and gain it nothing."""
        imu, now = self.imu, time.monotonic()
        if imu and imu.is_imu and imu.received != self._imu_received:
            self._imu_received, self._imu_heard_at = imu.received, now
        elif imu and (not imu.is_imu or now > self._imu_heard_at + IMU_QUIET_S):
            self.imu, self._imu_received = None, 0
        waking = [it for it in self._sources.values() if it.is_imu or self.imu is None]
        self._spinner.wake_on([it.subscription for it in waking if it.subscription])

    def _hear(self, source: Source, decoder: Decoder, message: bytes) -> None:
        source.received += 1
        sensor, kind = source.sensor.type, source.kind
        try:
            items: Sequence[Item] = decoder.decode(_within(MAX_MESSAGE_BYTES, message))
            sample, frame = cast(Samples, items[-1]), decoder.parent_frame_id.lstrip("/")
            if kind == SET_POSE and self._means_odom(frame):
                items = [_odom_pose(sample)] if source.sensor.settings.enabled else []
            elif sensor.in_map:
                self._check_frame(source, frame)
        except FusionError as error:
            source.unreadable += 1
            self._troubles.mention(f"dropped {kind}", f"{source.topic}: dropped, as {error}.")
            return
        if sensor.by_hand and self.estimate_ns is not None:  # RViz's clock is often not the robot's
            sample.stamp_ns[0] = self.estimate_ns
        arrival = _Arrival((int(sample.stamp_ns[0]), sensor.inertial, kind), items)
        if kind in self._latched:
            self._latched[kind] = arrival
            return
        self._waiting.setdefault(kind, []).append(arrival)
        if sensor.geodetic:
            self.fixes.append(sample)
        elif self.imu is None and source.is_imu:
            self.imu = source

    def _means_odom(self, frame: str) -> bool:
        """A pose that names no frame is in the highest one that this node sends."""
        frames, is_highest = self._links.frames, self._links.which == "odom"
        return frames.has_map and (frame == frames.odom or (not frame and is_highest))

    def _check_frame(self, source: Source, frame: str) -> None:
        ours = self._links.frames.map
        if frame in ("", ours):
            return
        if source.sensor.type.by_hand:
            known = " or ".join(dict.fromkeys(self._links.frames[:2]))
            raise FusionError(f"the pose is in {frame}. Give it in {known} (RViz's Fixed Frame)")
        self._troubles.mention(
            f"frame {source.kind}",
            f"The poses on {source.topic} are in {frame[:80]}, and are taken as if in {ours}. If "
            "that frame is the robot's map, set `map_frame` to it. If it drifts, as odometry "
            "does, read the source as `external`.",
        )

    def _release_latched(self) -> None:
        """A localiser such as AMCL is silent while the robot stands, so its last pose holds now."""
        for kind, arrival in list(self._latched.items()):
            source = self._sources[kind]
            if arrival is None or (self.estimate_ns is None and source.received == 1):
                continue
            stamp_ns = arrival.order[0]
            if self.estimate_ns is not None:
                now_ns = self.estimate_ns - round(source.sensor.time_offset * 1e9)
                stamp_ns = now_ns if stamp_ns < now_ns - STALE_NS else stamp_ns
            cast(Samples, arrival.items[-1]).stamp_ns[0] = stamp_ns
            self._waiting[kind] = [_Arrival((stamp_ns, False, kind), arrival.items)]
            del self._latched[kind]

    def _hear_static(self, message: bytes) -> None:
        try:
            transforms = decode_transforms(_within(MAX_TF_BYTES, message))
        except FusionError as error:
            self._troubles.mention("dropped /tf_static", f"/tf_static: dropped, as {error}.")
            return
        self._waiting.setdefault(_MOUNTING, []).append(_Arrival((STATIC, False, 0), [*transforms]))
        for transform in transforms:
            self._links.hear_static(transform)


def _odom_pose(sample: Samples) -> OdomPose:
    values = sample.rows[0, list(POSE_PLACES)]
    if not is_pose(values):
        raise FusionError("the position is not finite, or the orientation is no unit quaternion")
    return OdomPose(vector_at(values, 0), yaw_of(normalised(quaternion_at(values, WXYZ))))


def _strictest(offers: list[QoSProfile]) -> QoSProfile:
    """The most that all publishers offer: poses may come so seldom that none may be lost."""
    if any(it.reliability != ReliabilityPolicy.RELIABLE for it in offers):
        return _QOS
    is_latched = all(it.durability == DurabilityPolicy.TRANSIENT_LOCAL for it in offers)
    return latched(QUEUE) if is_latched else QoSProfile(depth=QUEUE)


def _class_of(source: Source, msgtype: str) -> Any:
    try:
        return message_class(msgtype)
    except FusionError as error:
        raise plugin_error(source.sensor.type_name, f"can't be used: {error}") from None


def _within(limit: int, message: bytes) -> bytes:
    if len(message) > limit:
        raise FusionError(f"a message of {len(message)} bytes is past the limit of {limit}")
    return message
