"""Which of our inputs takes each of robot_localization's sensors, and the remappings for that."""

from __future__ import annotations

import re
from dataclasses import dataclass

from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.source import SENSOR, SourceNode, SourceNodes
from fusion_ros.sensors.registry import INPUT_TOPICS

IMU, HEADING = INPUT_TOPICS["imu_topic"], INPUT_TOPICS["heading_topic"]
WHEELS, EXTERNAL = INPUT_TOPICS["wheel_topic"], INPUT_TOPICS["external_topic"]

# The fifteen switches of a sensor's `_config`.
_STATE = (
    "x",
    "y",
    "z",
    "roll",
    "pitch",
    "yaw",
    "vx",
    "vy",
    "vz",
    "wx",
    "wy",
    "wz",
    "ax",
    "ay",
    "az",
)
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
# A file does not say what is behind an Odometry topic, but its name mostly does.
_SATELLITES = re.compile(r"gps|gnss|navsat|heading", re.IGNORECASE)
_ENCODERS = re.compile(r"wheel|encoder|controller|platform|(^|/)odom$", re.IGNORECASE)
_CAMERAS = re.compile(r"vio|\bvo\b|visual|camera|lidar|laser|slam|rtab|zed|t265|icp", re.IGNORECASE)
_A_FILTERS_OUTPUT = re.compile(r"odometry/(filtered|local|global)")


@dataclass(frozen=True)
class Sensor:
    name: str
    topic: str
    fused: frozenset[str]
    absolute: bool  # its pose was taken as it is, neither as changes nor from its first value
    in_map: bool

    def __str__(self) -> str:
        return f"{self.name} ({self.topic})"


def _read(node: SourceNode, name: str, result: Migration) -> Sensor:
    topic = node.take(name, str)
    if not _TOPIC.fullmatch(topic):
        node.refuse(name, "the name of a topic")
    switches = node.take(f"{name}_config", list, [False] * len(_STATE))
    if len(switches) != len(_STATE) or not all(type(switch) is bool for switch in switches):
        node.refuse(f"{name}_config", f"a list of {len(_STATE)} times true or false")
    if any(switches):
        result.drop(f"{name}_config", "it only picks the input, which fuses a fixed set.")
    fused = frozenset(state for state, switch in zip(_STATE, switches, strict=True) if switch)
    changes = [node.take(f"{name}_{option}", bool) for option in ("differential", "relative")]
    has_gravity = node.take(f"{name}_remove_gravitational_acceleration", bool)
    if fused & {"ax", "ay", "az"} and name.startswith("imu") and not has_gravity:
        result.advise(f"{topic} seems to have gravity removed. Give the raw IMU, which has it.")
    return Sensor(name, topic, fused, not any(changes), node.is_global)


def _why_unused(sensor: Sensor) -> str | None:
    if not sensor.fused:
        return "nothing of it was fused."
    if not sensor.name.startswith(("imu", "odom")):
        return f"only Odometry is read: republish a pose to {EXTERNAL}, or a twist to {WHEELS}."
    if sensor.name.startswith("odom") and _SATELLITES.search(sensor.topic):
        return "the receiver's NavSatFix is read directly, on gps/fix."
    if _A_FILTERS_OUTPUT.search(sensor.topic):
        return "it is another filter's output, which this node replaces."
    return None


def _input_for(sensor: Sensor) -> str:
    if sensor.name.startswith("imu"):
        only_yaw = sensor.fused == {"yaw"} and sensor.absolute
        return HEADING if only_yaw and _SATELLITES.search(sensor.topic) else IMU
    if _CAMERAS.search(sensor.topic):
        return EXTERNAL
    if "vx" not in sensor.fused:  # then its twist may be empty, and wheels are read by that
        return EXTERNAL
    has_position = sensor.fused & {"x", "y", "z"}
    return EXTERNAL if has_position and not _ENCODERS.search(sensor.topic) else WHEELS


def _choose(sensors: list[Sensor], result: Migration) -> dict[str, Sensor]:
    chosen: dict[str, Sensor] = {}
    for sensor in sensors:
        if why := _why_unused(sensor):
            result.drop(str(sensor), why)
            continue
        ours = _input_for(sensor)
        if chosen.setdefault(ours, sensor).topic != sensor.topic:
            result.drop(str(sensor), f"{ours} takes one topic, which is {chosen[ours].topic}.")
    return chosen


def _remap_outputs(nodes: SourceNodes, chosen: dict[str, Sensor], result: Migration) -> None:
    if any(sensor.topic.split("/")[-2:] == ["imu", "data"] for sensor in chosen.values()):
        result.remappings["imu/data"] = "imu/filtered"  # or the node would read its own output
    if not nodes.filters[0].is_global:
        # Whatever read odometry/filtered expects the odom frame there.
        result.remappings["odometry/local"] = "odometry/filtered"
        result.remappings["odometry/filtered"] = "odometry/global"
    elif len(nodes.filters) > 1:
        result.advise(
            "The pose in map is on odometry/filtered, and that in odom on odometry/local. "
            "Remap them to the names that your launch file gave the two filters' outputs."
        )


def _advise(chosen: dict[str, Sensor], result: Migration) -> None:
    if IMU not in chosen:
        result.advise(f"These files name no IMU, and one is required: remap {IMU} to it.")
    elif "yaw" in chosen[IMU].fused:
        result.advise(
            f"The orientation in {chosen[IMU].topic} is not read, only rates and acceleration. "
            "If its yaw came from a magnetometer, remap imu/mag to that."
        )
    if WHEELS in chosen:
        result.advise(
            f"{chosen[WHEELS].topic} is taken for wheel odometry, of which the twist is read. "
            "Set `platform: wheeled` if the robot can't move sideways."
        )


def carry_sensors(nodes: SourceNodes, result: Migration) -> None:
    if nodes.navsat:
        result.advise("If your launch file remaps navsat_transform's gps/fix, keep that remapping.")
    if not nodes.filters:
        result.advise("Give the EKF's file too: it names the sensors' topics.")
        return
    sensors = [
        _read(node, name, result)
        for node in nodes.filters
        for name in sorted(filter(SENSOR.fullmatch, node.entries))
    ]
    chosen = _choose(sensors, result)
    result.remappings |= {ours: one.topic for ours, one in chosen.items() if one.topic != ours}
    if external := chosen.get(EXTERNAL):
        is_pose = external.absolute and external.in_map and external.fused >= {"x", "y"}
        result.settings["external.mode"] = "pose" if is_pose else "motion"
        result.comments["external.mode"] = f"How {external.topic} is fused."
    _remap_outputs(nodes, chosen, result)
    _advise(chosen, result)
