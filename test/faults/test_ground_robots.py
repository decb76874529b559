"""A slow robot with good wheels, a cheap IMU and no sky. Errors are the worst in `odom`."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.ground import (
    BACKING_OUT,
    EIGHT,
    GRAVITY,
    PARKED,
    SQUARE,
    STOP_AND_GO,
    Case,
    GroundRobot,
    Route,
    during,
    latest,
    over,
    random_route,
    wrapped,
)

# The last is a user who has set nothing at all.
CASES = (
    Case(SQUARE, seed=1, heading_deg=0),
    Case(BACKING_OUT, seed=2, heading_deg=130),
    Case(EIGHT, seed=3, heading_deg=-100),
    Case(STOP_AND_GO, seed=4, heading_deg=180, platform="any"),
)
THREE = (CASES[0], CASES[1], CASES[3])
SHORT = tuple(case.but(until_s=20.0) for case in CASES)


def only_gravity(robot):
    robot.imu.accel[:] = (0.0, 0.0, GRAVITY)


@pytest.mark.parametrize("seed", range(5))
def test_the_plain_method_keeps_to_the_square(seed):
    """The bounds below are for a robot that is this good, and no better."""
    robot = GroundRobot(Case(SQUARE, seed, heading_deg=0))
    assert abs(robot.path.at(np.array([38.0])).place[0] - (6 + 6j)) < 0.03
    assert 0.005 < robot.plain_method().worst_m < 0.05


@over([*CASES, Case(random_route(5), seed=5, heading_deg=60)])
def test_nothing_is_wrong(name, case):
    drive = GroundRobot(case).drive(name)
    assert drive.odom.worst_m < 0.15
    assert drive.odom.worst_deg < 2.0
    assert not drive.warnings


@over(THREE)
def test_an_imu_at_10_hz(name, case):
    robot = GroundRobot(case)
    robot.imu.keep(slice(None, None, 10))
    assert robot.drive(name).odom.worst_m < 0.4


@over(THREE)
def test_an_imu_that_repeats_each_reading_ten_times(name, case):
    robot = GroundRobot(case)
    held = np.arange(len(robot.imu.t)) // 10 * 10
    robot.imu.gyro, robot.imu.accel = robot.imu.gyro[held], robot.imu.accel[held]
    assert robot.drive(name).odom.worst_m < 0.4


@over([replace(case, route=PARKED) for case in THREE], bias_deg=[10, 3, 6])
def test_a_large_gyro_bias_while_parked(name, case, bias_deg):
    robot = GroundRobot(case)
    robot.fit_imu(gyro_bias_deg=bias_deg)
    drive = robot.drive(name)
    assert drive.odom.worst_deg < 5.0
    assert drive.odom.worst_m < 0.15


@over([case.but(rest_s=0.0) for case in CASES], bias_deg=[10, 3, 6, 10])
def test_a_large_gyro_bias_when_already_driving(name, case, bias_deg):
    robot = GroundRobot(case)
    robot.fit_imu(gyro_bias_deg=bias_deg)
    robot.fit_wheels(turn_scale=1.05)  # no robot's track width is known exactly
    # The bias can only be learned from the wheels, so their noise gets into it.
    assert robot.drive(name).odom.worst_m < robot.wheels_alone().worst_m + 0.05


@over(CASES, away_s=[2.0, 0.2, 30.0, 5.0], bound_deg=[2.0, 2.0, 4.0, 2.0])
def test_the_imu_is_away_in_a_turn(name, case, away_s, bound_deg):
    robot = GroundRobot(case)
    begin = case.route.mid_turns[0]
    robot.imu.lose(begin, begin + away_s)
    errors = robot.drive(name).odom.after(begin + away_s + 1.0)
    assert errors.worst_deg < bound_deg
    assert errors.worst_m < 0.3


@cache
def drive_with_a_frozen_imu(name, case, frozen):
    robot = GroundRobot(case)
    imu, since = robot.imu, during(robot.imu.t, 9.0)
    if frozen == "sample":
        imu.gyro[since], imu.accel[since] = imu.gyro[since][0], imu.accel[since][0]
    else:
        column = {"gyro_z": imu.gyro[:, 2], "accel_x": imu.accel[:, 0]}[frozen]
        column[since] = column[since][0]
    return robot.drive(name)


frozen_imus = over(CASES, frozen=["sample", "gyro_z", "accel_x", "sample"])


@frozen_imus
def test_a_frozen_imu_is_named_and_the_wheels_are_not(name, case, frozen):
    drive = drive_with_a_frozen_imu(name, case, frozen)
    assert drive.warned("imu/data_raw", "frozen") == 1
    # That warning may call the wheels as its witness; no other may speak of them.
    assert drive.warned("wheel/odometry") == drive.warned(
        "wheel/odometry", "imu/data_raw", "frozen"
    )
    assert drive.inputs["wheel"]["level"] == "ok"


@frozen_imus
def test_it_carries_on_without_a_frozen_imu(name, case, frozen):
    drive = drive_with_a_frozen_imu(name, case, frozen)
    wheels = drive.robot.wheels_alone()
    assert drive.odom.worst_m < wheels.worst_m + 0.25
    assert drive.odom.worst_deg < wheels.worst_deg + 3.0


@over(CASES, scale=[1 / 8, 2.0, 2.0, 1 / 8])
def test_a_gyro_whose_scale_no_skidding_explains(name, case, scale):
    robot = GroundRobot(case)
    robot.imu.gyro *= scale
    assert robot.drive(name).warned("`imu.gyro_scale`") == 1


@over([replace(case, route=BACKING_OUT) for case in THREE], wrong=["wheels", "imu", "wheels"])
def test_a_speed_that_runs_against_the_imu_names_both_and_is_followed(name, case, wrong):
    robot = GroundRobot(case)
    if wrong == "wheels":
        robot.wheels.twist[:, 0] = np.abs(robot.wheels.twist[:, 0])
    else:  # it faces backwards
        robot.imu.accel[:, :2] *= -1.0
        robot.imu.gyro[:, :2] *= -1.0
    drive = robot.drive(name)
    assert drive.warned("wheel/odometry", "imu/data_raw", "nothing else can judge") == 1
    assert drive.odom.worst_m < robot.plain_method().worst_m + 0.1


@over([replace(case, route=PARKED) for case in THREE])
def test_a_tilt_is_not_told_from_a_bias_until_the_robot_turns(name, case):
    robot = GroundRobot(case)
    robot.fit_imu(accel_bias=0.3)
    drive = robot.drive(name)
    tilt_std = np.sqrt(drive.estimates.attitude_cov[-1, 0, 0])
    assert tilt_std == pytest.approx(0.15 / GRAVITY, rel=0.2)  # what the bias's prior leaves


@over(SHORT[:3], column=[0, 2, 0], value=[65.0, -30.0, -5.0])
def test_one_corrupt_reading_of_the_wheels_is_dropped(name, case, column, value):
    robot = GroundRobot(case)
    robot.wheels.twist[[170, 300], column] = value
    drive = robot.drive(name)
    assert drive.inputs["wheel"]["rejected"] == {"spike": 2}
    assert drive.odom.worst_m < 0.1
    assert drive.map.worst_m < 0.2


@over([case.but(ramp_s=0.002) for case in THREE])
def test_a_simulator_whose_speed_changes_within_one_step(name, case):
    robot = GroundRobot(case)
    only_gravity(robot)
    robot.imu.gyro[:] = np.outer(np.diff(np.unwrap(robot.path.yaw), prepend=0.0), (0, 0, 100))
    robot.imu.gyro[0] = 0.0
    drive = robot.drive(name)
    assert drive.odom.worst_m < 0.25
    assert not drive.warned("frozen")


@over(THREE)
def test_an_accelerometer_that_chatters(name, case):
    robot = GroundRobot(case)
    robot.imu.accel += np.random.default_rng(case.seed).normal(0.0, 3.0, robot.imu.accel.shape)
    drive = robot.drive(name)
    assert drive.odom.worst_m < 0.25
    assert drive.odom.worst_deg < 2.0


@over(THREE)
def test_an_accelerometer_that_reads_13_at_rest(name, case):
    robot = GroundRobot(case)
    robot.imu.accel[:, 2] += 13.0 - GRAVITY
    drive = robot.drive(name)
    assert drive.odom.worst_m < 0.25
    assert drive.odom.worst_deg < 2.0
    assert drive.warned("imu/data_raw", "offset") == 1


@over([replace(case.but(trots=True), platform="any") for case in CASES[:3]])
def test_a_quadruped_that_trots(name, case):
    robot = GroundRobot(case)
    robot.fit_imu(shaking=4.0)  # the footfalls
    robot.fit_wheels(noise=0.1)  # leg odometry, which has the body's sway in it
    drive = robot.drive(name)
    assert drive.odom.worst_m < 0.6
    assert drive.tilt_error_deg[drive.t > 1.0].max() < 2.0


@over(CASES, flaw=["late", "held", "held", "late"])
def test_wheel_speed_that_is_late_or_held(name, case, flaw):
    robot = GroundRobot(case)
    if flaw == "late":
        robot.fit_wheels(rate_hz=4, late_s=0.2)
    else:
        wheels = robot.wheels
        wheels.twist = latest(np.floor(3 * wheels.t) / 3, wheels.t, wheels.twist)
    drive = robot.drive(name)
    assert drive.rejected_share("wheel") < 0.02
    # With neither wheels nor fixes there is no position to compare with; test_rovers.py has one.
    assert drive.odom.worst_m < robot.plain_method().worst_m + 0.1


@over(THREE, factor=[2.0, 1.3, 1.6])
def test_a_skid_steer_whose_wheels_overstate_turns(name, case, factor):
    robot = GroundRobot(case)
    robot.fit_wheels(turn_scale=factor)
    drive = robot.drive(name)
    assert drive.odom.worst_m < 0.15
    assert drive.odom.worst_deg < 2.0
    assert drive.learned["wheel_turn_scale"] == pytest.approx(factor, rel=0.05)
    assert not drive.warned("`imu.gyro_scale`")


@over(THREE, factor=[2.0, 1.3, 1.6])
def test_a_skid_steers_factor_serves_when_the_imu_is_away(name, case, factor):
    robot = GroundRobot(case)
    robot.fit_wheels(turn_scale=factor)
    turn = case.route.mid_turns[1]
    robot.imu.lose(turn - 3.0, turn + 3.0)
    assert robot.drive(name).odom.after(turn + 4.0).worst_deg < 5.0


@over(THREE)
def test_a_driver_that_fills_the_pose_and_leaves_the_twist_zero(name, case):
    robot = GroundRobot(case)
    track = robot.wheel_track()
    # The driver has been running for a while, so its frame is not the robot's first pose.
    place, yaw = track.place * np.exp(2.5j) + (3 - 7j), wrapped(track.yaw + 2.5)
    robot.wheels.pose = np.c_[place.real, place.imag, yaw]
    robot.wheels.twist[:] = 0.0
    drive = robot.drive(name)
    assert drive.odom.worst_m < 0.25
    assert drive.odom.worst_deg < 2.0


@over(SHORT, stated_by=["wheel_message", "wheel_setting", "vio_message", "vio_setting"])
def test_a_stated_accuracy_counts(name, case, stated_by):
    def speed_std(stated):
        robot = GroundRobot(case)
        if stated_by == "wheel_message":
            robot.wheels.std = (stated,) * 3
        elif stated_by == "wheel_setting":
            robot.settings["wheel.fallback_std"] = stated
        else:
            robot.wheels = None
            robot.fit_vio(std=stated if stated_by == "vio_message" else 0.0)
            if stated_by == "vio_setting":
                robot.settings["external.fallback_std"] = stated
        drive = robot.drive(name)
        return np.median(drive.speed_std[drive.t > 7.0])

    assert speed_std(0.3) > 1.5 * speed_std(0.01)


@over(SHORT[:3], placeholder=[1e3, 0.0, 1e-9])
def test_a_placeholder_for_an_accuracy_does_not_count(name, case, placeholder):
    robot = GroundRobot(case)
    unstated = robot.drive(name)
    robot.wheels.std = (placeholder,) * 3
    drive = robot.drive(name)
    assert drive.rejected_share("wheel") < 0.02
    assert drive.odom.worst_m < 0.15
    assert 0.5 < np.median(drive.speed_std / unstated.speed_std) < 2.0


@over([case.but(until_s=40.0) for case in THREE])
def test_vio_that_sends_the_identity_pose_while_lost(name, case):
    robot = GroundRobot(case)
    robot.fit_vio()
    clean = robot.drive(name)
    robot.lose_vio(17.0, 27.0)
    assert np.abs(robot.drive(name).odom.place - clean.odom.place).max() < 0.2


@over(CASES, slow=["vio", "wheel", "slam", "vio"])
def test_odometry_or_poses_every_two_seconds(name, case, slow):
    robot = GroundRobot(case)
    robot.wheels = None
    fit = {"wheel": robot.fit_wheels, "vio": robot.fit_vio, "slam": robot.fit_slam}[slow]
    fit(rate_hz=0.5)
    drive = robot.drive(name)
    assert drive.used_share("wheel" if slow == "wheel" else "external") > 0.85
    # The robot covers 0.8 m between samples, which is what holding the last one would cost.
    assert (drive.map if slow == "slam" else drive.odom).after(3.0).worst_m < 0.8


JERKY = Route("jerky", ((3, 1, 0), (3, 0.4, 0), (3, 0, 0), (3, -1, 0), (3, 1, 0)), ramp_s=0.02)


@over(
    [replace(case, route=JERKY) for case in CASES],
    accelerometer=["nothing", "the_truth", "the_opposite", "a_push"],
)
def test_the_local_twist_follows_the_wheels_within_a_tenth_of_a_second(name, case, accelerometer):
    robot = GroundRobot(case)
    imu, changes = robot.imu, JERKY.edges[:-1] + 0.05  # when the wheels tell of the new speed
    jolted = np.abs(imu.t[:, None] - JERKY.edges).min(axis=1) < 0.025
    if accelerometer == "nothing":
        imu.accel[jolted, 0] = 0.0
    elif accelerometer == "the_opposite":
        imu.accel[jolted, 0] *= -1.0
    elif accelerometer == "a_push":
        imu.accel[during(imu.t, 7.5, 8.5), 0] += 1.0
    drive = robot.drive(name)
    since = drive.t[:, None] - changes
    settled = (drive.t > 1.0) & ~during(since, -0.07, 0.1).any(axis=1)
    true_speed = np.interp(drive.t, robot.t, robot.state.body_velocity[:, 0])
    assert np.abs(drive.speed - true_speed)[settled].max() < 0.05
