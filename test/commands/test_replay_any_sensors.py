"""`replay`, its report and `evaluate` with no IMU, with several, and with the further types."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from support import bags
from support.bags import topic_of
from support.cli import charts_of, columns, read_csv, refusal, succeeds
from support.logs import every_sensor, folder_of, sensor

from fusion_ros.core import samples as s

TRUTH = every_sensor()[1]
EVERY = "imu imu2 mag mag2 gnss gnss2 wheel orientation baro depth pose twist"
SETS = ["wheel", "gnss", "pose", "twist orientation", "imu2 gnss", pytest.param(EVERY, id="every")]


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def replayed(log, *flags):
    """The summary, and the greatest error in the distance from the start, in the second half."""
    succeeds("replay", log, "--out", "out.csv", "--summary", "out.json", *flags)
    table = read_csv("out.csv")
    true = TRUTH.at(np.rint(table["t"] * 1e9).astype(np.int64)).position[:, :2]
    found = columns(table, "odom_x odom_y" if np.isnan(table["x"][-1]) else "x y")
    errors = np.linalg.norm(found, axis=1) - np.linalg.norm(true, axis=1)
    return json.loads(Path("out.json").read_text()), np.abs(errors[len(errors) // 2 :]).max()


def headline():
    return re.search(r"<h1.*?>(.*?)</h1>", Path("out.html").read_text("utf-8"), re.DOTALL)[1]


@pytest.mark.parametrize("flags", [(), ("--smooth",)], ids=["filtered", "smoothed"])
@pytest.mark.parametrize("names", SETS)
def test_a_folder_of_any_sensors_follows_the_truth(names, flags):
    summary, error = replayed(folder_of(Path("log"), names), *flags)
    assert error < 0.5 and not summary["warnings"]
    assert summary["estimates"] >= max(len(sensor(it)) for it in names.split()) - 2
    for name in names.split():
        status = summary["inputs"][name]
        assert status["received"] == len(sensor(name)) and status["accepted"] > 0, name


@pytest.mark.parametrize("flags", [(), ("--smooth",)], ids=["filtered", "smoothed"])
def test_a_gyro_alone_serves_beside_the_wheels(flags):
    gyro = sensor("imu")
    gyro.rows[:, s.ACCEL : s.ACCEL + 3] = np.nan
    summary, error = replayed(folder_of(Path("log"), "wheel", imu=gyro), *flags)
    assert error < 0.3 and summary["estimates"] == summary["imu_samples"] == len(gyro)
    assert "no gravity" in refusal(
        "replay", folder_of(Path("alone"), "", imu=gyro), "--out", "a.csv"
    )


def test_a_bag_is_read_by_flags_and_by_the_file_that_inspect_wrote():
    topics = {"/a": "imu", "/b": "imu2", "/fix": "gnss", "/baro": "baro", "/dvl": "twist"}
    bag = bags.bag_of(
        Path("bag"), *(topic_of(*it, oriented=it[0] == "/a") for it in topics.items())
    )
    imus = ("--imu-topic", "/a", "--imu-topic", "/b")
    out = succeeds("replay", bag, *imus, "--summary", "out.json").out
    assert "imu2     /b" in out and "unused   /baro (see --baro-topic or --depth-topic)" in out
    assert "unused   the orientation on /a (see --orientation-topic)" in out
    assert "count twice" in refusal("replay", bag, *imus[:3], "/a", "--summary", "out.json")

    succeeds("inspect", bag, "--write-config", "found.yaml")
    summary, error = replayed(bag, "--config", "found.yaml")
    assert {it["topic"] for it in summary["inputs"].values() if it["accepted"]} == set(topics)
    assert "orientation" in summary["inputs"] and error < 0.5 and not summary["warnings"]


def test_the_report_has_each_sensors_row_and_innovations():
    succeeds("replay", folder_of(Path("log"), EVERY), "--report", "out.html")
    charts, page = charts_of(Path("out.html")), Path("out.html").read_text("utf-8")
    assert headline() == "No faults found"
    assert all(f"<tr><td>{name}</td>" in page for name in EVERY.split())
    assert {"gnss, accepted", "gnss2, accepted"} <= charts["Track"].keys()
    for name in ("mag2", "gnss2", "orientation", "baro", "depth", "pose", "twist"):
        assert charts[f"{name}: accepted innovations"] and charts[f"{name}: test ratio"]


def test_the_verdict_is_green_with_no_imu_and_not_with_one_voted_out():
    succeeds("replay", folder_of(Path("blind"), "wheel gnss"), "--report", "out.html")
    assert headline() == "No faults found"
    assert "<tr><td>imu</td>" not in Path("out.html").read_text("utf-8")
    frozen = sensor("imu")
    frozen.rows[125:175, s.GYRO] = -0.54  # for 2 s, so that all is well again at the end
    log = folder_of(Path("voted"), "imu2 imu3 gnss", imu=frozen)
    assert replayed(log, "--report", "out.html")[0]["inputs"]["imu"]["rejected"]["outvoted"]
    assert "to check" in headline()


def test_only_replay_touches_the_state_file():
    log, state = folder_of(Path("log"), "imu mag gnss wheel pose"), Path("state.json")
    flags = ("--set", f"state_file={state}", "--set", "restore_pose=true")
    scoring = ("evaluate", log, "--gap", 2, "--skip", 6, "--json", "scores.json")
    first = succeeds(*scoring, *flags).out
    assert not state.exists()
    succeeds("replay", log, "--summary", "out.json", *flags)
    learned = state.read_bytes()
    assert succeeds(*scoring, *flags).out == first
    assert "is an input" in refusal(*scoring[:-1], state, *flags)
    assert state.read_bytes() == learned


def test_evaluate_needs_no_imu_and_withholds_any_receiver():
    succeeds("evaluate", folder_of(Path("log"), "wheel gnss2"), "--gap", 2, "--skip", 6, "--all",
             "--json", "scores.json")  # fmt: skip
    results = json.loads(Path("scores.json").read_text())["results"]
    assert {it["name"] for it in results} == {"eskf", "ekf", "ukf", "simple_eskf"}
    assert all(it["horizontal_m"]["rmse"] < 0.5 for it in results)
    assert "can't be withheld" in refusal("evaluate", folder_of(Path("fixes"), "gnss"))
    log = folder_of(Path("poses"), "wheel pose")
    assert "Against pose.csv" in succeeds("evaluate", log, "--truth-topic", "pose.csv").out
