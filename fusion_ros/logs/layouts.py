"""Where the fields of a ROS message lie in its bytes, by the definition of its type."""

from __future__ import annotations

import functools
import importlib
import re
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.wire import Cursor

# The usual types of sensors' messages, so that reading them takes neither ROS nor rosbags.
_GEOMETRY = {
    "Vector3": "float64 x, float64 y, float64 z",
    "Point": "float64 x, float64 y, float64 z",
    "Quaternion": "float64 x, float64 y, float64 z, float64 w",
    "Pose": "Point position, Quaternion orientation",
    "Twist": "Vector3 linear, Vector3 angular",
    "PoseWithCovariance": "Pose pose, float64[36] covariance",
    "TwistWithCovariance": "Twist twist, float64[36] covariance",
    "PointStamped": "Header header, Point point",
    "Vector3Stamped": "Header header, Vector3 vector",
    "QuaternionStamped": "Header header, Quaternion quaternion",
    "PoseStamped": "Header header, Pose pose",
    "TwistStamped": "Header header, Twist twist",
    "PoseWithCovarianceStamped": "Header header, PoseWithCovariance pose",
    "TwistWithCovarianceStamped": "Header header, TwistWithCovariance twist",
}
_GPS_FIX_NUMBERS = (
    "latitude longitude altitude track speed climb pitch roll dip time gdop pdop hdop vdop tdop "
    "err err_horz err_vert err_track err_speed err_climb err_time err_pitch err_roll err_dip"
)
_KNOWN = {f"geometry_msgs/msg/{name}": fields for name, fields in _GEOMETRY.items()} | {
    "nav_msgs/msg/Odometry": "Header header, string child_frame_id, PoseWithCovariance pose, "
    "TwistWithCovariance twist",
    "sensor_msgs/msg/Imu": "Header header, Quaternion orientation, float64[9] "
    "orientation_covariance, Vector3 angular_velocity, float64[9] angular_velocity_covariance, "
    "Vector3 linear_acceleration, float64[9] linear_acceleration_covariance",
    "sensor_msgs/msg/MagneticField": "Header header, Vector3 magnetic_field, float64[9] "
    "magnetic_field_covariance",
    "sensor_msgs/msg/NavSatStatus": "int8 status, uint16 service",
    "sensor_msgs/msg/NavSatFix": "Header header, sensor_msgs/NavSatStatus status, float64 "
    "latitude, float64 longitude, float64 altitude, float64[9] position_covariance, uint8 "
    "position_covariance_type",
    "gps_msgs/msg/GPSStatus": "Header header, uint16 satellites_used, sequence<int32> "
    "satellite_used_prn, uint16 satellites_visible, "
    + "".join(f"sequence<int32> satellite_visible_{it}, " for it in ("prn", "z", "azimuth", "snr"))
    + "int16 status, uint16 motion_source, uint16 orientation_source, uint16 position_source",
    "gps_msgs/msg/GPSFix": "Header header, gps_msgs/GPSStatus status, "
    + "".join(f"float64 {name}, " for name in _GPS_FIX_NUMBERS.split())
    + "float64[9] position_covariance, uint8 position_covariance_type",
    "sensor_msgs/msg/FluidPressure": "Header header, float64 fluid_pressure, float64 variance",
    "sensor_msgs/msg/Range": "Header header, uint8 radiation_type, float32 field_of_view, float32 "
    "min_range, float32 max_range, float32 range, float32 variance",
    "std_msgs/msg/Header": "builtin_interfaces/Time stamp, string frame_id",
    "builtin_interfaces/msg/Time": "int32 sec, uint32 nanosec",
}
_ADDED_AFTER_HUMBLE = ("sensor_msgs/msg/Range", "variance")
HEADER = "std_msgs/msg/Header"
_CODES = {
    **{"bool": "?", "boolean": "?", "byte": "B", "octet": "B", "char": "B"},
    **{"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I"},
    **{"int64": "q", "uint64": "Q", "float32": "f", "float": "f", "float64": "d", "double": "d"},
}
SINGLE, SEQUENCE = -1, -2


class Field(NamedTuple):
    name: str
    type: str  # a key of `_CODES`, "string", or a message type
    length: int  # of an array, or `SINGLE` or `SEQUENCE`


class Layout(NamedTuple):
    """It holds for each message whose strings, and the lengths of whose sequences, are the same."""

    marks: list[tuple[bytes, int]]  # those bytes and the encoding, each with its offset
    texts: dict[str, str]  # by path
    paths: list[str]  # of the numbers that were asked for and are there, in the message's order
    numbers: struct.Struct  # of the whole message: seconds, nanoseconds, and those numbers


@functools.cache
def fields_of(msgtype: str) -> list[Field]:
    if msgtype in _KNOWN:
        pairs = [text.split() for text in _KNOWN[msgtype].split(", ")]
        return [_field(name, spelt) for spelt, name in pairs]
    try:
        return [_field(*it) for it in message_class(msgtype).get_fields_and_field_types().items()]
    except FusionError:
        if (found := _from_rosbags(msgtype)) is None:
            raise
        return found


