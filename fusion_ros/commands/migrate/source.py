"""Finding robot_localization's nodes in parameter files, in the form of ROS 2 or of ROS 1."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NoReturn

from fusion_ros.core.errors import FusionError
from fusion_ros.settings.files import read_sections
from fusion_ros.settings.yaml_text import Entry

SENSOR = re.compile(r"(odom|imu|pose|twist|accel)\d+")
_OF_A_FILTER = re.compile(rf"{SENSOR.pattern}|world_frame|two_d_mode|process_noise_covariance")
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
    read: set[str] = field(default_factory=set)

    def take(self, name: str, wanted: type, default: Any = None) -> Any:
        if name not in self.entries:
            return default
        self.read.add(name)
        value = self.entries[name].value
        if wanted is float and type(value) is int:
            return float(value)
        if type(value) is not wanted:
            self.refuse(name, _WANTED[wanted])
        return value.strip() if isinstance(value, str) else value

    def where(self, name: str) -> str:
        return f"{self.path}, line {self.entries[name].line}"

    def refuse(self, name: str, wanted: str) -> NoReturn:
        raise FusionError(f"{self.where(name)}: `{name}` must be {wanted}.")

    @property
    def is_global(self) -> bool:
        """Whether a filter estimates the pose in the map frame, rather than in the odom frame."""
        odom = self.take("odom_frame", str, "odom")
        world = self.take("world_frame", str, odom)
        if world not in (odom, self.take("map_frame", str, "map")):
            self.refuse("world_frame", "the same as `odom_frame` or as `map_frame`")
        return world != odom


@dataclass
class SourceNodes:
    filters: list[SourceNode] = field(default_factory=list)  # a global one first
    navsat: SourceNode | None = None
    strangers: list[str] = field(default_factory=list)  # nodes of other packages


def _sections(path: Path) -> dict[str, dict[str, Entry]]:
    sections: dict[str, dict[str, Entry]] = defaultdict(dict)
    named = read_sections(path)
    for node, entries in named.items():
        for entry in entries:
            if len(named) == 1 and node == "**":  # ROS 1 puts parameters right under a node's name
                sections["/".join(entry.keys[:-1])][entry.keys[-1]] = entry
            else:
                sections[node][".".join(entry.keys)] = entry
    if len(sections) == 1:
        return sections
    shared = sections.pop("**", {})
    return {node: shared | entries for node, entries in sections.items()}


def read_nodes(paths: list[Path]) -> SourceNodes:
    nodes = SourceNodes()
    for path in dict.fromkeys(paths):
        found = False
        for name, entries in _sections(path).items():
            if "navsat" in name or any(map(_OF_NAVSAT.fullmatch, entries)):
                if nodes.navsat:
                    raise FusionError(f"{path}: a second navsat_transform. Give one robot's files.")
                nodes.navsat, found = SourceNode(path, entries), True
            elif re.search("[eu]kf", name) or _is_filter(entries):
                nodes.filters.append(SourceNode(path, entries))
                found = True
            else:
                nodes.strangers.append(name or str(path))
        if not found:
            raise FusionError(
                f"{path} holds no parameters of robot_localization's ekf_node, ukf_node or "
                "navsat_transform_node, such as `imu0`, `world_frame` or `wait_for_datum`."
            )
    nodes.filters.sort(key=lambda node: not node.is_global)
    return nodes


def _is_filter(entries: dict[str, Entry]) -> bool:
    # imu_filter_madgwick has a `world_frame` too, which names axes.
    axes = "world_frame" in entries and entries["world_frame"].value in ("enu", "ned", "nwu")
    return not axes and any(map(_OF_A_FILTER.fullmatch, entries))
