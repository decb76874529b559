"""A rover with wheels and fixes, and no compass. Errors are in `map`."""

import numpy as np
import pytest
from support.ground import (
    BACKING_OUT,
    EIGHT,
    PALO_ALTO,
    SQUARE,
    STOP_AND_GO,
    ZURICH,
    Case,
    GroundRobot,
    Route,
    during,
    over,
    rms,
)

from fusion_ros.geometry.earth import lla_from_enu

STRAIGHT = Route("straight", ((50, 1, 0),))
CASES = tuple(
    case.but(speed=1.0, until_s=55.0)
    for case in (
        Case(BACKING_OUT, seed=1, heading_deg=135),
        Case(SQUARE, seed=2, heading_deg=-70),
        Case(STOP_AND_GO, seed=3, heading_deg=180, platform="any"),
        Case(STRAIGHT, seed=4, heading_deg=20),
        Case(STRAIGHT, seed=5, heading_deg=-160),
        Case(BACKING_OUT, seed=6, heading_deg=-20, platform="any"),
        Case(SQUARE, seed=7, heading_deg=90),
        Case(STOP_AND_GO, seed=8, heading_deg=-115),
    )
)
SHORT = tuple(case.but(until_s=35.0) for case in (*CASES[:3], Case(EIGHT.but(speed=1.0), 9, 45)))


@over(CASES)
def test_fixes_good_to_2_m_give_the_heading_from_any_start(name, case):
    robot = GroundRobot(case)
    robot.fit_fixes(1, std=2.0)
    drive = robot.drive(name)
    errors = drive.map.after(robot.time_after(35.0))
    assert errors.worst_m < 4.0
    assert errors.worst_deg < 10.0
    wrong = np.abs(drive.map.yaw) > np.radians(10.0)
    assert drive.yaw_sigmas[wrong].max(initial=0.0) < 3.5


@over(CASES[:5])
def test_a_receiver_that_wanders_smoothly_and_states_5_m(name, case):
    robot = GroundRobot(case)
    robot.fit_fixes(1, std=0.05, wander=2.0, stated=5.0)
    drive = robot.drive(name)
    assert drive.map.after(robot.time_after(35.0)).worst_deg < 10.0
    assert drive.yaw_sigmas.max() < 3.5
    assert drive.position_sigmas[drive.t > 2.0].max() < 3.5


@over([case.but(speed=0.3, until_s=45.0) for case in CASES[:2]] + list(SHORT[2:]))
def test_punctual_rtk(name, case):
    robot = GroundRobot(case)
    robot.fit_rtk()
    drive = robot.drive(name)
    errors = drive.map.after(robot.time_after(6.0))
    assert errors.worst_m < 0.05
    assert errors.worst_deg < 2.0
    assert not drive.warnings
    assert drive.learned["gnss_latency_s"] == pytest.approx(0.0, abs=0.04)
    assert drive.learned["wheel_latency_s"] == pytest.approx(0.0, abs=0.04)


@over(SHORT, place=["palo_alto", "zurich", "palo_alto", "zurich"])
def test_rtk_coordinates_that_passed_through_float32(name, case, place):
    # The steps are 0.42 m to the north; to the east 0.07 m in Zurich, and 0.68 m in Palo Alto.
    robot = GroundRobot(case, origin={"zurich": ZURICH, "palo_alto": PALO_ALTO}[place])
    robot.fit_rtk()
    robot.fixes.lla = robot.fixes.lla.astype(np.float32).astype(np.float64)
    drive = robot.drive(name)
    errors = drive.map.after(robot.time_after(10.0))
    assert errors.worst_m < 0.5
    assert errors.worst_deg < 5.0
    assert drive.warned("gps/fix", "float32") == 1


@over(CASES[:3], step=[30.0, -30.0, 30.0], std=[0.5, 0.01, 0.2])
def test_the_altitude_steps_for_good(name, case, step, std):
    robot = GroundRobot(case)
    robot.fit_fixes(5, std)
    robot.fixes.lla[during(robot.fixes.t, 20.0), 2] += step
    drive = robot.drive(name)
    later = drive.t > 10.0
    t, height = drive.t[later], drive.estimates.position[later, 2]
    on_the_old, on_the_new = np.abs(height) < 1.5, np.abs(height - step) < 3.0
    assert on_the_old[t < 22.0].all()  # refused at first,
    assert drive.warned("gps/fix", "height") == 1  # named,
    assert on_the_new[-1] and np.count_nonzero(np.diff(on_the_new)) == 1  # and then one reset
    assert (on_the_old | on_the_new).all()
    assert np.abs(drive.estimates.velocity[later, 2]).max() < 0.3
    assert np.abs(drive.estimates.odom_position[:, 2]).max() < 1.5
    assert drive.map.after(20.0).worst_m < 0.05 + 2.0 * std


@over(SHORT, out_deg=[25.0, -25.0, 25.0, -25.0])
def test_a_two_antenna_heading_that_is_out_for_6_s(name, case, out_deg):
    robot = GroundRobot(case)
    robot.fit_rtk()
    robot.fit_two_antennas()
    robot.heading.yaw[during(robot.heading.t, 18.0, 24.0)] += np.radians(out_deg)
    assert robot.drive(name).map.after(2.0).worst_deg < 5.0


@over(SHORT[:3], std=[1.0, 0.01, 2.0])
def test_a_good_slam_pose_and_then_a_first_fix_that_is_50_m_off(name, case, std):
    robot = GroundRobot(case)
    robot.fit_slam()
    robot.fit_fixes(1, std)
    robot.fixes.lose(0.0, 15.0)
    robot.fixes.lla[0] = lla_from_enu((30.0, -40.0, 0.0), robot.fixes.lla[0])
    drive = robot.drive(name)
    assert drive.map.after(2.0).worst_m < 0.3
    assert drive.rejected_share("gnss") > 0.0
    assert drive.used_share("gnss") > 0.7


TOWN = Route(
    "town",
    ((8, 1, 0), (5, 0.5, 1.5), (7, 1, 0), (4, 0, 0), (6, 0.7, -1.2)) * 2,
    speed=8.0,
    ramp_s=3.0,
)


@over([Case(TOWN, 1, 40), Case(TOWN, 2, -130)], flaw=["late", "held"])
def test_a_cars_late_or_held_speed_is_no_worse_than_none_in_outages(name, case, flaw):
    robot = GroundRobot(case)
    robot.fit_fixes(5, std=0.3)
    outages = (28.0, 52.0)
    for begin in outages:
        robot.fixes.lose(begin, begin + 10.0)

    def at_the_ends(drive):
        return rms(np.interp(np.add(outages, 9.9), drive.t, np.abs(drive.map.place)))

    robot.wheels = None
    without = robot.drive(name)
    if flaw == "late":
        robot.fit_wheels(rate_hz=4, late_s=0.2)
    else:
        robot.fit_wheels(rate_hz=21)
        robot.wheels.twist = robot.wheels.twist[np.arange(len(robot.wheels.t)) // 7 * 7]
    drive = robot.drive(name)
    assert drive.rejected_share("wheel") < 0.02
    assert at_the_ends(drive) < at_the_ends(without) + 0.3  # the fixes' own noise
    if flaw == "late":
        assert drive.learned["wheel_latency_s"] == pytest.approx(0.2, abs=0.07)
