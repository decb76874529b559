"""Robots with no IMU, with a gyro alone, or whose only IMU dies."""

import numpy as np
import pytest
from support.ground import (
    EIGHT,
    SQUARE,
    STOP_AND_GO,
    Case,
    Drive,
    GroundRobot,
    over,
    random_route,
    rms,
    seconds,
    stamps,
)

from fusion_ros import Fusion, Samples
from fusion_ros.core.errors import FusionError
from fusion_ros.fusion import Estimates
from fusion_ros.settings import load_settings

CASES = [Case(SQUARE.but(until_s=45.0), 1, 108), Case(random_route(2).but(speed=1.0), 2, -35)]
CAR = Case(STOP_AND_GO.but(speed=8.0, ramp_s=1.9, until_s=45.0), 1, 60)


def bare(case, wheels=False):
    robot = GroundRobot(case)
    robot.imu, robot.wheels = None, robot.wheels if wheels else None
    return robot


def smoothed(robot, name="eskf"):
    fusion = Fusion(load_settings(robot.settings), name)
    estimates = Estimates.concatenate(list(fusion.smooth([robot.samples()])))
    return Drive(robot, estimates, fusion.health())


@over(CASES)
def test_wheels_alone_give_their_own_dead_reckoning_at_their_pace(name, case):
    robot = bare(case, wheels=True)
    drive = robot.drive(name)
    assert np.allclose(drive.t, robot.wheels.t) and not drive.warnings
    for errors in (drive.odom, drive.map):
        assert errors.rms_m < 1.15 * robot.wheels_alone().rms_m + 0.05
    assert np.abs(smoothed(robot, name).odom.place - drive.odom.place).max() < 0.05
    assert np.allclose(drive.estimates.accel[:50], (0.0, 0.0, 9.81), atol=0.01)


@over(CASES)
def test_fixes_teach_wheels_their_heading_and_their_skid(name, case):
    robot = bare(case)
    robot.fit_wheels(turn_scale=1.5)
    robot.fit_rtk()
    drive = robot.drive(name)
    assert drive.map.after(10.0).worst_m < 0.15 and drive.map.after(30.0).worst_deg < 8.0
    assert np.mean(drive.yaw_sigmas < 3.5) > 0.95


@pytest.mark.parametrize("name", ["eskf", "ekf", "ukf", "simple_eskf"])
@pytest.mark.parametrize(("rate_hz", "std"), [(5, 0.01), (1, 1.0), (5, 1.0)])
def test_fixes_alone_are_followed_and_a_car_faces_along_its_course(name, rate_hz, std):
    robot = bare(CAR)
    robot.fit_fixes(rate_hz, std)
    drive = robot.drive(name)
    assert np.allclose(drive.t, robot.fixes.t)
    assert drive.map.rms_m < 1.15 * rms(np.hypot(*robot.fixes.error.T[:2])) + 0.05
    assert np.degrees(np.median(np.abs(drive.map.after(8.0).yaw))) < 10.0
    assert np.mean(drive.position_sigmas < 3.5) > 0.9


def test_fixes_alone_say_that_the_heading_is_unknown_unless_the_robot_is_on_wheels():
    robot = bare(Case(CAR.route, 1, 60, "any"))
    robot.fit_rtk()
    assert robot.drive("eskf").learned["state"] == "heading unknown"


def test_a_gap_in_fixes_alone_is_crossed_and_smoothing_helps():
    robot = bare(CASES[1])
    robot.fit_fixes(5, 0.5)
    robot.fixes.lose(20.0, 30.0)
    drive = robot.drive("eskf")
    assert drive.map.worst_m < 2.0 and not drive.warnings
    assert smoothed(robot).map.rms_m < 0.8 * drive.map.rms_m


@over(CASES, rate_hz=[10, 0.33])
def test_poses_alone_are_followed(name, case, rate_hz):
    robot = bare(case)
    robot.fit_poses(rate_hz)
    drive = robot.drive(name)
    assert drive.map.worst_m < 0.15 and drive.map.worst_deg < 4.0 and not drive.warnings
    assert drive.odom.worst_m < 0.5


@over(CASES)
def test_an_orientation_may_be_all_that_the_imu_gives(name, case):
    robot = bare(case, wheels=True)
    robot.fit_wheels(turn_scale=1.5)
    robot.fit_orientation()
    drive = robot.drive(name)
    assert drive.odom.worst_m < 0.25 and drive.odom.worst_deg < 5.0
    assert len(drive.t) == len(robot.others["orientation"].t)


