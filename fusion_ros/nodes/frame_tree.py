"""What other nodes say of the frames above base_link."""

from __future__ import annotations

from collections import deque

from fusion_ros.geometry.spatial import (
    IDENTITY,
    ZERO,
    add_scaled,
    conjugate,
    exp,
    log,
    multiply,
    normalised,
    scale,
    subtract,
)
from fusion_ros.logs.packing import Pose
from fusion_ros.logs.state import compose

STATIC = -(2**63)  # the stamp of a link that holds for all time
MAX_FRAMES = 2000
MAX_DEPTH = 16
HISTORY = 200  # poses kept of a moving link
MAX_EXTRAPOLATION_NS = 250_000_000  # covers a 5 Hz driver; past it the driver has stopped


class FrameTree:
    def __init__(self) -> None:
        self.parents: dict[str, str] = {}
        self._histories: dict[str, deque[tuple[int, Pose]]] = {}

    def add(self, parent: str, child: str, pose: Pose, stamp_ns: int) -> None:
        """Note a link, unless it is no rigid motion."""
        sane = all(abs(value) < 1e9 for value in pose.position)
        if not (sane and 0.5 < sum(value * value for value in pose.wxyz) < 2.0):
            return
        if child not in self.parents and len(self.parents) >= MAX_FRAMES:
            return
        history = self._histories.setdefault(child, deque(maxlen=HISTORY))
        if self.parents.get(child) != parent or stamp_ns <= history[-1][0]:
            history.clear()
        self.parents[child] = parent
        history.append((stamp_ns, Pose(pose.position, normalised(pose.wxyz))))

    def forget_moving_links(self) -> None:
        for child, history in list(self._histories.items()):
            if history[-1][0] != STATIC:
                del self.parents[child], self._histories[child]

    def lineage(self, frame: str) -> list[str]:
        """The frame, its parent, and so on."""
        frames = [frame]
        while frames[-1] in self.parents and len(frames) < MAX_DEPTH:
            frames.append(self.parents[frames[-1]])
        return frames

    def pose(self, frame: str, ancestor: str, stamp_ns: int) -> Pose | None:
        """The pose of `frame` in `ancestor`; None if no chain of links joins them."""
        lineage = self.lineage(frame)
        if ancestor not in lineage:
            return None
        pose = Pose(ZERO, IDENTITY)
        for child in lineage[: lineage.index(ancestor)]:
            pose = compose(_pose_at(self._histories[child], stamp_ns), pose)
        return pose


def _pose_at(history: deque[tuple[int, Pose]], stamp_ns: int) -> Pose:
    """Interpolated as tf2 does; past the newest pose, carried on at constant velocity."""
    later_ns, later = history[-1]
    ahead_ns = stamp_ns - later_ns
    if ahead_ns > MAX_EXTRAPOLATION_NS:
        return later
    # Looking back as far as ahead keeps the jitter of stamps from being amplified.
    before_ns = stamp_ns if ahead_ns < 0 else later_ns - max(ahead_ns, 1)
    for earlier_ns, earlier in reversed(history):
        if earlier_ns <= before_ns:
            return _blend(earlier, later, (stamp_ns - earlier_ns) / (later_ns - earlier_ns))
        if ahead_ns < 0:
            later_ns, later = earlier_ns, earlier
    return history[-1][1]


def _blend(start: Pose, end: Pose, share: float) -> Pose:
    position = add_scaled(start.position, subtract(end.position, start.position), share)
    turn = log(multiply(conjugate(start.wxyz), end.wxyz))
    return Pose(position, multiply(start.wxyz, exp(scale(turn, share))))
