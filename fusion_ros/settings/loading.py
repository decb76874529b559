"""From names and values, as a user gives them, to checked `Settings`."""

from __future__ import annotations

import dataclasses
import difflib
import functools
import math
import numbers
import re
import reprlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NoReturn, cast

from fusion_ros.core.errors import FusionError
from fusion_ros.settings.definition import Definition
from fusion_ros.settings.tree import Settings

MAX_NESTING = 8


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any, dataclasses.Field]]:
    for field in dataclasses.fields(group):
        value = getattr(group, field.name)
        if dataclasses.is_dataclass(value):
            yield from _walk(value, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, value, field


@functools.cache
def definitions() -> dict[str, Definition]:
    """Every setting, by its dotted name."""
    return {
        name: Definition(default, field.metadata["rule"], type(default))
        for name, default, field in _walk(Settings())
    }


def values_of(settings: Settings) -> dict[str, Any]:
    """Every setting's value, by its dotted name."""
    return {name: value for name, value, _ in _walk(settings)}


def load_settings(values: Mapping[str, object], base: Settings | None = None) -> Settings:
    """`base`, or the defaults, with `values` set. Names are dotted, or the mappings nested."""
    settings = base or Settings()
    for name, value in _flatten(values):
        settings = _replace(settings, name.split("."), _checked(name, value))
    _check_together(settings)
    return settings


def _flatten(values: Mapping[Any, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    if prefix.count(".") > MAX_NESTING:
        raise FusionError(f"The settings are nested more than {MAX_NESTING} deep.")
    for key, value in values.items():
        if isinstance(value, Mapping) and f"{prefix}{key}" not in definitions():
            yield from _flatten(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _replace(group: Any, path: list[str], value: object) -> Any:
    if len(path) > 1:
        value = _replace(getattr(group, path[0]), path[1:], value)
    return dataclasses.replace(group, **{path[0]: value})


_ROBOT_LOCALIZATION = re.compile(r"(imu|odom|pose|twist)\d|world_frame|\w+_covariance")


def _refuse_name(name: str) -> NoReturn:
    known = list(definitions())
    members = [other for other in known if other.startswith(f"{name}.")]
    if members:
        raise FusionError(f"`{name}` is a group of settings: {', '.join(members)}.")
    short = name[:100]
    same_ending = [other for other in known if other.endswith(f".{short}")]
    nearest = same_ending or difflib.get_close_matches(short.lower(), known, n=1, cutoff=0.0)
    advice = f"Did you mean `{'` or `'.join(nearest)}`?"
    if short.endswith("_topic"):
        advice = "A topic is chosen by a launch argument, by a flag, or by remapping it."
    elif _ROBOT_LOCALIZATION.match(short):
        advice = "It is robot_localization's; `fusion-ros migrate` converts its files."
    raise FusionError(f"Unknown setting `{short}`. {advice}")


def _refuse(name: str, value: object, wanted: str) -> NoReturn:
    huge = isinstance(value, int) and value.bit_length() > 1000  # too long even to print
    shown = "a huge number" if huge else reprlib.repr(value)
    raise FusionError(f"Setting `{name}` must be {wanted}, not {shown}.")


def _checked(name: str, value: object) -> object:
    if name not in definitions():
        _refuse_name(name)
    definition = definitions()[name]
    choices = definition.rule.choices
    if definition.type is bool:
        return value if isinstance(value, bool) else _refuse(name, value, "true or false")
    if definition.type is str:
        if not isinstance(value, str) or (choices and value not in choices):
            _refuse(name, value, f"one of {', '.join(choices)}" if choices else "text")
        return value
    if definition.type is tuple:
        return _numbers(name, value, definition)
    number = _number(name, value, definition)
    if definition.type is int and not number.is_integer():
        _refuse(name, value, "a whole number")
    return definition.type(number)


def _number(name: str, value: Any, definition: Definition) -> float:
    # Text is taken too, since YAML 1.1 reads 1e-6 as text.
    if isinstance(value, bool) or not isinstance(value, numbers.Real | str):
        _refuse(name, value, "a number")
    try:
        number = float(value)
    except (ValueError, OverflowError):
        _refuse(name, value, "a number")
    if not math.isfinite(number):
        _refuse(name, value, "a finite number")
    if not definition.rule.low <= number <= definition.rule.high:
        _refuse(name, value, definition.rule.range)
    return number


def _numbers(name: str, value: object, definition: Definition) -> tuple[float, ...]:
    if getattr(value, "ndim", None) == 0:  # an array of one number, which can't be iterated
        value = cast(Any, value).item()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set):
        items = list(value)
    else:
        items = [] if value is None else [value]
    lengths = definition.rule.lengths
    if lengths and len(items) not in lengths:
        counts = [f"a list of {n} numbers" if n > 1 else "a number" for n in lengths if n]
        _refuse(name, value, " or ".join(counts))
    return tuple(_number(name, item, definition) for item in items)


def _check_together(settings: Settings) -> None:
    """What a range can't say."""
    if settings.datum:
        check_datum(settings.datum)
    values = values_of(settings)
    for name in ("imu.accel_scale", "imu.gyro_scale", "mag.scale"):
        if 0.0 in values[name]:
            _refuse(name, list(values[name]), "other than zero")
    frames: dict[str, str] = {}
    for name in ("map_frame", "odom_frame", "base_link_frame"):
        frame = values[name].lstrip("/")
        if not frame:
            _refuse(name, values[name], "the name of a frame")
        if frame in frames:
            _refuse(name, values[name], f"another frame than `{frames[frame]}`")
        frames[frame] = name


def check_datum(lat_lon_alt: tuple[float, ...]) -> None:
    limits = (90.0, 180.0, 1e5)
    if len(lat_lon_alt) != 3 or not all(
        abs(value) <= limit for value, limit in zip(lat_lon_alt, limits, strict=True)
    ):
        wanted = "a latitude within ±90°, a longitude within ±180° and an altitude within ±100 km"
        _refuse("datum", list(lat_lon_alt), wanted)
