"""Several sensors of a kind, barometers, and an IMU's own orientation."""

import numpy as np
import pytest
from support.ground import (
    BACKING_OUT,
    EIGHT,
    PARKED,
    STOP_AND_GO,
    Case,
    GroundRobot,
    during,
    over,
    random_route,
    yaw_of,
)
from support.starts import WHOLE

from fusion_ros import Fusion
from fusion_ros.settings import load_settings

ROVERS = [
    Case(STOP_AND_GO.but(speed=1.0, until_s=45.0), 1, 108),
    Case(random_route(2).but(speed=1.0), 2, -35),
]
ROVER = ROVERS[0]
SPOILT_AT = 14.5  # in a turn, on the first route
AXES = ("gx", "gy", "gz", "ax", "ay", "az")
TOPICS = {"imu": "imu/data_raw", "gnss": "gps/fix", "mag": "imu/mag"}


def named(drive):
    """The sensors that a warning is about."""
    return {
        name
        for name in drive.inputs
        for text in drive.warnings
        if f" {TOPICS.get(name, name)} " in f" {text}"
    }


def has_no_jump(drive):
    """No step of `odom` is longer or sharper than the robot can make."""
    dt, error = np.diff(drive.t), drive.odom
    is_smooth = np.abs(np.diff(error.place)) < 0.005 + 0.5 * dt
    return is_smooth.all() and (np.abs(np.diff(error.yaw)) < 0.002 + 0.5 * dt).all()


def stop(readings, columns, begin=SPOILT_AT):
    readings.lose(begin, np.inf)


def freeze(readings, columns, begin=SPOILT_AT):
    late = readings.t >= begin
    for column in columns:
        getattr(readings, column)[late] = getattr(readings, column)[late][0]


def add(column, amount):
    def spoil(readings, _, begin=SPOILT_AT):
        getattr(readings, column)[readings.t >= begin] += amount

    spoil.__name__ = f"{column}+{amount:g}"
    return spoil


def with_imus(case, count):
    robot = GroundRobot(case)
    robot.imu, first = None, robot.imu
    robot.fit("imu", first.t, **dict(zip(AXES, np.c_[first.gyro, first.accel].T, strict=True)))
    for number in range(2, count + 1):
        robot.fit_another_imu(f"imu{number}", gyro_bias_deg=0.5 * number)
    return robot


@pytest.mark.parametrize("spoilt", ["imu", "imu2"])
@pytest.mark.parametrize("spoil", [stop, freeze, add("gx", 0.5), add("gz", -0.3), add("ay", 4.0)])
def test_of_two_imus_the_faulty_one_is_named_and_the_other_carries_on(spoil, spoilt):
    robot = with_imus(ROVER, 2)
    spoil(robot.others[spoilt], AXES)
    drive = robot.drive("eskf", shared_s=SPOILT_AT)
    assert named(drive) == {spoilt}
    assert drive.odom.worst_m < 0.3 and drive.odom.worst_deg < 2.0 and has_no_jump(drive)
    assert np.diff(drive.t).max() < 0.1 and drive.tilt_error_deg[drive.t > 5.0].max() < 2.0


@over(ROVERS, spoilt=["imu", "imu3"])
def test_three_imus_need_no_wheels_to_find_a_small_bias(name, case, spoilt):
    robot = with_imus(case, 3)
    robot.wheels = None
    robot.fit_rtk()
    add("gz", 0.05)(robot.others[spoilt], AXES)
    drive = robot.drive(name)
    assert drive.odom.worst_deg < np.degrees(0.05 * 2.0)  # so it was found within 2 s
    assert named(drive) == {spoilt}


@pytest.mark.parametrize("spoilt", ["imu", "imu2"])
def test_an_axis_that_is_stuck_from_the_start_is_not_taken_for_degrees(spoilt):
    robot = with_imus(ROVER, 2)
    robot.others[spoilt].gx[:] = -0.54
    drive = robot.drive("eskf")
    assert named(drive) == {spoilt} and not drive.warned("deg/s")
    assert drive.odom.worst_m < 0.3 and drive.odom.worst_deg < 2.0


def test_nor_is_it_in_the_only_imu():
    robot = GroundRobot(ROVER)
    robot.imu.gyro[:, 0] = -0.54
    drive = robot.drive("eskf")
    assert drive.warned("stuck at -0.54") and not drive.warned("deg/s")
    assert drive.odom.worst_m < 0.5


def test_a_sound_second_imu_changes_nothing():
    one, two = (with_imus(ROVER, count).drive("eskf") for count in (1, 2))
    assert np.array_equal(one.estimates.rows, two.estimates.rows, equal_nan=True)
    assert two.used_share("imu2") == 1.0 and not two.warnings


