"""What ROS messages mean: serialized bytes in, `Samples` out, for live nodes and bags alike.

The types that we read are a header and then numbers at fixed places, so one `struct` call takes
what is needed from a message. No ROS is imported, and no message object is built.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Input, Samples, SensorFrame, StaticTransform
from fusion_ros.logs.wire import Cursor

IMU_TYPE = "sensor_msgs/msg/Imu"
FIX_TYPE = "sensor_msgs/msg/NavSatFix"
ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
TF_TYPE = "tf2_msgs/msg/TFMessage"

# Pieces of `struct` formats. Of a covariance, only the diagonal is taken.
_DIAGONAL_3 = "d 24x d 24x d"
_DIAGONAL_6 = "d 48x " * 5 + "d"
_POSE = f"7d {_DIAGONAL_6}"
_TWIST = f"6d {_DIAGONAL_6}"
_XYZW_TO_WXYZ = np.array([3, 0, 1, 2])


def _std(variance: Array) -> Array:
    """Zero, negative and NaN variances all mean that none was given."""
    return np.sqrt(np.where(variance > 0.0, variance, np.nan))


def _imu(stamp_ns: IntArray, numbers: Array) -> Samples:
    absent = (numbers[:, 3] == -1.0) | (numbers[:, 7] == -1.0)
    samples = Samples.imu(stamp_ns, numbers[:, 0:3], numbers[:, 4:7])
    samples.rows[absent, s.STATUS] = -1.0
    return samples


def _one_imu(stamp_ns: IntArray, numbers: list[float]) -> Samples:
    """The same with one call to numpy, since a live node does this for every sample."""
    row = [np.nan] * s.WIDTH
    row[s.KIND], row[s.STATUS] = s.IMU, -1.0 if -1.0 in (numbers[3], numbers[7]) else 0.0
    row[s.GYRO : s.GYRO + 3], row[s.ACCEL : s.ACCEL + 3] = numbers[0:3], numbers[4:7]
    return Samples(stamp_ns, np.array([row]))


def _fix(stamp_ns: IntArray, numbers: Array) -> Samples:
    variance = np.where(numbers[:, 7:8] == 0, 0.0, numbers[:, 4:7])  # type 0 is unknown
    return Samples.fix(stamp_ns, numbers[:, 1:4], _std(variance), status=numbers[:, 0])


def _velocity(stamp_ns: IntArray, numbers: Array) -> Samples:
    std = _std(numbers[:, 6:9]) if numbers.shape[1] > 6 else s.UNKNOWN
    return Samples.velocity(stamp_ns, numbers[:, 0:3], std)


def _heading(stamp_ns: IntArray, numbers: Array) -> Samples:
    wxyz = numbers[:, _XYZW_TO_WXYZ]
    if numbers.shape[1] == 4:
        return Samples.heading(stamp_ns, wxyz)
    wxyz[numbers[:, 4] == -1.0] = np.nan
    return Samples.heading(stamp_ns, wxyz, _std(numbers[:, 6]))


def _wheel(stamp_ns: IntArray, numbers: Array) -> Samples:
    return Samples.wheel(stamp_ns, numbers[:, [0, 1, 5]], _std(numbers[:, [6, 7, 11]]))


def _pose(kind: int) -> Callable[[IntArray, Array], Samples]:
    def convert(stamp_ns: IntArray, numbers: Array) -> Samples:
        whole = np.full((len(numbers), 16), np.nan)  # a pose, its variances, a linear twist
        whole[:, : numbers.shape[1]] = numbers
        position, wxyz, std = whole[:, 0:3], whole[:, 3 + _XYZW_TO_WXYZ], _std(whole[:, 7:13])
        return Samples.pose(kind, stamp_ns, position, wxyz, std[:, :3], std[:, 5], whole[:, 13:])

    return convert


class _Meaning(NamedTuple):
    numbers: str  # the format of the message from its first float64 on
    convert: Callable[[IntArray, Array], Samples]


_POSE_TYPE = "geometry_msgs/msg/PoseWithCovarianceStamped"
_MEANINGS = {
    (s.IMU, IMU_TYPE): _Meaning("104x 3d d 64x 3d d 64x", _imu),
    (s.MAG, "sensor_msgs/msg/MagneticField"): _Meaning("3d 72x", Samples.mag),
    (s.FIX, FIX_TYPE): _Meaning(f"3d {_DIAGONAL_3} B", _fix),
    (s.VELOCITY, "geometry_msgs/msg/TwistStamped"): _Meaning("6d", _velocity),
    (s.VELOCITY, "geometry_msgs/msg/TwistWithCovarianceStamped"): _Meaning(_TWIST, _velocity),
    (s.HEADING, IMU_TYPE): _Meaning(f"4d {_DIAGONAL_3} 192x", _heading),
    (s.HEADING, "geometry_msgs/msg/QuaternionStamped"): _Meaning("4d", _heading),
    (s.WHEEL, ODOMETRY_TYPE): _Meaning(f"344x {_TWIST}", _wheel),
    (s.EXTERNAL, ODOMETRY_TYPE): _Meaning(f"{_POSE} 3d 312x", _pose(s.EXTERNAL)),
    (s.EXTERNAL, _POSE_TYPE): _Meaning(_POSE, _pose(s.EXTERNAL)),
    (s.EXTERNAL, "geometry_msgs/msg/PoseStamped"): _Meaning("7d", _pose(s.EXTERNAL)),
    (s.SET_POSE, _POSE_TYPE): _Meaning(_POSE, _pose(s.SET_POSE)),
}
# Counted back from the message's end.
_UNUSED_COVARIANCES = {s.IMU: {"orientation": 264, "gyro": 168, "accel": 72}, s.MAG: {"field": 72}}


def message_types(kind: int) -> list[str]:
    """The types that can carry a kind of sample, the usual one first."""
    return [msgtype for carried, msgtype in _MEANINGS if carried == kind]


class Run(NamedTuple):
    """Successive messages that name the same frames."""

    frame_id: str
    samples: Samples
    indices: list[int]  # where each stood among the messages given


class _Layout(NamedTuple):
    encoding: bytes  # the bytes that a message of this layout starts with
    names_at: int
    names: bytes  # and its frame names, whose length decides where the numbers lie
    frame_id: str
    fields: struct.Struct


class Decoder:
    """Reads one topic's messages as one kind of sample.

    `frame_id` is the frame that the sensor sits in: for Odometry, `child_frame_id`. The frame
    that an Odometry or a pose is expressed in is `parent_frame_id`.
    """

    def __init__(self, kind: int, msgtype: str, ros1: bool = False) -> None:
        self.kind, self.msgtype, self._ros1 = kind, msgtype, ros1
        self.frame_id: str | None = None
        self.parent_frame_id = ""
        self._meaning = _MEANINGS[kind, msgtype]
        self._layout: _Layout | None = None

    def decode(self, message: bytes) -> list[Input]:
        """What to feed `Fusion`: the sample, after a `SensorFrame` if its frame is new."""
        try:
            layout = self._layout_of(message)
            seconds, nanoseconds, *numbers = layout.fields.unpack_from(message)
        except struct.error:
            raise FusionError(f"the message is not a valid {self.msgtype}") from None
        stamp_ns = np.array([seconds * 1_000_000_000 + nanoseconds], np.int64)
        if self.kind == s.IMU:
            sample = _one_imu(stamp_ns, numbers)
        else:
            sample = self._meaning.convert(stamp_ns, np.array([numbers], np.float64))
        if layout.frame_id == self.frame_id:
            return [sample]
        self.frame_id = layout.frame_id
        return [SensorFrame(self.kind, layout.frame_id), sample]

    def decode_many(self, messages: Sequence[bytes]) -> Iterator[Run]:
        """The same for many messages at once. Invalid ones are left out."""
        frame_id, fields, indices = "", list[tuple[float, ...]](), list[int]()
        for index, message in enumerate(messages):
            try:
                layout = self._layout_of(message)
                unpacked = layout.fields.unpack_from(message)
            except struct.error:
                continue
            if layout.frame_id != frame_id and fields:
                yield self._run(frame_id, fields, indices)
                fields, indices = [], []
            frame_id = layout.frame_id
            fields.append(unpacked)
            indices.append(index)
        if fields:
            yield self._run(frame_id, fields, indices)

    def stated_variances(self, message: bytes) -> dict[str, float]:
        """The first variance of each field whose covariance the filters don't use, by its name."""
        try:
            end = self._layout_of(message).fields.size
            code = Cursor(message, self._ros1).order + "d"
            places = _UNUSED_COVARIANCES.get(self.kind, {}).items()
            return {name: struct.unpack_from(code, message, end - at)[0] for name, at in places}
        except struct.error:
            return {}

    def _run(self, frame_id: str, fields: list[tuple[float, ...]], indices: list[int]) -> Run:
        table = np.array(fields, np.float64)
        stamp_ns = table[:, 0].astype(np.int64) * 1_000_000_000 + table[:, 1].astype(np.int64)
        return Run(frame_id, self._meaning.convert(stamp_ns, table[:, 2:]), indices)

    def _layout_of(self, message: bytes) -> _Layout:
        known = self._layout
        if not (
            known
            and message.startswith(known.names, known.names_at)
            and message.startswith(known.encoding)
        ):
            known = self._layout = self._find_layout(message)
        return known

    def _find_layout(self, message: bytes) -> _Layout:
        cursor = Cursor(message, self._ros1)
        encoding = message[: cursor.offset]
        fields = f"{cursor.order} 4x {'II' if self._ros1 else 'iI'}"
        names_at = cursor.offset = 12  # after ROS 1's `seq`, or ROS 2's encoding, and the stamp
        frame_id = cursor.string()
        if self.kind in (s.WHEEL, s.EXTERNAL, s.SET_POSE):
            self.parent_frame_id = frame_id
            frame_id = cursor.string() if self.msgtype == ODOMETRY_TYPE else ""
        names = message[names_at : cursor.offset]
        fields += f" {len(names)}x"
        if self.msgtype == FIX_TYPE:
            cursor.take("b")
            fields += " b"  # the status; the service after it is skipped
        skipped_from = cursor.offset
        if self.msgtype == FIX_TYPE:
            cursor.take("H")
        cursor.align(8)
        fields += f" {cursor.offset - skipped_from}x {self._meaning.numbers}"
        return _Layout(encoding, names_at, names, frame_id, struct.Struct(fields))


def decode_transforms(message: bytes, ros1: bool = False) -> list[StaticTransform]:
    """The transforms of a TFMessage."""
    transforms = []
    try:
        cursor = Cursor(message, ros1)
        for _ in range(cursor.take("I")[0]):
            cursor.take("I", 3 if ros1 else 2)  # the stamp
            parent, child = cursor.string(), cursor.string()
            x, y, z, qx, qy, qz, qw = cursor.take("d", 7)
            transforms.append(StaticTransform(parent, child, (x, y, z), (qw, qx, qy, qz)))
    except struct.error:
        raise FusionError(f"the message is not a valid {TF_TYPE}") from None
    return transforms
