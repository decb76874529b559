"""Which topic serves for which sensor."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Samples, SensorFrame
from fusion_ros.logs.folder import CsvFolder
from fusion_ros.logs.recording import Recording
from fusion_ros.sensors.imu import IMU_TYPE
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings

NONE = "none"

# A topic by the name of its sensor; "none" leaves the sensor out. The others are found by type.
TopicChoice = dict[str, str]


def flag(sensor: Instance) -> str:
    """How the command line chooses its topic, but for the topic's name."""
    if sensor.name == sensor.type_name:
        return f"--{sensor.name}-topic "
    return f"--set {sensor.name}.topic="


def asked_topics(recording: Recording, choice: TopicChoice) -> dict[int, str]:
    """By kind, what the user chose. In a CSV folder a file's name says what it is."""
    asked = {}
    for kind, it in recording.sensors.items():
        in_settings = "" if isinstance(recording, CsvFolder) else it.settings.topic
        if name := choice.get(it.name) or in_settings:
            asked[kind] = name
    return asked


def choose_topics(recording: Recording, choice: TopicChoice, wheeled: bool) -> dict[int, str]:
    """The topic of each sensor that is used. Where several fit, the error lists them."""
    asked = asked_topics(recording, choice)
    chosen = {k: named_topic(recording, k, it) for k, it in asked.items() if it.lower() != NONE}
    doubts = []
    for kind, it in recording.sensors.items():
        is_off = not it.settings.enabled or (it.type.magnetic and not recording.settings.use_mag)
        if kind in asked or is_off:
            continue
        fitting = candidates(recording, kind, chosen, wheeled)
        if len(fitting) == 1:
            chosen[kind] = fitting[0]
        elif fitting:
            listed = ", ".join(_described(recording, kind, name) for name in fitting)
            leave_out = "" if kind == s.IMU else f" (or {flag(it)}{NONE})"
            doubts.append(f"{listed}: choose one with {flag(it)}NAME{leave_out}")
    if doubts:
        raise FusionError(f"several topics of {recording.path} fit. {'. '.join(doubts)}.")
    return dict(sorted(chosen.items()))


def names_for(recording: Recording, kind: int) -> list[str]:
    """Every topic whose type can carry `kind`."""
    return list(dict.fromkeys(t.name for t in recording.available if kind in t.kinds))


def candidates(
    recording: Recording, kind: int, chosen: Mapping[int, str], wheeled: bool
) -> list[str]:
    """The topics that may be used for `kind` without being asked for."""
    names = names_for(recording, kind)
    if isinstance(recording, CsvFolder):  # a file's name says what it is
        return names
    names = [name for name in names if name not in chosen.values()]
    if kind == s.IMU and len(names) > 1:
        return [name for name in names if _has_rates_and_force(recording, name)] or names
    sensor = recording.sensors[kind]
    if sensor.type.topic_pattern is None or (sensor.type.rolling and not wheeled):
        return []
    pattern = re.compile(sensor.type.topic_pattern, re.IGNORECASE)
    if not sensor.type.owner_type:
        return [name for name in names if pattern.search(name)]
    if not sensor.owner or sensor.owner.kind not in chosen:
        return []
    frame = _peek(recording, sensor.owner.kind, chosen[sensor.owner.kind])[0] if names else ""
    return [
        name
        for name in names
        if "cmd" not in name.lower()
        if pattern.search(name)
        or (frame not in ("", "base_link") and frame == _peek(recording, kind, name)[0])
    ]


def named_topic(recording: Recording, kind: int, name: str) -> str:
    sensor, fitting = recording.sensors[kind], names_for(recording, kind)
    for topic in fitting:
        if topic.lstrip("/") == name.lstrip("/"):
            return topic
    cause = f"{recording.path} has no messages on {name}"
    for topic, msgtype, _ in recording.available:
        if topic.lstrip("/") == name.lstrip("/"):
            cause = f"{topic} is {msgtype}, not {' or '.join(sensor.type.messages)}"
    others = f"These fit: {', '.join(fitting)}" if fitting else "No topic fits"
    raise FusionError(f"{flag(sensor).rstrip(' =').removeprefix('--set ')}: {cause}. {others}.")


def _peek(recording: Recording, kind: int, name: str) -> tuple[str, Samples]:
    """A topic's frame and first samples."""
    frame_id = ""
    for item, _ in recording.read({kind: name}, Settings()):
        if isinstance(item, SensorFrame):
            frame_id = item.frame_id.lstrip("/")
        elif isinstance(item, Samples):
            return frame_id, item
    return frame_id, Samples(np.empty(0, np.int64), np.empty((0, s.WIDTH)))


def _has_rates_and_force(recording: Recording, name: str) -> bool:
    rows = _peek(recording, s.IMU, name)[1].rows
    return bool(np.any(np.nan_to_num(rows[rows[:, s.STATUS] == 0, s.ACCEL : s.ACCEL + 3])))


def _described(recording: Recording, kind: int, name: str) -> str:
    """An Imu topic with an orientation is often a filter's copy of the one without."""
    if kind != s.IMU:
        return name
    if not _has_rates_and_force(recording, name):
        return f"{name} (orientation only)"
    return f"{name} ({'with an orientation' if has_orientation(recording, name) else 'raw'})"


def has_orientation(recording: Recording, name: str) -> bool:
    """Whether an Imu topic's orientation is filled in."""
    if not any(t.name == name and t.msgtype == IMU_TYPE for t in recording.available):
        return False
    xyz = _peek(recording, s.HEADING, name)[1].rows[:, s.QUATERNION + 1 : s.QUATERNION + 4]
    return bool(np.any(np.nan_to_num(xyz)))
