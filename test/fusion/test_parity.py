"""Faults that the filter absorbs, and that only sensors held against each other show."""

import numpy as np
import pytest
from support import ground
from support.ground import Case, GroundRobot, during

from fusion_ros import Fusion, Samples
from fusion_ros import simulation as sim
from fusion_ros.core import samples as s
from fusion_ros.settings import load_settings

pytestmark = pytest.mark.heavy

DRIVE = Case(ground.STOP_AND_GO.but(speed=1.0, until_s=36.0), seed=3, heading_deg=40.0)
NAMES = "imu", "wheel", "gnss", "velocity", "heading"


def concerns_of(samples, settings, piece=None):
    fusion = Fusion(load_settings(settings), topics={s.kind_of(it): f"<{it}>" for it in NAMES})
    for first in range(0, len(samples), piece or len(samples)):
        fusion.feed(samples[first : first + (piece or len(samples))])
    return fusion.health(whole_run=True)["verdict"]["concerns"]


def named(concerns):
    return {name for name in NAMES if f"<{name}>" in " ".join(concerns)}


def driven(*changes, case=DRIVE):
    robot = GroundRobot(case, imu_hz=25)
    for change in changes:
        change(robot)
    return concerns_of(robot.samples(), robot.settings)


def doubled(robot):
    robot.wheels.twist[:, 0] *= 2.0


def spinning(robot):
    robot.wheels.twist[during(robot.wheels.t, 19.0, 29.0), 0] += 0.6


def sideways(robot):
    robot.imu.accel = robot.imu.accel[:, [1, 0, 2]] * (-1, 1, 1)
    robot.imu.gyro = robot.imu.gyro[:, [1, 0, 2]] * (-1, 1, 1)


def veering(robot):
    robot.imu.gyro[robot.imu.t > 15.0, 2] += np.radians(4.0)


def hopping(robot):
    robot.fit_fixes(2, std=2.5, stated=1.0)


def frozen(robot):
    robot.fit_fixes(1, std=1.5)
    robot.fixes.lla[20:] = robot.fixes.lla[20]


@pytest.mark.parametrize(
    ("change", "sensors", "words"),
    [
        (doubled, {"wheel", "imu"}, "times as much as the IMU feels"),
        (spinning, {"wheel"}, "has jumped"),
        (sideways, {"imu"}, "away from the way that the wheels drive"),
        (hopping, {"gnss"}, "hops about"),
        (frozen, {"gnss"}, "is frozen"),
    ],
)
def test_a_fault_that_passes_every_gate_is_named(change, sensors, words):
    assert named([text for text in driven(change) if words in text]) == sensors


def test_a_gyro_that_turns_while_the_wheels_go_straight_is_named_with_them():
    (concern,) = driven(veering, case=DRIVE.but(legs=((4, 1, 1.5), (27, 1, 0)), speed=0.4))
    assert named([concern]) == {"imu", "wheel"} and "more than the wheels allow" in concern


def test_a_track_tells_that_the_wheels_have_the_wrong_scale_and_not_the_imu():
    assert named(driven(doubled, GroundRobot.fit_rtk)) == {"wheel"}


def test_a_heading_that_is_92_degrees_out_is_named_with_its_angle():
    def turned(robot):
        robot.fit_two_antennas()
        robot.heading.yaw += np.radians(92.0)

    concerns = driven(GroundRobot.fit_rtk, turned)
    (concern,) = (text for text in concerns if "The heading from <heading> is" in text)
    assert float(concern.split(" is ")[1].split("°")[0]) == pytest.approx(92.0, abs=4.0)


def test_late_and_held_wheels_and_an_accelerometer_with_gravity_alone_are_no_leap():
    def held(robot):
        robot.fit_wheels(rate_hz=21, late_s=0.2)
        robot.wheels.twist = robot.wheels.twist[np.arange(len(robot.wheels.t)) // 7 * 7]

    def numb(robot):
        robot.imu.accel[:] = 0.0, 0.0, ground.GRAVITY

    for change in held, numb:
        assert not any("felt no" in text or "IMU feels" in text for text in driven(change))


def flown(change, piece=None):
    trajectory = sim.travel(30.0, speed=[(2, 0), (8, 12), (18, 12), (22, 9), (26, 12)], heading=1.0)
    gnss = sim.Gnss(std=0.5, velocity_std=0.1)
    run = sim.simulate(trajectory, sim.Sensors(sim.Imu(rate_hz=25.0), gnss=gnss), seed=1)
    rows, t = run.samples.rows.copy(), (run.samples.stamp_ns - run.samples.stamp_ns[0]) / 1e9
    change(rows, rows[:, s.KIND], t)
    return concerns_of(Samples(run.samples.stamp_ns, rows), run.settings, piece)


def test_a_velocity_in_the_wrong_axes_is_named_however_the_samples_are_split():
    def turned(rows, kinds, t):
        rows[kinds == s.VELOCITY, 2:4] = rows[kinds == s.VELOCITY][:, [3, 2]] * (-1, 1)

    concerns = flown(turned)
    assert named([text for text in concerns if "90° away from the track" in text]) == {"velocity"}
    assert flown(turned, piece=7) == concerns


def test_fixes_that_drift_against_their_own_velocity_clear_the_imu():
    def drifting(rows, kinds, t):
        rows[kinds == s.FIX, s.VECTOR] += np.maximum(t[kinds == s.FIX] - 12.0, 0.0) / 111e3

    assert named(flown(drifting)) == {"gnss", "velocity"}


def test_a_vehicle_that_always_speeds_sideways_has_its_imu_turned():
    def turned(rows, kinds, t):
        for x in s.GYRO, s.ACCEL:
            rows[kinds == s.IMU, x : x + 2] = rows[kinds == s.IMU][:, [x + 1, x]] * (-1, 1)

    assert not flown(lambda *_: None)
    (concern,) = flown(turned)
    assert "<imu>" in concern and "imu.rotation_rpy" in concern and "always travels" in concern
