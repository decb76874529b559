"""What each launch file takes and which processes it starts, as plain data.

`launching.py` hands these plans to `ros2 launch`; tests run them without it.
"""

from __future__ import annotations

import posixpath
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from fusion_ros.commands import options
from fusion_ros.core.errors import FusionError
from fusion_ros.sensors.registry import BUILT_IN, INPUT_TOPICS
from fusion_ros.settings import definitions, load_settings
from fusion_ros.settings.files import read_sections, read_settings_file

NODES = ("complementary", "ekf", "eskf", "ukf")
# The types that a robot has only if it says so, by the argument that adds one.
ADDING = {
    f"{name}_topic": name
    for name, sensor in BUILT_IN.items()
    if not sensor.by_hand and f"{name}_topic" not in INPUT_TOPICS
}
TOPIC_ARGUMENTS = (*INPUT_TOPICS, *ADDING)


class Argument(NamedTuple):
    default: str | None  # None if it must be given
    help: str
    choices: tuple[str, ...] | None = None


@dataclass(frozen=True)
class Request:
    """The values of a launch file's arguments."""

    values: Mapping[str, str]
    config: Path  # the package's config folder
    outer_namespace: str = "/"  # as pushed by a launch file that includes ours

    def is_on(self, name: str) -> bool:
        return self.values[name].lower() == "true"

    @property
    def namespace(self) -> str:
        return posixpath.join("/", self.outer_namespace, self.values["namespace"])

    @property
    def remappings(self) -> dict[str, str]:
        """From the nodes' input names to absolute ones, which hold in inner namespaces too."""
        return {
            ours: posixpath.join(self.namespace, self.values[argument] or ours)
            for argument, ours in INPUT_TOPICS.items()
            if argument in self.values
        }

    @property
    def added(self) -> dict[str, str]:
        """The absolute topics of the sensors that the arguments add, by name."""
        return {
            name: posixpath.join(self.namespace, self.values[argument])
            for argument, name in ADDING.items()
            if self.values.get(argument)
        }


@dataclass(frozen=True)
class Process:
    executable: str
    namespace: str
    parameters: dict[str, object]
    params_file: Path | None = None  # `parameters` override it
    remappings: dict[str, str] = field(default_factory=dict)
    arguments: tuple[str, ...] = ()
    package: str = "fusion_ros"
    ends_launch: bool = False


class Plan(NamedTuple):
    arguments: dict[str, Argument]
    processes: Callable[[Request], list[Process]]


def is_for_others(params_file: str) -> bool:
    """Whether a file names other nodes, such as Nav2's, and has nothing for any of ours."""
    try:
        sections = read_sections(Path(params_file).expanduser())
    except FusionError:
        return False  # it may be ours, so its fault is to be told
    names = {section: section.rpartition("/")[2] for section in sections}
    for_all = [sections[it] for it, name in names.items() if name in ("*", "**")]
    groups = {name.partition(".")[0] for name in (*definitions(), *BUILT_IN, "model")}
    has_settings = any(it.keys[0].partition(".")[0] in groups for one in for_all for it in one)
    has_our_node = any(
        name.removesuffix("_node") in (*NODES, "imu_filter") for name in names.values()
    )
    return len(for_all) < len(sections) and not (has_settings or has_our_node)


def _time(request: Request) -> dict[str, object]:
    return {"use_sim_time": True} if request.is_on("use_sim_time") else {}


def _node(request: Request, name: str, **parameters: object) -> Process:
    params_file = Path(request.values["params_file"] or request.config / f"{name}.yaml")
    if not params_file.expanduser().is_file():  # launch would only warn, and run on the defaults
        raise FusionError(f"params_file {params_file} does not exist.")
    parameters |= {f"{sensor}.topic": topic for sensor, topic in request.added.items()}
    return Process(
        f"{name}_node", request.namespace, _time(request) | parameters,
        params_file.expanduser(), request.remappings,
    )  # fmt: skip


def _rviz(request: Request) -> list[Process]:
    if not request.is_on("rviz"):
        return []
    arguments = ("-d", str(request.config / "fusion.rviz"))
    return [Process("rviz2", request.namespace, _time(request), None, {}, arguments, "rviz2", True)]


