"""navsat_transform's datum, its corrections of the heading, and the utm frame."""

from __future__ import annotations

import math
import time

from fusion_ros.commands.migrate.parameters import carry
from fusion_ros.commands.migrate.result import Migration
from fusion_ros.commands.migrate.sensors import Carried
from fusion_ros.commands.migrate.source import SourceNode
from fusion_ros.geometry.magnetic import declination, earth_field

SAME_DECLINATION = 0.05  # rad; what a value that was looked up years ago may be off by
_BROADCAST = ("broadcast_utm_transform", "broadcast_cartesian_transform")
_AS_PARENT = (
    "broadcast_utm_transform_as_parent_frame",
    "broadcast_utm_transform_as_parent_frame_",  # as ROS 2's source spells it
    "broadcast_cartesian_transform_as_parent_frame",
)


def carry_navsat(node: SourceNode, instances: dict[str, Carried], result: Migration) -> float:
    """Returns the angle by which navsat_transform turned its frame against what it was given."""
    datum_yaw = _carry_datum(node, result)
    _carry_utm(node, result)
    if node.take("frequency", float) is not None:
        result.drop("navsat_transform's frequency", "every fix is used as it arrives.")
    stated = node.take("magnetic_declination_radians", float, 0.0)
    yaw_offset = node.take("yaw_offset", float, 0.0)
    if result.uses_fixes:
        _carry_north(stated, yaw_offset, instances, result)
    elif stated or yaw_offset:
        why = "they turned only the fixes, which were not fused."
        result.drop("magnetic_declination_radians, yaw_offset", why)
    return math.remainder(datum_yaw + stated + yaw_offset, math.tau)


def _carry_datum(node: SourceNode, result: Migration) -> float:
    datum, waits = node.take("datum", list), node.take("wait_for_datum", bool)
    if datum is None:
        if waits:
            why = "the first fix serves until the service `datum` is called."
            result.drop("wait_for_datum", why)
        return 0.0
    if not waits:
        result.drop("datum", "navsat_transform ignored it too, as wait_for_datum is not true.")
        return 0.0
    if len(datum) < 3 or not all(type(number) in (int, float) for number in datum[:3]):
        node.refuse("datum", "a list of latitude, longitude and yaw")
    latitude, longitude, yaw = map(float, datum[:3])
    if not math.isfinite(yaw):
        node.refuse("datum", "finite")
    carry(node, "datum", result, "datum", [latitude, longitude, 0.0])
    result.comments["datum"] = "Our third value is not a yaw, but the altitude at which z is zero."
    return yaw


def _carry_utm(node: SourceNode, result: Migration) -> None:
    is_sent, is_parent = (
        [node.take(it, bool) for it in names] for names in (_BROADCAST, _AS_PARENT)
    )
    is_local = node.take("use_local_cartesian", bool)
    if any(is_sent) and is_local:
        result.frames.append("There is no local_enu frame: ours is itself ENU at the datum.")
    elif any(is_sent):
        result.settings["publish_utm"] = True
        if any(is_parent):
            result.settings["utm_as_parent"] = True


def _carry_north(
    stated: float, yaw_offset: float, instances: dict[str, Carried], result: Migration
) -> None:
    """Their code adds the declination, which is right for its negative. Their docs ask for NOAA's.

    So a stated one shows only that the IMU refers to magnetic north, and the model gives the sign.
    """
    compasses = [name for name, it in instances.items() if it.gives_north]
    name = min(compasses, key=lambda it: instances[it].type == "heading", default="")
    is_magnetic = name.startswith("orientation")
    modelled = _modelled_declination(result) if stated and is_magnetic else None
    if modelled is not None and abs(abs(stated) - abs(modelled)) < SAME_DECLINATION:
        why = f"yaw_offset, less the World Magnetic Model's declination of {modelled:.3f} rad."
        result.set(f"{name}.offset", round(math.remainder(yaw_offset - modelled, math.tau), 4), why)
        result.advise(f"`{name}.offset` is {why} That replaces the {stated:g} in your file.")
        return
    if yaw_offset and name:
        offset = math.remainder(yaw_offset if is_magnetic else -yaw_offset, math.tau)
        result.set(f"{name}.offset", offset, "From yaw_offset.")
    elif yaw_offset:
        result.drop("yaw_offset", "no IMU's yaw was fused as absolute.")
    if not stated:
        return
    why = "its sign is unknown, since robot_localization's code and its docs disagree."
    if modelled is not None:
        why = f"the World Magnetic Model gives {modelled:.3f} rad at the datum."
    why += " A magnetometer is corrected by the model, once there is a fix or a `datum`."
    if is_magnetic:
        why += (
            f" The yaw on {instances[name].source.topic} is corrected as the robot moves under "
            f"fixes. To have it right at rest, take NOAA's value (east is positive, in radians) "
            f"from `{name}.offset`."
        )
    result.drop("magnetic_declination_radians", why)


def _modelled_declination(result: Migration) -> float | None:
    datum = result.settings.get("datum")
    field = earth_field(datum, time.time_ns()) if isinstance(datum, list) else None
    return None if field is None else float(declination(field))