def test_an_imu_that_stands_in_is_read_in_its_own_axes_units_and_place():
    robot = with_imus(Case(EIGHT.but(speed=1.5, until_s=40.0), 1, 20), 2)
    other, lever = robot.others["imu2"], np.array([0.8, -0.4, 0.0])
    robot.others["imu"].lose(20.0, np.inf)
    rate, alike = robot.state.rate, robot.drive("eskf")
    swing = np.cross(rate, np.cross(rate, lever)) + np.cross(
        np.gradient(rate, robot.t, axis=0), lever
    )
    other.ax, other.ay = other.ay + swing[:, 1], -(other.ax + swing[:, 0])
    other.gx, other.gy, other.gz = np.degrees([other.gy, -other.gx, other.gz])
    robot.settings |= {"imu2.rotation_rpy": [0, 0, np.pi / 2], "imu2.position": list(lever)}
    robot.settings["imu2.gyro_scale"] = np.pi / 180
    drive = robot.drive("eskf")
    assert named(drive) == {"imu"}
    assert np.abs(drive.odom.place - alike.odom.place).max() < 0.02
    assert np.abs(drive.tilt_error_deg - alike.tilt_error_deg).max() < 0.2


def test_an_imu_can_be_switched_off_while_the_filter_runs():
    robot = with_imus(ROVER.but(until_s=12.0), 2)
    fusion, samples = Fusion(load_settings(robot.settings)), robot.samples()
    fusion.feed(samples[: len(samples) // 2])
    fusion.reconfigure(load_settings(robot.settings | {"imu.enabled": False}))
    assert len(fusion.feed(samples[len(samples) // 2 :])) > 590
    health = fusion.health()
    assert health["inputs"]["imu"]["rejected"]["disabled"] > 590 and not health["warnings"]


def with_receivers(case, count=2):
    robot = GroundRobot(case)
    antennas = {"gnss": (0.5, 0.0, 1.0), "gnss2": (-0.5, 0.3, 1.0), "gnss3": (0.0, 0.0, 0.5)}
    for name, antenna in list(antennas.items())[:count]:
        robot.fit_receiver(name, antenna=antenna)
    return robot


@over(ROVERS)
def test_two_receivers_with_the_same_stamps_are_both_used_each_at_its_antenna(name, case):
    drive = with_receivers(case).drive(name)
    assert min(drive.used_share("gnss"), drive.used_share("gnss2")) > 0.95 and not drive.warnings
    assert drive.map.after(10.0).worst_m < 0.05 and drive.map.after(10.0).worst_deg < 2.0


@pytest.mark.parametrize("spoilt", ["gnss", "gnss2"])
@pytest.mark.parametrize("spoil", [stop, freeze, add("lat", 2e-4)])
def test_of_two_receivers_the_faulty_one_is_named_and_the_other_carries_on(spoil, spoilt):
    robot = with_receivers(ROVER)
    spoil(robot.others[spoilt], ("lat", "lon", "alt"))
    drive = robot.drive("eskf", shared_s=SPOILT_AT)
    assert named(drive) == {spoilt}
    assert drive.map.after(10.0).worst_m < 0.3 and has_no_jump(drive)


@pytest.mark.parametrize("spoilt", ["gnss", "gnss2"])
def test_two_receivers_outvote_one_that_is_far_off_from_the_start(spoilt):
    robot = with_receivers(ROVER, 3)
    robot.others[spoilt].lat += 2e-4
    drive = robot.drive("eskf")
    assert spoilt in named(drive) and drive.inputs[spoilt]["level"] == "warning"
    assert drive.map.after(20.0).worst_m < 0.2 and has_no_jump(drive)


def turn_away(readings, _, begin=SPOILT_AT):
    late = readings.t >= begin
    readings.mx[late], readings.my[late] = readings.my[late], -readings.mx[late]


@pytest.mark.parametrize("spoilt", ["mag", "mag2"])
@pytest.mark.parametrize("spoil", [stop, freeze, turn_away, add("mx", 60e-6)])
def test_of_two_compasses_the_faulty_one_is_named_and_the_other_carries_on(spoil, spoilt):
    robot = GroundRobot(ROVER.but(until_s=np.inf))
    robot.settings["datum"] = list(robot.truth.origin)
    for name in ("mag", "mag2"):
        robot.fit_compass(name)
    spoil(robot.others[spoilt], ("mx", "my", "mz"))
    drive = robot.drive("eskf", shared_s=SPOILT_AT)
    assert named(drive) == {spoilt}
    assert drive.map.after(2.0).worst_deg < 5.0 and has_no_jump(drive)


@pytest.mark.parametrize("spoilt", ["mag", "mag3"])
def test_two_compasses_outvote_one_that_is_far_off_from_the_start(spoilt):
    robot = GroundRobot(ROVER)
    robot.settings["datum"] = list(robot.truth.origin)
    for name in ("mag", "mag2", "mag3"):
        robot.fit_compass(name, turned_deg=70.0 * (name == spoilt))
    drive = robot.drive("eskf")
    assert named(drive) == {spoilt} and drive.map.after(10.0).worst_deg < 5.0


def test_two_compasses_turn_the_heading_to_true_north_only_once():
    pytest.importorskip("pygeomag")
    robot = GroundRobot(Case(PARKED, 1, 40))
    robot.fit_fixes(1, 1.0)
    robot.fixes.lose(0.0, 10.0)
    del robot.settings["datum"]
    for name in ("mag", "mag2"):
        robot.fit_compass(name, turned_deg=-3.7)  # the declination at Zurich
        del robot.settings[f"{name}.declination"]
    drive = robot.drive("eskf")
    error = yaw_of(drive.estimates.quaternion[-1]) - np.radians(40.0)
    assert abs(np.degrees(error)) < 3.7 / 2


def with_barometer(error, seconds=150.0):
    route = STOP_AND_GO.but(legs=STOP_AND_GO.legs * 5, until_s=seconds, speed=1.0)
    robot = GroundRobot(Case(route, 3, 0, "any"), imu_hz=50)
    robot.wheels = None
    robot.fit_fixes(2, 0.3)
    robot.fit_pressure(error=error)
    return robot


@pytest.mark.heavy
@pytest.mark.parametrize("name", ["eskf", "ekf", "ukf"])
def test_a_barometer_that_drifts_holds_the_height_through_an_outage(name):
    robot = with_barometer(lambda t: 37.0 + t / 60.0, 240.0)
    robot.fixes.lose(180.0, np.inf)
    drive = robot.drive(name)
    assert np.abs(drive.estimates.position[drive.t > 20.0, 2]).max() < 1.0
    assert drive.learned["baro_drift_mps"] == pytest.approx(1 / 60, abs=0.008)
    assert not drive.warned("baro")


@pytest.mark.parametrize("lasts_s", [2.0, 10.0, np.inf], ids=["gust", "rotor wash", "door"])
def test_a_jump_of_the_barometer_is_refused(lasts_s):
    robot = with_barometer(lambda t: 5.0 * during(t, 40.0, 40.0 + lasts_s), 70.0)
    robot.fixes.lose(30.0, np.inf)
    drive = robot.drive("eskf", shared_s=40.0)
    assert np.abs(drive.estimates.position[drive.t > 10.0, 2]).max() < 1.0
    assert drive.inputs["baro"]["rejected"]["outlier"] >= 15 and drive.used_share("baro") > 0.8
    assert drive.warned("baro", "has stepped") == (lasts_s > 3.0)


def test_a_barometer_in_hectopascals_is_named():
    robot = with_barometer(lambda t: 0.0 * t, 10.0)
    robot.others["baro"].pressure /= 100.0
    assert robot.drive("eskf").warned("hPa", "`baro.scale` to 100")


@pytest.mark.parametrize("name", ["eskf", "ekf", "ukf", "simple_eskf"])
def test_with_its_imus_orientation_a_robot_knows_its_heading_at_rest(name):
    robot = GroundRobot(Case(PARKED.but(until_s=10.0), 1, 108))
    robot.fit_fixes(1, 1.0)
    robot.fit_orientation()
    drive = robot.drive(name)
    assert drive.map.after(0.5).worst_deg < 1.5 and drive.learned["state"] == "aided"
    assert not drive.warnings


FLAWS = {
    "relative": (lambda t: 0.0 * t - np.radians(108.0), "is relative"),
    "magnetic north": (lambda t: 0.0 * t + np.radians(14.0), "magnetic north"),
    "calibrates": (lambda t: np.radians(50.0) * (t < 22.0), "has jumped"),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize("route", [STOP_AND_GO, BACKING_OUT], ids=lambda it: it.name)
def test_a_flawed_orientation_is_named_and_does_no_harm(flaw, route):
    robot = GroundRobot(Case(route.but(speed=1.0, until_s=45.0), 1, 108))
    robot.fit_fixes(2, 0.3)
    without = robot.drive("eskf", shared_s=WHOLE)
    robot.fit_orientation(FLAWS[flaw][0])
    drive = robot.drive("eskf")
    assert drive.warned("imu/data ", FLAWS[flaw][1])
    assert drive.map.after(2.0).rms_m < 1.15 * without.map.after(2.0).rms_m + 0.05
    assert drive.map.after(20.0).worst_deg < without.map.after(20.0).worst_deg + 1.0
    assert drive.odom.worst_deg < without.odom.worst_deg + 0.5 and has_no_jump(drive)


def test_the_offset_that_a_warning_gives_mends_the_orientation():
    robot = GroundRobot(ROVER)
    robot.fit_rtk()
    robot.fit_orientation(FLAWS["magnetic north"][0])
    (warning,) = robot.drive("eskf").warnings
    robot.settings["orientation.offset"] = float(warning.split("offset` to ")[1].split(";")[0])
    drive = robot.drive("eskf")
    assert drive.map.after(0.5).worst_deg < 3.0 and not drive.warnings
