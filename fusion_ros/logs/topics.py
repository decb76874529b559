"""Which topic serves for which sensor."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import astuple, dataclass

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import SENSOR_NAMES, Samples, SensorFrame
from fusion_ros.logs.folder import CsvFolder
from fusion_ros.logs.messages import IMU_TYPE, message_types
from fusion_ros.logs.recording import Recording
from fusion_ros.settings import Settings

NONE = "none"

# A twist may as well be a command or a Doppler log's, and a quaternion any filter's output.
_RECEIVERS_VELOCITY = re.compile(r"gps|gnss|fix|navsat|ublox|(^|/)vel$", re.IGNORECASE)
_RECEIVERS_HEADING = re.compile(r"heading", re.IGNORECASE)


@dataclass(frozen=True)
class TopicChoice:
    """A topic's name for each sensor; None finds it by type, and "none" leaves the sensor out."""

    imu: str | None = None
    mag: str | None = None
    gnss: str | None = None
    velocity: str | None = None
    heading: str | None = None
    wheel: str | None = None
    external: str | None = None


def flag(kind: int) -> str:
    return f"--{SENSOR_NAMES[kind]}-topic"


def choose_topics(recording: Recording, choice: TopicChoice, wheeled: bool) -> dict[int, str]:
    """The topic of each kind that is used. Where several fit, the error lists them."""
    named = dict(enumerate(astuple(choice)))
    chosen = {
        kind: named_topic(recording, kind, name)
        for kind, name in named.items()
        if name is not None and name.lower() != NONE
    }
    doubts = []
    for kind in (kind for kind, name in named.items() if name is None):
        fitting = candidates(recording, kind, chosen, wheeled)
        if len(fitting) == 1:
            chosen[kind] = fitting[0]
        elif fitting:
            listed = ", ".join(_described(recording, kind, name) for name in fitting)
            leave_out = "" if kind == s.IMU else f" (or {flag(kind)} {NONE})"
            doubts.append(f"{listed}: choose one with {flag(kind)} NAME{leave_out}")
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
    if kind == s.VELOCITY:
        names = [name for name in names if "cmd" not in name.lower()]
        return [name for name in names if _is_receivers(recording, name, chosen)]
    if kind == s.HEADING:
        return [name for name in names if _RECEIVERS_HEADING.search(name)]
    if kind == s.EXTERNAL or (kind == s.WHEEL and not wheeled):
        return []  # an Odometry could be anything, a filter's own output included
    return names


def named_topic(recording: Recording, kind: int, name: str) -> str:
    fitting = names_for(recording, kind)
    for topic in fitting:
        if topic.lstrip("/") == name.lstrip("/"):
            return topic
    cause = f"{recording.path} has no messages on {name}"
    for topic, msgtype, _ in recording.available:
        if topic.lstrip("/") == name.lstrip("/"):
            cause = f"{topic} is {msgtype}, not {' or '.join(message_types(kind))}"
    others = f"These fit: {', '.join(fitting)}" if fitting else "No topic fits"
    raise FusionError(f"{flag(kind)}: {cause}. {others}.")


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


def _is_receivers(recording: Recording, name: str, chosen: Mapping[int, str]) -> bool:
    if s.FIX not in chosen:
        return False
    if _RECEIVERS_VELOCITY.search(name):
        return True
    antenna = _peek(recording, s.FIX, chosen[s.FIX])[0]
    return antenna not in ("", "base_link") and antenna == _peek(recording, s.VELOCITY, name)[0]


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
