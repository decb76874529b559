"""Tables whose columns are the fields of ROS messages, which each sensor's `messages` names.

`rostopic echo -p` writes field.angular_velocity.x, PlotJuggler /imu/angular_velocity/x, and
`ros2 topic echo --csv` no header at all.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.layouts import SINGLE, fields_of
from fusion_ros.logs.tables.columns import NANOSECONDS, Column
from fusion_ros.logs.tables.table import Table
from fusion_ros.sensors.sensor import Sensor

_STAMP = {
    "t": r"header[./_]stamp(?:[./_]secs?)?",
    NANOSECONDS: r"header[./_]stamp[./_]n(?:ano)?secs?",
}
# PlotJuggler may give a covariance's row and column in place of its index.
_DIAGONAL = {"0": "0;0", "4": "1;1", "8": "2;2", "7": "1;1", "14": "2;2", "35": "5;5"}


class Export(NamedTuple):
    """One topic in a table."""

    topic: str  # what stands before the fields' names
    paths: Mapping[str, str]  # as in `Sensor.messages`
    columns: dict[str, Column]


def exports(table: Table, sensor: type[Sensor]) -> list[Export]:
    """Each topic that has all the fields that the sensor requires."""
    found: dict[str, Export] = {}
    if not any(re.search(r"[./]", header) for header in table.header):
        return []
    for paths in sensor.messages.values():
        by_topic: dict[str, dict[str, Column]] = defaultdict(dict)
        for name, pattern in ({k: _pattern(v) for k, v in paths.items()} | _STAMP).items():
            whole = re.compile(rf"(?:(.*)[./])?{pattern}")
            for place, header in enumerate(table.header):
                if match := whole.fullmatch(header[-200:]):
                    by_topic[match[1] or ""][name] = Column(place, has_device=True)
        for topic, columns in by_topic.items():
            # An Odometry's twist.twist is not the twist of a topic that ends in "twist".
            is_inner = re.search(r"[./](twist|pose)$", topic) and "t" not in columns
            if (topic or "t" in columns) and not is_inner and {*sensor.required()} <= {*columns}:
                if not paths.keys() - {*sensor.columns} <= columns.keys():
                    # `from_message` takes all the further fields or none.
                    columns = {k: v for k, v in columns.items() if k in (*sensor.columns, *_STAMP)}
                found.setdefault(topic, Export(topic, paths, columns))
    return list(found.values())


def _pattern(path: str) -> str:
    name, _, index = path.rstrip("]").partition("[")
    indices = "|".join(filter(None, [index, _DIAGONAL.get(index)]))
    return name.replace(".", "[./]") + rf"[./_]?\[?(?:{indices})\]?" * bool(index)


def name_bare_columns(table: Table, sensors: list[type[Sensor]]) -> None:
    """Give a table with no header that of the message which has as many fields, if one has."""
    first = table.sample[0] if table.sample and not table.header_line else []
    if not (first[3:] and first[0].isdigit() and first[1].isdigit()):
        return
    if re.fullmatch(r"[-+.,\de]+", first[2]):  # it would be the frame's name
        return
    for msgtype in (msgtype for it in sensors for msgtype in it.messages):
        with suppress(FusionError):
            if len(paths := list(_paths(msgtype))) == len(first):
                table.header = paths
                return


def _paths(msgtype: str) -> Iterator[str]:
    for name, kind, length in fields_of(msgtype):
        inner = [f".{it}" for it in _paths(kind)] if "/" in kind else [""]
        indices = [""] if length == SINGLE else [f"[{it}]" for it in range(length)]
        yield from (name + index + it for index in indices for it in inner)
