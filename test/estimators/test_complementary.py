"""What only the complementary filter has: its forms, its variants and the blend."""

from dataclasses import replace

import numpy as np
import pytest
from support.stories import FIELD, SECOND, Story, copy_of, pick, rotations, tell

from fusion_ros.core.samples import FIX, MAG, SET_POSE, VECTOR, Samples
from fusion_ros.estimators.attitude import belief
from fusion_ros.estimators.complementary import channel
from fusion_ros.fusion import Estimates, Fusion
from fusion_ros.settings import load_settings
from fusion_ros.simulation import (
    ExternalOdometry,
    Gnss,
    Imu,
    Magnetometer,
    Sensors,
    Wheels,
    boat,
    parked,
    simulate,
    swaying,
    travel,
    tumble,
)

NAME, G = "complementary", 9.80665
IMU = Imu(rate_hz=50.0, gyro_bias=(0.003, -0.002, 0.001), accel_bias=(0.05, -0.04, 0.08))
COMPASS = Magnetometer(rate_hz=20.0, field=FIELD)


def own(**values):
    return {f"complementary.{name}": value for name, value in values.items()}


def fed(values, gyro, accel, field=None):
    """Roll, pitch and yaw from readings at 100 Hz."""
    stamps = SECOND + np.arange(len(accel)) * SECOND // 100
    parts = [Samples.imu(stamps, gyro, accel)]
    parts += [] if field is None else [Samples.mag(stamps, field)]
    estimates = Fusion(load_settings(values), NAME).feed(Samples.merge(parts))
    return rotations(estimates.quaternion).as_euler("xyz")


def gravity_at_roll(roll):
    return G * np.column_stack([0.0 * roll, np.sin(roll), np.cos(roll)])


def winding(duration_s, heading=2.0, speed=8.0):
    def turn_rate(t):
        return 0.25 * np.sin(0.3 * t) * (t > np.pi / 0.3)

    return travel(duration_s, [(3, 0.0), (9, speed)], turn_rate, heading=heading)


def smoothed(run, samples=None):
    fusion = Fusion(load_settings(run.settings), NAME)
    pieces = fusion.smooth([run.samples if samples is None else samples])
    return Story(run, fusion, Estimates.concatenate(list(pieces)))


def rms(values):
    return np.sqrt(np.mean(values**2))


@pytest.mark.parametrize(("values", "alpha"), [({}, 0.93), ({"alpha": 0.99}, 0.99)])
def test_the_classic_form_is_the_textbook_recursion(values, alpha):
    reference = 0.4 * np.sin(np.arange(200) / 20.0)
    expected = [0.0]
    for angle in reference[1:]:
        expected.append(alpha * (expected[-1] + 0.02 * 0.01) + (1.0 - alpha) * angle)
    angles = fed(own(form="classic", **values), (0.02, 0.0, 0.0), gravity_at_roll(reference))
    np.testing.assert_allclose(angles[:, 0], expected, atol=1.1e-4)  # half a sample's turn


@pytest.mark.parametrize(
    ("values", "seconds"),
    [(own(form="classic", alpha=0.99), 0.995), (own(heading_time_constant=3.0), 3.0)],
)
def test_a_step_of_the_compass_is_followed_with_the_time_constant(values, seconds):
    yaw = np.where(np.arange(3000) < 2000, 0.0, 0.1)
    field = 1e-6 * np.column_stack([20 * np.sin(yaw), 20 * np.cos(yaw), np.full(3000, -40.0)])
    values = values | own(learn_bias=False)
    angles = fed(values, (0.0, 0.0, 0.0), gravity_at_roll(0.0 * yaw), field)
    assert angles[2000 + round(100 * seconds), 2] == pytest.approx(0.1 * (1 - 1 / np.e), abs=0.004)


@pytest.mark.parametrize("tau", [1.0, 3.0])
def test_a_set_time_constant_makes_the_tilt_a_butterworth_filter(tau):
    roll = np.where(np.arange(4000) < 3000, 0.0, 0.05)
    values = own(tilt_time_constant=tau, learn_bias=False)
    t = np.arange(1000) / 100.0 / tau
    expected = 0.05 * (1.0 - np.exp(-t) * (np.cos(t) + np.sin(t)))
    found = fed(values, (0.0, 0.0, 0.0), gravity_at_roll(roll))[3000:, 0]
    np.testing.assert_allclose(found, expected, atol=0.002)


def test_the_bias_is_not_learned_if_it_is_not_wanted():
    story = tell(simulate(parked(5.0), Sensors(IMU, COMPASS)), NAME, settings=own(learn_bias=False))
    assert not story.estimates.gyro_bias.any()


def test_the_gyros_scale_is_learned():
    imu = Imu(gyro_scale_error=(0.006, -0.005, 0.004))
    story = tell(simulate(tumble(90.0, lambda t: 2.0 * np.sin(0.5 * t)), Sensors(imu)), NAME)
    assert rms(story.tilt_error[story.t > 60.0]) < 0.25


