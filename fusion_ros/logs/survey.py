"""What each topic of a bag is. A message type seldom says, so its name and its values must."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.samples import Samples
from fusion_ros.logs.bag import Bag
from fusion_ros.logs.recording import Topic
from fusion_ros.sensors.imu import IMU_TYPE
from fusion_ros.sensors.registry import BUILT_IN

# Words in topics' names.
_DERIVED = (
    r"filter|fused|[eu]kf|odometry/(local|global|gps)$|local_position|global_position/(global|local)"
    r"|cmd|command|setpoint|goal|target|desired|initial_?pose|set_pose|truth"
)
_VARIANT = r"[_/]?(raw|filtered|(un)?calibrated|corrected|unbiased)"
_RECEIVER = r"gps|gnss|navsat|ublox|novatel|utm"
_WHEELS = r"wheel|encoder|diff|controller|drive(?!r)"
ODOMETER = (
    r"external|vins|visual|(?<![a-z])(vio|vo|lio|dr)(?![a-z])|cam|t265|zed|stereo|rgbd|slam|rtabmap"
    r"|lidar|laser|scan|loam|icp|rf2o|dvl|reckon"
)
_LOCALISER = r"amcl|ndt|mocap|vrpn|vicon|optitrack|qualisys"
_SPEEDOMETER = r"dvl|doppler|flow|radar|(^|/)twist$"
_WATER = r"depth|water|dvl|sonar|bar30|bar02|ms5837"
_AIR = r"baro|(^|[/_])air($|[/_])|atmo|static|altim|bm[pe]\d|ms56"
_ENCLOSED = r"leak|internal|hull|diff|airspeed|pitot|t[iy]re|tank|pump"

LEAST_MESSAGES = 5
HIGHEST_AIR_PA = 1.1e5  # above any weather; 0.9 m of water adds as much
DIVE_PA = 3e3  # 0.3 m of water; a vessel's barometer changes less
FLAT_M = 0.01  # wheels know no height


class Guess(NamedTuple):
    topic: str
    types: tuple[str, ...]  # of sensor, the likeliest first; none if it is not to be used
    doubt: str = ""  # why it is not used unasked, to follow the topic's name


def survey(bag: Bag) -> list[Guess]:
    """A guess for each topic that a built-in type can read; two for an IMU with an orientation."""
    guesses: list[Guess] = []
    for topic in sorted(bag.available, key=lambda topic: _rank(bag, topic)):
        fitting = [name for name, it in BUILT_IN.items() if topic.msgtype in it.messages]
        if topic.msgtype == IMU_TYPE:
            guesses += _of_imu(bag, topic.name, guesses)
        elif fitting and fitting[0] != "heading" and _says(topic.name, _DERIVED):
            guesses.append(Guess(topic.name, (), "is a filter's output, a command or a truth"))
        elif fitting:
            judge = _JUDGES.get(fitting[0], _of_device)
            guesses.append(judge(bag, topic.name, fitting[0], guesses))
    return guesses


def sure(guesses: list[Guess], type_name: str) -> list[str]:
    return [it.topic for it in guesses if it.types == (type_name,) and not it.doubt]


def has_force(bag: Bag, name: str) -> bool:
    rows = bag.peek(name, "imu").samples.rows
    return bool(np.any(np.nan_to_num(rows[rows[:, s.STATUS] == 0, s.ACCEL : s.ACCEL + 3])))


def has_orientation(bag: Bag, name: str) -> bool:
    """Whether an Imu topic's orientation is filled in."""
    xyz = bag.peek(name, "orientation").samples.rows[:, s.QUATERNION + 1 : s.QUATERNION + 4]
    return bool(np.any(np.nan_to_num(xyz)))


def is_orientation_only(bag: Bag, name: str) -> bool:
    rates = bag.peek(name, "imu").samples.rows[:, s.GYRO : s.GYRO + 3]
    return not (has_force(bag, name) or np.any(np.nan_to_num(rates))) and has_orientation(bag, name)


def _says(name: str, words: str | None) -> bool:
    return bool(words and re.search(words, name, re.IGNORECASE))


