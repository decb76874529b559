"""Adding a sensor to the settings by its name, and what the sensors must keep to together."""

from __future__ import annotations

import itertools
import reprlib
from collections.abc import Mapping
from dataclasses import replace

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import SENSOR_NAMES, kind_of
from fusion_ros.sensors import registry
from fusion_ros.settings.tree import Settings

MAX_INSTANCES = 32
_TAKEN = ("estimate", "node", "model", "truth")  # in /diagnostics, as a parameter, and as a file


def with_instance(settings: Settings, name: str, type_name: object = None) -> Settings:
    """The settings with a sensor of this name, whose type is given or else shown by the name."""
    added = dict(settings.added)
    implied = added[name].type if name in added else registry.type_named_by(name)
    if type_name in (None, ""):
        type_name = implied
    if implied and type_name != implied:
        shown = reprlib.repr(type_name)
        raise FusionError(f"Setting `{name}.type` must be {implied}, not {shown}. Or rename it.")
    if name in added or name in SENSOR_NAMES:
        return settings
    _check_name(settings, name)
    if not isinstance(type_name, str) or type_name not in registry.type_names():
        raise FusionError(
            f"Setting `{name}.type` must be one of {', '.join(registry.type_names())}, not "
            f"{reprlib.repr(type_name)}. For another type, install the package that has its plugin."
        )
    if len(SENSOR_NAMES) + len(added) >= MAX_INSTANCES:
        raise FusionError(
            f"`{name}` is one sensor too many: the limit is {MAX_INSTANCES}, counting the "
            f"{len(SENSOR_NAMES)} that always exist. Leave some out."
        )
    group = registry.sensor_type(type_name).Settings
    try:
        added[name] = group(type=type_name)
    except Exception as error:
        raise registry.plugin_error(type_name, f"raised {registry.raised(error)}") from error
    return replace(settings, added=tuple(sorted(added.items())))


def check_topics(settings: Settings, topics: Mapping[int, str]) -> None:
    """Refuse two instances that take one quantity from one topic, which would count twice.

    `topics` has each by its instance's kind.
    """
    reading = [it for it in settings.instances if it.kind in topics and it.settings.enabled]
    for first, second in itertools.combinations(reading, 2):
        topic, both = topics[first.kind], [it for it in first.quantities if it in second.quantities]
        if both and topic.lstrip("/") == topics[second.kind].lstrip("/"):
            raise FusionError(
                f"`{second.name}` and `{first.name}` both take {', '.join(both)} from {topic}, "
                f"which would count twice. Give one another topic, leave it out, or share the "
                f"quantities out with `{first.name}.use` and `{second.name}.use`."
            )


def _check_name(settings: Settings, name: str) -> None:
    if not registry.NAME.fullmatch(name):
        raise FusionError(
            f"`{name[:60]}` can't name a sensor. Use a letter, and then up to 39 letters, digits "
            "and underscores, in lower case."
        )
    same_id = any(kind_of(other) == kind_of(name) for other, _ in settings.added)
    if name in _TAKEN or hasattr(settings, name) or same_id:
        raise FusionError(f"`{name}` can't name a sensor, since that name or its id is taken.")
