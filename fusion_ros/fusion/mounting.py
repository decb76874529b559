"""Where each sensor sits on the robot: by the settings, else by the static transforms."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from fusion_ros.core.samples import IMU, SensorFrame, StaticTransform
from fusion_ros.geometry.spatial import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    about_up,
    add,
    conjugate,
    exp,
    multiply,
    normalised,
    rotate,
    subtract,
    unrotate,
)
from fusion_ros.settings import Settings

MAX_FRAMES = 2000
MAX_DEPTH = 32
MAX_REACH_M = 1000.0


class Mount(NamedTuple):
    """A sensor's pose in base_link."""

    position: Vector = ZERO
    wxyz: Quaternion = IDENTITY


class Mounting:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._instances = {it.kind: it for it in settings.instances}
        self._links: dict[str, tuple[str, Mount]] = {}
        self.frames: dict[int, str] = {}

    def add(self, item: SensorFrame | StaticTransform) -> None:
        if isinstance(item, SensorFrame):
            self.frames[item.kind] = item.frame_id.lstrip("/")
            return
        child = item.child.lstrip("/")
        rigid = 0.5 < math.hypot(*item.wxyz) < 2.0 and math.hypot(*item.position) < MAX_REACH_M
        if rigid and (child in self._links or len(self._links) < MAX_FRAMES):
            w, x, y, z = map(float, item.wxyz)
            mount = Mount(as_vector(item.position), normalised((w, x, y, z)))
            self._links[child] = item.parent.lstrip("/"), mount

    def of(self, kind: int) -> Mount:
        it, frame = self._instances[kind], self.frames.get(kind, "")
        found = None if it.type.at_base_link else self._in_base_link(frame)
        if it.owner:
            found = self.of(it.owner.kind)
        elif it.type.on_imu and (found is None or self.frames.get(kind) == self.frames.get(IMU)):
            found = self.of(IMU)
        (position, wxyz), given = found or Mount(), it.settings.position
        if angles := getattr(it.settings, "rotation_rpy", ()):
            roll, pitch, yaw = angles
            wxyz = multiply(about_up(yaw), multiply(exp((0.0, pitch, 0.0)), exp((roll, 0.0, 0.0))))
        return Mount(as_vector(given) if given else position, wxyz)

    def all(self) -> dict[int, Mount]:
        return {kind: self.of(kind) for kind in self._instances}

    def _in_base_link(self, frame: str) -> Mount | None:
        root, sensor = self._in_root(frame)
        base_root, base = self._in_root(self._settings.base_link_frame.lstrip("/"))
        if root != base_root:
            return None
        position = unrotate(base.wxyz, subtract(sensor.position, base.position))
        return Mount(position, multiply(conjugate(base.wxyz), sensor.wxyz))

    def _in_root(self, frame: str) -> tuple[str, Mount]:
        pose = Mount()
        for _ in range(MAX_DEPTH):
            if frame not in self._links:
                break
            frame, link = self._links[frame]
            position = add(link.position, rotate(link.wxyz, pose.position))
            pose = Mount(position, multiply(link.wxyz, pose.wxyz))
        return frame, pose


def as_vector(values: Sequence[float]) -> Vector:
    return float(values[0]), float(values[1]), float(values[2])
