"""Wheel odometry: the twist of base_link, as the driver gives it or from its poses."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_ros.core.arrays import Array, IntArray, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.core.reasons import OK, SPIKE, UNUSED
from fusion_ros.core.record import block, records
from fusion_ros.core.samples import PLANAR_POSE, STD, VECTOR
from fusion_ros.core.setting import setting
from fusion_ros.core.track import Fault
from fusion_ros.geometry.spatial import ZERO, Vector, length, put, subtract, vector_at, wrap
from fusion_ros.sensors.common import LEAST_STD, MAX_SPEED, diagonal, quaternion
from fusion_ros.sensors.sensor import Sensor, SensorSettings

ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
RATE_STD = 0.1  # rad/s; wheels skid in a turn
PLACEHOLDER_STD = 1.0  # m/s or rad/s; more is a driver's way to say that it doesn't know
SURE_MOVES = 3  # a twist may be zero for a sample or two as the robot starts or stops
JITTER = 0.02  # m/s and rad/s; a parked robot's pose creeps where its yaw is a gyro's
MAX_STEP_S = 2.0  # between two poses that make a twist
# A twist from poses changes by less than this, in m/s and rad/s, or else the pose has leapt.
MAX_CHANGE, MAX_CHANGE_PER_S = 1.0, 10.0


@dataclass(frozen=True)
class WheelSettings(SensorSettings):
    fallback_std: float = setting(
        0.05, "Accuracy of a wheel speed that states none.", "m/s", low=1e-4, high=10.0
    )


class Wheel(Sensor):
    Settings = WheelSettings
    settings: WheelSettings
    columns = (
        *("speed", "speed_left", "yaw_rate", "std_speed", "std_speed_left", "std_yaw_rate"),
        *("x", "y", "yaw"),
    )
    optional = columns[1:]
    messages = {
        ODOMETRY_TYPE: {
            "speed": "twist.twist.linear.x",
            "speed_left": "twist.twist.linear.y",
            "yaw_rate": "twist.twist.angular.z",
            **diagonal("twist.covariance", 6, std_speed=0, std_speed_left=1, std_yaw_rate=5),
            "x": "pose.pose.position.x",
            "y": "pose.pose.position.y",
            **quaternion("pose.pose.orientation"),
        }
    }
    quantities = ("speed", "speed_left", "yaw_rate")

    places = (*range(VECTOR, STD + 3), *range(PLANAR_POSE, PLANAR_POSE + 3))
    rolling = odometer = at_base_link = slow = True
    topic = "wheel/odometry"
    title, unit = "Wheels", "m/s"
    advice = "The wheels may be slipping. If not, check their radius and `imu.rotation_rpy`."
    faults = {
        "wrong_frame": "The twist on {topic} looks like a velocity in the odom frame, and is "
        "rejected. The driver must give it in the child frame, base_link.",
        "wrong_sign": "The speed on {topic} has the wrong sign, as when it stays positive in "
        "reverse, and is rejected. The driver must give a negative speed when backing.",
        "no_twist": "{topic} leaves its twist empty, so the twist is made from its poses.",
    }

    def __init__(self, name: str, settings: WheelSettings) -> None:
        super().__init__(name, settings)
        self._fallback = np.array([settings.fallback_std, settings.fallback_std, RATE_STD])
        self._poses = records(Poses, 1)

    def check(self, values: Array) -> Mask:
        twist, std = values[:, :3], values[:, 3:6]
        stated = (std > 0.0) & (std <= PLACEHOLDER_STD)
        std[:] = np.where(stated, np.maximum(std, LEAST_STD), self._fallback)
        unmeasured = ~(np.abs(twist) < MAX_SPEED)
        twist[unmeasured], std[unmeasured] = 0.0, math.inf
        return unmeasured[:, 0]

    def clean(self, stamp_ns: IntArray, rows: Array) -> IntArray:
        reasons, moves = _fill_twists(self._poses, stamp_ns, rows)
        self.watch("no_twist", moves >= SURE_MOVES, moves == 0)
        return np.where(reasons == OK, super().clean(stamp_ns, rows), reasons)

    def fault(self, key: str, figure: float) -> Fault:
        return Fault(key, self.faults[key], "info" if key == "no_twist" else "warning")

    def judge_learned(self, learned: Mapping[str, float]) -> Fault | None:
        scale = learned.get(f"{self.name}_scale", 1.0)
        if 0.8 < scale < 1.25:
            return None
        return Fault(
            "scale",
            f"The speed on {{topic}} is off by a factor of {scale:.2f}. That is allowed for, but "
            "better correct the wheels' radius in the driver.",
        )

    @classmethod
    def from_message(cls, fields: Mapping[str, Array], rows: Array) -> None:
        w, x, y, z = (fields[name] for name in ("qw", "qx", "qy", "qz"))
        pose = rows[:, PLANAR_POSE : PLANAR_POSE + 3]
        pose[:, 2] = np.arctan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)
        pose[~pose.any(axis=1)] = np.nan  # as a driver leaves it that has none

    @classmethod
    def to_message(cls, row: Sequence[float], fields: dict[str, float]) -> None:
        pose = row[PLANAR_POSE : PLANAR_POSE + 3]
        x, y, yaw = pose if all(map(math.isfinite, pose)) else ZERO
        fields |= {"x": x, "y": y, "qw": math.cos(0.5 * yaw), "qz": math.sin(0.5 * yaw)}


class Poses:
    has_twist: bool = False  # the driver has given one
    moves: int = 0  # of the pose, in a row and with no twist; it stays at `SURE_MOVES`
    # The last sample.
    stamp_ns: int = 0
    pose: Array = block(3, math.nan)
    # The last twist that was believed, and its age.
    twist: Array = block(3)
    age_s: float = 5.0


@kernel
def _fill_twists(
    box: Sequence[Poses], stamp_ns: IntArray, rows: Array
) -> tuple[IntArray, IntArray]:
    """Put in the twists that the driver left out. Returns reasons, and `moves` at each sample."""
    p, reasons, moves = box[0], np.full(len(rows), OK, np.int64), np.zeros(len(rows), np.int64)
    for index in range(len(rows)):
        row, stamp = rows[index], int(stamp_ns[index])
        before, pose = vector_at(p.pose, 0), vector_at(row, PLANAR_POSE)
        dt = ((stamp >> 1) - (p.stamp_ns >> 1)) / 5e8  # halved, so that no difference overflows
        p.stamp_ns = stamp
        put(p.pose, 0, pose)
        forward, left, yaw_rate = vector_at(row, VECTOR)
        if abs(forward) > 0.0 or abs(left) > 0.0 or abs(yaw_rate) > 0.0:
            p.has_twist, p.moves = True, 0
        elif math.isfinite(length(pose)) or math.isfinite(length(before)):
            if p.moves < SURE_MOVES:
                p.moves = p.moves + 1 if length(subtract(pose, before)) > JITTER * dt > 0.0 else 0
            if p.moves >= SURE_MOVES or not p.has_twist:
                reasons[index] = _difference(p, before, pose, dt, row)
        moves[index] = p.moves
    return reasons, moves


@kernel
def _difference(p: Poses, before: Vector, pose: Vector, dt: float, row: Array) -> int:
    twist = ZERO
    p.age_s += min(max(dt, 0.0), MAX_STEP_S)
    if pose != before:
        east, north, turn = subtract(pose, before)
        was_reset = pose == ZERO
        if was_reset or not (0.0 < dt < MAX_STEP_S and math.isfinite(length((east, north, turn)))):
            return UNUSED
        turn = wrap(turn)
        cos, sin = math.cos(before[2] + 0.5 * turn), math.sin(before[2] + 0.5 * turn)
        twist = (cos * east + sin * north) / dt, (cos * north - sin * east) / dt, turn / dt
        change = length(subtract(twist, vector_at(p.twist, 0)))
        if change > MAX_CHANGE + MAX_CHANGE_PER_S * p.age_s:
            return SPIKE
    p.age_s = 0.0
    put(p.twist, 0, twist)
    put(row, VECTOR, twist)
    return OK
