"""The verdict: from evidence, alike everywhere, with the right sensor named."""

import json
from html import unescape

import numpy as np
import pytest
from support import ground, trials
from support.cli import succeeds

from fusion_ros import Fusion, Samples
from fusion_ros import simulation as sim
from fusion_ros.core import samples as s
from fusion_ros.logs import write_csv_log
from fusion_ros.settings import load_settings

DRIVE = ground.Case(ground.EIGHT.but(speed=1.0, until_s=30.0), seed=5, heading_deg=92.0)


def verdict_on(samples, **settings):
    fusion = Fusion(load_settings(settings))
    fusion.feed(samples)
    return fusion.health(whole_run=True)["verdict"]


def rover(case=DRIVE):
    robot = ground.GroundRobot(case, imu_hz=25)
    robot.fit_rtk()
    return robot


def test_a_parked_robot_that_spins_by_its_gyro_is_not_green():
    imu = sim.Imu(rate_hz=25.0, gyro_bias=(0.0, 0.0, 0.35))
    samples = sim.simulate(sim.parked(20.0), sim.Sensors(imu)).samples
    (concern,) = verdict_on(samples)["concerns"]
    assert "imu/data_raw" in concern and "20.1°/s" in concern and "imu.gyro_bias" in concern


@pytest.mark.parametrize(("speed", "words"), [(0.0, "has not moved"), (0.5, "may be off by any")])
def test_a_heading_that_was_never_found_is_said_though_the_fixes_end_early(speed, words):
    trajectory = sim.travel(20.0, speed=[(0, speed), (20, speed)], heading=np.radians(92.0))
    sensors = sim.Sensors(sim.Imu(rate_hz=25.0), gnss=sim.Gnss(std=0.1, outages=((16, 21),)))
    (concern,) = verdict_on(sim.simulate(trajectory, sensors).samples)["concerns"]
    assert words in concern and "gps/fix" in concern


@pytest.mark.heavy
@pytest.mark.parametrize(
    ("robot", "sensor", "fault", "named", "words"),
    [
        ("car, fixes alone", "imu", "frozen", {"imu"}, "is frozen"),
        ("wheels, RTK", "imu", "frozen", {"imu"}, "is frozen"),
        ("skid steer", "imu", "gyro bias steps", {"imu", "wheel"}, "the IMU's bias"),
        ("car", "wheel", "empty", {"wheel", "gnss"}, "leaves the values empty"),
        ("car", "wheel", "frozen", {"wheel"}, "is frozen"),
        ("wheels, RTK", "gnss", "times 1e7", {"gnss"}, "× 10⁷"),
        ("wheels, RTK", "gnss", "steps", {"gnss"}, "has jumped"),
        ("wheels, SLAM", "pose", "steps", {"pose"}, "was reset onto it"),
        ("aircraft", "imu", "away", {"imu"}, "has stopped"),
    ],
)
def test_a_harmful_fault_is_blamed_on_its_sensor(robot, sensor, fault, named, words):
    clean, result = (
        trials.run(it) for it in (trials.Trial(robot, 0), trials.Trial(robot, 0, sensor, fault))
    )
    assert not clean.concerns
    assert named in [
        names for names, text in zip(result.named(), result.concerns, strict=True) if words in text
    ]
    assert not any("slipping" in text or "sky" in text for text in result.concerns)


@pytest.mark.heavy
def test_a_large_gyro_bias_that_is_learned_late_is_named():
    result = trials.run(trials.Trial("walker", 10, "imu", "gyro bias"))
    assert any("bias on <imu> had to be corrected" in text for text in result.concerns)


@pytest.mark.heavy
def test_no_clean_robot_raises_an_alarm():
    some = list(trials.ROBOTS)[1::2]
    alarms = {name: trials.run(trials.Trial(name, 1)).concerns for name in some}
    assert not any(alarms.values()), alarms


