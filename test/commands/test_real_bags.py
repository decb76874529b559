"""Bags from real drivers: `inspect`, then `replay` with the settings that it wrote."""

import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.cli import columns, read_csv, refusal, succeeds
from support.logs import read_all

from fusion_ros.core import samples as s
from fusion_ros.logs import open_log
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import read_settings_file

HUSKY, HUSKY_RPY = "bags/ros1_husky_microstrain_gps/test1.bag", [1.5708, 0, -1.5708]
SENSORS = {
    "ros1_jackal_imu": {"imu", "orientation", "wheel"},
    "ros2_rover_milli_g_db3": {"imu"},
    "ros2_auv_gpsd_seatrac_mcap": {"imu", "orientation", "gnss", "depth", "twist"},
}


def tilts(table, axis=(0.0, 0.0, 1.0)):
    """How far from up the estimates have an axis of the body."""
    east, north, up = Rotation.from_quat(columns(table, "qx qy qz qw")).apply(np.array(axis)).T
    return np.degrees(np.arctan2(np.hypot(east, north), up))


@pytest.mark.parametrize(
    ("name", "needs", "refused_for"),
    [
        ("ros1_jackal_imu", [], None),
        ("ros2_rover_milli_g_db3", ["imu.accel_scale", "imu.gyro_scale"], "imu.accel_scale"),
        ("ros2_auv_gpsd_seatrac_mcap", ["constant_dt", "imu.gyro_scale"], "constant_dt"),
    ],
)
def test_inspect_then_replay(data, tmp_path, name, needs, refused_for):
    bag, config, out = data / "bags" / name, tmp_path / "found.yaml", tmp_path / "out.csv"
    if refused_for:
        assert refused_for in refusal("replay", bag, "--out", out)
    succeeds("inspect", bag, "--write-config", config)
    values = read_settings_file(config, "eskf_node")
    assert sorted(it for it in values if not it.endswith(".topic")) == needs
    assert {it.removesuffix(".topic") for it in values if it.endswith(".topic")} == SENSORS[name]
    succeeds("replay", bag, "--config", config, "--out", out, "--summary", tmp_path / "out.json")
    table, summary = read_csv(out), json.loads((tmp_path / "out.json").read_text())
    assert len(table) > 0.99 * summary["imu_samples"] and np.all(np.diff(table["t"]) > 0)
    samples = read_all(bag)[0]
    force = samples.rows[samples.rows[:, s.KIND] == s.IMU, s.ACCEL : s.ACCEL + 3][-len(table) :]
    assert np.median(tilts(table, force)) < 10.0


@pytest.mark.parametrize(
    ("name", "sensor", "topic"),
    [
        ("ros1_gps_only", "gnss", "/gps/fix"),
        ("ros2_novatel_fix_db3", "gnss", "/novatel/oem7/fix"),
        ("ros1_novatel_imu", "orientation", "/gps/imu"),
        ("ros2_auv_orientation_only_db3", "orientation", "/modem_imu"),
    ],
)
def test_a_bag_with_no_raw_imu_replays_on_what_it_has(data, tmp_path, name, sensor, topic):
    bag, config, out = data / "bags" / name, tmp_path / "found.yaml", tmp_path / "out.json"
    succeeds("inspect", bag, "--write-config", config)
    written = {} if topic == "/gps/fix" else {f"{sensor}.topic": topic}  # the usual one needs none
    assert read_settings_file(config, "eskf_node") == {"imu.enabled": False} | written
    succeeds("replay", bag, "--summary", out)
    summary = json.loads(out.read_text())
    used = {name: it["topic"] for name, it in summary["inputs"].items() if it["accepted"]}
    assert used == {sensor: topic} and summary["estimates"]


def test_the_huskys_mounting_is_found(data, tmp_path):
    succeeds("inspect", data / HUSKY, "--quick", "--write-config", tmp_path / "found.yaml")
    found = read_settings_file(tmp_path / "found.yaml", "eskf_node")["imu.rotation_rpy"]
    error = Rotation.from_euler("xyz", found).inv() * Rotation.from_euler("xyz", HUSKY_RPY)
    assert np.degrees(error.magnitude()) < 10.0


@pytest.mark.heavy
def test_the_husky_follows_its_fixes_and_stays_level(data, tmp_path):
    out = tmp_path / "husky.csv"
    succeeds("replay", data / HUSKY, "--set", f"imu.rotation_rpy={HUSKY_RPY}", "--out", out)
    table, samples = read_csv(out), read_all(data / HUSKY)[0]
    fixes = samples[samples.rows[:, s.KIND] == s.FIX][1:-1]
    lat, lon = (np.interp(fixes.stamp_ns / 1e9, table["t"], table[it]) for it in ("lat", "lon"))
    geod = pytest.importorskip("pyproj").Geod(ellps="WGS84")
    metres = geod.inv(lon, lat, fixes.rows[:, s.VECTOR + 1], fixes.rows[:, s.VECTOR])[2]
    assert len(table) == 11865
    assert np.median(metres) < 1.5 and metres.max() < 8.0  # the fixes wander by several metres
    assert np.median(tilts(table)) < 4.0 and tilts(table).max() < 15.0


def test_the_imu_is_still_used_when_its_orientation_is_asked_for(data):
    bag = data / "bags/ros1_husky_microstrain_gps/test1.bag"
    with open_log(bag, settings=load_settings({"orientation.topic": "/imu/data"})) as log:
        assert {it.name for it in log.sensors if log.topics[it.kind] == "/imu/data"} == {
            "imu",
            "orientation",
        }
