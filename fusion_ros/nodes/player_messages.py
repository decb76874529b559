"""Raw sample rows as ROS messages: the reverse of `fusion_ros.logs.messages`."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

from builtin_interfaces.msg import Time

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.layouts import SEQUENCE, SINGLE, fields_of, message_class, steps_of
from fusion_ros.logs.messages import check_message, frame_path, is_variance
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import plugin_error


def time_of(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(stamp_ns, 10**9)
    if not -(2**31) <= seconds < 2**31:
        raise FusionError(f"The stamp {seconds} s does not fit a ROS message. Is it in seconds?")
    return Time(sec=seconds, nanosec=nanoseconds)


class MessageWriter:
    """Writes one sensor's samples, all into one message, which is cheaper than new ones."""

    def __init__(self, sensor: Instance) -> None:
        self._type = sensor.type
        if not sensor.type.messages:
            raise plugin_error(sensor.type_name, "has no `messages`, so it can't be played")
        self._msgtype, paths = max(sensor.type.messages.items(), key=lambda item: len(item[1]))
        check_message(sensor, self._msgtype)
        self.message_type = message_class(self._msgtype)
        self._message = self.message_type()
        self._slots = {name: self._slot(path) for name, path in paths.items()}
        self._columns = [
            (name, place, is_variance(name, paths[name]))
            for name, place in zip(sensor.type.columns, sensor.type.places, strict=True)
            if name in paths
        ]

    def set_frame(self, frame_id: str) -> None:
        """Name the frame that the sensor sits in."""
        if path := frame_path(self._msgtype):
            holder, name, _ = self._slot(path)
            setattr(holder, name, frame_id)

    def write(self, stamp_ns: int, row: Sequence[float]) -> Any:
        self._message.header.stamp = time_of(stamp_ns)
        fields = {}
        for name, place, squared in self._columns:
            value = row[place]
            fields[name] = (0.0 if math.isnan(value) else value * value) if squared else value
        self._type.to_message(row, fields)
        for name, value in fields.items():
            holder, key, number = self._slots[name]
            typed = number(value if number is float or math.isfinite(value) else 0)
            if isinstance(key, int):
                holder[key] = typed
            else:
                setattr(holder, key, typed)
        return self._message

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
