"""Something throws the filter off that no check of the input can see, and it finds its way back."""

from support.ground import SQUARE, Case, GroundRobot, Route, during, over

LEGS = ((8, 1, 0), (5, 0.5, 1.5), (7, 1, 0), (4, 0, 0), (6, 0.7, -1.2)) * 2
TOWN = Route("town", LEGS, speed=8.0, ramp_s=3.0)
CARS = [Case(TOWN, seed, 50 * seed, platform="any") for seed in (1, 3)]
ROBOTS = [Case(SQUARE.but(until_s=50.0), seed, 50 * seed, platform="any") for seed in (1, 2)]


def without_wheels(case):
    robot = GroundRobot(case)
    robot.wheels = None
    return robot


@over(CARS)
def test_a_gyro_that_invents_a_quarter_turn(name, case):
    robot = without_wheels(case)
    robot.fit_fixes(5, std=0.3)
    robot.imu.gyro[during(robot.imu.t, 20.0, 20.3), 2] += 5.0
    errors = robot.drive(name).map.after(45.0)
    assert errors.rms_m < 0.5
    assert errors.worst_deg < 10.0


@over(CARS)
def test_a_receiver_that_claims_5_cm_and_scatters_by_3_m(name, case):
    robot = without_wheels(case)
    robot.fit_fixes(5, std=3.0, stated=0.05)
    assert robot.drive(name).map.after(35.0).rms_m < 4.2  # the fixes' own error


@over(ROBOTS)
def test_an_accelerometer_whose_offset_steps_under_wheels(name, case):
    robot = GroundRobot(case)
    robot.imu.accel[during(robot.imu.t, 15.0), 0] += 1.5
    drive = robot.drive(name)
    assert drive.map.worst_m < 1.5
    assert drive.odom.worst_m < 0.3


@over(ROBOTS)
def test_an_accelerometer_that_invents_3_m_per_s_under_vio(name, case):
    robot = without_wheels(case)
    robot.fit_vio()
    robot.imu.accel[during(robot.imu.t, 15.0, 15.3), 0] += 10.0
    drive = robot.drive(name)
    assert drive.map.after(20.0).worst_m < 2.5
    assert abs(drive.map.place[-1] - drive.map.after(20.0).place[0]) < 0.2  # and no more is lost
