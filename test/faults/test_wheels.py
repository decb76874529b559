"""Wheel odometry that lies."""

import numpy as np
import pytest
from support.stories import copy_of, pick, position_filters, seconds, tell

from fusion_ros.core.samples import ACCEL, IMU, VECTOR, WHEEL
from fusion_ros.core.track import Outcome
from fusion_ros.simulation import Gnss, Imu, Magnetometer, Sensors, Wheels, simulate, travel

SENSORS = Sensors(Imu(rate_hz=50.0), Magnetometer(rate_hz=10.0), Gnss(std=0.02), wheel=Wheels())
WHEELED = {"platform": "wheeled"}


@position_filters
def test_wheels_that_spin_while_the_robot_is_parked(name):
    speed = [(2, 0.0), (4, 1.0), (14, 1.0), (16, 0.0), (32, 0.0), (34, 1.0)]
    run = simulate(travel(38.0, speed), SENSORS)
    samples = copy_of(run)
    samples.rows[pick(samples, WHEEL, 20.0, 30.0), VECTOR] = 0.5
    story = tell(run, name, samples, WHEELED)
    assert story.miss[story.t > 18.0].max() < 0.2

    scales = [
        tell(run, name, samples[seconds(samples) < end], WHEELED).fusion.health()["estimate"]
        for end in (20.0, 31.0)
    ]
    assert scales[1].get("wheel_scale", 1.0) == pytest.approx(
        scales[0].get("wheel_scale", 1.0), abs=0.002
    )
    again = [v.outcome for v in story.estimates.statuses if v.kind == WHEEL and v.time > 32.0]
    assert again and np.mean(np.equal(again, Outcome.ACCEPTED)) > 0.95


@position_filters
def test_a_speed_that_stays_positive_in_reverse(name):
    run = simulate(travel(35.0, [(2, 0.0), (4, 1.0), (15, 1.0), (19, -1.0)], heading=2.0), SENSORS)
    samples = copy_of(run)
    wheels = pick(samples, WHEEL)
    samples.rows[wheels, VECTOR] = np.abs(samples.rows[wheels, VECTOR])
    story = tell(run, name, samples, WHEELED)
    assert story.rejected("wheel")["wrong_sign"] > 200
    assert story.warned("wheel/odometry", "wrong sign")
    assert story.yaw_error[story.t > 10.0].max() < 5.0
    assert story.miss[story.t > 10.0].max() < 0.3


@position_filters
def test_a_twist_given_in_the_odom_frame(name):
    path = travel(
        40.0, [(2, 0.0), (4, 1.0)], [(12, 0.0), (13, 0.3), (22, 0.3), (23, 0.0)], heading=1.0
    )
    run = simulate(path, SENSORS)
    samples = copy_of(run)
    wheels = pick(samples, WHEEL)
    turned = run.truth.at(samples.stamp_ns[wheels]).yaw - 1.0
    speed = samples.rows[wheels, VECTOR]
    samples.rows[wheels, VECTOR : VECTOR + 2] = np.c_[
        speed * np.cos(turned), speed * np.sin(turned)
    ]
    story = tell(run, name, samples, WHEELED)
    assert story.rejected("wheel")["wrong_frame"] > 100
    assert story.warned("wheel/odometry", "odom frame")
    assert story.yaw_error[story.t > 10.0].max() < 10.0
    assert story.miss[story.t > 10.0].max() < 0.3


@pytest.mark.parametrize("robot", ["steered at base_link", "mecanum"])
def test_a_twist_with_a_true_sideways_part_is_kept(robot):
    path = travel(40.0, [(1, 0.0), (3, 1.0)], lambda t: 0.4 * np.sin(0.5 * t))
    run = simulate(path, Sensors(Imu(rate_hz=20.0), wheel=Wheels()))
    samples = copy_of(run)
    wheels = pick(samples, WHEEL)
    truth = run.truth.at(samples.stamp_ns[wheels])
    if robot == "mecanum":  # it goes straight on while it turns
        samples.rows[wheels, VECTOR : VECTOR + 2] = np.c_[np.cos(truth.yaw), -np.sin(truth.yaw)]
    else:
        samples.rows[wheels, VECTOR + 1] = 1.2 * truth.rate[:, 2]
    assert "wrong_frame" not in tell(run, "attitude_ekf", samples).rejected("wheel")


def test_a_spike_in_the_wheels_speed_is_not_published():
    """A driver that divides counts by the time between two bunched messages gives such spikes."""
    run = simulate(travel(8.0, [(1, 0.0), (2, 1.0)]), Sensors(Imu(rate_hz=50.0), wheel=Wheels()))
    samples = copy_of(run)
    samples.rows[np.flatnonzero(pick(samples, WHEEL, 6.0))[:2], VECTOR] = 8.0
    story = tell(run, "eskf", samples, WHEELED)
    assert np.linalg.norm(story.estimates.velocity[story.t > 3.0], axis=1).max() < 2.0


@pytest.mark.parametrize("late_s", [0.15, 0.4])
def test_wheels_that_come_late_are_counted_once_each(late_s):
    run = simulate(travel(5.0, [(1, 0.0), (2, 1.0)]), Sensors(Imu(rate_hz=50.0), wheel=Wheels()))
    arrival = seconds(run.samples) + late_s * pick(run.samples, WHEEL)
    story = tell(run, "eskf", run.samples[np.argsort(arrival, kind="stable")], WHEELED)
    wheel = story.fusion.health()["inputs"]["wheel"]
    assert 0.8 * wheel["received"] < wheel["accepted"] <= wheel["received"]


def test_a_robot_that_rocks_is_not_taken_for_wheels_of_the_wrong_sign():
    """The mast swings one way while the wheels are pushed a little the other."""
    run = simulate(travel(14.0, [(1, 0.0), (2, 0.2)]), Sensors(Imu(rate_hz=50.0), wheel=Wheels()))
    samples, phase = copy_of(run), 5.0 * (seconds(run.samples) - 4.0)
    imu, wheels = pick(samples, IMU, 4.0), pick(samples, WHEEL, 4.0)
    samples.rows[imu, ACCEL] += 2.0 * np.cos(phase[imu])
    samples.rows[wheels, VECTOR] -= 0.02 * np.sin(phase[wheels])
    assert not tell(run, "eskf", samples, WHEELED).warned("changes against")
