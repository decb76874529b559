"""Finding robot_localization's nodes in parameter files, in the form of ROS 2 or of ROS 1."""

from __future__ import annotations

import math
import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from fusion_ros.core.errors import FusionError
from fusion_ros.settings.files import read_sections
from fusion_ros.settings.yaml_text import Entry, overridden

SENSOR = re.compile(r"(odom|imu|pose|twist)\d+")
_OF_A_FILTER = re.compile(r"world_frame|two_d_mode|process_noise_covariance")
_OF_NAVSAT = re.compile(
    r"magnetic_declination_radians|wait_for_datum|zero_altitude|use_odometry_yaw"
    r"|publish_filtered_gps|use_local_cartesian|broadcast_(utm|cartesian)_transform.*"
)
_WANTED = {bool: "true or false", float: "a number", str: "text", list: "a list"}


@dataclass
class SourceNode:
    """One node's parameters. It remembers which were read, so that none is dropped unsaid."""

    path: Path
    entries: dict[str, Entry]
    repeated: list[tuple[Entry, Entry]]
    read: set[str] = field(default_factory=set)

    def take(self, name: str, wanted: type, default: Any = None) -> Any:
        if name not in self.entries:
            return default
        self.read.add(name)
        value = self.entries[name].value
        if wanted is float and type(value) is int:
            return float(value)
        if type(value) is not wanted or value in (math.inf, -math.inf):
            self.refuse(name, _WANTED[wanted])
        return value.strip() if isinstance(value, str) else value

    def where(self, name: str) -> str:
        return f"{self.path}, line {self.entries[name].line}"

    def refuse(self, name: str, wanted: str) -> NoReturn:
        raise FusionError(f"{self.where(name)}: `{name}` must be {wanted}.")

    def frame(self, name: str, default: str) -> str:
        return str(self.take(name, str, default)).lstrip("/")

    @property
    def is_global(self) -> bool:
        """Whether a filter estimates the pose in the map frame, rather than in the odom frame."""
        odom = self.frame("odom_frame", "odom")
        return self.frame("world_frame", odom) != odom

    @property
    def has_third_frame(self) -> bool:
        return self.is_global and self.frame("world_frame", "") != self.frame("map_frame", "map")


@dataclass
class SourceNodes:
    filters: list[SourceNode] = field(default_factory=list)  # a global one first
    navsats: list[SourceNode] = field(default_factory=list)
    strangers: list[str] = field(default_factory=list)  # nodes of other packages
    namespace: str = ""

    @property
    def has_global(self) -> bool:
        return any(node.is_global for node in self.filters)


def _sections(path: Path) -> dict[str, list[Entry]]:
    sections = read_sections(path)
    if list(sections) == ["**"]:  # ROS 1 puts parameters right under a node's name
        entries, sections = sections["**"], defaultdict(list)
        for entry in entries:
            sections["/".join(entry.keys[:-1])].append(entry._replace(keys=entry.keys[-1:]))
    return sections


def _node(path: Path, entries: list[Entry], shared: list[Entry]) -> SourceNode:
    by_name = {".".join(entry.keys): entry for entry in [*shared, *entries]}
    return SourceNode(path, by_name, [*overridden(shared), *overridden(entries)])


def read_nodes(paths: list[Path]) -> SourceNodes:
    nodes, namespaces = SourceNodes(), set()
    for path in dict.fromkeys(paths):
        sections = _sections(path)
        roles = {name: _roles(name, _node(path, it, [])) for name, it in sections.items()}
        if "**" in roles:  # it stands for the nodes that have no section of their own
            roles["**"] -= set().union(*(it for name, it in roles.items() if name != "**"))
        for name, own in roles.items():
            node = _node(path, sections[name], sections.get("**", []))
            nodes.filters += [node] * ("filter" in own)
            nodes.navsats += [node] * ("navsat" in own)
            if own and "*" not in name:
                namespaces.add(name.rpartition("/")[0])
            elif not own and name != "**":
                nodes.strangers.append(name or str(path))
        if not any(roles.values()):
            raise FusionError(
                f"{path} holds no parameters of robot_localization's ekf_node, ukf_node or "
                "navsat_transform_node, such as `imu0`, `world_frame` or `wait_for_datum`."
            )
    if len(named := sorted(namespaces - {""})) > 1:
        raise FusionError(f"these are several robots ({', '.join(named)}). Give one robot's nodes.")
    nodes.namespace = "".join(named)
    nodes.filters.sort(key=lambda node: not node.is_global)
    return nodes


def _roles(name: str, node: SourceNode) -> set[str]:
    """Which of "filter" and "navsat" it is. One `/**` may serve both."""
    entries = node.entries
    is_navsat = any(map(_OF_NAVSAT.fullmatch, entries))
    if any(map(SENSOR.fullmatch, entries)):
        return {"filter", "navsat"} if is_navsat else {"filter"}
    if is_navsat or "navsat_transform" in name:
        return {"navsat"}
    # imu_filter_madgwick has a `world_frame` too, which names axes.
    axes = "world_frame" in entries and entries["world_frame"].value in ("enu", "ned", "nwu")
    is_filter = re.search("[eu]kf", name) or (
        not axes and any(map(_OF_A_FILTER.fullmatch, entries))
    )
    return {"filter"} if is_filter else set()