def _player(request: Request, **parameters: object) -> Process:
    try:
        rate = float(request.values["rate"])
    except ValueError:
        raise FusionError(f"rate must be a number, not {request.values['rate']!r}.") from None
    parameters |= {"rate": rate, "clock": request.is_on("use_sim_time")}
    if log := request.values.get("bag"):
        parameters |= {"log": log, "config": request.values["params_file"]}
        parameters |= {it: request.values[it] for it in TOPIC_ARGUMENTS if request.values[it]}
    added = {BUILT_IN[name].topic: topic for name, topic in request.added.items()}
    return Process(
        "player_node", request.namespace, parameters, remappings=request.remappings | added,
        ends_launch=not request.is_on("rviz"),  # RViz stays, so that the result can be looked at
    )  # fmt: skip


def _single(name: str, request: Request) -> list[Process]:
    return [_node(request, name)]


def _played(request: Request) -> list[Process]:
    chosen = request.values["filter"]
    executable, model = options.NODES[chosen]
    parameters = {} if chosen in NODES else {"model": model}  # else the file may choose it
    node = _node(request, executable.removesuffix("_node"), **parameters)
    return [replace(node, ends_launch=True), _player(request, filter=chosen), *_rviz(request)]


def _compared(request: Request, name: str) -> Process:
    """A node in a namespace of its own, which reads the topics of the one around it."""
    node = _node(request, name, publish_tf=name == request.values["tf_from"])
    inner = posixpath.join(request.namespace, name)
    values = read_settings_file(str(node.params_file), f"{inner}/{node.executable}", lambda _: None)
    grouped = {k: it for k, it in values.items() if "." in k and not k.startswith("qos_overrides")}
    topics = [it.topic for it in load_settings(grouped).instances if not it.type.by_hand]
    remappings = {it: posixpath.join(request.namespace, it) for it in topics if it[0] not in "/~"}
    remappings |= node.remappings
    if posixpath.join(request.namespace, "imu/data") in remappings.values():
        remappings.setdefault("imu/data", "imu/filtered")  # as a node on its own does
    return replace(node, namespace=inner, remappings=remappings)


def _compare(request: Request) -> list[Process]:
    nodes = [_compared(request, name) for name in NODES]
    player = [_player(request, subscribers=len(NODES))] if request.values["bag"] else []
    return [*nodes, *player, *_rviz(request)]


def _switch(default: str, help: str) -> Argument:
    return Argument(default, help, ("true", "false", "True", "False"))


_COMMON = {
    "params_file": Argument("", "A YAML file of settings, in place of the package's own."),
    "namespace": Argument("", "The namespace of the nodes and of relative topic names."),
    "use_sim_time": _switch("false", "Take the time from /clock."),
}
_TOPICS = {
    argument: Argument("", f"The topic to read as `{ours}`.")
    for argument, ours in INPUT_TOPICS.items()
} | {it: Argument("", f"Adds the sensor `{name}`, on this topic.") for it, name in ADDING.items()}
_IMU_TOPICS = {argument: _TOPICS[argument] for argument in ("imu_topic", "mag_topic")}
_PLAYING = {
    "rate": Argument("1.0", "Speed of playing; 1 is real time."),
    "rviz": _switch("false", "Show the result in RViz."),
}
_PLAYED = _COMMON | _TOPICS | _PLAYING
_PLAYED["filter"] = Argument("eskf", "The estimator.", tuple(options.NODES))
_REPLAY = {
    "bag": Argument(None, "A ROS 2 bag, a ROS 1 bag or a folder of CSV files."),
    "use_sim_time": _switch("true", "Run on the bag's time, which the player sends on /clock."),
}
_COMPARE = {
    "bag": Argument("", "A log to play; without it the nodes listen to the robot."),
    "tf_from": Argument("eskf", "The one node that sends TF.", (*NODES, "none")),
}

PLANS = {
    **{name: Plan(_COMMON | _TOPICS, partial(_single, name)) for name in NODES},
    "imu_filter": Plan(_COMMON | _IMU_TOPICS, partial(_single, "imu_filter")),
    "replay": Plan(_PLAYED | _REPLAY, _played),
    "demo": Plan(_PLAYED, _played),
    "compare": Plan(_COMMON | _TOPICS | _PLAYING | _COMPARE, _compare),
}
