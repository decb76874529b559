"""What ROS messages mean: serialized bytes in, `Samples` out, for live nodes and bags alike.

A sensor's `messages` names the fields to take. Their places change only with the frames' names,
so one `struct` call takes what is needed from a message, and no message object is built.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, KIND, WIDTH, Input, Samples, SensorFrame, StaticTransform
from fusion_ros.logs.layouts import Layout, check_paths, fields_of, find_layout
from fusion_ros.logs.wire import Cursor
from fusion_ros.sensors.imu import imu_row
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import plugin_error

TF_TYPE = "tf2_msgs/msg/TFMessage"


def is_variance(column: str, path: str) -> bool:
    """Whether a message holds the square of the column's value."""
    return column.startswith("std_") and "variance" in path


def frame_path(msgtype: str) -> str | None:
    """The field that names the frame that the sensor sits in. A pose's header names its parent."""
    names = [field.name for field in fields_of(msgtype)]
    if "child_frame_id" in names:
        return "child_frame_id"
    return None if "pose" in names else "header.frame_id"


def check_message(sensor: Instance, msgtype: str) -> None:
    try:
        check_paths(msgtype, sensor.type.messages[msgtype].values())
    except FusionError as error:
        raise plugin_error(sensor.type_name, f"can't be used: {error}") from None


class Run(NamedTuple):
    """Successive messages that are laid out alike, and so name the same frames."""

    frame_id: str
    samples: Samples
    indices: list[int]  # where each stood among the messages given


class _Reading(NamedTuple):
    """How to read the messages of one layout."""

    layout: Layout
    frame_id: str
    sources: dict[str, int]  # by the name in `messages`, its index among the numbers
    taken: IntArray  # the indices of those that are columns
    places: IntArray  # and their places in a row
    variances: IntArray  # the places among them that are given squared


class Decoder:
    """Reads one topic's messages as the samples of one sensor.

    `frame_id` is the frame that the sensor sits in: for Odometry, `child_frame_id`. The frame
    that an Odometry or a pose is expressed in is `parent_frame_id`.
    """

    def __init__(self, sensor: Instance, msgtype: str, ros1: bool = False) -> None:
        check_message(sensor, msgtype)
        self.kind, self.msgtype, self._ros1 = sensor.kind, msgtype, ros1
        self.frame_id: str | None = None
        self.parent_frame_id = ""
        self._type, self._paths = sensor.type, sensor.type.messages[msgtype]
        self._blank = np.full((1, WIDTH), np.nan)
        for place, value in {KIND: sensor.kind, **sensor.type.defaults}.items():
            self._blank[0, place] = value
        self._reading: _Reading | None = None

    def decode(self, message: bytes) -> list[Input]:
        """What to feed `Fusion`: the sample, after a `SensorFrame` if its frame is new."""
        try:
            reading = self._reading_of(message)
            seconds, nanoseconds, *numbers = reading.layout.numbers.unpack_from(message)
        except struct.error:
            raise FusionError(f"the message is not a valid {self.msgtype}") from None
        stamp_ns = np.array([seconds * 1_000_000_000 + nanoseconds], np.int64)
        if self.kind == IMU:
            sample = Samples(stamp_ns, np.array([imu_row(numbers)]))
        else:
            sample = Samples(stamp_ns, self._rows(reading, np.array([numbers], np.float64)))
        if reading.frame_id == self.frame_id:
            return [sample]
        self.frame_id = reading.frame_id
        return [SensorFrame(self.kind, reading.frame_id), sample]

    def decode_many(self, messages: Sequence[bytes]) -> Iterator[Run]:
        """The same for many messages at once. Invalid ones are left out."""
        last, fields, indices = None, list[tuple[float, ...]](), list[int]()
        for index, message in enumerate(messages):
            try:
                reading = self._reading_of(message)
                unpacked = reading.layout.numbers.unpack_from(message)
            except struct.error:
                continue
            if last and reading is not last:
                yield self._run(last, fields, indices)
                fields, indices = [], []
            last = reading
            fields.append(unpacked)
            indices.append(index)
        if last:
            yield self._run(last, fields, indices)

    def stated_variances(self, message: bytes) -> dict[str, float]:
        """The first variance of each field whose covariance the filters don't use, by its name."""
        try:
            reading = self._reading_of(message)
            numbers = reading.layout.numbers.unpack_from(message)[2:]
        except struct.error:
            return {}
        found = {name: numbers[index] for name, index in reading.sources.items()}
        return {k.removesuffix("_variance"): v for k, v in found.items() if k.endswith("_variance")}

    def _run(self, reading: _Reading, fields: list[tuple[float, ...]], indices: list[int]) -> Run:
        table = np.array(fields, np.float64)
        stamp_ns = table[:, 0].astype(np.int64) * 1_000_000_000 + table[:, 1].astype(np.int64)
        return Run(reading.frame_id, Samples(stamp_ns, self._rows(reading, table[:, 2:])), indices)

    def _rows(self, reading: _Reading, numbers: Array) -> Array:
        rows = self._blank.repeat(len(numbers), axis=0)
        rows[:, reading.places] = numbers.take(reading.taken, axis=1)
        if len(reading.variances):  # zero, negative and NaN all mean that none was given
            variances = rows.take(reading.variances, axis=1)
            rows[:, reading.variances] = np.sqrt(np.where(variances > 0.0, variances, np.nan))
        others = {
            k: numbers[:, v] for k, v in reading.sources.items() if k not in self._type.columns
        }
        with np.errstate(all="ignore"):
            self._type.from_message(others, rows)
        return rows

    def _reading_of(self, message: bytes) -> _Reading:
        if known := self._reading:
            for mark, offset in known.layout.marks:
                if not message.startswith(mark, offset):
                    break
            else:
                return known
        self._reading = self._find_reading(message)
        return self._reading

    def _find_reading(self, message: bytes) -> _Reading:
        layout = find_layout(self.msgtype, self._paths.values(), message, self._ros1)
        self.parent_frame_id = layout.texts["header.frame_id"]
        sources = {k: layout.paths.index(v) for k, v in self._paths.items() if v in layout.paths}
        pairs = zip(self._type.columns, self._type.places, strict=True)
        places = {name: place for name, place in pairs if name in sources}
        return _Reading(
            layout,
            layout.texts.get(frame_path(self.msgtype) or "", ""),
            sources,
            np.array([sources[name] for name in places], np.int64),
            np.array(list(places.values()), np.int64),
            np.array([v for k, v in places.items() if is_variance(k, self._paths[k])], np.int64),
        )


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
