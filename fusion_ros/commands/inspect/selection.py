"""Which sensors a log has. `replay` must be told of most; `inspect` takes all that are clear."""

from __future__ import annotations

import itertools
import re
from collections.abc import Mapping
from typing import NamedTuple

from fusion_ros.core.errors import FusionError
from fusion_ros.logs import TopicChoice
from fusion_ros.logs.bag import Bag
from fusion_ros.logs.recording import Recording
from fusion_ros.logs.survey import Guess, survey
from fusion_ros.logs.topics import NONE, asked_topics, candidates, is_off
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import BUILT_IN, type_named_by
from fusion_ros.settings import Settings, load_settings
from fusion_ros.settings.instances import check_topics


class Selection(NamedTuple):
    topics: dict[int, str]
    left: list[Guess]  # each with the reason why it is not used
    declined: list[Instance]  # those for which `replay` must be told to take no topic


def select(recording: Recording, choice: TopicChoice) -> Selection:
    """Adds the sensors to the recording's settings, and with a bag's, their topics."""
    asked = asked_topics(recording, choice)
    topics = {kind: name for kind, name in asked.items() if name.lower() != NONE}
    wheeled, left = recording.settings.platform == "wheeled", list[Guess]()

    def open_sensors() -> list[Instance]:
        unset = [it for kind, it in recording.sensors.items() if kind not in asked | topics]
        return [it for it in unset if not is_off(it, recording.settings)]

    for it in open_sensors():
        is_surveyed = isinstance(recording, Bag) and type_named_by(it.name) in BUILT_IN
        if not is_surveyed and (names := candidates(recording, it.kind, topics, wheeled)):
            topics[it.kind] = names[0]
    if isinstance(recording, Bag):
        left = _add_surveyed(recording, asked, topics)
        recording.configure(_with_topics(recording, topics))
    check_topics(recording.settings, topics)
    declined = [recording.sensors[kind] for kind in asked if kind not in topics]
    declined += [it for it in open_sensors() if candidates(recording, it.kind, topics, wheeled)]
    return Selection(topics, left, declined)


def free_name(recording: Recording, topics: Mapping[int, str], type_name: str) -> str:
    used = {recording.sensors[kind].name for kind in topics}
    names = itertools.chain([type_name], (f"{type_name}{n}" for n in itertools.count(2)))
    return next(name for name in names if name not in used)


def _add_surveyed(bag: Bag, asked: Mapping[int, str], topics: dict[int, str]) -> list[Guess]:
    """Adds to `topics`, and returns what is left."""
    settled = {
        it.type_name
        for kind, it in bag.sensors.items()
        if kind in asked or (is_off(it, bag.settings) and it.name == it.type_name)
    }
    left = []
    for guess in survey(bag):
        readers = [bag.sensors[kind].type for kind in topics if topics[kind] == guess.topic]
        is_imu = bool(guess.types) and BUILT_IN[guess.types[0]].inertial
        if any(it.inertial == is_imu or not guess.types for it in readers):
            continue  # only an IMU shares its topic, with its orientation
        doubt = guess.doubt
        if not doubt and guess.types[0] in settled:
            doubt = f"is left out, since the flags or settings speak for `{guess.types[0]}`"
        if doubt := doubt or _add(bag, guess, topics):
            left.append(guess._replace(doubt=doubt))
    return left


def _add(bag: Bag, guess: Guess, topics: dict[int, str]) -> str:
    """Returns why not, if it can't be added."""
    (type_name,) = guess.types
    name, owner_type = free_name(bag, topics, type_name), BUILT_IN[type_name].owner_type
    if owner_type:  # it takes the number of the device whose topic is most like its own
        frame = bag.peek(guess.topic, type_name).frame_id
        likeness = {
            it.name: (
                bag.peek(topics[kind], owner_type).frame_id == frame,
                len(_words(topics[kind]) & _words(guess.topic)),
            )
            for kind, it in bag.sensors.items()
            if kind in topics and it.type_name == owner_type and it.name.startswith(owner_type)
        }
        if not likeness:
            return f"belongs to no `{owner_type}` that is used"
        name = type_name + max(likeness, key=likeness.__getitem__).removeprefix(owner_type)
        if any(bag.sensors[kind].name == name for kind in topics):
            return f"may repeat the topic of `{name}`"
    try:
        bag.configure(load_settings({f"{name}.type": type_name}, bag.settings))
    except FusionError:
        return "is past the limit on sensors"
    topics[next(kind for kind, it in bag.sensors.items() if it.name == name)] = guess.topic
    return ""


def _words(topic: str) -> set[str]:
    return set(re.split(r"[/_]", topic))


def _with_topics(bag: Bag, topics: Mapping[int, str]) -> Settings:
    """A standard sensor on its usual topic needs no setting, unless another topic fits too."""
    values = {}
    for kind, topic in topics.items():
        it = bag.sensors[kind]
        others = {other: name for other, name in topics.items() if other != kind}
        is_found = it.is_standard and candidates(bag, kind, others, False) == [topic]
        if not (is_found and topic.lstrip("/") == it.topic):
            values[f"{it.name}.topic"] = topic
    return load_settings(values, bag.settings)