@pytest.mark.heavy
def test_live_it_recovers_and_the_whole_run_remembers_however_it_is_fed():
    robot = rover(DRIVE.but(until_s=50.0))
    robot.fixes.lla[ground.during(robot.fixes.t, 15.0, 19.0), 0] += 2e-4
    samples, fusion, levels = robot.samples(), Fusion(load_settings(robot.settings)), []
    for second in range(51):
        fusion.feed(samples[ground.during(ground.seconds(samples), second, second + 1)])
        levels.append(fusion.health()["verdict"]["level"])
    assert (levels[14], levels[20], levels[-1]) == ("ok", "warning", "ok")
    whole = fusion.health(whole_run=True)["verdict"]
    assert whole["level"] == "warning" and whole == verdict_on(samples, **robot.settings)


def test_a_sensor_that_stops_is_told_to_who_only_takes_notices():
    robot = ground.GroundRobot(DRIVE.but(until_s=12.0), imu_hz=25)
    robot.fit_receiver("gnss", rate_hz=2)
    robot.fit_receiver("gnss2", rate_hz=2).lose(4.0, 13.0)
    fusion = Fusion(load_settings(robot.settings))
    fusion.feed(robot.samples())
    assert any("gnss2 has stopped" in text for _, text in fusion.take_notices())


def test_wheels_that_were_silent_and_came_back_count_against_the_whole_run():
    robot = ground.GroundRobot(DRIVE.but(until_s=20.0), imu_hz=25)
    robot.wheels.lose(3.0, 16.0)
    concerns = verdict_on(robot.samples())["concerns"]
    assert any("wheel/odometry gave nothing usable" in text for text in concerns)


def test_a_sensor_that_the_filter_leaves_unused_is_not_green():
    sensors = sim.Sensors(sim.Imu(rate_hz=25.0), gnss=sim.Gnss())
    fusion = Fusion(filter="attitude_ekf")
    fusion.feed(sim.simulate(sim.parked(25.0), sensors).samples)
    for whole_run in (False, True):
        (concern,) = fusion.health(whole_run=whole_run)["verdict"]["concerns"]
        assert "gps/fix" in concern and "used" in concern


def test_replay_its_summary_its_report_and_inspect_agree(tmp_path):
    samples = rover(DRIVE.but(until_s=10.0)).samples()
    samples = Samples(samples.stamp_ns, samples.rows.copy())
    samples.rows[samples.rows[:, s.KIND] == s.FIX, s.STATUS] = -1
    write_csv_log(log := tmp_path / "log", samples)
    summary, page = tmp_path / "out.json", tmp_path / "out.html"
    replayed = succeeds("replay", log, "--summary", summary, "--report", page).out
    verdict = json.loads(summary.read_text())["verdict"]
    assert verdict["level"] == "warning" and "51 no_fix" in verdict["concerns"][0]
    for shown in (replayed, succeeds("inspect", log).out, unescape(page.read_text("utf-8")[:9000])):
        words = " ".join(shown.split())
        assert all(it in words for it in [verdict["message"], *verdict["concerns"]])


def test_a_warning_of_the_log_is_not_green(tmp_path):
    write_csv_log(log := tmp_path / "log", sim.simulate(sim.parked(2.0)).samples)
    assert "No faults found" in succeeds("replay", log, "--summary", tmp_path / "a.json").out
    (log / "imu.csv").write_text((log / "imu.csv").read_text().rpartition(",")[0][:-40])
    succeeds("replay", log, "--summary", tmp_path / "a.json")
    summary = json.loads((tmp_path / "a.json").read_text())
    assert summary["warnings"] and summary["verdict"]["concerns"] == summary["warnings"]


def test_a_run_that_passed_over_the_users_gps_csv_is_not_green(tmp_path):
    write_csv_log(log := tmp_path / "log", sim.simulate(sim.parked(2.0)).samples)
    (log / "gps.csv").write_text("t,here,there\n0,47.0,8.0\n1,47.0,8.0\n")
    said = succeeds("replay", log, "--summary", tmp_path / "a.json").out
    verdict = json.loads((tmp_path / "a.json").read_text())["verdict"]
    assert "No faults found" not in said and verdict["level"] == "warning"
    assert any("gps.csv" in text for text in verdict["concerns"])
