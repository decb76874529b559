"""Raw sample rows as ROS messages: the reverse of `fusion_ros.logs.messages`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from builtin_interfaces.msg import Time

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import KIND
from fusion_ros.logs.layouts import SEQUENCE, SINGLE, fields_of, message_class, steps_of
from fusion_ros.logs.messages import check_message, frame_path, is_variance
from fusion_ros.nodes.sources import usual_types
from fusion_ros.sensors.common import ABSENT
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import plugin_error


def time_of(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(stamp_ns, 10**9)
    if not -(2**31) <= seconds < 2**31:
        raise FusionError(f"The stamp {seconds} s does not fit a ROS message. Is it in seconds?")
    return Time(sec=seconds, nanosec=nanoseconds)


def _fullest_type(sensors: Sequence[Instance]) -> str:
    for sensor in sensors:
        if not sensor.type.messages:
            raise plugin_error(sensor.type_name, "has no `messages`, so it can't be played")
    offered = sensors[0].type.messages
    shared = [name for name in offered if all(name in it.type.messages for it in sensors)]
    if not shared:
        names = " and ".join(f"`{it.name}`" for it in sensors)
        raise FusionError(f"No type of message holds {names}. Give each a topic of its own.")
    return max(usual_types(shared), key=lambda name: len(offered[name]))


class MessageWriter:
    """Writes one topic's samples, all into one message, which is cheaper than new ones.

    A topic has several sensors where an IMU's orientation comes with its rates.
    """

    def __init__(self, *sensors: Instance) -> None:
        self._msgtype = _fullest_type(sensors)
        self._types = {it.kind: it.type for it in sensors}
        for sensor in sensors:
            check_message(sensor, self._msgtype)
        self.message_type = message_class(self._msgtype)
        self._message = self.message_type()
        paths = [path for it in sensors for path in it.type.messages[self._msgtype].values()]
        self._slots = {path: self._slot(path) for path in paths}

    def set_frame(self, frame_id: str) -> None:
        """Name the frame that the sensor sits in."""
        if path := frame_path(self._msgtype):
            holder, name, _ = self._slot(path)
            setattr(holder, name, frame_id)

    def write(self, stamp_ns: int, *rows: Sequence[float]) -> Any:
        """The message that holds a row of each of the sensors, or of some."""
        self._message.header.stamp = time_of(stamp_ns)
        parts = [self._fields(row) for row in rows]
        fields = parts[0]
        if len(self._types) > 1:  # a part of the message is absent only if no sensor gives it
            fields = dict.fromkeys(self._slots, 0.0)
            for path, value in (item for part in parts for item in part.items()):
                flags = [it.get(path, 0.0) == ABSENT for it in parts]
                if value != ABSENT or "variance" not in path or all(flags):
                    fields[path] = value
        for path, value in fields.items():
            holder, key, number = self._slots[path]
            typed = number(value if number is float or math.isfinite(value) else 0)
            if isinstance(key, int):
                holder[key] = typed
            else:
                setattr(holder, key, typed)
        return self._message

    def _fields(self, row: Sequence[float]) -> dict[str, float]:
        """One sensor's values, by the paths of their fields."""
        sensor, fields = self._types[int(row[KIND])], {}
        paths = sensor.messages[self._msgtype]
        for name, place in zip(sensor.columns, sensor.places, strict=True):
            if name in paths:
                value, squared = row[place], is_variance(name, paths[name])
                fields[name] = (0.0 if math.isnan(value) else value * value) if squared else value
        sensor.to_message(row, fields)
        return {paths[name]: value for name, value in fields.items() if name in paths}

    def _slot(self, path: str) -> tuple[Any, Any, type]:
        """What holds a field, its name or index there, and its type. Sequences grow to fit."""
        key: str | int = ""
        holder, value, item_type, length = None, self._message, self._msgtype, SINGLE
        for step in steps_of(path):
            holder = value
            if length == SINGLE:
                key, item_type, length = next(it for it in fields_of(item_type) if it.name == step)
                value = getattr(holder, step)
                continue
            while length == SEQUENCE and len(holder) <= int(step):
                holder.append(message_class(item_type)() if "/" in item_type else 0)
            key, value, length = int(step), holder[int(step)], SINGLE
        if item_type.startswith(("float", "double")):
            return holder, key, float
        return holder, key, bool if item_type.startswith("bool") else int
