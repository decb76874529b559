"""Logs with no IMU, with several, and with the further types of sensor."""

import shutil

import numpy as np
import pytest
from support import bags
from support.bags import topic_of
from support.logs import assert_same, every_sensor, folder_of, read_all, sensor

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.logs import open_log
from fusion_ros.settings import load_settings

GPS_FIX = "gps_msgs/msg/GPSFix"


def used(path, settings=None, **choice):
    with open_log(path, choice, settings=load_settings(settings or {})) as log:
        assert log.settings.imu.enabled == (s.IMU in log.topics)
        return {it.name: log.topics[it.kind] for it in log.sensors}


def of_kind(samples, name):
    return samples[samples.rows[:, s.KIND] == s.kind_of(name)]


def test_every_sensor_is_written_to_a_folder_and_read_back(tmp_path):
    names = every_sensor()[0]
    found, _, warnings = read_all(folder_of(tmp_path, " ".join(names)))
    assert not warnings and np.all(np.diff(found.stamp_ns) >= 0)
    for name in names:
        assert_same(of_kind(found, name), sensor(name))


@pytest.mark.parametrize("names", ["wheel", "gnss mag", "pose", "imu2", "imu imu2 imu3"])
def test_a_folder_needs_no_particular_file(tmp_path, names):
    assert used(folder_of(tmp_path, names)) == {it: f"{it}.csv" for it in names.split()}


def test_an_acceleration_that_is_flagged_absent_is_written_as_a_gyro_alone(tmp_path):
    imu = sensor("imu")
    imu.rows[:, s.STATUS], imu.rows[:, s.ACCEL : s.ACCEL + 3] = -1.0, 0.0
    found, _, warnings = read_all(folder_of(tmp_path, "", imu=imu))
    assert (tmp_path / "imu.csv").read_text().startswith("t,gx,gy,gz\n") and not warnings
    assert np.isnan(found.rows[:, s.ACCEL : s.ACCEL + 3]).all()


@pytest.mark.parametrize("header", ["ax,ay,a3", "acc1,acc2,acc3", "x,y,z"])
def test_a_mistyped_accelerometer_is_no_gyro_alone(tmp_path, header):
    (tmp_path / "imu.csv").write_text(f"t,gx,gy,gz,{header}\n0,0,0,0,0,0,9.8\n")
    with pytest.raises(FusionError, match=r"line 1: the header lacks .*az.*`imu.use` to \[gyro\]"):
        used(tmp_path)
    assert used(tmp_path, {"imu.use": ["gyro"]}) == {"imu": "imu.csv"}


@pytest.mark.parametrize("name", ["pose", "twist", "baro", "depth", "orientation", "imu2"])
def test_a_stray_file_is_left_out_with_a_warning_unless_the_settings_expect_it(tmp_path, name):
    (folder_of(tmp_path, "imu") / f"{name}.csv").write_text("t,value\n0,1\n")
    samples, _, (warning,) = read_all(tmp_path)
    assert_same(samples, sensor("imu"))
    assert warning.startswith(f"{name}.csv is left out: in line 1: the header lacks")
    assert used(tmp_path, **{name: "none"}) == {"imu": "imu.csv"}
    with pytest.raises(FusionError, match="the header lacks"):
        used(tmp_path, {f"{name}.time_offset": 0.1})


def test_a_pose_with_a_part_of_a_quaternion_is_not_taken_for_a_position(tmp_path):
    (tmp_path / "pose.csv").write_text("t,x,y,z,qw,qx,qy,q3\n0,0,0,0,1,0,0,0\n")
    with pytest.raises(FusionError, match="lacks qz; qw, qx, qy, qz go together"):
        used(tmp_path)


def test_estimates_or_an_export_that_are_named_as_a_sensor_are_not_the_log(tmp_path):
    log, bag = (
        folder_of(tmp_path / "log", "imu"),
        bags.bag_of(tmp_path / "bag", topic_of("/i", "imu")),
    )
    (log / "pose.csv").write_text("t,x,y,z,odom_qw\n0,0,0,0,1\n")
    assert read_all(log)[2] == ["pose.csv is left out: it holds a filter's estimates."]
    shutil.copy(folder_of(tmp_path / "export", "pose") / "pose.csv", bag)
    assert used(bag) == {"imu": "/i"}


@pytest.fixture(scope="module")
def full_bag(tmp_path_factory):
    further = ("orientation", "baro", "depth", "pose", "twist")
    topics = [topic_of("/imu", "imu"), *(topic_of(f"/{it}", it, "map") for it in further)]
    return bags.bag_of(tmp_path_factory.mktemp("full") / "bag", *topics)


