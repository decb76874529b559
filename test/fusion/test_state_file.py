"""What was learned yesterday, and what becomes of a file that does not fit."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.ground import PARKED, STOP_AND_GO, Case, Drive, GroundRobot, yaw_of

from fusion_ros import Fusion
from fusion_ros.settings import load_settings

ROUTE = STOP_AND_GO.but(speed=1.0, until_s=40.0)
VERSION_1 = Path(__file__).with_name("state_version_1.json")


def run(robot, path, name="eskf", **settings):
    fusion = Fusion(load_settings(robot.settings | {"state_file": str(path)} | settings), name)
    estimates = fusion.feed(robot.samples())
    fusion.finish()
    return Drive(robot, estimates, fusion.health())


def worn(route):
    robot = GroundRobot(Case(route, 1, 108))
    robot.fit_imu(gyro_bias_deg=1.0)
    robot.fit_wheels(scale=1.06, turn_scale=1.4)
    return robot


@pytest.fixture(scope="module")
def yesterday(tmp_path_factory):
    robot, path = worn(ROUTE), tmp_path_factory.mktemp("state") / "new folder" / "state.json"
    robot.fit_rtk()
    return run(robot, path), path.read_bytes()


@pytest.fixture
def path(yesterday, tmp_path):
    (tmp_path / "state.json").write_bytes(yesterday[1])
    return tmp_path / "state.json"


def test_a_robot_starts_with_what_it_learned(yesterday, path):
    robot = worn(ROUTE.but(rest_s=0.0, until_s=20.0))
    afresh, drive = robot.drive("eskf"), run(robot, path)
    assert drive.estimates.gyro_bias[0] == pytest.approx(
        yesterday[0].learned["gyro_bias"], abs=1e-3
    )
    assert drive.learned["wheel_scale"] == pytest.approx(1.06, abs=0.01) and not drive.warnings
    assert drive.odom.rms_m < 0.3 * afresh.odom.rms_m


def test_the_uncertainty_has_grown_and_what_was_not_learned_again_is_kept(path):
    before = json.loads(path.read_text())["sensors"]
    run(worn(ROUTE.but(rest_s=0.0, until_s=0.5)), path)
    after = json.loads(path.read_text())["sensors"]
    old, new = (it["imu"]["states"]["gyro_bias"]["stds"] for it in (before, after))
    assert min(np.divide(new, old)) > 2.0
    assert after["wheel"]["states"]["scale"] == before["wheel"]["states"]["scale"]
    assert after["gnss"] == before["gnss"]


def test_the_pose_and_the_datum_are_restored_only_if_asked_for(yesterday, path):
    parked, last = worn(PARKED.but(until_s=3.0)), yesterday[0].estimates
    found = run(parked, path, restore_pose=True).estimates
    assert found.datum == last.datum and np.allclose(found.position, last.position[-1], atol=0.05)
    assert yaw_of(found.quaternion[-1]) == pytest.approx(yaw_of(last.quaternion[-1]), abs=0.02)
    assert np.abs(run(parked, path).estimates.position[-1]).max() < 0.05


def test_fixes_overrule_a_restored_pose_of_a_robot_that_was_carried_away(path):
    robot = worn(ROUTE.but(until_s=25.0))
    robot.fit_rtk()
    drive = run(robot, path, restore_pose=True)
    assert drive.map.after(15.0).worst_m < 0.1 and drive.map.after(15.0).worst_deg < 3.0


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[: len(text) // 2], "cut short"),
        (lambda text: "", "cut short"),
        (lambda text: "[" * 100_000, "no state file"),
        (lambda text: '{"version": 1, "sensors": [1]}', "no state file"),
        (lambda text: text.replace('"yaw": ', '"yaw": NaN, "old": '), "no state file"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "later release"),
    ],
)
def test_a_file_that_cannot_be_read_is_named_once_and_left_alone(path, spoil, cause):
    path.write_text(spoilt := spoil(path.read_text()))
    robot = worn(PARKED.but(until_s=11.0))
    drive = run(robot, path, restore_pose=True)
    assert len(drive.warnings) == drive.warned(cause, str(path)) == 1 and path.read_text() == spoilt
    assert np.array_equal(drive.estimates.rows, robot.drive("eskf").estimates.rows, equal_nan=True)


def test_of_a_file_from_other_sensors_what_fits_is_used_and_the_rest_is_kept(path):
    path.write_text(path.read_text().replace('"wheel": {', '"wheel7": {'))
    drive = run(worn(PARKED.but(until_s=2.0)), path)
    assert len(drive.warnings) == drive.warned("other sensors", "wheel7") == 1
    assert drive.learned["wheel_scale"] == 1.0 and abs(drive.estimates.gyro_bias[0, 2]) > 0.015
    assert "scale" in json.loads(path.read_text())["sensors"]["wheel7"]["states"]


def test_an_imu_that_is_mounted_anew_starts_afresh(path):
    drive = run(worn(PARKED.but(until_s=2.0)), path, **{"imu.rotation_rpy": [0.0, 0.0, 3.14]})
    assert drive.warned("other settings", "imu") and abs(drive.estimates.gyro_bias[0]).max() < 0.005


def test_it_is_written_on_the_way_and_a_failed_write_loses_nothing(path, monkeypatch):
    robot, before = worn(ROUTE.but(until_s=12.0)), path.read_bytes()
    settings = load_settings(robot.settings | {"state_file": str(path)})

    def cut_off(file, text, *_):
        file.write_bytes(text[:100].encode())
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(Path, "write_text", cut_off)
        fusion = Fusion(settings)
        fusion.feed(robot.samples())
    assert path.read_bytes() == before and [*path.parent.iterdir()] == [path]
    assert "No space left" in fusion.health()["warnings"][0]
    Fusion(settings).feed(robot.samples())
    assert path.read_bytes() != before


def test_a_file_of_version_1_opens_whole(tmp_path):
    path = Path(shutil.copy(VERSION_1, tmp_path))
    drive = run(worn(PARKED.but(until_s=2.0)), path, restore_pose=True)
    stored = json.loads(VERSION_1.read_text())
    assert not drive.warnings and list(drive.estimates.datum) == stored["pose"]["datum"]
    assert drive.learned["wheel_scale"] == pytest.approx(1.06, abs=0.01)


def test_the_complementary_filter_says_that_it_has_no_use_for_it(path, yesterday):
    assert run(worn(PARKED.but(until_s=2.0)), path, "complementary").warned("`state_file`")
    assert path.read_bytes() == yesterday[1]


def test_biases_from_the_settings_are_starting_values():
    robot = GroundRobot(Case(ROUTE.but(rest_s=0.0, until_s=10.0), 1, 0))
    robot.fit_imu(gyro_bias_deg=0.0, accel_bias=0.0)
    clean = robot.drive("eskf").estimates
    robot.imu.gyro += (0.01, -0.02, 0.1)
    robot.imu.accel += (0.5, 0.0, -0.3)
    robot.settings |= {"imu.gyro_bias": [0.01, -0.02, 0.1], "imu.accel_bias": [0.5, 0.0, -0.3]}
    found = robot.drive("eskf").estimates
    assert np.allclose(found.odom_position, clean.odom_position, atol=1e-6)
    assert np.allclose(found.gyro_bias - clean.gyro_bias, (0.01, -0.02, 0.1))