@pytest.mark.parametrize("smooth", [False, True])
def test_no_magnetic_field_touches_the_tilt(smooth):
    run = simulate(tumble(20.0), Sensors(IMU, COMPASS))
    bent = copy_of(run)
    bent.rows[pick(bent, MAG), VECTOR] += np.linspace(0.0, 15e-6, pick(bent, MAG).sum())
    clean, spoilt = (smoothed(run, s) if smooth else tell(run, NAME, s) for s in (None, bent))
    assert np.abs(clean.yaw - spoilt.yaw).max() > 1.0
    np.testing.assert_allclose(spoilt.tilt_error, clean.tilt_error, atol=1e-5)


def test_the_gains_suit_the_motion():
    """Strolling to and fro is slow enough to get through a loop that suits a hand's shaking."""
    path = swaying(parked(80.0), 0.12, shift=(1.5, 1.0, 0.0), strength=[(3, 0.0), (10, 1.0)])
    run = simulate(path, Sensors(replace(IMU, accel_bias=(0, 0, 0))))
    suited, fixed = (tell(run, NAME, settings=own(tilt_time_constant=tau)) for tau in (0.0, 3.0))
    assert rms(suited.tilt_error[suited.t > 30.0]) < 0.4 * rms(fixed.tilt_error[fixed.t > 30.0])


@pytest.mark.parametrize("velocity_std", [None, 0.05])
def test_the_course_gives_the_heading_only_if_asked(velocity_std):
    sensors = Sensors(IMU, gnss=Gnss(std=0.1, velocity_std=velocity_std))
    run = simulate(travel(15.0, 2.0, heading=2.5), sensors)
    assert tell(run, NAME, settings=own(use_course=True)).yaw_error[-1] < 3.0
    assert tell(run, NAME).estimates.attitude_cov[-1, 2, 2] > 3.0


def test_the_course_is_not_used_at_a_crawl():
    sensors = Sensors(IMU, gnss=Gnss(std=0.01, velocity_std=0.01))
    run = simulate(travel(15.0, 0.3, heading=2.5), sensors)
    assert tell(run, NAME, settings=own(use_course=True)).estimates.attitude_cov[-1, 2, 2] > 3.0
    slower = own(use_course=True, course_min_speed=0.2)
    assert tell(run, NAME, settings=slower).yaw_error[-1] < 3.0


def test_reversing_does_not_flip_a_heading_from_the_course():
    path = travel(30.0, [(2, 0.0), (5, 4.0), (12, 4.0), (18, -3.0)], heading=-1.0)
    run = simulate(path, Sensors(IMU, gnss=Gnss(std=0.1, velocity_std=0.05)))
    story = tell(run, NAME, settings=own(use_course=True))
    assert story.yaw_error[story.t > 8.0].max() < 4.0


@pytest.mark.parametrize(("heading", "speed"), [(2.0, 8.0), (-3.1, -6.0)])
def test_the_blend_finds_the_heading_and_beats_the_fixes(heading, speed):
    story = tell(simulate(winding(50.0, heading, speed), Sensors(IMU, gnss=Gnss(std=0.5))), NAME)
    late = story.t > 25.0
    assert story.yaw_error[late].max() < 4.0
    assert rms(story.miss[late]) < 0.45  # the fixes' is 0.71
    assert rms((story.estimates.velocity - story.truth.velocity)[late]) < 0.2
    assert 0.5 < rms(story.miss[late] / np.sqrt(2 * story.estimates.position_cov[late, 0, 0])) < 1.5


def test_the_blend_coasts_round_a_bend_and_smoothing_closes_the_gap():
    run = simulate(winding(60.0), Sensors(IMU, gnss=Gnss(std=0.2, outages=((40.0, 48.0),))))
    story, smooth = tell(run, NAME), smoothed(run)
    gap = (story.t > 40.0) & (story.t < 48.0)
    assert story.miss[gap].max() < 5.0  # straight on, it would be 40 m off
    assert smooth.miss[gap].max() < 0.5 * story.miss[gap].max()


def test_spikes_are_refused_and_a_lasting_jump_is_followed():
    run = simulate(winding(45.0), Sensors(IMU, gnss=Gnss()))
    samples = copy_of(run)
    samples.rows[pick(samples, FIX, 20.0, 22.0) | pick(samples, FIX, 30.0), VECTOR] += 3e-4
    story = tell(run, NAME, samples)
    assert story.miss[(story.t > 15.0) & (story.t < 30.0)].max() < 2.0
    assert story.miss[-1] == pytest.approx(33.4, abs=2.0)