@pytest.mark.parametrize("name", ["orientation", "baro", "depth", "pose", "twist"])
def test_beside_an_imu_a_further_type_is_read_only_when_it_is_asked_for(full_bag, name):
    expected = {"imu": "/imu", name: f"/{name}"}
    assert used(full_bag) == {"imu": "/imu"}
    assert used(full_bag, {f"{name}.topic": name}) == expected
    assert used(full_bag, {f"{name}.time_offset": 0.1}) == expected
    assert_same(of_kind(read_all(full_bag, {name: name})[0], name), sensor(name))


def test_two_sensors_may_not_take_one_quantity_from_one_topic(full_bag):
    for choice in ({"imu": "/imu", "imu2": "imu"}, {"baro": "/baro", "depth": "/baro"}):
        with pytest.raises(FusionError, match="count twice"):
            used(full_bag, **choice)
    shared = {"pose.use": ["x", "y"], "pose2.use": ["z"]}
    assert used(full_bag, shared, pose="/pose", pose2="/pose").keys() == {"imu", "pose", "pose2"}


def test_several_imus_are_listed_or_else_read_apart(tmp_path):
    bag = bags.bag_of(tmp_path / "bag", topic_of("/a", "imu"), topic_of("/b", "imu2"))
    with pytest.raises(FusionError, match=r"/a \(raw\), /b \(raw\): .*repeat the flag"):
        used(bag)
    found = read_all(bag, {"imu": "/a", "imu2": "/b"})[0]
    assert_same(of_kind(found, "imu2"), sensor("imu2"))


@pytest.mark.parametrize(
    ("topics", "expected"),
    [
        ({"/odom": "wheel", "/odometry/filtered": "external"}, {"wheel": "/odom"}),
        ({"/vio": "external", "/fix": "gnss"}, {"gnss": "/fix", "external": "/vio"}),
        ({"/amcl_pose": "pose", "/goal_pose": "pose", "/cmd_vel": "twist"}, {"pose": "/amcl_pose"}),
        ({"/imu": "orientation", "/dvl": "twist"}, {"orientation": "/imu", "twist": "/dvl"}),
        ({"/heading": "orientation", "/fix": "gnss"}, {"gnss": "/fix", "heading": "/heading"}),
        (
            {"/a/pressure": "baro", "/b/pressure": "depth"},
            {"baro": "/a/pressure", "depth": "/b/pressure"},
        ),
        (
            {"/front/wheels": "wheel", "/rear/wheels": "wheel"},
            "/front/wheels, /rear/wheels: choose",
        ),
        ({"/odometry/filtered": "wheel"}, r"no IMU topic.* /odometry/filtered \(--wheel-topic"),
        ({"/mag": "mag"}, "no other sensor that shows motion"),
    ],
)
def test_with_no_imu_a_bag_gives_what_is_clear(tmp_path, topics, expected):
    bag = bags.bag_of(tmp_path / "bag", *(topic_of(*it, "map") for it in topics.items()))
    if isinstance(expected, dict):
        assert used(bag) == expected
    else:
        with pytest.raises(FusionError, match=expected):
            used(bag)


def test_a_gps_fix_reads_as_a_nav_sat_fix_does_and_yields_to_one(tmp_path):
    def extended():
        count = len(sensor("gnss"))
        seen = np.array([np.arange(it % 4, dtype=np.int32) for it in range(count)], object)
        return topic_of("/extended", "gnss", msgtype=GPS_FIX, status__satellite_used_prn=seen)

    alone = bags.bag_of(tmp_path / "alone", topic_of("/imu", "imu"), extended())
    assert_same(of_kind(read_all(alone)[0], "gnss"), sensor("gnss"))
    both = bags.bag_of(tmp_path / "both", extended(), topic_of("/fix", "gnss"))
    assert used(both) == {"gnss": "/fix"}


def test_a_real_drivers_gps_fix_has_the_place_and_accuracy_of_its_nav_sat_fix(data):
    bag = data / "bags/ros2_novatel_fix_db3"
    plain, extended = (read_all(bag, {"gnss": f"/novatel/oem7/{it}"})[0] for it in ("fix", "gps"))
    columns = [s.VECTOR, s.VECTOR + 1, s.STD, s.STD + 1, s.STD + 2]
    assert len(extended) == 11
    np.testing.assert_array_equal(extended.rows[:, columns], plain.rows[:, columns])
