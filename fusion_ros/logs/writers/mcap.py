"""Estimates as a ROS 2 bag in one MCAP file, with the topics and transforms of a live node."""

from __future__ import annotations

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from fusion_ros.core.errors import FusionError
from fusion_ros.fusion import Estimates
from fusion_ros.geometry.spatial import conjugate, multiply
from fusion_ros.logs import packing
from fusion_ros.logs.messages import TF_TYPE
from fusion_ros.logs.pace import Pace
from fusion_ros.logs.state import Frames, State, between, state_of, turned
from fusion_ros.sensors.gnss import FIX_TYPE
from fusion_ros.sensors.wheel import ODOMETRY_TYPE
from fusion_ros.settings import Settings

FIX_HZ = 5.0
_TYPES = {
    "/odometry/filtered": ODOMETRY_TYPE,
    "/odometry/local": ODOMETRY_TYPE,
    "/tf": TF_TYPE,
    "/gps/filtered": FIX_TYPE,
}
_NO_COVARIANCE = (0.0,) * 6


class _Messages:
    def __init__(self, settings: Settings) -> None:
        self._map, self._odom, self._base_link = frames = Frames.of(settings)
        self._has_map = frames.has_map
        self._hz, self._pace, self._fix_pace = settings.frequency, Pace(), Pace()

    def of(self, estimates: Estimates) -> Iterator[tuple[str, int, bytes]]:
        columns = estimates.stamp_ns.tolist(), estimates.rows.tolist(), estimates.lla().tolist()
        for stamp_ns, row, lla in zip(*columns, strict=True):
            if stamp_ns < 0 or not self._pace.allows(stamp_ns, self._hz):  # ROS has no time below 0
                continue
            state, time = state_of(tuple(row)), packing.stamp(stamp_ns)
            for topic, message in self._motion(time, state):
                yield topic, stamp_ns, message
            if lla[0] == lla[0] and self._fix_pace.allows(stamp_ns, FIX_HZ):
                fix = packing.fix(time, self._base_link, lla, state.position_cov)
                yield "/gps/filtered", stamp_ns, fix

    def _motion(self, time: bytes, state: State) -> Iterator[tuple[str, bytes]]:
        if not self._has_map:
            state = state._replace(in_map=state.in_odom)
        twist_cov = packing.covariance(state.velocity_cov_body, _NO_COVARIANCE)
        twist = packing.twist(state.velocity_body, state.rate, twist_cov)
        odom_from_map = multiply(state.in_odom.wxyz, conjugate(state.in_map.wxyz))
        in_map = state.position_cov, state.attitude_cov
        in_odom = [turned(odom_from_map, triangle) for triangle in in_map]
        for topic, frame, pose, triangles in (
            ("/odometry/filtered", self._map, state.in_map, in_map),
            ("/odometry/local", self._odom, state.in_odom, in_odom),
        ):
            covariance = packing.covariance(*triangles)
            yield topic, packing.odometry(time, frame, self._base_link, pose, covariance, twist)
        links = [
            (self._map, self._odom, between(state.in_map, state.in_odom)),
            (self._odom, self._base_link, state.in_odom),
        ]
        yield "/tf", packing.transforms(time, links if self._has_map else links[1:])


@contextmanager
def write_mcap(path: Path, settings: Settings) -> Iterator[Callable[[Estimates], None]]:
    try:
        from rosbags.rosbag2 import StoragePlugin, Writer
        from rosbags.typesys import Stores, get_typestore
    except ImportError:
        raise FusionError("to write a bag, run: pip install rosbags") from None

    def write(estimates: Estimates) -> None:
        for topic, stamp_ns, message in messages.of(estimates):
            writer.write(connections[topic], stamp_ns, message)

    messages, types = _Messages(settings), get_typestore(Stores.ROS2_JAZZY)
    # rosbags writes a folder. Its MCAP file holds the metadata too, so it can stand alone.
    with TemporaryDirectory(dir=path.parent) as scratch:
        folder = Path(scratch, path.stem)
        with Writer(folder, version=8, storage_plugin=StoragePlugin.MCAP) as writer:
            connections = {
                topic: writer.add_connection(topic, msgtype, typestore=types)
                for topic, msgtype in _TYPES.items()
            }
            yield write
        if path.exists():  # a device or a pipe
            with next(folder.glob("*.mcap")).open("rb") as bag, path.open("wb") as device:
                shutil.copyfileobj(bag, device)
        else:
            next(folder.glob("*.mcap")).replace(path)
