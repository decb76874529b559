"""Each mechanism at work on a simulated robot, beside the same run without it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.stories import FIELD, SECOND, Story, copy_of, each_of, pick, tell, winding

from fusion_ros.core.samples import ACCEL, EXTERNAL, FIX, IMU, MAG, SET_POSE, VECTOR, Samples
from fusion_ros.filter.state import GRAVITY
from fusion_ros.fusion import Estimates, Fusion, guard
from fusion_ros.geometry.earth import lla_from_enu
from fusion_ros.settings import load_settings
from fusion_ros.simulation import (
    DualAntenna,
    ExternalOdometry,
    Gnss,
    Imu,
    Magnetometer,
    Sensors,
    Wheels,
    aircraft,
    multicopter,
    simulate,
    spin,
    swaying,
    travel,
)
from fusion_ros.simulation.run import START_NS

MEMS = Imu(rate_hz=50.0, gyro_bias=(0.004, -0.003, 0.002), accel_bias=(0.05, -0.04, 0.08))
NOISY = replace(MEMS, gyro_noise=1e-3, accel_noise=0.02)
WHEELED = {"platform": "wheeled"}
INDOORS = {"datum": None}
UNLEARNED = {"inertial.learn_noise": False}
ONE_TURN = [(6, 0.0), (8, 0.3), (15, 0.3), (17, 0.0)]
XYZ = slice(VECTOR, VECTOR + 3)

full_filters = each_of("eskf", "ekf", "ukf")


def without(part, run, name="eskf", **story):
    """The story of `run`, with the sensors or constraints of these names out of the filter."""
    new_estimator, parts = guard.new_estimator, part.split()

    def with_the_others(*arguments):
        estimator = new_estimator(*arguments)
        whole = estimator.design
        sources = [it for it in whole.sources if it.name not in parts]
        constraints = [it for it in whole.constraints if it.__name__ not in parts]
        taken_out = len(whole.sources) + len(whole.constraints) - len(sources) - len(constraints)
        assert taken_out == len(parts)
        estimator.design = whole._replace(sources=sources, constraints=constraints)
        return estimator

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(guard, "new_estimator", with_the_others)
        return tell(run, name, **story)


def surging(duration_s):
    """A drive whose speed and course both keep changing."""
    return travel(
        duration_s,
        lambda t: np.clip((t - 2.0) / 4.0, 0.0, 1.0) ** 2 * (8.0 + 3.0 * np.sin(0.5 * t)),
        lambda t: 0.25 * np.sin(0.3 * t) * np.clip(t - 4.0, 0.0, 1.0),
        heading=0.5,
    )


def until(end_s, std):
    """A receiver that then falls silent for good."""
    return Gnss(std=std, outages=((end_s, np.inf),))


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def learned(story, name):
    return story.fusion.health()["estimate"][name]


def speed_error(story):
    return story.estimates.velocity - story.truth.velocity


def reckoning_error(story):
    """With no compass or fixes, `map` has its x axis where the robot first pointed."""
    turn = Rotation.from_euler("z", np.radians(story.yaw[0]) - story.truth.yaw[0])
    error = story.estimates.position - turn.apply(story.truth.position)
    return np.linalg.norm(error[story.t > 1.0, :2], axis=1).max()


@pytest.mark.parametrize("heading", [-2.6, 1.6, 3.1])
@pytest.mark.parametrize(
    "motion",
    [
        {"speed": [(2, 0.0), (4, 1.4)]},
        {"speed": 25.0, "lean": "bank", "current": (3.0, -4.0, 0.0)},
        {"speed": 0.0, "side_speed": [(2, 0.0), (6, 5.0)], "lean": "thrust"},
    ],
    ids=["at a walk", "in flight", "flying sideways"],
)
def test_motion_gives_the_heading(motion, heading):
    turns = [*ONE_TURN, (19, -0.3), (26, -0.3), (28, 0.0)]
    path = travel(35.0, turn_rate=turns, heading=heading, **motion)
    story = tell(simulate(path, Sensors(MEMS, gnss=Gnss(std=0.1))), "eskf")
    assert story.yaw_error[0] > 45.0
    assert story.yaw_error[story.t > 30.0].max() < 5.0


@pytest.mark.parametrize(
    ("faults", "limit"),
    [
        ({"accel_noise": 0.05, "gyro_noise": 3e-3}, 1.6),
        ({"accel_bias_walk": 0.02, "gyro_bias_walk": 1e-3}, 2.0),
    ],
    ids=["white", "walking"],
)
def test_the_noise_of_a_poor_imu_is_learned(faults, limit):
    run = simulate(winding(90.0), Sensors(replace(MEMS, **faults), gnss=Gnss(std=0.05)))

    def sigmas(story):
        std = np.sqrt(np.diagonal(story.estimates.velocity_cov, axis1=1, axis2=2))
        return rms((speed_error(story) / std)[story.t > 50.0])

    unlearned = without("BodyVelocityPrior", run, settings=UNLEARNED)  # which would hide the IMU
    assert sigmas(tell(run, "eskf")) < limit < sigmas(unlearned)


def test_the_noise_of_an_overconfident_receiver_is_learned():
    def mean_test_ratio(claimed_std, settings=None):
        run = simulate(winding(60.0), Sensors(MEMS, gnss=Gnss(std=0.6, claimed_std=claimed_std)))
        statuses = tell(run, "eskf", settings=settings).estimates.statuses
        return np.mean([each.test_ratio for each in statuses if each.time > 30.0])

    honest = mean_test_ratio(0.6)
    assert mean_test_ratio(0.5) < 1.5 * honest < mean_test_ratio(0.5, UNLEARNED)


@pytest.mark.parametrize(("lasts_s", "followed"), [(3.0, False), (np.inf, True)])
def test_fixes_that_jump_are_refused_for_a_while_but_not_for_ever(lasts_s, followed):
    run = simulate(winding(45.0), Sensors(MEMS, gnss=Gnss(std=0.3)))
    samples = copy_of(run)
    moved = pick(samples, FIX, 25.0, 25.0 + lasts_s)
    samples.rows[moved, XYZ] = lla_from_enu((20.0, 0.0, 0.0), samples.rows[moved, XYZ])
    story = tell(run, "eskf", samples)
    assert story.miss[(story.t > 20.0) & (story.t < 28.0)].max() < 2.0
    assert story.miss[story.t > 35.0] == pytest.approx(20.0 * followed, abs=1.0)
    assert story.yaw_error[story.t > 35.0].max() < 5.0


@full_filters
@pytest.mark.parametrize("latency_s", [0.0, 0.25])
def test_the_latency_of_the_fixes_is_estimated(name, latency_s):
    run = simulate(surging(50.0), Sensors(MEMS, gnss=Gnss(std=0.1, latency_s=latency_s)))
    story = tell(run, name)
    assert learned(story, "gnss_latency_s") == pytest.approx(latency_s, abs=0.03)
    assert rms(story.miss[story.t > 35.0]) < 0.3
    if latency_s:
        story = tell(run, name, settings={"inertial.estimate_latency": False})
        assert rms(story.miss[story.t > 35.0]) > 1.5


def test_the_receivers_velocity_steadies_poor_fixes():
    run = simulate(winding(40.0), Sensors(MEMS, gnss=Gnss(rate_hz=1.0, std=2.0, velocity_std=0.05)))
    aided, unaided = tell(run, "eskf"), without("velocity BodyVelocityPrior", run)
    late = aided.t > 20.0
    assert rms(speed_error(aided)[late, :2]) < 0.1 < 0.3 < rms(speed_error(unaided)[late, :2])


@pytest.mark.parametrize("scale", [0.95, 1.05])
def test_wheels_with_their_scale_learned_carry_it_through_an_outage(scale):
    """The scale alone would make 10 m of the 200 m that are driven without fixes."""
    path = travel(80.0, [(2, 0.0), (5, 5.0)], ONE_TURN)
    run = simulate(path, Sensors(NOISY, gnss=until(40.0, 0.1), wheel=Wheels(scale=scale)))
    aided, unaided = tell(run, "eskf", settings=WHEELED), without("wheel", run, settings=WHEELED)

    def along_track(story):
        error = (story.estimates.position - story.truth.position)[-1]
        return abs(story.truth.attitude[-1].apply(error, inverse=True)[0])

    assert learned(aided, "wheel_scale") == pytest.approx(scale, abs=0.005)
    assert along_track(aided) < 1.0 < 3.0 < along_track(unaided)


def test_no_sideslip_holds_the_course_though_the_imu_is_askew():
    """The 3.4° that it is not told of would make 14 m of the 240 m without fixes."""
    imu = replace(NOISY, rotation_rpy=(0.0, 0.03, 0.06))
    run = simulate(surging(80.0), Sensors(imu, gnss=until(50.0, 0.3)))
    settings = WHEELED | {"imu.rotation_rpy": None}
    assert tell(run, "eskf", settings=settings).miss[-1] < 3.0
    assert without("NoSideslip", run, settings=settings).miss[-1] > 10.0


def test_the_body_velocity_prior_is_learned_with_no_platform_set():
    run = simulate(surging(80.0), Sensors(NOISY, gnss=until(50.0, 0.3)))
    assert tell(run, "eskf").miss[-1] < 0.5 * without("BodyVelocityPrior", run).miss[-1]


def test_a_body_velocity_prior_that_stops_holding_is_given_up():
    """A multicopter that has flown nose first for a minute darts sideways, with no fixes."""
    path = travel(
        70.0,
        [(2, 0.0), (6, 6.0)],
        lambda t: 0.25 * np.sin(0.3 * t) * np.clip(t - 4.0, 0.0, 1.0),
        side_speed=[(62, 0.0), (65, 4.0)],
    )
    assert tell(simulate(path, Sensors(MEMS, gnss=until(60.0, 0.3))), "eskf").miss[-1] < 3.0


def learned_by(story, *blocks):
    filter = story.fusion._timeline.estimator.navigator.bank.leader.filter
    return [filter.state[filter._blocks[name] :][:size] for name, size in blocks]


def test_rotor_drag_is_learned_and_carries_a_multicopter_through_an_outage():
    """The simulated drag is 0.2 per second."""
    gnss = Gnss(std=0.3, outages=((55.0, np.inf),))
    run = simulate(multicopter(75.0).trajectory, Sensors(NOISY, Magnetometer(rate_hz=10.0), gnss))
    story = tell(run, "eskf")
    (compliance,) = learned_by(story, ("BodyVelocityPrior.compliance", 2))
    np.testing.assert_allclose(compliance, 1.0 / 0.2, rtol=0.1)
    assert story.miss[-1] < 0.7 * without("BodyVelocityPrior", run).miss[-1]


def test_the_wind_is_learned_from_a_wings_turns():
    run = simulate(aircraft(90.0).trajectory, Sensors(NOISY, gnss=Gnss(std=0.3)))
    (wind,) = learned_by(tell(run, "eskf"), ("BodyVelocityPrior.wind", 2))
    np.testing.assert_allclose(wind, (-3.0, 4.0), atol=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_car_that_starts_at_speed_takes_no_bend_for_the_gyros_bias(seed):
    path = travel(
        45.0, lambda t: 15.0 + 2.0 * np.sin(t / 6.0), lambda t: 0.05 * np.sin(t / 5.0), heading=seed
    )
    gnss = Gnss(rate_hz=1.0, std=0.5, wander_std=1.0)
    assert tell(simulate(path, Sensors(MEMS, gnss=gnss), seed=seed), "eskf").yaw_error[-1] < 4.0


def test_hard_iron_is_learned_as_the_robot_turns():
    """3.6 µT across 20 turn the compass by up to 10°."""
    compass = Magnetometer(rate_hz=10.0, field=FIELD, hard_iron=(3e-6, -2e-6, 0.0))
    path = travel(80.0, [(2, 0.0), (5, 3.0)], [(5, 0.0), (7, 0.25)])
    run = simulate(path, Sensors(MEMS, compass))
    story = tell(run, "eskf", settings={"mag.hard_iron": None, "datum": None})
    (iron,) = learned_by(story, ("mag.iron", 2))
    np.testing.assert_allclose(iron, (3.0, -2.0), atol=1.0)


def test_a_hard_shaken_accelerometer_is_trusted_less():
    """Shaken by 1 g for 3 s it reads 2 m/s² too little, as one does on a racing multicopter."""
    run = simulate(surging(50.0), Sensors(replace(MEMS, rate_hz=200.0), gnss=Gnss(std=0.3)))
    samples = copy_of(run)
    shaken = pick(samples, IMU, 40.0, 43.0)
    samples.rows[shaken, ACCEL : ACCEL + 3] += 6.0 * (-1.0) ** np.arange(shaken.sum())[:, None]
    samples.rows[shaken, ACCEL] -= 2.0
    story = tell(run, "eskf", samples)
    assert story.tilt_error[story.t > 40.0].max() < 1.5


def test_rest_holds_a_parked_robot_without_fixes():
    path = travel(60.0, [(2, 0.0), (5, 3.0), (20, 3.0), (24, 0.0)], ONE_TURN)
    run = simulate(path, Sensors(replace(MEMS, accel_vibration=0.2), gnss=until(28.0, 0.5)))
    assert tell(run, "eskf").miss[-1] < 0.5 < 2.0 < without("Rest", run).miss[-1]


@pytest.mark.parametrize("speed", [0.4, 2.0, 15.0])
def test_a_perfectly_smooth_cruise_is_not_taken_for_rest(speed):
    path = travel(50.0, [(2, 0.0), (8, speed)], ONE_TURN)
    story = tell(simulate(path, Sensors(MEMS, gnss=until(30.0, 0.05))), "eskf")
    assert np.linalg.norm(story.estimates.velocity[story.t > 20.0], axis=1).min() > 0.7 * speed


def test_gravity_holds_the_tilt_of_a_body_that_never_rests():
    path = swaying(spin(60.0, 0.05), 0.5, shift=(0.1, 0.1, 0.05), angles=(0.2, 0.2, 0.1))
    run = simulate(path, Sensors(MEMS))
    aided, unaided = tell(run, "eskf"), without("Gravity", run)
    assert aided.tilt_error[aided.t > 30.0].max() < 1.5 < 5.0 < unaided.tilt_error[-1]


@pytest.mark.parametrize(
    ("factor", "dip", "followed"),
    [(1.0, 0.0, True), (1.4, 0.0, False), (1.0, 0.35, False)],
    ids=["sound", "too strong", "wrong dip"],
)
def test_a_field_that_turns_is_followed_only_if_its_strength_and_dip_hold(factor, dip, followed):
    """The turn is too slow for the gyro to contradict it."""
    path = swaying(spin(60.0, 0.0), 0.5, angles=(0.05, 0.05, 0.2))
    run = simulate(path, Sensors(Imu(rate_hz=50.0), Magnetometer(rate_hz=10.0, field=FIELD)))
    samples = copy_of(run)
    bent = pick(samples, MAG, 40.0)
    turns = np.linspace((dip, 0.0), (dip, 0.15), bent.sum())
    field = factor * Rotation.from_euler("xz", turns).apply(FIELD)
    samples.rows[bent, XYZ] = run.truth.at(samples.stamp_ns[bent]).attitude.inv().apply(field)
    story = tell(run, "eskf", samples, INDOORS)
    assert (story.yaw_error[-1] > 2.0) == followed
    assert (story.rejected("mag").get("disturbed", 0) > 0.9 * bent.sum()) != followed
    assert story.tilt_error[story.t > 30.0].max() < 1.0


def test_a_compass_that_contradicts_the_motion_is_overruled():
    mag = Magnetometer(rate_hz=10.0, rotation_rpy=(0.0, 0.0, 1.0))
    run = simulate(surging(40.0), Sensors(MEMS, mag, Gnss(std=0.3)))
    story = tell(run, "eskf")
    assert story.yaw_error[-1] < 3.0 < 45.0 < without("gnss", run).yaw_error[-1]
    assert story.rejected("mag")["disagrees"] > 100


@full_filters
def test_smoothing_mends_the_start_from_before_the_heading_was_known(name):
    run = simulate(winding(40.0, heading=2.5), Sensors(MEMS, gnss=Gnss(std=0.3)))
    fusion = Fusion(load_settings(run.settings), name)
    smoothed = Story(run, fusion, Estimates.concatenate(list(fusion.smooth([run.samples]))))
    assert smoothed.yaw_error.max() < 6.0 < 90.0 < tell(run, name).yaw_error[0]
    assert smoothed.estimates.attitude_cov[:, 2, 2].max() < np.radians(10.0) ** 2


@full_filters
def test_external_odometry_as_motion_may_have_any_frame(name):
    external = ExternalOdometry(frame_position=(50.0, -20.0, 3.0), frame_yaw=2.0)
    run = simulate(winding(40.0, speed=1.0), Sensors(MEMS, external=external))
    assert reckoning_error(tell(run, name, settings=INDOORS)) < 0.75  # 2 % of the way
    assert np.isnan(without("external", run, name, settings=INDOORS).miss[-1])


@full_filters
def test_external_odometry_as_a_pose_places_the_robot_and_follows_a_loop_closure(name):
    run = simulate(winding(30.0, 1.0, heading=2.5), Sensors(MEMS, external=ExternalOdometry()))
    samples = copy_of(run)
    samples.rows[pick(samples, EXTERNAL, 20.0), VECTOR] += 2.0
    story = tell(run, name, samples, {"external.mode": "pose"})
    assert story.miss[(story.t > 1.0) & (story.t < 20.0)].max() < 0.1
    assert story.miss[story.t > 23.0] == pytest.approx(2.0, abs=0.1)
    assert story.yaw_error[story.t > 1.0].max() < 1.0
    assert story.odom_steps()[0] < 0.1


def test_two_antennas_give_the_heading_without_travel():
    run = simulate(spin(20.0, 0.1, (0.0, 0.0, 2.5)), Sensors(MEMS, heading=DualAntenna()))
    story = tell(run, "eskf")
    assert story.yaw_error[story.t > 1.0].max() < 2.0
    assert without("heading", run).yaw_error.min() > 90.0


@full_filters
@pytest.mark.parametrize("speed", [1.0, 5.0])
def test_an_indoor_robot_reckons_by_wheels_and_imu_alone(name, speed):
    run = simulate(winding(40.0, speed), Sensors(MEMS, wheel=Wheels(rate_hz=10.0)))
    story = tell(run, name, settings=WHEELED | INDOORS)
    assert reckoning_error(story) < 0.02 * speed * 36.5  # of the way driven
    assert story.fusion.health()["estimate"]["state"] != "aided"


def test_set_pose_moves_map_and_not_odom():
    run = simulate(winding(20.0, 1.0, heading=2.5), Sensors(MEMS, wheel=Wheels(rate_hz=10.0)))
    stamp_ns = START_NS + 10 * SECOND
    there = run.truth.at(np.array([stamp_ns]))
    pose = Samples.pose(SET_POSE, stamp_ns, there.position, there.quaternion, [0.1] * 3, 0.02)
    story = tell(run, "eskf", Samples.merge([run.samples, pose]), WHEELED | INDOORS)
    before, after = (story.t > 9.0) & (story.t < 9.9), story.t > 10.1
    assert story.miss[after].max() < 0.3 < 5.0 < story.miss[before].min()
    assert story.yaw_error[after].max() < 2.0
    assert story.odom_steps()[0] < 0.05 and story.odom_steps()[1] < 0.5


@pytest.mark.heavy
def test_gravity_is_estimated_only_if_that_is_set():
    """Rolling over tells an anomaly from the accelerometer's bias, and heaving from its scale."""
    anomaly = 0.01  # m/s²
    path = swaying(spin(90.0, 0.5, axis=(1.0, 0.0, 0.0)), 0.13, shift=(0.0, 0.0, 10.0))
    sensors = Sensors(Imu(accel_noise=1e-3), gnss=Gnss(std=0.005), heading=DualAntenna())
    run = simulate(path, sensors)
    samples = copy_of(run)
    imu = pick(samples, IMU)
    heavier = run.truth.at(samples.stamp_ns[imu]).attitude.inv().apply((0.0, 0.0, anomaly))
    samples.rows[imu, ACCEL : ACCEL + 3] += heavier

    def gravity(samples, estimate):
        settings = {"inertial.estimate_gravity": estimate, "imu.accel_noise": 1e-3}
        bank = tell(run, "eskf", samples, settings).fusion._timeline.estimator.navigator.bank
        return -bank.leader.filter.state[GRAVITY + 2]

    assert gravity(samples, False) == pytest.approx(gravity(run.samples, False), abs=1e-6)
    assert gravity(samples, True) - gravity(run.samples, True) == pytest.approx(anomaly, rel=0.3)


@pytest.mark.parametrize("blank", [np.nan, 0.0])
@pytest.mark.parametrize("name", ["eskf", "complementary"])
def test_external_odometry_may_give_a_twist_alone(name, blank):
    run = simulate(
        winding(20.0, speed=1.0, heading=0.0), Sensors(MEMS, external=ExternalOdometry())
    )
    samples = copy_of(run)
    samples.rows[pick(samples, EXTERNAL), VECTOR : VECTOR + 3] = blank
    story = tell(run, name, samples, {"datum": None})
    assert np.linalg.norm(story.estimates.odom_position[-1] - story.truth.position[-1]) < 1.0