@over(CASES)
def test_a_gyro_alone_serves_wheels_as_well_as_the_plain_method(name, case):
    robot = GroundRobot(case)
    robot.fit_wheels(turn_scale=1.5)
    robot.settings["imu.use"] = ["gyro"]
    robot.imu.accel[:] = 0.0
    drive = robot.drive(name)
    assert drive.odom.rms_m < 1.15 * robot.plain_method().rms_m + 0.05 and not drive.warnings
    assert drive.tilt_error_deg.max() < 1.0


@pytest.mark.parametrize("reading", [0.0, np.nan])
def test_an_empty_acceleration_is_named_and_the_gyro_is_used(reading):
    robot = GroundRobot(CASES[0])
    robot.imu.accel[:] = reading
    drive = robot.drive("eskf")
    assert drive.warned("no acceleration", "`imu.use`") and drive.odom.worst_m < 0.15


@over(CASES)
def test_the_estimate_goes_on_when_the_only_imu_dies(name, case):
    robot = GroundRobot(case)
    robot.fit_wheels(turn_scale=1.5)
    robot.imu.lose(30.0, np.inf)
    drive = robot.drive(name)
    assert drive.t[-1] == pytest.approx(robot.wheels.t[-1]) and np.diff(drive.t).max() < 0.11
    assert drive.warned("imu/data_raw has stopped") and drive.odom.worst_deg < 8.0
    assert smoothed(robot, name).map.worst_m < 1.0


@pytest.mark.parametrize("away", [(0.0, 12.0), (20.0, 35.0)], ids=["late", "back"])
def test_an_imu_that_comes_is_taken_up(away):
    robot = GroundRobot(Case(EIGHT.but(speed=1.0), 1, 108))
    robot.fit_rtk()
    robot.imu.lose(*away)
    drive = robot.drive("eskf")
    assert smoothed(robot).map.after(2.0).worst_deg < 5.0
    assert drive.map.after(10.0).worst_m < 0.1 and drive.map.after(45.0).worst_deg < 2.0
    assert drive.tilt_error_deg[-1] < 1.0 and np.diff(drive.t[-500:]).max() < 0.011


def test_slow_fixes_that_begin_before_the_imu_can_be_smoothed():
    robot = GroundRobot(CASES[1].but(until_s=20.0))
    robot.wheels = None
    robot.fit_fixes(1, 0.1)
    robot.imu.lose(0.0, 3.6)
    robot.imu.lose(10.0, 14.5)
    drive = smoothed(robot)
    assert np.array_equal(drive.t, robot.drive("eskf").t) and drive.map.worst_m < 0.5
    assert not drive.warned("broke down")


def test_the_numbers_do_not_depend_on_how_the_samples_are_split():
    robot = GroundRobot(CASES[1].but(until_s=16.0), imu_hz=25)
    robot.fit_fixes(2, 0.3)
    robot.imu.lose(0.0, 4.0)
    robot.imu.lose(8.0, 12.0)
    fusion, samples = Fusion(load_settings(robot.settings)), robot.samples()
    single = Estimates.concatenate([fusion.feed(samples[i : i + 1]) for i in range(len(samples))])
    assert np.array_equal(single.rows, robot.drive("eskf").estimates.rows, equal_nan=True)


def test_an_imu_that_comes_in_bursts_is_waited_for():
    robot = GroundRobot(CASES[0].but(until_s=30.0))
    samples = robot.samples()
    is_imu = samples.rows[:, 0] == 0
    arrival = np.where(is_imu, np.ceil(seconds(samples) / 1.5) * 1.5, seconds(samples))
    fusion = Fusion()
    estimates = fusion.feed(samples[np.argsort(arrival, kind="stable")])
    imu = fusion.health()["inputs"]["imu"]
    assert imu["accepted"] > 0.9 * imu["received"] and (np.diff(estimates.stamp_ns) > 0).all()


def test_a_bag_with_no_imu_may_loop():
    fusion, samples = Fusion(), bare(CASES[0].but(until_s=12.0), wheels=True).samples()
    first, second = fusion.feed(samples), fusion.feed(samples)
    assert np.array_equal(first.rows, second.rows, equal_nan=True)
    assert "wheel/odometry went back" in fusion.health()["warnings"][0]


def test_an_imu_that_sends_only_zeros_is_named_and_done_without():
    robot = GroundRobot(CASES[0].but(until_s=25.0))
    robot.imu.gyro[:] = robot.imu.accel[:] = 0.0
    fusion = Fusion()
    drive = Drive(robot, fusion.feed(robot.samples()), fusion.health())
    assert drive.warned("imu/data_raw", "impossible values") and drive.odom.worst_deg < 5.0


def test_a_filter_that_needs_an_imu_says_so():
    fusion = Fusion(filter="complementary")
    assert not len(fusion.feed(Samples.wheel(stamps(np.arange(100) / 10), np.ones((100, 3)))))
    with pytest.raises(FusionError, match="complementary needs them"):
        fusion.finish()
