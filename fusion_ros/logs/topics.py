"""Which topic serves for which sensor."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.logs.bag import Bag
from fusion_ros.logs.recording import Recording
from fusion_ros.logs.survey import has_force, has_orientation, is_orientation_only, sure, survey
from fusion_ros.logs.tables.file_names import TEXT_FILE
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.settings import Settings, load_settings
from fusion_ros.settings.instances import check_topics, with_instance

NONE = "none"

# A topic by the name of its sensor; "none" leaves the sensor out. The others are found by type.
TopicChoice = dict[str, str]


def flag(sensor: Instance) -> str:
    """How the command line chooses its topic, but for the topic's name."""
    if sensor.name == sensor.type_name:
        return f"--{sensor.name}-topic "
    return f"--set {sensor.name}.topic="


def with_choice(settings: Settings, choice: TopicChoice) -> Settings:
    """With the sensors that are named. One that would be waited for is off if it is left out."""
    for name, topic in choice.items():
        settings = with_instance(settings, name)
        if (
            TEXT_FILE.fullmatch(topic)
            and " + " not in topic
            and not topic.startswith(f"{name}.csv")
        ):
            settings = load_settings({f"csv.files.{name}": topic}, settings)
        if topic.lower() == NONE and name not in s.SENSOR_NAMES:
            settings = load_settings({f"{name}.enabled": False}, settings)
    return settings


def asked_topics(recording: Recording, choice: TopicChoice) -> dict[int, str]:
    """By kind, what the user chose. In a CSV folder a file's name says what it is."""
    asked = {}
    for kind, it in recording.sensors.items():
        if name := choice.get(it.name) or it.settings.topic * isinstance(recording, Bag):
            asked[kind] = name if name.lower() == NONE else named_topic(recording, kind, name)
    return asked


def is_off(sensor: Instance, settings: Settings) -> bool:
    return not sensor.settings.enabled or (sensor.type.magnetic and not settings.use_mag)


def choose_topics(
    recording: Recording, choice: TopicChoice, wheeled: bool, only: Collection[str] = ()
) -> dict[int, str]:
    """The topic of each sensor that is used, or of `only` these. Where several fit, it lists them.

    A bag with no IMU gains the sensors that its topics clearly are.
    """
    unwanted = {it.name: NONE for it in recording.sensors.values() if only and it.name not in only}
    asked = asked_topics(recording, choice | unwanted)
    chosen = {kind: name for kind, name in asked.items() if name.lower() != NONE}
    clear = {} if only else _add_in_place_of_imu(recording, asked)
    doubts = []
    for kind, it in recording.sensors.items():
        if kind in asked or is_off(it, recording.settings):
            continue
        fitting = [name for name in clear.get(it.type_name, ()) if name not in chosen.values()]
        fitting = fitting or candidates(recording, kind, chosen, wheeled)
        if len(fitting) == 1:
            chosen[kind] = fitting[0]
        elif fitting:
            listed = ", ".join(_described(recording, it, name) for name in fitting)
            others = f"or {flag(it)}{NONE}" if kind != s.IMU else ""
            if it.name == it.type_name:
                others = "; ".join(filter(None, [others, "repeat the flag to use several"]))
            doubts.append(f"{listed}: choose one with {flag(it)}NAME ({others})")
    if doubts:
        raise FusionError(f"several topics of {recording.path} fit. {'. '.join(doubts)}.")
    check_topics(recording.settings, chosen)
    return dict(sorted(chosen.items()))


def _add_in_place_of_imu(recording: Recording, asked: Mapping[int, str]) -> dict[str, list[str]]:
    """If a bag has no IMU to use, the topics that are left and are clearly of a type, by type."""
    if not isinstance(recording, Bag):
        return {}
    for kind, it in recording.sensors.items():
        is_wanted = it.type.inertial and it.settings.enabled and asked.get(kind, "").lower() != NONE
        if is_wanted and (kind in asked or candidates(recording, kind, asked, False)):
            return {}
    guesses, present = survey(recording), {it.type_name for it in recording.sensors.values()}
    taken = {*asked.values(), *sure(guesses, "imu")}
    clear = {it: [name for name in sure(guesses, it) if name not in taken] for it in BUILT_IN}
    for type_name, names in clear.items():
        if names and type_name not in present:
            recording.configure(with_instance(recording.settings, type_name))
    return {it: names for it, names in clear.items() if not BUILT_IN[it].owner_type}