def _rank(bag: Bag, topic: Topic) -> tuple[bool, ...]:
    """A sensor's own topic comes before its copies, and one that a judge relies on before both."""
    name, is_imu = topic.name, topic.msgtype == IMU_TYPE
    return (
        topic.msgtype != next(iter(BUILT_IN["gnss"].messages)),
        topic.msgtype not in BUILT_IN["gnss"].messages,
        _says(name, _DERIVED),
        is_imu and not has_force(bag, name),
        is_imu and _adds_orientation(bag, name),
        is_imu and _says(name, ODOMETER),  # a camera's or a lidar's is seldom the best
        is_imu and not has_orientation(bag, name),
        not _says(name, _WHEELS),
        not any(it.topic and name.endswith(it.topic) for it in BUILT_IN.values()),
    )


def _adds_orientation(bag: Bag, name: str) -> bool:
    """Whether an Imu topic is another one with an orientation filled in."""
    others = [it.name for it in bag.available if it.msgtype == IMU_TYPE]
    return has_orientation(bag, name) and any(
        _is_same_device(bag, name, it, "imu") for it in others if not has_orientation(bag, it)
    )


def _original(bag: Bag, name: str, type_name: str, earlier: list[Guess]) -> str | None:
    others = sure(earlier, type_name)
    return next((it for it in others if _is_same_device(bag, name, it, type_name)), None)


def _is_same_device(bag: Bag, a: str, b: str, type_name: str) -> bool:
    """By the names, by two types of message side by side, or by the values."""
    types = {topic.name: topic.msgtype for topic in bag.available}
    return (
        re.sub(_VARIANT, "", a) == re.sub(_VARIANT, "", b)
        or (a.rpartition("/")[0] == b.rpartition("/")[0] and types[a] != types[b])
        or _is_copy(bag.peek(a, type_name).samples, bag.peek(b, type_name).samples)
    )


def _is_copy(a: Samples, b: Samples) -> bool:
    """A copy keeps the stamps, and in any axes the length of a vector."""
    _, here, there = np.intersect1d(a.stamp_ns, b.stamp_ns, return_indices=True)
    for first in (s.GYRO, s.ACCEL) if len(a) and a.rows[0, s.KIND] == s.IMU else (s.VECTOR,):
        own, other = (
            np.hypot.reduce(np.nan_to_num(rows[:, first : first + 3]), axis=1)
            for rows in (a.rows[here], b.rows[there])
        )
        if np.sum(np.isclose(own, other, 1e-14, 0.0) & (own > 0.0)) > 0.5 * np.count_nonzero(own):
            return True
    return False


def _of_device(bag: Bag, name: str, type_name: str, earlier: list[Guess]) -> Guess:
    if original := _original(bag, name, type_name, earlier):
        return Guess(name, (), f"repeats {original}")
    return Guess(name, (type_name,))


def _of_imu(bag: Bag, name: str, earlier: list[Guess]) -> Iterator[Guess]:
    imus, doubt = sure(earlier, "imu"), ""
    if is_orientation_only(bag, name) or (imus and not has_force(bag, name) and _is_heading(name)):
        yield _of_quaternion(bag, name, "heading", earlier)
        return
    original = _original(bag, name, "imu", earlier)
    if original or (imus and _says(name, _DERIVED)):
        doubt = f"is a copy of {original or imus[0]}, and its orientation may be a filter's"
    else:
        yield Guess(name, ("imu",))
        doubt = "has an orientation too, but is not the first IMU" * bool(imus)
    if has_orientation(bag, name):
        yield Guess(name, ("heading",) if _is_heading(name) else ("orientation",), doubt)
    elif original or (imus and _says(name, _DERIVED)):
        yield Guess(name, (), f"repeats {original or imus[0]}")


def _is_heading(name: str) -> bool:
    return _says(name, BUILT_IN["heading"].topic_pattern)


def _of_quaternion(bag: Bag, name: str, _: str, earlier: list[Guess]) -> Guess:
    if _is_heading(name):
        return Guess(name, ("heading",))
    if sure(earlier, "orientation") or _says(name, _DERIVED):
        return Guess(name, ("orientation",), "may be an IMU's own orientation, or a filter's")
    if sure(earlier, "imu") and not _says(name, "imu|ahrs|orientation"):
        return Guess(name, ("orientation", "heading"), "may be an IMU's or a receiver's")
    return Guess(name, ("orientation",))


