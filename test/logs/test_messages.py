"""Our decoder against the serializers of rosbags and of ROS itself."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import bags
from support.logs import assert_same, every_kind

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Samples, SensorFrame, StaticTransform
from fusion_ros.logs.messages import Decoder, decode_transforms
from fusion_ros.settings import Settings

SAMPLES = every_kind(0.5)
STAMP_NS = 1_750_000_000_000_000_007
SENSORS = Settings().instances
PAIRS = [(it.kind, msgtype) for it in SENSORS for msgtype in it.type.messages]


def row_of(kind, msgtype, **fields):
    data = bags.serialized(bags.message(msgtype, **fields))
    return Decoder(SENSORS[kind], msgtype).decode(data)[-1].rows[0]


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("kind", bags.TOPICS)
def test_every_kind_comes_back_whatever_padding_its_frame_needs(kind, ros1):
    samples = SAMPLES[SAMPLES.rows[:, s.KIND] == kind][:2]
    decoder = None
    for length in range(10):
        records = list(bags.records(samples, frames={kind: "f" * length}, ros1=ros1))
        decoder = decoder or Decoder(SENSORS[kind], records[0][2], ros1)
        singly = [decoder.decode(record[3])[-1] for record in records]
        assert_same(Samples.concatenate(singly), samples)
        (run,) = decoder.decode_many([record[3] for record in records])
        assert_same(run.samples, samples)
        assert run.frame_id == ("base_link" if kind >= s.WHEEL else "f" * length)


def test_big_endian_messages_read_the_same():
    msg = bags.message("sensor_msgs/msg/NavSatFix", latitude=47.5, status__status=2)
    decoder = Decoder(SENSORS[s.FIX], msg.__msgtype__)
    for little_endian in (True, False):
        data = bags.typestore().serialize_cdr(msg, msg.__msgtype__, little_endian=little_endian)
        row = decoder.decode(bytes(data))[-1].rows[0]
        assert (row[s.VECTOR], row[s.STATUS]) == (47.5, 2)


def test_a_frame_is_announced_when_it_is_new():
    decoder = Decoder(SENSORS[s.IMU], bags.IMU_TYPE)
    messages = [bags.serialized(bags.message(bags.IMU_TYPE, header__frame_id=f)) for f in "aab"]
    announced = [decoder.decode(data)[:-1] for data in messages]
    assert announced == [[SensorFrame(s.IMU, "a")], [], [SensorFrame(s.IMU, "b")]]
    runs = decoder.decode_many([messages[0], b"garbled", *messages[1:]])
    assert [(run.frame_id, run.indices) for run in runs] == [("a", [0, 2]), ("b", [3])]


def test_fields_flagged_absent():
    absent = np.array([-1.0] + [0.0] * 8)
    for field in ("angular_velocity_covariance", "linear_acceleration_covariance"):
        assert row_of(s.IMU, bags.IMU_TYPE, **{field: absent})[s.STATUS] == -1
    assert row_of(s.IMU, bags.IMU_TYPE, orientation_covariance=absent)[s.STATUS] == 0
    heading = row_of(s.HEADING, bags.IMU_TYPE, orientation__w=1.0, orientation_covariance=absent)
    assert np.isnan(heading[s.QUATERNION])


def test_a_covariance_that_says_nothing_is_nan():
    fix_type, covariance = "sensor_msgs/msg/NavSatFix", np.diag([4.0, 0.0, -1.0]).ravel()
    known = row_of(s.FIX, fix_type, position_covariance=covariance, position_covariance_type=2)
    np.testing.assert_array_equal(known[s.STD : s.STD + 3], [2.0, np.nan, np.nan])
    assert np.isnan(row_of(s.FIX, fix_type, position_covariance=covariance)[s.STD])


def test_the_plainer_types():
    twist = row_of(s.VELOCITY, "geometry_msgs/msg/TwistStamped", twist__linear=(1, 2, 3))
    np.testing.assert_array_equal(twist[s.VECTOR : s.STD + 1], [1, 2, 3, np.nan])
    heading = row_of(s.HEADING, "geometry_msgs/msg/QuaternionStamped", quaternion=(1, 2, 3, 4))
    np.testing.assert_array_equal(heading[s.QUATERNION : s.YAW_STD + 1], [4, 1, 2, 3, np.nan])
    covariance = np.diag(np.arange(1.0, 7.0) ** 2).ravel()
    pose = row_of(
        s.SET_POSE, "geometry_msgs/msg/PoseWithCovarianceStamped", pose__pose__position=(1, 2, 3),
        pose__pose__orientation=(5, 6, 7, 4), pose__covariance=covariance,
    )  # fmt: skip
    np.testing.assert_array_equal(pose[s.VECTOR : s.STD + 3], [1, 2, 3, 1, 2, 3])
    np.testing.assert_array_equal(pose[s.QUATERNION : s.YAW_STD + 1], [4, 5, 6, 7, 6])


@pytest.mark.parametrize("ros1", [False, True])
def test_transforms(ros1):
    links = [("p" * n, "child", (1.0, 2.0, n), (0.1, 0.2, 0.3, 0.4)) for n in range(9)]
    expected = [StaticTransform(p, c, xyz, (0.4, 0.1, 0.2, 0.3)) for p, c, xyz, _ in links]
    assert decode_transforms(bags.static_transforms(0, links, ros1)[3], ros1) == expected


@pytest.mark.live
def test_what_ros_itself_serializes():
    serialize = pytest.importorskip("rclpy.serialization").serialize_message
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import NavSatFix

    for length in range(9):
        fix = NavSatFix(latitude=47.5, altitude=500.0, position_covariance_type=2)
        fix.header.frame_id, fix.status.status, fix.position_covariance[8] = "f" * length, -2, 9.0
        fix.header.stamp.sec, fix.header.stamp.nanosec = divmod(STAMP_NS, 10**9)
        found = Decoder(SENSORS[s.FIX], "sensor_msgs/msg/NavSatFix").decode(serialize(fix))[-1]
        assert_same(found, Samples.fix(STAMP_NS, (47.5, 0, 500), (np.nan, np.nan, 3), status=-2))

        odometry = Odometry(header=fix.header, child_frame_id="c" * length)
        odometry.twist.twist.angular.z, odometry.twist.covariance[35] = 0.5, 4.0
        frame, found = Decoder(SENSORS[s.WHEEL], bags.ODOMETRY_TYPE).decode(serialize(odometry))
        assert frame == SensorFrame(s.WHEEL, "c" * length)
        assert_same(found, Samples.wheel(STAMP_NS, (0, 0, 0.5), (np.nan, np.nan, 2)))


@pytest.mark.parametrize(("kind", "msgtype"), PAIRS)
def test_a_message_that_lacks_its_last_byte_is_refused(kind, msgtype):
    data = bags.serialized(bags.message(msgtype))
    assert len(Decoder(SENSORS[kind], msgtype).decode(data)[-1]) == 1
    with pytest.raises(FusionError, match=msgtype):
        Decoder(SENSORS[kind], msgtype).decode(data[:-1])


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.sampled_from(PAIRS), st.binary(max_size=40), st.binary(min_size=1, max_size=8))
def test_arbitrary_bytes_give_one_sample_or_our_error(pair, start, filling):
    data = b"\0\1\0\0" + start + filling * 100
    in_bulk = list(Decoder(SENSORS[pair[0]], pair[1]).decode_many([data]))
    try:
        assert_same(Decoder(SENSORS[pair[0]], pair[1]).decode(data)[-1], in_bulk[0].samples)
    except FusionError:
        assert not in_bulk


def test_nodes_can_import_it_without_the_offline_libraries():
    code = "import sys, fusion_ros.logs.messages; print(*sys.modules)"
    env = os.environ | {"FUSION_ROS_NUMBA": "0"}  # as a node sets it until its kernels are compiled
    loaded = subprocess.check_output([sys.executable, "-c", code], env=env, text=True)
    assert "fusion_ros.logs.messages" in loaded.split()
    assert not {"rosbags", "rclpy", "numba", "scipy", "lz4"} & set(loaded.split())
