"""From names and values, as a user gives them, to checked `Settings`."""

from __future__ import annotations

import dataclasses
import difflib
import math
import numbers
import re
import reprlib
from collections.abc import Container, Iterable, Iterator, Mapping
from typing import Any, NoReturn, cast

from fusion_ros.core.errors import FusionError
from fusion_ros.core.setting import Definition
from fusion_ros.sensors.registry import plugin_error, raised, type_named_by, type_names
from fusion_ros.sensors.sensor import SensorSettings
from fusion_ros.settings.instances import check_topics, with_instance
from fusion_ros.settings.tree import Settings

MAX_NESTING = 8


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, Any, dataclasses.Field]]:
    for field in dataclasses.fields(group):
        value = getattr(group, field.name)
        if "rule" in field.metadata:
            yield prefix + field.name, value, field
        else:
            for name, inner in [(field.name, value)] if dataclasses.is_dataclass(value) else value:
                yield from _walk(inner, f"{prefix}{name}.")


def definitions(settings: Settings | None = None) -> dict[str, Definition]:
    """Every setting, by its dotted name; with `settings`, those of its added sensors too."""
    settings = settings or Settings()
    quantities = {f"{it.name}.use": tuple(it.type.quantities) for it in settings.instances}
    found = {}
    for name, _, field in _walk(settings):
        rule = field.metadata["rule"]
        if name in quantities:
            rule = dataclasses.replace(rule, choices=quantities[name])
        found[name] = Definition(field.default, rule, type(field.default))
    return found


def values_of(settings: Settings) -> dict[str, Any]:
    """Every setting's value, by its dotted name."""
    return {name: value for name, value, _ in _walk(settings)}


def changed_values(settings: Settings) -> dict[str, Any]:
    """Those that differ from their defaults."""
    return {name: value for name, value, field in _walk(settings) if value != field.default}


def load_settings(values: Mapping[str, object], base: Settings | None = None) -> Settings:
    """`base`, or the defaults, with `values` set. Names are dotted, or the mappings nested.

    Any setting of a sensor that is not there yet adds it.
    """
    settings = base or Settings()
    given = dict(_flatten(values, definitions(settings)))
    for group in dict.fromkeys(name.partition(".")[0] for name in given if "." in name):
        if f"{group}.type" in given or (not hasattr(settings, group) and type_named_by(group)):
            settings = with_instance(settings, group, given.pop(f"{group}.type", None))
    known = definitions(settings)
    changes: dict[str, dict[str, object]] = {}
    for name in (name for name, it in known.items() if it.rule.pairs):
        if keys := [key for key in given if key.startswith(f"{name}.")]:
            earlier = _pairs(name, given.get(name, values_of(settings)[name]))
            added = {key.removeprefix(f"{name}."): given.pop(key) for key in keys}
            given[name] = earlier + _pairs(name, added)
    for name, value in given.items():
        if name not in known:
            _refuse_name(name, known)
        group, _, last = name.rpartition(".")
        changes.setdefault(group, {})[last] = _checked(name, value, known[name])
    for group, own in changes.items():
        settings = _replace(settings, group, own)
    _check_together(settings)
    return settings