def _of_twist(bag: Bag, name: str, _: str, earlier: list[Guess]) -> Guess:
    if _says(name, _SPEEDOMETER) and not _says(name, _RECEIVER):
        return Guess(name, ("twist",))
    frames = {bag.peek(it, "gnss").frame_id for it in sure(earlier, "gnss")}
    at_antenna = bag.peek(name, "twist").frame_id in frames - {"", "base_link"}
    if frames and (at_antenna or _says(name, BUILT_IN["velocity"].topic_pattern)):
        return Guess(name, ("velocity",))
    return Guess(name, ("twist", "velocity"), "may be in a sensor's axes, or east, north and up")


def _of_odometry(bag: Bag, name: str, _: str, earlier: list[Guess]) -> Guess:
    seen = bag.peek(name, "external")
    if _says(f"{name} {seen.parent_frame_id}", _RECEIVER):
        return Guess(name, ("external",), "seems to be made from a receiver's fixes")
    if len(seen.samples) < LEAST_MESSAGES:
        return Guess(name, ("wheel", "external"), f"has only {len(seen.samples)} messages")
    if _says(name, _WHEELS):
        return Guess(name, ("wheel",))
    heights = np.nan_to_num(seen.samples.rows[:, s.VECTOR + 2])
    if (word := re.search(ODOMETER, name, re.IGNORECASE)) or np.ptp(heights) > FLAT_M:
        if word and (twins := [it for it in sure(earlier, "external") if word[0] in it]):
            return Guess(name, ("external",), f"may come from the same sensor as {twins[0]}")
        return Guess(name, ("external",))
    rivals = [
        topic.name
        for topic in bag.available
        if topic.msgtype in BUILT_IN["wheel"].messages and topic.name != name
        if not _says(topic.name, f"{_DERIVED}|{_RECEIVER}|{ODOMETER}")
    ]
    if rivals and (sure(earlier, "wheel") or not name.endswith("/odom")):
        return Guess(name, ("wheel", "external"), f"may be the wheels', and so may {rivals[0]}")
    return Guess(name, ("wheel",))


def _of_pose(bag: Bag, name: str, _: str, earlier: list[Guess]) -> Guess:
    seen, others = bag.peek(name, "pose"), sure(earlier, "pose")
    frame, place = seen.parent_frame_id, np.nan_to_num(seen.samples.rows[:, s.VECTOR : s.STD])
    if place[:, 2].any() and not place[:, :2].any():
        return Guess(name, ("pose",), "gives only a height, for which `NAME.use` is [z]")
    if not _says(name, _LOCALISER):
        if _says(name.replace("slam", ""), ODOMETER) or "odom" in frame:
            return Guess(name, ("external", "pose"), "may drift, as odometry does")
        if frame not in (bag.settings.map_frame.lstrip("/"), "world"):
            return Guess(name, ("pose", "external"), f"is in the frame '{frame}', not in a map")
    if others and bag.peek(others[0], "pose").parent_frame_id != frame:
        return Guess(name, ("pose",), f"is in another frame than {others[0]}")
    return Guess(name, ("pose",))


def _of_pressure(bag: Bag, name: str, _: str, earlier: list[Guess]) -> Guess:
    if _says(name, _ENCLOSED):
        return Guess(name, (), "is no pressure of the surroundings")
    pressure = bag.peek(name, "baro", whole=True).samples.rows[:, s.VECTOR]  # a dive may come late
    pressure = pressure[np.isfinite(pressure)]
    is_deep = np.sum(pressure > HIGHEST_AIR_PA) > max(0.02 * len(pressure), 1)
    if is_deep or _says(name, _WATER):
        return Guess(name, ("depth",))
    if any(_says(topic.name, "dvl|sonar|/depth(_data)?$") for topic in bag.available):
        if not _says(name, _AIR):
            if len(pressure) and np.ptp(pressure) > DIVE_PA:
                return Guess(name, ("depth",))
            return Guess(name, ("depth", "baro"), "stays within the pressures of air")
    elif not _says(name, _AIR) and np.sum(pressure > 0.5 * HIGHEST_AIR_PA) <= 0.9 * len(pressure):
        return Guess(name, ("baro", "depth"), "is too low for air in pascals")
    return _of_device(bag, name, "baro", earlier)


# By the first type in the registry that reads the message.
_JUDGES = {
    "velocity": _of_twist,
    "heading": _of_quaternion,
    "wheel": _of_odometry,
    "external": _of_pose,
    "baro": _of_pressure,
}