def names_for(recording: Recording, kind: int) -> list[str]:
    """Every topic whose type can carry `kind`."""
    return list(dict.fromkeys(t.name for t in recording.available if kind in t.kinds))


def candidates(
    recording: Recording, kind: int, chosen: Mapping[int, str], wheeled: bool
) -> list[str]:
    """The topics that may be used for `kind` without being asked for."""
    names, sensor = names_for(recording, kind), recording.sensors[kind]
    if not isinstance(recording, Bag):  # a file's name says what it is
        return names
    if sensor.type_name in BUILT_IN and sensor.type_name not in s.SENSOR_NAMES:
        # The settings ask for it, and any message of its type could be something else.
        taken = {n for k, n in chosen.items() if not recording.sensors[k].type.inertial}
        names = [it.topic for it in survey(recording) if sensor.type_name in it.types]
        names = [name for name in names if name not in taken]
        return [name for name in names if name.endswith(f"/{sensor.topic}")] or names
    if sensor.type.inertial:  # it may share its topic with an `orientation`, if it has no other
        taken = {name for k, name in chosen.items() if recording.sensors[k].type.inertial}
        names = [it for it in names if not (it in taken or is_orientation_only(recording, it))]
        names = [name for name in names if name not in chosen.values()] or names
        return [name for name in names if has_force(recording, name)] or names
    names = [name for name in names if name not in chosen.values()]
    if sensor.type.geodetic:  # a driver that sends a GPSFix most often sends a NavSatFix too
        usual = next(iter(sensor.type.messages))
        if own := [t.name for t in recording.available if t.msgtype == usual]:
            names = [name for name in names if name in own]
        elif names[1:]:
            return []
    if sensor.type.topic_pattern is None or (sensor.type.rolling and not wheeled):
        return []
    pattern = re.compile(sensor.type.topic_pattern, re.IGNORECASE)
    if not sensor.type.owner_type:
        return [name for name in names if pattern.search(name)]
    if not names or not sensor.owner or sensor.owner.kind not in chosen:
        return []
    own_type = sensor.type_name
    frame = recording.peek(chosen[sensor.owner.kind], sensor.type.owner_type).frame_id
    return [
        name
        for name in names
        if "cmd" not in name.lower()
        if pattern.search(name)
        or (frame not in ("", "base_link") and frame == recording.peek(name, own_type).frame_id)
    ]


def named_topic(recording: Recording, kind: int, name: str) -> str:
    sensor, fitting = recording.sensors[kind], names_for(recording, kind)
    for topic in fitting:
        if name.lstrip("/") in (topic.lstrip("/"), topic.removesuffix(f" ({sensor.clock.name})")):
            return topic
    cause = f"{recording.path} has no messages on {name}"
    for topic, msgtype, _ in recording.available:
        if topic.lstrip("/") == name.lstrip("/"):
            cause = f"{topic} is {msgtype}, not {' or '.join(sensor.type.messages)}"
    others = f"These fit: {', '.join(fitting)}" if fitting else "No topic fits"
    raise FusionError(f"{flag(sensor).rstrip(' =').removeprefix('--set ')}: {cause}. {others}.")


def _described(recording: Recording, sensor: Instance, name: str) -> str:
    """An Imu topic with an orientation is often a filter's copy of the one without."""
    if not (sensor.type.inertial and isinstance(recording, Bag)):
        return name
    if not has_force(recording, name):
        return f"{name} (with no acceleration)"
    return f"{name} ({'with an orientation' if has_orientation(recording, name) else 'raw'})"


def unused_topics(recording: Recording, topics: Mapping[int, str]) -> dict[str, list[str]]:
    """The topics that a sensor could read and none does, each with the flags that would use it."""
    found = {}
    types = {name: it for name, it in BUILT_IN.items() if not it.by_hand}
    for name, msgtype, _ in recording.available:
        flags = [
            f"--{type_name}-topic" for type_name, it in types.items() if msgtype in it.messages
        ]
        if flags and name not in topics.values():
            found[name] = flags
    imu = topics.get(s.IMU)
    is_own_unused = imu and list(topics.values()).count(imu) == 1
    if isinstance(recording, Bag) and imu and is_own_unused and has_orientation(recording, imu):
        found[f"the orientation on {imu}"] = ["--orientation-topic"]
    return found
