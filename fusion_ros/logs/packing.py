"""Outgoing messages as serialised bytes (little-endian CDR), which rclpy publishes as they are.

Packing costs a small fraction of filling in a message object and having rclpy convert it.
Quaternions come in with w first, and covariances as upper triangles: xx, xy, xz, yy, yz, zz.
"""

from __future__ import annotations

import functools
import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

Floats = Sequence[float]

_START = b"\x00\x01\x00\x00"  # names the encoding; alignment is counted from its end
_STAMP = struct.Struct("<iI")
_COUNT = struct.Struct("<I")
_POSE = struct.Struct("<7d")
_TWIST = struct.Struct("<6d")
_VECTOR = struct.Struct("<3d")
_QUATERNION = struct.Struct("<4d")
_MATRIX = struct.Struct("<9d")
_TWO_BLOCKS = struct.Struct("<" + "3d24x" * 3 + "24x3d" * 3)  # 6×6, zero off the diagonal blocks
_LAST_STAMP_NS = 2**31 * 10**9 - 1


class Pose(NamedTuple):
    position: tuple[float, float, float]
    wxyz: tuple[float, float, float, float]


def stamp(stamp_ns: int) -> bytes:
    """A builtin_interfaces/Time, held to the range that ROS accepts."""
    return _STAMP.pack(*divmod(min(max(stamp_ns, 0), _LAST_STAMP_NS), 10**9))


@functools.lru_cache(maxsize=256)
def _names(offset: int, *names: str) -> bytes:
    """Strings that start `offset` bytes past a multiple of 8, padded for a double to follow."""
    packed = b""
    for name in names:
        text = name.encode() + b"\0"
        packed += bytes(-(offset + len(packed)) % 4) + _COUNT.pack(len(text)) + text
    return packed + bytes(-(offset + len(packed)) % 8)


def _pose(pose: Pose) -> bytes:
    w, x, y, z = pose.wxyz
    return _POSE.pack(*pose.position, x, y, z, w)


def _full(triangle: Floats) -> tuple[float, ...]:
    xx, xy, xz, yy, yz, zz = triangle
    return xx, xy, xz, xy, yy, yz, xz, yz, zz


def covariance(linear: Floats, angular: Floats) -> bytes:
    """The 6×6 covariance of a pose or a twist."""
    return _TWO_BLOCKS.pack(*_full(linear), *_full(angular))


def twist(linear: Floats, angular: Floats, packed_covariance: bytes) -> bytes:
    """A geometry_msgs/TwistWithCovariance, as a part of `odometry`."""
    return _TWIST.pack(*linear, *angular) + packed_covariance


def accel(time: bytes, frame: str, linear: Floats, angular: Floats, packed_cov: bytes) -> bytes:
    """A geometry_msgs/AccelWithCovarianceStamped."""
    return _START + time + _names(0, frame) + twist(linear, angular, packed_cov)


def odometry(
    time: bytes, frame: str, child: str, pose: Pose, pose_covariance: bytes, packed_twist: bytes
) -> bytes:
    """A nav_msgs/Odometry."""
    names = _names(0, frame, child)
    return b"".join((_START, time, names, _pose(pose), pose_covariance, packed_twist))


def imu(
    time: bytes, frame: str, wxyz: Floats, rate: Floats, accel: Floats, triangles: Sequence[Floats]
) -> bytes:
    """A sensor_msgs/Imu; `triangles` are the covariances of its three parts."""
    w, x, y, z = wxyz
    return b"".join((
        _START, time, _names(0, frame),
        _QUATERNION.pack(x, y, z, w), _MATRIX.pack(*_full(triangles[0])),
        _VECTOR.pack(*rate), _MATRIX.pack(*_full(triangles[1])),
        _VECTOR.pack(*accel), _MATRIX.pack(*_full(triangles[2])),
    ))  # fmt: skip


def fix(time: bytes, frame: str, lat_lon_alt: Floats, triangle: Floats) -> bytes:
    """A sensor_msgs/NavSatFix with the status of a plain fix, and a known covariance."""
    text = frame.encode() + b"\0"
    head = time + _COUNT.pack(len(text)) + text + b"\0"  # STATUS_FIX
    head += bytes(len(head) % 2) + b"\x01\0"  # SERVICE_GPS
    numbers = _VECTOR.pack(*lat_lon_alt) + _MATRIX.pack(*_full(triangle))
    return _START + head + bytes(-len(head) % 8) + numbers + b"\x03"  # COVARIANCE_TYPE_KNOWN


def point(time: bytes, frame: str, position: Floats) -> bytes:
    """A geometry_msgs/PointStamped."""
    return _START + time + _names(0, frame) + _VECTOR.pack(*position)


def transforms(time: bytes, links: Sequence[tuple[str, str, Pose]]) -> bytes:
    """A tf2_msgs/TFMessage of (parent, child, pose of the child in the parent)."""
    parts, offset = [_START, _COUNT.pack(len(links))], 4
    for parent, child, pose in links:
        parts += time, _names(offset, parent, child), _pose(pose)
        offset = 0
    return b"".join(parts)


def stamped_pose(time: bytes, frame: str, pose: Pose) -> bytes:
    """A geometry_msgs/PoseStamped, as a part of `path`."""
    return time + _names(0, frame) + _pose(pose)


def path(time: bytes, frame: str, poses: Iterable[bytes]) -> bytes:
    """A nav_msgs/Path of one or more `stamped_pose`s in `frame`."""
    first, *others = poses
    text = frame.encode() + b"\0"
    head = time + _COUNT.pack(len(text)) + text + bytes(-len(text) % 4)
    head += _COUNT.pack(1 + len(others))
    # Only the first pose may start off a multiple of 8, which changes its padding.
    first = first[: _STAMP.size] + _names(len(head) % 8, frame) + first[-_POSE.size :]
    return b"".join((_START, head, first, *others))
