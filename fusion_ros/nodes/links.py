"""The links map → odom → base_link, and living with other nodes that send transforms.

A Python listener on all of /tf is costly. So it is heard for a moment when another node starts to
publish there, and now and then after that; only `tf_links: map` needs it all the time.
"""

from __future__ import annotations

import time
from collections import deque

from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from rclpy.subscription import Subscription
from tf2_msgs.msg import TFMessage

from fusion_ros.core.samples import StaticTransform
from fusion_ros.logs.packing import Pose
from fusion_ros.logs.state import Frames, State, between
from fusion_ros.nodes.frame_tree import STATIC, FrameTree
from fusion_ros.nodes.limits import MAX_TF_BYTES, PATIENCE_S
from fusion_ros.nodes.spinner import Spinner
from fusion_ros.nodes.tf import Link, TfSender
from fusion_ros.nodes.troubles import Troubles
from fusion_ros.settings import Settings

LISTEN_S = 3.0
LISTEN_EVERY_S = 20.0
_QOS = QoSProfile(depth=100, reliability=ReliabilityPolicy.BEST_EFFORT)


class Links:
    def __init__(self, node: Node, spinner: Spinner, settings: Settings, troubles: Troubles):
        self.settings = settings
        self.frames = Frames.of(settings)
        self.which = settings.tf_links if self.frames.has_map else "odom"  # the links to send
        self._node, self._spinner, self._troubles = node, spinner, troubles
        self._sender = TfSender(node)
        self._others = FrameTree()
        self._listener: Subscription | None = None
        self._echoes: deque[bytes] = deque(maxlen=1000)  # ours, yet to come back to the listener
        self._publishers: set[bytes] = set()
        self._listen_from = self._started = time.monotonic()

    def send(self, stamp_ns: int, state: State) -> None:
        if not self.settings.publish_tf:
            return
        frames, which = self.frames, self.which
        links: list[Link] = []
        if which != "odom":
            in_odom = which == "map" and self._others.pose(frames.base_link, frames.odom, stamp_ns)
            links.append((frames.map, frames.odom, between(state.in_map, in_odom or state.in_odom)))
        if which != "map":
            links.append((frames.odom, frames.base_link, state.in_odom))
        offset_ns = round(self.settings.transform_time_offset * 1e9)
        message = self._sender.send(stamp_ns + offset_ns, links)
        if self._listener is not None:
            self._echoes.append(message)

    def hear_static(self, link: StaticTransform) -> None:
        parent, child = link.parent.lstrip("/"), link.child.lstrip("/")
        self._others.add(parent, child, Pose(link.position, link.wxyz), STATIC)

    def look_around(self) -> None:
        """Start or stop listening, and warn of what was heard. Call this a few times a second."""
        wanted = self.settings.publish_tf and (self.which == "map" or self._is_time())
        if wanted and self._listener is None:
            self._listener = self._spinner.subscribe(TFMessage, "/tf", self._hear, _QOS)
        elif not wanted and self._listener is not None:
            self._spinner.unsubscribe(self._listener)
            self._listener = None
            self._echoes.clear()
        if self.settings.publish_tf:
            self._warn_of_two_parents()
            self._warn_of_no_driver()

    def _is_time(self) -> bool:
        found = self._node.get_publishers_info_by_topic(self._sender.topic)
        publishers, now = {bytes(one.endpoint_gid) for one in found}, time.monotonic()
        if publishers - self._publishers or now > self._listen_from + LISTEN_EVERY_S:
            self._listen_from = now
            self._others.forget_moving_links()
        self._publishers = publishers
        return len(publishers) > 1 and now < self._listen_from + LISTEN_S

    def _hear(self, message: bytes) -> None:
        if self._is_ours(message) or len(message) > MAX_TF_BYTES:
            return
        children = [self.frames.odom, *self._others.lineage(self.frames.base_link)]
        if not any(child.encode() in message for child in children):
            return  # most of /tf is a robot's joints, and this test is far quicker than parsing
        try:
            links = deserialize_message(message, TFMessage).transforms
        except (RuntimeError, ValueError):  # garbled, and so of no use to any listener
            return
        for link in links:
            child = link.child_frame_id.lstrip("/")
            if child in children:
                at, p, q = link.header.stamp, link.transform.translation, link.transform.rotation
                pose = Pose((p.x, p.y, p.z), (q.w, q.x, q.y, q.z))
                parent = link.header.frame_id.lstrip("/")
                self._others.add(parent, child, pose, at.sec * 10**9 + at.nanosec)

    def _is_ours(self, message: bytes) -> bool:
        """Each message of ours counts once, so that a twin of this node is still noticed."""
        try:
            self._echoes.remove(message)
        except ValueError:
            return False
        return True

    def _warn_of_two_parents(self) -> None:
        for frame, cause in (("base_link", self._base_link_rival()), ("odom", self._odom_rival())):
            if cause:
                name = getattr(self.frames, frame)
                self._troubles.report(f"{frame} parents", f"{name} has two parents: {cause}.")
            elif self._listener is None:
                self._troubles.clear(f"{frame} parents")

    def _base_link_rival(self) -> str | None:
        (_, odom, base_link), which = self.frames, self.which
        parent = self._others.parents.get(base_link)
        if parent is None or which == "map":
            return None
        if odom not in self._others.lineage(base_link):
            return f"{parent} is its parent already. Set `base_link_frame: {parent}`"
        return (
            f"another node sends {odom} → {base_link} too. Turn that off in the wheels' driver "
            "(ros2_control's `enable_odom_tf: false`)"
        ) + ", or set `tf_links: map` to build on it" * (which == "both")

    def _odom_rival(self) -> str | None:
        odom, which = self.frames.odom, self.which
        parent = self._others.parents.get(odom)
        if parent is None or which == "odom":
            return None
        remedy = "`tf_links: odom`" if which == "both" else "`publish_tf: false`"
        return f"another node sends {parent} → {odom}. Set {remedy}"

    def _warn_of_no_driver(self) -> None:
        _, odom, base_link = self.frames
        if self.which != "map" or odom in self._others.lineage(base_link):
            self._troubles.clear("no driver")
        elif time.monotonic() > self._started + PATIENCE_S:
            self._troubles.report(
                "no driver",
                f"No node sends {odom} → {base_link}, which `tf_links: map` builds on. "
                "Start the wheel driver, or set `tf_links: both`.",
            )