def _flatten(
    values: Mapping[Any, object], known: Container[str], prefix: str = ""
) -> Iterator[tuple[str, object]]:
    if prefix.count(".") > MAX_NESTING:
        raise FusionError(f"The settings are nested more than {MAX_NESTING} deep.")
    for key, value in values.items():
        if isinstance(value, Mapping) and f"{prefix}{key}" not in known:
            yield from _flatten(value, known, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _replace(settings: Settings, group: str, values: dict[str, Any]) -> Settings:
    added = dict(settings.added)
    if group in added:
        try:
            added[group] = dataclasses.replace(added[group], **values)
        except Exception as error:  # a plugin's own check of its settings
            cause = f"refuses the settings of `{group}`: {raised(error)}"
            raise plugin_error(added[group].type, cause) from error
        values = {"added": tuple(added.items())}
    elif group:
        values = {group: dataclasses.replace(getattr(settings, group), **values)}
    return dataclasses.replace(settings, **values)


_ROBOT_LOCALIZATION = re.compile(r"(imu|odom|pose|twist)\d|world_frame|\w+_covariance")
_COMMON = {field.name: field.metadata["rule"] for field in dataclasses.fields(SensorSettings)}


def _refuse_name(name: str, known: dict[str, Definition]) -> NoReturn:
    members = [other for other in known if other.startswith(f"{name}.")]
    if members:
        raise FusionError(f"`{name}` is a group of settings: {', '.join(members)}.")
    short = name[:100]
    same_ending = [other for other in known if other.endswith(f".{short}")]
    # A type that has its own words for a common setting is likelier to be meant.
    same_ending.sort(key=lambda other: known[other].rule == _COMMON.get(short))
    nearest = same_ending or difflib.get_close_matches(short.lower(), known, n=1, cutoff=0.0)
    advice = f"Did you mean `{'` or `'.join(nearest)}`?"
    group, _, last = short.partition(".")
    if last in _COMMON and not any(other.startswith(f"{group}.") for other in known):
        advice += f" To add a sensor, set `{group}.type` to one of {', '.join(type_names())}."
    if short.endswith("_topic"):
        advice = "A topic is chosen by `NAME.topic`, a launch argument, a flag, or remapping it."
    elif _ROBOT_LOCALIZATION.match(short):
        advice = "It is robot_localization's; `fusion-ros migrate` converts its files."
    raise FusionError(f"Unknown setting `{short}`. {advice}")


def _refuse(name: str, value: object, wanted: str) -> NoReturn:
    huge = isinstance(value, int) and value.bit_length() > 1000  # too long even to print
    shown = "a huge number" if huge else reprlib.repr(value)
    raise FusionError(f"Setting `{name}` must be {wanted}, not {shown}.")


def _checked(name: str, value: object, definition: Definition) -> object:
    choices = definition.rule.choices
    if definition.type is bool:
        return value if isinstance(value, bool) else _refuse(name, value, "true or false")
    if definition.type is str:
        if not isinstance(value, str) or (choices and value not in choices):
            _refuse(name, value, f"one of {', '.join(choices)}" if choices else "text")
        return value
    if definition.rule.pairs:
        return _pairs(name, value)
    if definition.rule.words:
        return _words(name, value, choices)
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
    if definition.rule.nonzero and number == 0.0:
        _refuse(name, value, "other than zero")
    return number


def _as_list(value: object) -> list[object]:
    if getattr(value, "ndim", None) == 0:  # an array of one number, which can't be iterated
        value = cast(Any, value).item()
    if isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping | set):
        return list(value)
    return [] if value is None or value == "" else [value]  # ROS's stand-in for an empty list


def _words(name: str, value: object, choices: tuple[str, ...]) -> tuple[object, ...]:
    items = _as_list(value)
    for item in items:
        if not isinstance(item, str) or item not in choices:
            _refuse(name, item, f"a list of some of {', '.join(choices)}" if choices else "unset")
    return tuple(items)


def _pairs(name: str, value: object) -> tuple[str, ...]:
    """From a mapping, or a list of KEY=VALUE. Of two with one key, the later stands."""
    if isinstance(value, Mapping):
        value = [f"{key}={'' if it is None else it}" for key, it in _flatten(value, ())]
    found = {}
    for item in _as_list(value):
        if not isinstance(item, str) or not re.match(r"\s*[\w.]+\s*=", item):
            _refuse(name, item, "a mapping, or a list of KEY=VALUE")
        key, _, text = item.partition("=")
        found[key.strip()] = text.strip()
    return tuple(f"{key}={text}" for key, text in found.items())


def _numbers(name: str, value: object, definition: Definition) -> tuple[float, ...]:
    items, lengths = _as_list(value), definition.rule.lengths
    if lengths and len(items) not in lengths:
        counts = [f"a list of {n} numbers" if n > 1 else "a number" for n in lengths if n]
        _refuse(name, value, " or ".join(counts))
    return tuple(_number(name, item, definition) for item in items)


def _check_together(settings: Settings) -> None:
    """What a range can't say."""
    if settings.datum:
        check_datum(settings.datum)
    instances = settings.instances
    for it in instances:
        if it.type.inertial and "gyro" not in it.quantities:
            wanted = f"a list with gyro in it (or set `{it.name}.enabled` to false)"
            _refuse(f"{it.name}.use", list(it.settings.use), wanted)
    check_topics(settings, {it.kind: it.settings.topic for it in instances if it.settings.topic})
    if settings.fixes_in_odom and settings.tf_links == "map":
        _refuse("tf_links", "map", "both or odom, since `fixes_in_odom` leaves no `map`")
    values = values_of(settings)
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
