"""Raw sample rows as ROS messages: the reverse of `fusion_ros.logs.messages`."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from builtin_interfaces.msg import Time
from geometry_msgs.msg import TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, MagneticField, NavSatFix

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError

Row = Sequence[float]
ABSENT = -1.0  # as the first element of a covariance


def time_of(stamp_ns: int) -> Time:
    seconds, nanoseconds = divmod(stamp_ns, 10**9)
    if not -(2**31) <= seconds < 2**31:
        raise FusionError(f"The stamp {seconds} s does not fit a ROS message. Is it in seconds?")
    return Time(sec=seconds, nanosec=nanoseconds)


def _put(vector: Any, row: Row, first: int) -> None:
    vector.x, vector.y, vector.z = row[first : first + 3]


def _put_orientation(quaternion: Any, row: Row) -> None:
    quaternion.w = row[s.QUATERNION]
    _put(quaternion, row, s.QUATERNION + 1)


def _put_variances(covariance: Any, axes: Sequence[int], stds: Row) -> None:
    size = math.isqrt(len(covariance))
    for axis, std in zip(axes, stds, strict=True):
        covariance[axis * (size + 1)] = 0.0 if math.isnan(std) else std * std


def _std(row: Row) -> Row:
    return row[s.STD : s.STD + 3]


def _imu(message: Imu, row: Row) -> None:
    _put(message.angular_velocity, row, s.GYRO)
    _put(message.linear_acceleration, row, s.ACCEL)
    message.orientation_covariance[0] = ABSENT
    message.linear_acceleration_covariance[0] = ABSENT if row[s.STATUS] < 0 else 0.0


def _mag(message: MagneticField, row: Row) -> None:
    _put(message.magnetic_field, row, s.VECTOR)


def _fix(message: NavSatFix, row: Row) -> None:
    message.latitude, message.longitude, message.altitude = row[s.VECTOR : s.VECTOR + 3]
    message.status.status = int(row[s.STATUS]) if abs(row[s.STATUS]) < 128 else -1
    message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN
    if all(map(math.isnan, _std(row))):
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_UNKNOWN
    _put_variances(message.position_covariance, (0, 1, 2), _std(row))


def _velocity(message: TwistWithCovarianceStamped, row: Row) -> None:
    _put(message.twist.twist.linear, row, s.VECTOR)
    _put_variances(message.twist.covariance, (0, 1, 2), _std(row))


def _heading(message: Imu, row: Row) -> None:
    _put_orientation(message.orientation, row)
    _put_variances(message.orientation_covariance, [2], [row[s.YAW_STD]])
    message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = ABSENT


def _wheel(message: Odometry, row: Row) -> None:
    twist = message.twist.twist
    twist.linear.x, twist.linear.y, twist.angular.z = row[s.VECTOR : s.VECTOR + 3]
    _put_variances(message.twist.covariance, (0, 1, 5), _std(row))


def _external(message: Odometry, row: Row) -> None:
    _put(message.pose.pose.position, row, s.VECTOR)
    _put_orientation(message.pose.pose.orientation, row)
    _put_variances(message.pose.covariance, (0, 1, 2, 5), [*_std(row), row[s.YAW_STD]])
    _put(message.twist.twist.linear, row, s.TWIST)


_WRITERS: dict[int, tuple[type, Callable[[Any, Row], None]]] = {
    s.IMU: (Imu, _imu),
    s.MAG: (MagneticField, _mag),
    s.FIX: (NavSatFix, _fix),
    s.VELOCITY: (TwistWithCovarianceStamped, _velocity),
    s.HEADING: (Imu, _heading),
    s.WHEEL: (Odometry, _wheel),
    s.EXTERNAL: (Odometry, _external),
}


class MessageWriter:
    """Writes one kind of sample, always into the same message, which is cheaper than a new one."""

    def __init__(self, kind: int) -> None:
        self.message_type, self._fill = _WRITERS[kind]
        self._message = self.message_type()

    def set_frame(self, frame_id: str) -> None:
        """Name the frame that the sensor sits in."""
        if self.message_type is Odometry:
            self._message.child_frame_id = frame_id
        else:
            self._message.header.frame_id = frame_id

    def write(self, stamp_ns: int, row: Row) -> Any:
        self._message.header.stamp = time_of(stamp_ns)
        self._fill(self._message, row)
        return self._message
