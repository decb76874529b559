"""`fusion-ros inspect` on logs with no IMU, with several, and with the further types."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import bags
from support.bags import topic_of
from support.cli import refusal, succeeds
from support.logs import folder_of, sensor

from fusion_ros.core import samples as s
from fusion_ros.logs import open_log
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import parse_settings_file


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def inspected(log, *flags):
    """The settings but for the types, and the findings of each level."""
    out = succeeds("inspect", log, "--quick", "--write-config", "found.yaml", *flags).out
    lines = re.sub(r"\n {18}", " ", out).splitlines()
    said = {
        it: "\n".join(x for x in lines if x.startswith(f"{it} (")) for it in ("problem", "note")
    }
    values = parse_settings_file("found.yaml", "eskf_node", pytest.fail).values
    return {k: v for k, v in values.items() if not k.endswith(".type")}, said


def replayed_topics(bag):
    file = parse_settings_file("found.yaml", "eskf_node")
    choice = {name.removesuffix("_topic"): topic for name, topic in file.topics.items()}
    with open_log(bag, choice, settings=load_settings(file.values)) as log:
        return {it.name: log.topics[it.kind] for it in log.sensors}


def scaled(name, factor, first=s.VECTOR, width=3):
    samples = sensor(name)
    samples.rows[:, first : first + width] *= factor
    return samples


def test_every_sensor_of_a_bag_is_found_and_no_copy_output_or_command(tmp_path):
    sensors = {
        "imu": ("/xsens/imu", "imu", "xsens", True),
        "imu2": ("/camera/imu", "imu2", "camera"),
        "mag": ("/a/mag", "mag"),
        "mag2": ("/b/mag", "mag2"),
        "gnss": ("/front/fix", "gnss", "front"),
        "gnss2": ("/rear/fix", "gnss2", "rear"),
        "velocity2": ("/rear/vel", "velocity", "rear"),
        "wheel": ("/odom", "wheel"),
        "external": ("/vio/odom", "external"),
        "baro": ("/mast/pressure", "baro"),
        "depth": ("/keel/pressure", "depth"),
        "pose": ("/slam_toolbox/pose", "pose", "map"),
        "twist": ("/flow/twist", "twist"),
    }
    others = [
        ("/madgwick/imu", "imu2", "camera", True),
        ("/a/mag_raw", "mag2"),
        ("/gps/filtered", "gnss"),
        ("/odometry/filtered", "external"),
        ("/vio/odom_predicted", "external"),
        ("/cmd_vel", "twist"),
        ("/initialpose", "pose", "map"),
        ("/goal_pose", "pose", "map"),
        ("/marker", "pose", "camera"),
    ]
    bag = bags.bag_of(tmp_path / "bag", *(topic_of(*it) for it in (*sensors.values(), *others)))
    values, said = inspected(bag)
    expected = {name: it[0] for name, it in sensors.items()} | {"orientation": "/xsens/imu"}
    assert values == {f"{name}.topic": topic for name, topic in expected.items()}
    assert replayed_topics(bag) == expected and not said["problem"]
    assert all(topic in said["note"] for topic, *_ in others)
    for line in ("`orientation2.topic: /madgwick/imu`", "`pose2.topic: /marker`"):
        assert line in said["note"]
    first = (tmp_path / "found.yaml").rename(tmp_path / "first.yaml")
    assert inspected(bag, "--config", first)[0] == values


def test_what_is_undecided_or_declined_is_not_used_by_replay_either(tmp_path):
    topics = {"/imu": "imu", "/gps/filtered": "gnss", "/a": "wheel", "/b": "wheel", "/p": "baro"}
    bag = bags.bag_of(tmp_path / "bag", *(topic_of(*it) for it in topics.items()))
    _, said = inspected(bag, "--set", "platform=wheeled", "--baro-topic", "none")
    assert "`wheel.topic: /a` or `external.topic: /a`" in said["note"]
    assert replayed_topics(bag) == {"imu": "/imu"}


def test_a_bag_with_no_imu_gets_settings_that_wait_for_none(tmp_path):
    bag = bags.bag_of(tmp_path / "bag", topic_of("/odom", "wheel"), topic_of("/fix", "gnss"))
    values, said = inspected(bag)
    assert values == {"imu.enabled": False, "gnss.topic": "/fix", "wheel.topic": "/odom"}
    assert "at the pace of /odom" in said["note"]


def test_a_gyro_alone_is_checked_against_the_wheels_and_refused_with_nothing_else(tmp_path):
    gyro = scaled("imu", 180.0 / np.pi)
    gyro.rows[:, s.ACCEL : s.ACCEL + 3] = np.nan
    values, said = inspected(folder_of(tmp_path / "both", "wheel", imu=gyro))
    assert values == {"imu.gyro_scale": pytest.approx([np.pi / 180.0])}
    assert "gyro alone" in said["note"]
    assert "no other sensor" in refusal("inspect", folder_of(tmp_path / "alone", "", imu=gyro))


@pytest.mark.parametrize(
    ("name", "spoilt", "expected", "words"),
    [
        ("imu2", (180.0 / np.pi,), {"imu2.gyro_scale": [0.0174532925]}, "deg/s"),
        ("imu2", (1 / 9.80665, s.ACCEL), {"imu2.accel_scale": [9.80665]}, "looks like g"),
        ("imu2", (0.0, s.ACCEL), {"imu2.enabled": False}, "no gravity"),
        ("imu2", (0.0,), {}, "differ in the rate about z"),
        ("mag2", (1e4,), {"mag2.scale": [1e-4]}, "gauss"),
        ("baro", (0.01,), {"baro.scale": 100.0}, "hPa"),
        ("baro", (3.0,), {"baro.enabled": False}, "it is a `depth`"),
        ("depth", (1e-5 / 1.3,), {"depth.scale": 1e5}, "bar"),
        ("pose", (1e3,), {}, "millimetres"),
        ("twist", (1e3,), {}, "millimetres"),
        ("orientation", (0.0, s.QUATERNION, 4), {}, "0 are valid"),
    ],
)
def test_each_further_sensor_is_checked(tmp_path, name, spoilt, expected, words):
    values, said = inspected(folder_of(tmp_path / "log", "imu", spoilt=scaled(name, *spoilt)))
    (problem,) = said["problem"].splitlines()
    assert values == expected and words in problem and f"{name}.csv" in problem


def test_an_orientation_in_north_east_and_down_is_turned_off(tmp_path):
    samples = sensor("orientation")
    xyzw = np.roll(samples.rows[:, s.QUATERNION : s.YAW_STD], -1, axis=1)
    in_ned = Rotation.from_quat([0.5**0.5, 0.5**0.5, 0.0, 0.0]) * Rotation.from_quat(xyzw)
    samples.rows[:, s.QUATERNION : s.YAW_STD] = np.roll(in_ned.as_quat(), 1, axis=1)
    values, said = inspected(folder_of(tmp_path / "log", "imu", spoilt=samples))
    assert values == {"orientation.enabled": False} and "east, north and up" in said["problem"]


def test_an_orientation_whose_yaw_runs_clockwise_is_turned_off(tmp_path):
    samples = scaled("orientation", -1.0, s.QUATERNION + 3, 1)
    values, said = inspected(folder_of(tmp_path / "log", "imu", spoilt=samples))
    assert values == {"orientation.enabled": False} and "against the gyro" in said["problem"]


@pytest.mark.parametrize("noise", [0.0, 0.002])
@pytest.mark.parametrize(("stuck", "sound"), [("imu", "imu2"), ("imu2", "imu")])
def test_a_stuck_gyro_is_named_and_not_taken_for_degrees(tmp_path, stuck, sound, noise):
    samples = sensor(stuck)
    samples.rows[:, s.GYRO] = np.random.default_rng(0).normal(-0.54, noise, len(samples))
    values, said = inspected(folder_of(tmp_path / "log", sound, spoilt=samples))
    assert values == {f"{stuck}.enabled": False}
    assert f"about x on {stuck}.csv is stuck at -0.54" in said["problem"]


def test_a_second_imus_mounting_is_found_from_the_first(tmp_path):
    samples, mounting = sensor("imu2"), Rotation.from_euler("xyz", (np.pi, 0.0, 0.8))
    for first in (s.GYRO, s.ACCEL):
        samples.rows[:, first : first + 3] = mounting.inv().apply(
            samples.rows[:, first : first + 3]
        )
    values, _ = inspected(folder_of(tmp_path / "log", "imu", turned=samples))
    found = Rotation.from_euler("xyz", values.pop("imu2.rotation_rpy"))
    assert np.degrees((found.inv() * mounting).magnitude()) < 3.0 and not values