def message_class(msgtype: str) -> Any:
    module, _, name = msgtype.rpartition("/")
    try:
        return getattr(importlib.import_module(module.replace("/", ".")), name)
    except (ImportError, AttributeError):
        raise FusionError(f"{msgtype} is not installed. Source the workspace that has it") from None


def _field(name: str, spelt: str) -> Field:
    """From a type as ROS spells it: `double[9]`, `sequence<pkg/Type, 3>`, `string<8>`."""
    base = re.findall(r"[\w/]+", spelt.removeprefix("sequence<"))[0]
    size = re.search(r"\[(\d+)\]", spelt)
    if base == "Header":
        base = HEADER
    elif base in _GEOMETRY:
        base = f"geometry_msgs/msg/{base}"
    elif base.count("/") == 1:
        base = base.replace("/", "/msg/")
    length = SEQUENCE if spelt.startswith("sequence<") else int(size[1]) if size else SINGLE
    return Field(name, base, length)


def _from_rosbags(msgtype: str) -> list[Field] | None:
    try:
        from rosbags.typesys import Stores, get_typestore

        definition = get_typestore(Stores.LATEST).fielddefs[msgtype][1]
    except (ImportError, KeyError):
        return None
    found = []
    for name, (node, detail) in definition:
        length, inner = SINGLE, cast(Any, detail)
        if node.name in ("ARRAY", "SEQUENCE"):
            length, inner = inner[1] if node.name == "ARRAY" else SEQUENCE, inner[0][1]
        found.append(Field(name, inner if isinstance(inner, str) else inner[0], length))
    return found


def steps_of(path: str) -> list[str]:
    """The names and indices in a path, such as `pose.covariance[7]`."""
    return re.findall(r"\w+", path)


def check_paths(msgtype: str, paths: Iterable[str]) -> None:
    """Raise unless messages of this type have a stamp, and a number at each path."""
    if fields_of(msgtype)[0].type != HEADER:
        raise FusionError(f"{msgtype} does not start with a header, so it has no stamp")
    for path in paths:
        field: Field | None = Field("", msgtype, SINGLE)
        for step in steps_of(path):
            if field and field.length != SINGLE:
                within = step.isdigit() and (field.length == SEQUENCE or int(step) < field.length)
                field = field._replace(length=SINGLE) if within else None
            elif field:
                inner = fields_of(field.type) if "/" in field.type else []
                field = next((it for it in inner if it.name == step), None)
        if not (field and field.length == SINGLE and field.type in _CODES):
            raise FusionError(f"{msgtype} has no number at `{path}`")


def find_layout(msgtype: str, paths: Iterable[str], message: bytes, ros1: bool) -> Layout:
    """Raises `struct.error` for a message that is not valid."""
    return _Walk(paths, message, ros1).through(msgtype)


class _Walk:
    def __init__(self, paths: Iterable[str], message: bytes, ros1: bool) -> None:
        self._wanted = {".".join(steps_of(path)): path for path in paths}
        self._message, self._ros1, self._cursor = message, ros1, Cursor(message, ros1)
        self._marks = [(message[: self._cursor.offset], 0)]
        self._texts: dict[str, str] = {}
        self._paths: list[str] = []
        # The stamp comes after ROS 1's `seq`, or ROS 2's encoding.
        self._format, self._taken = f"{self._cursor.order} 4x {'II' if ros1 else 'iI'}", 12

    def through(self, msgtype: str) -> Layout:
        self._message_at("", msgtype)
        numbers = struct.Struct(f"{self._format} {self._cursor.offset - self._taken}x")
        return Layout(self._marks, self._texts, self._paths, numbers)

    def _message_at(self, prefix: str, msgtype: str) -> None:
        cursor = self._cursor
        if msgtype == HEADER and self._ros1:
            cursor.take("I")
        for name, inner, length in fields_of(msgtype):
            if (msgtype, name) == _ADDED_AFTER_HUMBLE and cursor.offset == len(self._message):
                return
            if length == SEQUENCE:
                (length,) = cursor.take("I")
                self._mark(cursor.offset - 4)
                if length > len(self._message):
                    raise struct.error("sequence too long")
            if length == SINGLE:
                self._item_at(prefix + name, inner)
            for index in range(length):
                self._item_at(f"{prefix}{name}.{index}", inner)

    def _item_at(self, path: str, item_type: str) -> None:
        cursor = self._cursor
        if item_type == "string":
            cursor.align(4)
            start, self._texts[path] = cursor.offset, cursor.string()
            self._mark(start)
        elif item_type in _CODES:
            code = _CODES[item_type]
            cursor.take(code)
            start = cursor.offset - struct.calcsize(f"<{code}")
            if path in self._wanted and start >= self._taken:
                self._format += f" {start - self._taken}x {code}"
                self._taken = cursor.offset
                self._paths.append(self._wanted[path])
        else:
            self._message_at(f"{path}.", item_type)

    def _mark(self, start: int) -> None:
        self._marks.append((self._message[start : self._cursor.offset], start))
