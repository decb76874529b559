"""The types of sensor: the built-in ones, and the plugins that installed packages declare.

A plugin is imported only when an instance asks for it, so a broken one stops nobody else.
"""

from __future__ import annotations

import dataclasses
import functools
import re
from collections.abc import Iterator, Mapping
from importlib import metadata
from typing import Any

import numpy as np

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import SENSOR_NAMES
from fusion_ros.core.setting import TYPES
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Model
from fusion_ros.filter.state import State
from fusion_ros.sensors import (
    body_velocity,
    course,
    external,
    gnss,
    gravity,
    heading,
    imu,
    level,
    mag,
    orientation,
    pose,
    pressure,
    rest,
    set_pose,
    sideslip,
    trim,
    twist,
    velocity,
    wheel,
)
from fusion_ros.sensors.sensor import FREE_PLACES, Sensor, SensorSettings

GROUP = "fusion_ros.sensors"
NAME = re.compile(r"[a-z][a-z0-9_]{0,39}")  # of a type, an instance or a column
BUILT_IN: dict[str, type[Sensor]] = {
    "imu": imu.Imu,
    "mag": mag.Mag,
    "gnss": gnss.Gnss,
    "velocity": velocity.Velocity,
    "heading": heading.Heading,
    "wheel": wheel.Wheel,
    "external": external.External,
    "set_pose": set_pose.SetPose,
    "orientation": orientation.Orientation,
    "baro": pressure.Baro,
    "depth": pressure.Depth,
    "pose": pose.Pose,
    "twist": twist.Twist,
}
# In the order in which they are applied.
CONSTRAINTS = (
    sideslip.NoSideslip,
    course.Course,
    body_velocity.BodyVelocityPrior,
    rest.Rest,
    gravity.Gravity,
    level.Level,
    trim.TrimmedGyro,
)
# The relative names on which the nodes listen, by the launch argument that chooses another.
INPUT_TOPICS = {
    f"{name}_topic": BUILT_IN[name].topic for name in SENSOR_NAMES if not BUILT_IN[name].by_hand
}


@functools.cache
def plugins() -> dict[str, metadata.EntryPoint]:
    found = sorted(metadata.entry_points(group=GROUP), key=lambda entry: entry.name)
    return {it.name: it for it in found if NAME.fullmatch(it.name) and it.name not in BUILT_IN}


def type_names() -> list[str]:
    return [*BUILT_IN, *plugins()]


def type_named_by(name: str) -> str | None:
    """The type that an instance's name gives, as `gnss2` does."""
    if name in BUILT_IN:
        return name
    fitting = [it for it in type_names() if re.fullmatch(rf"{it}\d*", name)]
    return max(fitting, key=len, default=None)


def sensor_type(name: str) -> type[Sensor]:
    return BUILT_IN.get(name) or _load(plugins()[name])


def plugin_title(type_name: str) -> str:
    """Says whose code a type is; empty for one of ours."""
    entry = plugins().get(type_name)
    if entry is None:
        return ""
    package = entry.dist.name if entry.dist else "an unknown package"
    return f"The sensor plugin `{type_name}` ({entry.value}, from {package})"


def plugin_error(type_name: str, cause: str) -> FusionError:
    return FusionError(f"{plugin_title(type_name) or f'The sensor type `{type_name}`'} {cause}.")


def raised(error: Exception) -> str:
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300].rstrip('.')}"


def _load(entry: metadata.EntryPoint) -> type[Sensor]:
    try:
        found: type[Sensor] = entry.load()
    except Exception as error:
        raise plugin_error(entry.name, f"can't be imported: {raised(error)}") from error
    if flaw := next(_flaws(found), None):
        raise plugin_error(entry.name, f"can't be used: {flaw}")
    return found


def _are_names(names: object) -> bool:
    return (
        isinstance(names, list | tuple)
        and all(isinstance(name, str) and NAME.fullmatch(name) for name in names)
        and len(set(names)) == len(names)
    )


def _flaws(sensor: Any) -> Iterator[str]:
    """How a plugin breaks the contract. Each test relies on those before it."""
    if not (isinstance(sensor, type) and issubclass(sensor, Sensor)):
        yield "it must be a subclass of `fusion_ros.sensors.Sensor`"
    for attribute in ("columns", "optional", "quantities"):
        if not _are_names(getattr(sensor, attribute, None)):
            yield f"`{attribute}` must be a tuple of distinct names in lower case"
    if not 0 < len(sensor.columns) <= len(FREE_PLACES) or "t" in sensor.columns:
        yield f"`columns` must have 1 to {len(FREE_PLACES)} names, and `t` is not one of them"
    if not set(sensor.optional) <= set(sensor.columns):
        yield "all of `optional` must be among `columns`"
    for attribute, kind in (("synonyms", list | tuple), ("units", str)):
        table = getattr(sensor, attribute)
        if not (isinstance(table, Mapping) and all(isinstance(it, kind) for it in table.values())):
            yield f"`{attribute}` must give a {'text' if kind is str else 'tuple'} for each column"
    yield from _flaws_of_messages(sensor)
    yield from _flaws_of_settings(sensor.Settings)
    yield from _flaws_of_model(getattr(sensor, "model", None), len(sensor.quantities))


def _flaws_of_model(model: Any, size: int) -> Iterator[str]:
    if not (isinstance(model, type) and issubclass(model, Model)):
        yield "`model` must be a subclass of `fusion_ros.sensors.Model`"
    gates, states = model.gates, model.states
    if not (isinstance(gates, list | tuple) and all(isinstance(it, Gate) for it in gates)):
        yield "its model's `gates` must be a tuple of `Gate`"
    if not size or sorted(row for gate in gates for row in np.ravel(gate.rows)) != [*range(size)]:
        yield f"its model's `gates` must hold each of the {size} rows of `quantities` once"
    if not (isinstance(states, Mapping) and all(isinstance(it, State) for it in states.values())):
        yield "its model's `states` must be a dict of `State`, by name"


def _flaws_of_messages(sensor: type[Sensor]) -> Iterator[str]:
    if not isinstance(sensor.messages, Mapping):
        yield "`messages` must be a dict, by message type"
    required = set(sensor.required())
    for msgtype, fields in sensor.messages.items():
        if not re.fullmatch(r"\w+/msg/\w+", str(msgtype)):
            yield f"{msgtype!r} in `messages` must be spelt as sensor_msgs/msg/Range is"
        if not (isinstance(fields, Mapping) and all(isinstance(it, str) for it in fields.values())):
            yield f"`messages` must map each column to the name of a field of {msgtype}"
        is_ours = any(fields is it.messages.get(msgtype) for it in BUILT_IN.values())
        if not is_ours and not required <= set(fields) <= set(sensor.columns):
            yield f"`messages` must give {msgtype} every required column, and only columns"


def _flaws_of_settings(settings: Any) -> Iterator[str]:
    is_subclass = isinstance(settings, type) and issubclass(settings, SensorSettings)
    if not (is_subclass and "__dataclass_fields__" in vars(settings)):
        yield "`Settings` must be a frozen dataclass, and a subclass of `SensorSettings`"
    for field in dataclasses.fields(settings):
        if "rule" not in field.metadata or type(field.default) not in TYPES:
            yield f"`{field.name}` must be a `setting` of a bool, a number, a text or a tuple"