def test_motion_overrules_a_wrong_compass():
    run = simulate(
        winding(40.0), Sensors(IMU, replace(COMPASS, field=(9e-6, 20e-6, -40e-6)), Gnss())
    )
    story = tell(run, NAME)
    assert story.yaw_error[story.t < 3.0].min() > 15.0
    assert story.yaw_error[story.t > 25.0].max() < 4.0


def test_a_long_outage_does_not_run_away():
    path = travel(120.0, [(3, 0.0), (6, 2.0), (15, 2.0), (18, 0.0)])
    story = tell(simulate(path, Sensors(IMU, gnss=Gnss(outages=((25.0, 999.0),)))), NAME)
    assert story.miss[-1] < min(10.0, 3.0 * np.sqrt(story.estimates.position_cov[-1, 0, 0]))


@pytest.mark.parametrize(
    "aid", [{"wheel": Wheels()}, {"external": ExternalOdometry(frame_yaw=2.0)}]
)
def test_odometry_alone_gives_a_velocity_and_no_place(aid):
    story = tell(simulate(winding(30.0, heading=0.0, speed=3.0), Sensors(IMU, **aid)), NAME)
    assert rms((story.estimates.velocity - story.truth.velocity)[story.t > 5.0]) < 0.1
    assert np.isnan(story.estimates.position).all()


def test_a_pose_that_is_set_is_taken_at_its_word():
    run = simulate(parked(4.0), Sensors(IMU))
    wxyz = (np.cos(0.5), 0.0, 0.0, np.sin(0.5))
    pose = Samples.pose(SET_POSE, run.samples.stamp_ns[150], (3, 4, 0), wxyz, (0.1,) * 3, 0.05)
    story = tell(run, NAME, Samples.merge([run.samples, pose]))
    np.testing.assert_allclose(story.estimates.position[-1], (3, 4, 0), atol=0.1)
    assert story.yaw[-1] == pytest.approx(np.degrees(1.0), abs=0.5)


def test_a_channel_is_the_complex_kalman_filter():
    rng = np.random.default_rng(0)
    root, (value, by_turn, h) = (rng.normal(size=(n, 4, 2)) @ (1, 1j) for n in (4, 3))
    covariance, z = root @ root.conj().T, np.zeros(channel.SIZE, complex)
    z[:20] = np.column_stack([covariance, value]).ravel()

    channel.advance(z, channel.LEVEL, 0.1, tuple(by_turn))
    expected, doubt = channel.expect(z, channel.LEVEL, tuple(h))
    channel.pull(z, channel.LEVEL, tuple(h), 2j - expected, doubt + 0.5)

    f = np.column_stack([[[1, 0.1, 0.005], [0, 1, 0.1], [0, 0, 1], [0, 0, 0]], by_turn])
    value, covariance = f @ value, f @ covariance @ f.conj().T
    gain = covariance @ h.conj() / (h @ covariance @ h.conj() + 0.5)
    found = z[:20].reshape(4, 5)
    np.testing.assert_allclose(found[:, 4], value + gain * (2j - h @ value), atol=1e-12)
    np.testing.assert_allclose(
        found[:, :4], covariance - np.outer(gain, h @ covariance), atol=1e-12
    )


def test_walking_in_circles_is_taken_for_neither_tilt_nor_bias():
    def turn_rate(t):
        return 0.5 + 0.3 * np.sin(0.4 * t)

    story = tell(simulate(travel(50.0, 2.0, turn_rate), Sensors(Imu(rate_hz=50.0))), NAME)
    assert story.tilt_error[story.t > 35.0].max() < 0.5  # the force leans by up to 9°
    assert np.abs(story.estimates.gyro_bias[-1]).max() < 0.002


def test_waves_teach_no_bias_about_the_vertical():
    path, sensors = boat(60.0)
    story = tell(simulate(path, Sensors(replace(sensors.imu, gyro_bias=(0, 0, 0)))), NAME)
    assert abs(story.estimates.gyro_bias[-1, 2]) < 0.002


def test_a_belief_is_a_kalman_filter_for_any_gain():
    rng = np.random.default_rng(0)
    root, (mean, row, h, gain) = rng.normal(size=(5, 5)), rng.normal(size=(4, 5))
    found = belief.new(np.ones(5))
    found[:5], found[belief.MEAN], found[belief.H] = root @ root.T, mean, row
    belief.couple(found, 2)
    found[belief.H] = h
    expected, variance = belief.expect(found)
    found[belief.GAIN] = gain
    belief.correct(found, 3.0 - expected, variance + 0.5)

    f = (np.eye(5) - np.outer(gain, h)) @ (np.eye(5) + np.outer(np.eye(5)[2], row))
    covariance = f @ root @ root.T @ f.T + 0.5 * np.outer(gain, gain)
    np.testing.assert_allclose(found[:5], covariance, atol=1e-12)
    np.testing.assert_allclose(found[belief.MEAN], mean + gain * (3.0 - h @ mean), atol=1e-12)
