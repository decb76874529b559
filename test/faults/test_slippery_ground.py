"""What `make sim` showed. On ice the wheels change their speed, and the robot lags behind."""

from dataclasses import replace

import numpy as np
import pytest
from support.ground import GRAVITY, QUARTER, Case, GroundRobot, Route, during, over

# It turns once on firm ground. At 12 s it brakes on the ice, and then turns and sets off.
LEGS = ((2.5, 0, QUARTER), (7.5, 1, 0), (2.5, 0, 0), (2.5, 0, QUARTER), (2.5, 0, 0), (5, 1, 0))
FIRM = Route("corner", LEGS, speed=0.6, rest_s=3.0, ramp_s=0.3)
ICY = FIRM.but(ramp_s=2.0)
CASES = (Case(ICY, seed=1, heading_deg=0), Case(ICY, seed=2, heading_deg=130, platform="any"))
ICE_S = 11.0


def on_ice(case):
    """The wheels make each change in 0.3 s and the robot in 2 s, from the same moment."""
    robot = GroundRobot(case)
    robot.fit_imu(shaking=0.3)  # ice is smooth
    driven = GroundRobot(replace(case, route=FIRM.but(rest_s=FIRM.rest_s - 0.85))).wheels
    rows = np.flatnonzero(during(driven.t, ICE_S))
    robot.wheels.twist[rows] = driven.twist[rows]
    return robot


@over(CASES)
def test_a_slide_is_taken_into_odom_without_a_jump(name, case):
    robot = on_ice(case)
    drive = robot.drive(name)
    assert abs(robot.plain_method().place[-1]) > 0.6
    assert abs(drive.odom.place[-1]) < 0.2
    assert np.abs(np.diff(drive.odom.place)).max() < 0.015  # in 10 ms


@over(CASES)
def test_a_skid_is_not_taken_for_a_wrong_gyro_scale(name, case):
    robot = on_ice(case)
    drive = robot.drive(name)
    assert not [status.fault for status in drive.estimates.statuses if status.fault]
    assert drive.learned["wheel_turn_scale"] == pytest.approx(1.0, abs=0.1)


@over(CASES)
def test_wheels_that_spin_in_a_turn_that_never_comes(name, case):
    robot = GroundRobot(case.but(until_s=13.0))
    robot.wheels.twist[during(robot.wheels.t, 8.0, 11.0), 2] = 0.8
    drive = robot.drive(name)
    assert not drive.warned("`imu.gyro_scale`")
    assert drive.learned["wheel_turn_scale"] == pytest.approx(1.0, abs=0.1)


@over(CASES)
def test_a_skid_steers_new_factor_on_new_ground_is_learned(name, case):
    robot = GroundRobot(case.but(ramp_s=0.3, until_s=19.0))
    robot.wheels.twist[:, 2] *= np.where(robot.wheels.t < ICE_S, 1.2, 2.0)
    assert robot.drive(name).learned["wheel_turn_scale"] == pytest.approx(2.0, rel=0.05)


HOPS = Route("hops", ((2, 1, 0), (3, 0, 0), (1, -1, 0), (3, 0, 0), (4, 1, 0)), 0.6, 4.0, 0.3)


@pytest.mark.parametrize("reads", ["nothing", "half", "the opposite", "a jolt at each change"])
def test_a_faulty_accelerometer_makes_no_slide(reads):
    """The robot is soon back at its old speed, where any accelerometer agrees with the wheels."""
    robot = GroundRobot(Case(HOPS, seed=3, heading_deg=40))
    robot.fit_imu(shaking=0.3)
    if reads == "a jolt at each change":
        robot.imu.accel[np.searchsorted(robot.imu.t, HOPS.edges[:-1]), 0] -= 3.0 * GRAVITY
    else:
        robot.imu.accel[:, 0] *= {"nothing": 0.01, "half": 0.5, "the opposite": -1.0}[reads]
    assert robot.drive("eskf").odom.worst_m < robot.plain_method().worst_m + 0.05


def test_white_fixes_that_state_nothing_do_not_shake_the_map():
    """Gazebo's are like that. They are twice as good as the fallback assumes."""
    robot = GroundRobot(Case(Route("straight", ((30, 1, 0),), 0.6, 3.0), 4, 130), imu_hz=50)
    robot.fit_fixes(5, 1.0)
    robot.fixes.std = (np.nan,) * 3
    assert np.abs(np.diff(robot.drive("eskf").map.after(20.0).place)).max() < 0.4
