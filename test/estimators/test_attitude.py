"""The mechanisms that the complementary filter and the attitude EKF both have."""

from dataclasses import replace

import numpy as np
import pytest
from support.stories import FIELD, Story, copy_of, pick, tell

from fusion_ros.core.samples import ACCEL, MAG, VECTOR
from fusion_ros.fusion import Estimates, Fusion
from fusion_ros.simulation import (
    DualAntenna,
    Imu,
    Magnetometer,
    Sensors,
    aircraft,
    parked,
    simulate,
    spin,
    swaying,
    travel,
    tumble,
)

IMU = Imu(rate_hz=50.0)
COMPASS = Magnetometer(rate_hz=20.0, field=FIELD)
NO_PLACE = {"datum": None}  # and so no declination

pytestmark = pytest.mark.parametrize("name", ["complementary", "attitude_ekf"])


def biased(*bias):
    return replace(IMU, gyro_bias=bias)


def with_magnet(run, name, begin, end, microtesla):
    samples = copy_of(run)
    samples.rows[pick(samples, MAG, begin, end), VECTOR : VECTOR + 3] += np.multiply(
        microtesla, 1e-6
    )
    return tell(run, name, samples, NO_PLACE)


def smoothed(run, name):
    fusion = Fusion(filter=name)
    return Story(run, fusion, Estimates.concatenate(list(fusion.smooth([run.samples]))))


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_at_rest_the_bias_about_the_vertical_is_learned_too(name):
    story = tell(simulate(parked(20.0), Sensors(biased(0.01, -0.02, 0.015))), name)
    np.testing.assert_allclose(story.estimates.gyro_bias[-1], (0.01, -0.02, 0.015), atol=3e-4)
    assert np.ptp(story.yaw[story.t > 3.0]) < 0.3


def test_a_slow_steady_turn_is_no_bias(name):
    story = tell(simulate(spin(20.0, np.radians(3.0)), Sensors(IMU)), name)
    assert story.yaw_error[-1] < 1.0


def test_in_motion_the_bias_is_learned_from_gravity(name):
    story = tell(simulate(tumble(60.0, 0.5), Sensors(biased(0.03, -0.04, 0.02))), name)
    np.testing.assert_allclose(story.estimates.gyro_bias[-1], (0.03, -0.04, 0.02), atol=0.003)
    assert story.tilt_error[story.t > 40.0].max() < 1.0


def test_in_a_level_turn_the_bias_is_learned_from_the_compass(name):
    run = simulate(spin(90.0, 0.3), Sensors(biased(0.0, 0.0, 0.02), COMPASS))
    story = tell(run, name, settings=NO_PLACE)
    assert story.estimates.gyro_bias[-1, 2] == pytest.approx(0.02, abs=0.002)
    assert story.yaw_error[-1] < 1.5


def test_shaking_averages_out(name):
    path = swaying(parked(30.0), 2.0, shift=(0.06, 0.04, 0.05))
    story = tell(simulate(path, Sensors(biased(0.005, -0.005, 0.0))), name)
    assert story.tilt_error[story.t > 20.0].max() < 0.6  # the shaking is as strong as gravity


def test_a_clipped_accelerometer_casts_no_doubt_on_the_gyro(name):
    trot = swaying(parked(20.0), 3.0, shift=(0.02, 0.0, 0.035), angles=(0.1, 0.2, 0.0))
    run = simulate(trot, Sensors(Imu()))
    samples = copy_of(run)
    samples.rows[:, ACCEL + 2] = np.minimum(samples.rows[:, ACCEL + 2], 19.6)
    whole, clipped = tell(run, name), tell(run, name, samples)
    assert clipped.fusion.health()["inputs"]["imu"]["clipped"] > 200
    variances = [story.estimates.attitude_cov[-1, 0, 0] for story in (whole, clipped)]
    assert variances[1] < 1.5 * variances[0]
    assert clipped.tilt_error[clipped.t > 15.0].max() < 2.0


def test_tilt_survives_sustained_acceleration(name):
    path = travel(35.0, [(15, 0.0), (25, 25.0)])
    story = tell(simulate(path, Sensors(biased(0.003, -0.002, 0.001))), name)
    assert story.tilt_error[story.t > 10.0].max() < 2.0  # the force leans by 21°


def test_tilt_survives_banked_turns_that_are_never_preceded_by_rest(name):
    path, sensors = aircraft(90.0)
    story = tell(simulate(path, Sensors(replace(sensors.imu, rate_hz=50.0))), name)
    assert rms(story.tilt_error) < 4.0  # the accelerometer shows none of the 25° of bank


def test_a_tilt_that_the_gyro_never_saw_is_found(name):
    run, tipped = (simulate(parked(50.0, rpy), Sensors(IMU)) for rpy in ((0, 0, 0), (0.7, 0, 0)))
    samples = copy_of(tipped)
    samples.rows[:500] = run.samples.rows[:500]
    assert tell(tipped, name, samples).tilt_error[-1] < 1.0


