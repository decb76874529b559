"""The packed bytes, against rclpy's own deserialiser."""

import numpy as np
import pytest

from fusion_ros.logs import packing

pytestmark = pytest.mark.live

# Every length up to a full turn of the alignment, and letters of several bytes.
NAMES = ["x" * length for length in range(1, 10)] + ["röbot/ω"]
STAMP_NS = 1_750_000_000_123_456_789
TIME = packing.stamp(STAMP_NS)
POSE = packing.Pose((1.0, 2.0, 3.0), (0.4, 0.5, 0.6, 0.7))
A, B = (11.0, 12.0, 13.0, 14.0, 15.0, 16.0), (21.0, 22.0, 23.0, 24.0, 25.0, 26.0)
FULL_A = np.array([[11, 12, 13], [12, 14, 15], [13, 15, 16]])
FULL_B = FULL_A + 10


def unpacked(data, package, name):
    from importlib import import_module

    from rclpy.serialization import deserialize_message

    return deserialize_message(data, getattr(import_module(f"{package}.msg"), name))


def xyz(vector):
    return vector.x, vector.y, vector.z


def as_pose(position, q):
    return packing.Pose(xyz(position), (q.w, *xyz(q)))


def heading_of(message):
    stamp = message.header.stamp
    return stamp.sec * 10**9 + stamp.nanosec, message.header.frame_id


def blocks(first, second):
    return np.block([[first, np.zeros((3, 3))], [np.zeros((3, 3)), second]]).ravel().tolist()


def test_odometry():
    twist = packing.twist((4.0, 5.0, 6.0), (7.0, 8.0, 9.0), packing.covariance(B, A))
    for frame in NAMES:
        for child in NAMES:
            data = packing.odometry(TIME, frame, child, POSE, packing.covariance(A, B), twist)
            got = unpacked(data, "nav_msgs", "Odometry")
            assert (*heading_of(got), got.child_frame_id) == (STAMP_NS, frame, child)
            assert as_pose(got.pose.pose.position, got.pose.pose.orientation) == POSE
            assert got.pose.covariance.tolist() == blocks(FULL_A, FULL_B)
            assert xyz(got.twist.twist.linear) + xyz(got.twist.twist.angular) == (4, 5, 6, 7, 8, 9)
            assert got.twist.covariance.tolist() == blocks(FULL_B, FULL_A)


def test_imu():
    for frame in NAMES:
        data = packing.imu(
            TIME, frame, POSE.wxyz, POSE.position, (7.0, 8.0, 9.0), (A, B, (0.5,) * 6)
        )
        got = unpacked(data, "sensor_msgs", "Imu")
        assert heading_of(got) == (STAMP_NS, frame)
        assert as_pose(got.angular_velocity, got.orientation) == POSE
        assert xyz(got.linear_acceleration) == (7, 8, 9)
        assert got.orientation_covariance.tolist() == FULL_A.ravel().tolist()
        assert got.angular_velocity_covariance.tolist() == FULL_B.ravel().tolist()
        assert got.linear_acceleration_covariance.tolist() == [0.5] * 9


def test_fix_and_point():
    for frame in NAMES:
        got = unpacked(packing.fix(TIME, frame, (47.0, 8.0, 500.0), A), "sensor_msgs", "NavSatFix")
        assert heading_of(got) == (STAMP_NS, frame)
        assert (got.status.status, got.status.service) == (got.status.STATUS_FIX, 1)
        assert (got.latitude, got.longitude, got.altitude) == (47, 8, 500)
        assert got.position_covariance.tolist() == FULL_A.ravel().tolist()
        assert got.position_covariance_type == got.COVARIANCE_TYPE_KNOWN

        got = unpacked(packing.point(TIME, frame, POSE.position), "geometry_msgs", "PointStamped")
        assert (heading_of(got), xyz(got.point)) == ((STAMP_NS, frame), POSE.position)


def test_transforms():
    for parent in NAMES:
        for child in NAMES:
            links = [(parent, child, POSE), (child, parent, POSE._replace(position=(9, 8, 7)))]
            got = unpacked(packing.transforms(TIME, links), "tf2_msgs", "TFMessage").transforms
            assert [heading_of(one)[0] for one in got] == [STAMP_NS] * 2
            assert links == [
                (
                    one.header.frame_id,
                    one.child_frame_id,
                    as_pose(one.transform.translation, one.transform.rotation),
                )
                for one in got
            ]


def test_path():
    poses = [POSE._replace(position=(index, 0.0, 0.0)) for index in range(3)]
    for frame in NAMES:
        parts = [
            packing.stamped_pose(packing.stamp(n), frame, pose) for n, pose in enumerate(poses)
        ]
        got = unpacked(packing.path(TIME, frame, parts), "nav_msgs", "Path")
        assert heading_of(got) == (STAMP_NS, frame)
        assert [heading_of(one) for one in got.poses] == [(n, frame) for n in range(3)]
        assert [as_pose(one.pose.position, one.pose.orientation) for one in got.poses] == poses


@pytest.mark.parametrize(("stamp_ns", "seconds"), [(-5, 0), (2**62, 2**31 - 1)])
def test_a_stamp_is_held_to_the_range_of_ros(stamp_ns, seconds):
    data = packing.point(packing.stamp(stamp_ns), "map", POSE.position)
    assert unpacked(data, "geometry_msgs", "PointStamped").header.stamp.sec == seconds
