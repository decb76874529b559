"""The frames, the links that are sent, and how the meaning of each changes."""

from __future__ import annotations

import math

from fusion_ros.commands.migrate.parameters import carry
from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.sensors import Carried
from fusion_ros.commands.migrate.source import SourceNode, SourceNodes

_FRAMES = {"map_frame": "map", "odom_frame": "odom", "base_link_frame": "base_link"}


def carry_names(node: SourceNode, result: Migration) -> None:
    prefix = node.take("tf_prefix", str, "").strip("/")
    for name, default in _FRAMES.items():
        theirs = "world_frame" if name == "map_frame" and node.has_third_frame else name
        if theirs in node.entries or prefix:
            frame = "/".join(filter(None, [prefix, node.frame(theirs, default)]))
            carry(node, theirs if theirs in node.entries else "tf_prefix", result, name, frame)
    if node.has_third_frame:
        result.frames.append(
            f"world_frame is {node.frame('world_frame', '')}, which is neither odom_frame nor "
            "map_frame. It is taken as map_frame, and as before it is not on /tf."
        )
    base_link = node.frame("base_link_frame", "base_link")
    if (output := node.frame("base_link_frame_output", base_link)) != base_link:
        result.frames.append(f"Outputs and /tf name {base_link}, no longer {output}.")


def carry_links(nodes: SourceNodes, instances: dict[str, Carried], result: Migration) -> None:
    is_corrected = any(it.gives_position for it in instances.values())
    if is_corrected and not nodes.has_global:
        why = "The one filter fused positions in odom. Without this, they would move only map."
        result.set("fixes_in_odom", True, why)
    sending = [node for node in nodes.filters if node.take("publish_tf", bool, True)]
    # It sends no link to a frame that is neither of its two.
    sent = {node.is_global for node in sending if not node.has_third_frame}
    if sent:
        links = "both" if len(sent) == 2 else "map" if any(sent) else "odom"
        result.set("tf_links", links, "The links that robot_localization sent.")
    else:
        result.settings["publish_tf"] = False


def explain_frames(
    nodes: SourceNodes, instances: dict[str, Carried], turn: float, result: Migration
) -> None:
    """`turn` is the angle that navsat_transform added to the heading of its frame."""
    say, in_odom = result.frames.append, "fixes_in_odom" in result.settings
    world = "odom" if in_odom else "map"
    if in_odom:
        say(
            "odom takes every correction, as before, so it may jump, and there is no map. For a "
            "smooth odom under a map, delete `fixes_in_odom` and `tf_links`."
        )
    elif not nodes.has_global:
        say(
            "The pose in odom is on odometry/local. odometry/filtered has the same twist, but its "
            "pose is in map. If a node reads that pose, give odometry/local the name it had: "
            "-r odometry/local:=odometry/filtered -r odometry/filtered:=odometry/global"
        )
    elif len(nodes.filters) > 1:
        say(
            "The pose in map is on odometry/filtered, and that in odom on odometry/local, "
            "whatever names your launch file gave the two filters' outputs."
        )
    if result.uses_fixes and (in_odom or nodes.has_global):
        say(_axes_on_earth(world, instances, turn, "datum" in result.settings))
    sources = {str(it.source): it for it in instances.values() if it.type != "imu"}
    for name, it in sources.items():
        for frame in sorted(it.source.absolute_in):
            if not it.is_absolute:
                say(f"{frame} no longer has the origin and axes of {name}: only its changes count.")
            elif frame != world and it.gives_north:
                say(f"odom's x axis no longer follows the zero of {name}; only map's does.")
            elif frame != world:
                say(f"{name} no longer moves odom, which stays smooth; it moves map.")
    for node in nodes.filters:
        if any(node.take("initial_state", list, [])[:6]):
            say("The pose starts at zero, not at initial_state. Call set_pose to move it.")
            break


def _axes_on_earth(frame: str, instances: dict[str, Carried], turn: float, has_datum: bool) -> str:
    origin = "datum" if has_datum else "first fix"
    text = f"{frame} has x to true east, and its origin at the {origin}."
    has_north = any(it.gives_north for it in instances.values())
    if not (has_north or has_datum):
        return (
            f"{text} Before, x lay along the robot's first heading. Unless a magnetometer or an "
            "absolute orientation gives the heading, it is found once the robot moves."
        )
    if turn:
        return (
            f"{text} Before, the datum's yaw, yaw_offset and the declination turned it by "
            f"{math.degrees(turn):.1f}° anticlockwise, so turn any saved map or waypoints."
        )
    return text
