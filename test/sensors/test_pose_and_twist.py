"""Poses in a map, twists in a sensor's axes, and depth."""

import numpy as np
import pytest
from support.ground import STOP_AND_GO, Case, GroundRobot, during, over, random_route

CASES = [
    Case(STOP_AND_GO.but(speed=1.0, until_s=50.0), 1, 108),
    Case(random_route(2).but(speed=1.0), 2, -35),
]
SLAM = {"yaw": 2.0, "shift": (30.0, -20.0, 3.0)}


@over(CASES, rate_hz=[0.25, 10])
def test_poses_place_the_robot_however_seldom_and_leave_odom_alone(name, case, rate_hz):
    robot = GroundRobot(case)
    without = robot.drive(name)
    robot.fit_poses(rate_hz)
    drive = robot.drive(name)
    assert drive.map.after(0.5).worst_m < 0.15 and drive.map.after(0.5).worst_deg < 2.0
    assert drive.used_share("pose") > 0.9 and not drive.warnings
    assert drive.odom.rms_m < without.odom.rms_m + 0.05


def test_a_pose_that_jumps_for_good_is_followed_and_odom_is_not():
    robot = GroundRobot(CASES[0])
    poses = robot.fit_poses()
    poses.x[poses.t > 20.0] += 3.0
    drive = robot.drive("eskf")
    assert np.abs(drive.map.after(23.0).place - 3.0).max() < 0.2 and drive.odom.worst_m < 0.2


def test_a_position_with_no_attitude_gives_the_heading_by_motion():
    robot = GroundRobot(CASES[0])
    poses = robot.fit_poses()
    del poses.qw, poses.qx, poses.qy, poses.qz
    assert robot.drive("eskf").map.after(15.0).worst_deg < 3.0


def test_use_picks_the_quantities():
    robot = GroundRobot(CASES[0].but(until_s=25.0))
    poses = robot.fit_poses()
    poses.z += poses.t
    robot.settings["pose.use"] = ["x", "y", "yaw"]
    drive = robot.drive("eskf")
    assert (
        drive.map.after(0.5).worst_m < 0.15 and np.abs(drive.estimates.position[:, 2]).max() < 0.5
    )


@over(CASES, first_fix_s=[0.0, 12.0])
def test_the_map_of_slam_is_found_among_fixes_and_carries_an_outage(name, case, first_fix_s):
    robot = GroundRobot(case)
    robot.wheels = None
    robot.fit_poses(**SLAM)
    robot.fit_rtk()
    robot.fixes.keep(during(robot.fixes.t, first_fix_s, 28.0))
    drive = robot.drive(name)
    assert drive.map.after(25.0).worst_m < 0.25 and not drive.warnings
    found = [drive.learned[f"pose_frame_{it}"] for it in ("x_m", "y_m", "z_m", "yaw_rad")]
    assert found[:3] == pytest.approx(SLAM["shift"], abs=0.6)
    assert found[3] == pytest.approx(SLAM["yaw"], abs=0.02)


def diver(case):
    robot = GroundRobot(Case(case.route, case.seed, case.heading_deg, "any"))
    robot.wheels = None
    robot.fit_twist(rpy=(np.pi, 0.0, np.pi / 4), position=(0.4, 0.0, -0.2))
    robot.fit_pressure("depth")
    return robot


@over(CASES)
def test_a_doppler_log_and_a_depth_sensor_carry_a_robot_under_water(name, case):
    drive = diver(case).drive(name)
    assert drive.map.worst_m < 0.6 and np.abs(drive.estimates.position[:, 2]).max() < 0.1
    assert min(drive.used_share("twist"), drive.used_share("depth")) > 0.95 and not drive.warnings


def test_false_echoes_and_a_lost_bottom_are_refused():
    robot = diver(CASES[0])
    twist = robot.others["twist"]
    twist.vx[during(twist.t, 10.0, 10.7)] += 2.0
    for column in (twist.vx, twist.vy, twist.vz):
        column[during(twist.t, 25.0, 27.0)] = -32.768
    drive = robot.drive("eskf")
    assert drive.map.worst_m < 0.6 and drive.inputs["twist"]["rejected"]["invalid"] == 20


def test_a_depth_sensor_alone_gives_the_height_and_nothing_else():
    robot = GroundRobot(CASES[0].but(until_s=20.0))
    robot.wheels = None
    robot.imu.accel[:, 2] += 0.1 * np.sin(0.5 * robot.t)
    robot.fit_pressure("depth", lambda t: 0.2 * t - 0.4 * np.sin(0.5 * t))
    found = robot.drive("eskf").estimates
    risen = 0.2 * robot.t - 0.4 * np.sin(0.5 * robot.t)
    assert np.abs(found.position[:, 2] - risen).max() < 0.1
    assert found.position_cov[-1, 0, 0] > 1e6 and found.position_cov[-1, 2, 2] < 0.1
