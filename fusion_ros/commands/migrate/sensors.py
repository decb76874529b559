"""Each of robot_localization's inputs as our instances, with its mask as their `use`."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from fusion_ros.commands.migrate.inputs import (
    ACCELERATION,
    ATTITUDE,
    POSE,
    POSITION,
    RATES,
    VELOCITY,
    Input,
    read_inputs,
)
from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.source import SourceNodes
from fusion_ros.core.samples import SENSOR_NAMES
from fusion_ros.sensors.registry import BUILT_IN

# Each of our quantities, and the states of theirs that ask for it.
_OF_AN_IMU = {"gyro": RATES, "accel": ACCELERATION}
_OF_WHEELS = {"speed": ("x", "y", "vx", "vy"), "yaw_rate": ("yaw", "wz")}
_OF_MOTION = {"x": ("x", "vx"), "y": ("y", "vy"), "z": ("z", "vz"), "yaw": ("yaw", "wz")}


class Carried(NamedTuple):
    type: str
    use: list[str]
    source: Input
    is_absolute: bool = False  # it gives a place or a heading, rather than changes

    @property
    def gives_position(self) -> bool:
        return self.is_absolute and not set(POSITION).isdisjoint(self.use)

    @property
    def gives_north(self) -> bool:
        return self.is_absolute and self.type in ("orientation", "heading")


def carry_sensors(nodes: SourceNodes, result: Migration) -> dict[str, Carried]:
    """Returns the instances, by name."""
    inputs = read_inputs(nodes, result)
    fixes = _from_navsat(inputs, nodes)
    instances: dict[str, Carried] = {}
    for one in inputs:
        if one.kind == "odom" and one.device == "filter" and len(nodes.filters) > 1:
            result.drop(str(one), "it is the output of a filter that this node replaces.")
            continue
        parts = [_gnss(one, nodes)] if one in fixes else _parts(one, bool(fixes), result)
        if not (parts := [part for part in parts if part.use]):
            result.drop(str(one), f"no sensor of ours takes just {', '.join(sorted(one.fused))}.")
        for part in parts:
            count = sum(it.type == part.type for it in instances.values())
            instances[f"{part.type}{count + 1 if count else ''}"] = part
    for name, part in instances.items():
        _write(name, part, result)
    if nodes.filters:
        _leave_out_the_others(instances, nodes, result)
        _choose_platform(instances, result)
        _advise(instances, result)
    return instances


def _from_navsat(inputs: list[Input], nodes: SourceNodes) -> list[Input]:
    """Its output is odometry/gps unless a launch file remaps that, and holds only a position."""
    places = [it for it in inputs if it.kind == "odom" and it.among(POSITION)]
    if (named := [it for it in places if it.device == "navsat"]) or not nodes.navsats:
        return named
    places = [it for it in places if it.fused - {"z"} == {"x", "y"}]
    likely = [it for it in places if it.device == "receiver"]
    return (likely or [it for it in places if not it.device])[: len(nodes.navsats)]


def _gnss(one: Input, nodes: SourceNodes) -> Carried:
    is_flat = any(node.take("zero_altitude", bool) for node in nodes.navsats)
    return Carried("gnss", one.among(POSITION[: 2 if is_flat else 3]), one, True)


def _asked(one: Input, quantities: Mapping[str, tuple[str, ...]]) -> list[str]:
    return [ours for ours, theirs in quantities.items() if one.among(theirs)]


def _parts(one: Input, has_fixes: bool, result: Migration) -> list[Carried]:
    if one.kind == "imu":
        return list(_parts_of_imu(one, result))
    if one.kind == "twist":
        if one.among(VELOCITY) and (rates := one.among(RATES)):
            result.drop(
                f"{', '.join(rates)} of {one}",
                "only the linear velocity of a twist is read. Wheels are read whole as Odometry.",
            )
        return [Carried("twist", one.among(VELOCITY), one)]
    if one.kind == "odom" and _is_wheels(one):
        return [Carried("wheel", _asked(one, _OF_WHEELS), one)]
    if _drifts(one, has_fixes):
        return [Carried("external", _asked(one, _OF_MOTION), one)]
    if one.kind == "pose":
        return [Carried("pose", one.among(POSE), one, True)]
    return [Carried("external", one.among((*POSITION, "yaw")), one, True)]


def _parts_of_imu(one: Input, result: Migration) -> Iterator[Carried]:
    use = _asked(one, _OF_AN_IMU)
    if "accel" in use and not one.has_gravity:
        use.remove("accel")
        result.drop(
            f"the acceleration of {one}",
            "by the file it has gravity removed, and we need that. If it shows 9.8 m/s² at rest, "
            "add accel to the IMU's `use`.",
        )
    if use == ["accel"]:
        use.insert(0, "gyro")
        result.advise(f"The rates on {one.topic} are used too: acceleration is of no use without.")
    yield Carried("imu", use, one)
    is_absolute = "yaw" in one.fused and bool(one.absolute_in)
    if is_absolute and one.fused == {"yaw"} and one.device in ("receiver", "navsat"):
        yield Carried("heading", ["yaw"], one, True)
    elif "accel" in use and "yaw" not in one.fused and one.among(ATTITUDE):
        result.drop(f"roll and pitch of {one}", "the tilt comes from its acceleration already.")
    else:
        yield Carried("orientation", one.among(ATTITUDE), one, is_absolute)


def _is_wheels(one: Input) -> bool:
    if one.device:
        return one.device == "wheels" and "speed" in _asked(one, _OF_WHEELS)
    return "vx" in one.fused and not one.among((*POSITION, "vz"))


def _drifts(one: Input, has_fixes: bool) -> bool:
    """Odometry is in a frame of its own, even where a filter took it as it is."""
    if not one.absolute_in:
        return True
    if one.device == "camera":
        return has_fixes or "odom" in one.fused_in
    return one.kind == "odom" and one.device != "receiver" and "odom" in one.fused_in


def _write(name: str, part: Carried, result: Migration) -> None:
    result.sensors[name] = f"{', '.join(part.use)} of {part.source}"
    if part.type == "gnss":
        result.sensors[name] += ", now from the fixes themselves"
        topic = BUILT_IN["gnss"].topic if name == "gnss" else name
        result.advise(
            f"Fixes are read from {topic}. If your launch file gave navsat_transform another "
            f"topic, set `{name}.topic` to it."
        )
        result.set(f"{name}.use", part.use, f"In place of {part.source}.")
        return
    result.set(f"{name}.topic", part.source.topic, f"Was {part.source}.")
    result.settings[f"{name}.use"] = part.use
    if part.type == "external":
        result.settings[f"{name}.mode"] = "pose" if part.is_absolute else "motion"
    if part.type == "orientation" and "yaw" in part.use and not part.is_absolute:
        result.settings[f"{name}.relative"] = True
    if part.type in ("external", "orientation") and not part.is_absolute:
        result.sensors[name] += ", by their changes" * (part.use != ["roll", "pitch"])


def _leave_out_the_others(
    instances: dict[str, Carried], nodes: SourceNodes, result: Migration
) -> None:
    """Our standard sensors listen unasked, where theirs did not."""
    topics = {it.source.topic.lstrip("/") for it in instances.values()}
    for name in SENSOR_NAMES:
        if name not in instances and BUILT_IN[name].topic in topics:
            result.set(f"{name}.enabled", False, "Another sensor reads its usual topic.")
    if "imu" not in instances:
        result.set("imu.enabled", False, "No IMU's rates were fused.")
    is_placed = any(it.gives_position for it in instances.values())
    if "gnss" not in instances and (is_placed or not nodes.navsats):
        result.set("gnss.enabled", False, "No fixes were fused, and one would move the map.")
        if nodes.navsats:
            result.advise("No filter fused the fixes, so none is read, and fromLL needs a `datum`.")
        if not any(it.gives_north for it in instances.values()):
            result.set("use_mag", False, "No compass was fused.")


def _choose_platform(instances: dict[str, Carried], result: Migration) -> None:
    fused = {state for it in instances.values() for state in it.source.fused}
    if "vx" in fused and fused.isdisjoint({"y", "vy"}):
        why = "Only the forward speed was fused, so the robot was taken not to move sideways."
        result.set("platform", "wheeled", why)
    elif "wheel" in instances:
        result.advise("Set `platform: wheeled` if the robot can't move sideways.")


def _advise(instances: dict[str, Carried], result: Migration) -> None:
    if "imu" not in instances and (own := instances.get("orientation")):
        result.advise(
            f"Only the orientation on {own.source.topic} was fused. If its rates are sound, set "
            f"`imu.topic` to it and `imu.enabled` to true."
        )
    if not any({"gyro", "yaw", "yaw_rate"} & set(it.use) for it in instances.values()):
        result.advise("None of these sensors shows turns. Add an IMU, or wheels as Odometry.")