def test_a_short_gap_is_bridged_and_owned_to(name):
    path = spin(10.0, [(3, 0.0), (4, 0.5)])
    story = tell(simulate(path, Sensors(replace(IMU, outages=((6.0, 6.4),)))), name)
    after, variance = np.sum(story.t < 6.0), story.estimates.attitude_cov[:, 0, 0]
    assert story.yaw_error[-1] < 1.0  # it turned by 11° in the gap
    assert variance[after] > variance[after - 1]


def test_a_field_of_the_wrong_strength_is_refused(name):
    story = with_magnet(simulate(parked(30.0), Sensors(IMU, COMPASS)), name, 15, 25, (4, 0, -12))
    assert story.yaw_error[story.t > 5.0].max() < 0.7
    assert story.rejected("mag")["disturbed"] >= 200


def test_a_field_that_turns_when_the_gyro_does_not_is_refused(name):
    story = with_magnet(simulate(parked(30.0), Sensors(IMU, COMPASS)), name, 15, 25, (20, -20, 0))
    assert story.yaw_error[story.t > 5.0].max() < 0.7


def test_a_start_beside_a_magnet_is_got_over(name):
    run = simulate(spin(30.0, 0.4), Sensors(IMU, COMPASS))
    story = with_magnet(run, name, 0, 3, (20, 0, 10))
    assert story.yaw_error[story.t < 3.0].max() > 20.0
    assert story.yaw_error[story.t > 15.0].max() < 2.0


def test_hard_iron_is_learned_by_turning(name):
    compass = replace(COMPASS, hard_iron=(8e-6, -6e-6, 0.0))  # up to 30° of heading
    run = simulate(spin(45.0, [(3, 0.0), (4, 0.5)]), Sensors(IMU, compass))
    story = tell(run, name, settings=NO_PLACE)
    assert story.yaw_error[story.t < 3.0].min() > 20.0
    assert story.yaw_error[story.t > 35.0].max() < 4.0
    assert story.fusion.health()["estimate"]["mag_hard_iron_t"] == pytest.approx(1e-5, rel=0.1)


def test_a_late_magnetometer_is_timed(name):
    path = spin(40.0, lambda t: 4.0 * np.sin(6.0 * t), axis=(1.0, 1.0, 1.0))
    run = simulate(path, Sensors(Imu(), replace(COMPASS, rate_hz=50.0, latency_s=0.02)))
    learned = tell(run, name, settings=NO_PLACE).fusion.health()["estimate"]
    assert learned["mag_lag_s"] == pytest.approx(0.02, abs=0.008)


def test_two_antennas_lead_and_a_wrong_compass_takes_over_without_a_jump(name):
    compass = replace(COMPASS, field=(5e-6, 20e-6, -40e-6))  # 14° off
    sensors = Sensors(IMU, compass, heading=DualAntenna(outages=((20.0, 99.0),)))
    story = tell(simulate(parked(45.0, (0, 0, 1.0)), sensors), name, settings=NO_PLACE)
    assert story.yaw_error[story.t > 5.0].max() < 1.5


def test_the_reported_tilt_and_heading_are_honest(name):
    imu = replace(biased(0.004, -0.003, 0.002), accel_bias=(0.04, -0.03, 0.05))
    path = swaying(tumble(40.0, 0.5), 0.5, shift=(0.1, 0.1, 0.05))
    run = simulate(path, Sensors(imu, replace(COMPASS, hard_iron=(5e-7, -5e-7, 0.0))))
    story = tell(run, name, settings=NO_PLACE)
    sigma = np.degrees(np.sqrt(np.diagonal(story.estimates.attitude_cov, axis1=1, axis2=2)))
    assert np.mean(story.tilt_error < 3.0 * sigma[:, 0]) > 0.95
    assert np.all(sigma[-1] < (3.0, 3.0, 6.0))


def test_smoothing_mends_the_start(name):
    path = swaying(tumble(40.0, 0.5), 0.4, shift=(0.3, 0.3, 0.1))
    compass = replace(COMPASS, outages=((0.0, 10.0),))
    run = simulate(path, Sensors(biased(0.02, -0.02, 0.01), compass))
    causal, story = tell(run, name, settings=NO_PLACE), smoothed(run, name)
    np.testing.assert_array_equal(story.estimates.stamp_ns, causal.estimates.stamp_ns)
    assert rms(story.tilt_error) < 0.4 * rms(causal.tilt_error)
    assert story.yaw_error[0] < 3.0
    np.testing.assert_allclose(story.estimates.gyro_bias[0], (0.02, -0.02, 0.01), atol=0.004)


def test_smoothing_has_no_seams_between_its_pieces(name, monkeypatch):
    run = simulate(tumble(6.0), Sensors(IMU, COMPASS))
    whole = smoothed(run, name).estimates.rows
    monkeypatch.setattr("fusion_ros.estimators.attitude.two_way._PIECE", 47)
    np.testing.assert_array_equal(smoothed(run, name).estimates.rows, whole)
