"""What robot_localization's filters take from each topic, and what is likely behind it."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.source import SENSOR, SourceNode, SourceNodes

POSITION, ATTITUDE = ("x", "y", "z"), ("roll", "pitch", "yaw")
VELOCITY, RATES, ACCELERATION = ("vx", "vy", "vz"), ("wx", "wy", "wz"), ("ax", "ay", "az")
POSE = POSITION + ATTITUDE
_STATE = POSE + VELOCITY + RATES + ACCELERATION  # the switches of a sensor's `_config`
_OFF_THE_PLANE = {"z", "roll", "pitch", "vz", "wx", "wy", "az"}
_IN_THE_MESSAGE = {
    "imu": ATTITUDE + RATES + ACCELERATION,
    "odom": POSE + VELOCITY + RATES,
    "pose": POSE,
    "twist": VELOCITY + RATES,
}
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
# A file does not say what is behind a topic, but its name mostly does. The first that fits counts.
_DEVICES = {
    "navsat": r"odom(etry)?[/_](gps|gnss|navsat)",
    "filter": r"odometry/(filtered|local|global)",
    "receiver": r"gps|gnss|navsat|heading|rtk|utm|(\b|_)enu",
    "camera": r"vio|(\b|_)vo(\b|_)|visual|camera|lidar|laser|scan|slam|rtab|zed|t265|icp|rf2o"
    r"|(\b|_)lio|dvl|flow|radar",
    "wheels": r"wheel|encoder|controller|platform|diff_|(^|/)odom($|[/_](raw|unfiltered))",
}


@dataclass
class Input:
    """One topic, with what all the filters together take from it."""

    kind: str  # imu, odom, pose or twist
    topic: str
    names: list[str] = field(default_factory=list)
    fused: set[str] = field(default_factory=set)
    # The frames, "map" or "odom", in which its pose was taken as it is.
    absolute_in: set[str] = field(default_factory=set)
    fused_in: set[str] = field(default_factory=set)
    has_gravity: bool = False

    def __str__(self) -> str:
        return f"{'/'.join(dict.fromkeys(self.names))} ({self.topic})"

    def among(self, states: tuple[str, ...]) -> list[str]:
        return [state for state in states if state in self.fused]

    @property
    def device(self) -> str:
        fitting = (name for name, words in _DEVICES.items() if re.search(words, self.topic.lower()))
        return next(fitting, "")


def read_inputs(nodes: SourceNodes, result: Migration) -> list[Input]:
    inputs: dict[tuple[str, str], Input] = {}
    for node, kind in itertools.product(nodes.filters, _IN_THE_MESSAGE):
        for name in itertools.takewhile(node.entries.__contains__, _numbered(kind)):
            topic = node.take(name, str)
            if not _TOPIC.fullmatch(topic):
                node.refuse(name, "the name of a topic in ROS 2, with no placeholder left")
            if topic.startswith("~"):
                result.advise(f"{topic} lay under the filter's own name. Write it out in full.")
            elif nodes.namespace and not topic.startswith("/"):  # as a bag names it too
                topic = f"/{nodes.namespace}/{topic}"
            if fused := _fused(node, name) & set(_IN_THE_MESSAGE[kind]):
                one = inputs.setdefault((kind, topic.lstrip("/")), Input(kind, topic))
                _add(one, node, name, fused)
            else:
                _drop(node, name, result, "nothing of it was fused.")
    for node in nodes.filters:
        for name in filter(SENSOR.fullmatch, node.entries):
            if name not in node.read:
                why = "robot_localization ignored it too, as it stops at a gap in the numbers."
                _drop(node, name, result, why)
    return list(inputs.values())


def _numbered(kind: str) -> Iterator[str]:
    return (f"{kind}{number}" for number in itertools.count())


def _fused(node: SourceNode, name: str) -> set[str]:
    switches = node.take(f"{name}_config", list, [False] * len(_STATE))
    if len(switches) < len(_STATE) or not all(type(switch) is bool for switch in switches):
        node.refuse(f"{name}_config", f"a list of {len(_STATE)} times true or false")
    fused = set(itertools.compress(_STATE, switches))
    return fused - _OFF_THE_PLANE if node.take("two_d_mode", bool) else fused


def _add(one: Input, node: SourceNode, name: str, fused: set[str]) -> None:
    frame = "map" if node.is_global else "odom"
    changes = [node.take(f"{name}_{option}", bool) for option in ("differential", "relative")]
    one.names.append(name)
    one.fused |= fused
    one.fused_in.add(frame)
    if not any(changes) and fused & {*POSITION, "yaw"}:
        one.absolute_in.add(frame)
    one.has_gravity |= node.take(f"{name}_remove_gravitational_acceleration", bool, False)


def _drop(node: SourceNode, name: str, result: Migration, why: str) -> None:
    node.read |= {it for it in node.entries if it.partition("_")[0] == name}
    result.drop(f"{name} ({node.entries[name].value})", why)
