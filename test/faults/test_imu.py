"""Units, signs, mounting and bad samples of the IMU."""

import re

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from support.stories import (
    bias_filters,
    copy_of,
    degrees_between,
    every_filter,
    imu_count,
    pick,
    position_filters,
    tell,
)

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import ACCEL, GYRO, IMU, STATUS, SensorFrame, StaticTransform
from fusion_ros.simulation import (
    Gnss,
    Imu,
    Magnetometer,
    Sensors,
    Wheels,
    parked,
    simulate,
    spin,
    steady_turn,
    swaying,
    travel,
    tumble,
)

G = 9.80665
NO_MOUNTING = {"imu.rotation_rpy": None, "imu.position": None}
WINDING = travel(
    30.0,
    speed=[(2, 0.0), (4, 2.0)],
    turn_rate=[(4, 0.0), (5, 0.3), (12, 0.3), (14, -0.3), (22, -0.3), (23, 0.2)],
)


def scaled(run, first, factor):
    samples = copy_of(run)
    samples.rows[pick(samples, IMU), first : first + 3] *= factor
    return samples


def advice(text, setting):
    return yaml.safe_load(re.search(rf"`{setting}` to (\[.*?\]|\S+?)\.?(\s|$)", text)[1])


@every_filter
@pytest.mark.parametrize(("unit", "factor"), [("g", 1 / G), ("milli-g", 1000 / G)])
def test_acceleration_in_other_units(name, unit, factor):
    run = simulate(tumble(3.0), Sensors())
    samples = scaled(run, ACCEL, factor)
    story = tell(run, name, samples)
    assert len(story.estimates) == 0
    assert story.fusion.health()["estimate"]["level"] == "error"
    assert story.warned("imu/data_raw", f"looks like {unit}.")
    scale = advice(story.fusion.blocked.text, "imu.accel_scale")
    mended = tell(run, name, samples, {"imu.accel_scale": scale})
    assert mended.tilt_error[-1] < 1.0
    assert not mended.warnings


@pytest.mark.parametrize(
    ("trajectory", "sensors", "within_s"),
    [
        (tumble(8.0, 0.5), Sensors(), 3.0),
        (tumble(8.0, 3.0), Sensors(), 1.0),
        (spin(8.0, 0.3), Sensors(), 1.0),
        (swaying(parked(12.0), 0.3, angles=(0.1, 0.05, 0.0)), Sensors(), 6.0),
        (parked(12.0), Sensors(Imu(gyro_bias=(0.008, -0.005, 0.0))), 8.0),
        (steady_turn(12.0, 0.11, 1.0), Sensors(wheel=Wheels(yaw_rate_std=0.001)), 6.0),
        (steady_turn(50.0, 0.08, 4.0), Sensors(gnss=Gnss()), 45.0),
    ],
    ids=["tumble", "fast", "spin", "sway", "bias at rest", "wheels", "track"],
)
def test_rates_in_degrees(trajectory, sensors, within_s):
    run = simulate(trajectory, sensors)
    samples = scaled(run, GYRO, 180 / np.pi)
    story = tell(run, "complementary", samples)
    assert not np.any(story.t > within_s)
    with pytest.raises(FusionError, match="deg/s"):
        story.fusion.finish()
    scale = advice(story.fusion.blocked.text, "imu.gyro_scale")
    assert not tell(run, "complementary", samples, {"imu.gyro_scale": scale}).warnings


@every_filter
def test_the_estimate_starts_again_once_the_units_are_right(name):
    run = simulate(spin(14.0, [(3, 0.5), (4, 0.0)], (0.2, 0.1, 0.0)), Sensors())
    samples = copy_of(run)
    samples.rows[pick(samples, IMU, end=4.0), GYRO : GYRO + 3] *= 180 / np.pi
    story = tell(run, name, samples)
    assert story.warned("deg/s")
    assert story.fusion.blocked is None
    assert story.t[-1] == 14.0
    assert story.tilt_error[-1] < 0.5


@every_filter
@pytest.mark.parametrize("fault", ["removed", "zero", "flagged"])
@pytest.mark.parametrize("duration_s", [0.3, 3.0])
def test_no_gravity(name, fault, duration_s):
    run = simulate(travel(duration_s, speed=[(0, 0.0), (9, 2.0)]), Sensors())
    samples = copy_of(run)
    if fault == "flagged":
        samples.rows[:, STATUS] = -1
    elif fault == "zero":
        samples.rows[:, GYRO : ACCEL + 3] = 0.0
    else:
        samples.rows[:, ACCEL + 2] -= G
    story = tell(run, name, samples)
    assert len(story.estimates) == 0
    with pytest.raises(FusionError, match=r"imu/data_raw.*no gravity"):
        story.fusion.finish()


def test_a_free_fall_is_not_gravity_removed():
    run = simulate(parked(10.0), Sensors())
    samples = copy_of(run)
    samples.rows[pick(samples, IMU, 5.0, 8.0), ACCEL + 2] -= G
    story = tell(run, "complementary", samples)
    assert len(story.estimates) == len(samples)
    assert not story.warnings


@every_filter
@pytest.mark.parametrize("rpy", [(np.pi, 0.0, 0.0), (np.pi / 2, 0.0, -np.pi / 2)])
def test_an_imu_on_its_back_or_side(name, rpy):
    run = simulate(spin(6.0, [(1, 0.0), (2, 0.3)]), Sensors(Imu(rotation_rpy=rpy), Magnetometer()))
    by_setting = tell(run, name)
    assert by_setting.tilt_error[100:].max() < 0.5
    assert by_setting.yaw_error[-1] < 2.0
    assert not by_setting.warnings

    mounting = Rotation.from_euler("xyz", rpy)
    link = StaticTransform("base_link", "imu", (0, 0, 0), tuple(np.roll(mounting.as_quat(), 1)))
    by_tf = tell(run, name, settings=NO_MOUNTING, before=[link, SensorFrame(IMU, "/imu")])
    assert degrees_between(by_tf.estimates.quaternion, by_setting.estimates.quaternion).max() < 1e-4

    neither = tell(run, name, settings=NO_MOUNTING)
    sensor = np.roll((neither.truth.attitude * mounting).as_quat(), 1, axis=1)
    assert degrees_between(neither.estimates.quaternion, sensor)[-1] < 2.0
    assert neither.warned("imu/data_raw", "`imu.rotation_rpy`")


@position_filters
def test_an_imu_a_metre_from_the_axis_of_a_turn(name):
    sensors = Sensors(Imu(position=(1.0, 0.0, 0.0)), Magnetometer(), Gnss(std=0.01, rate_hz=10.0))
    story = tell(simulate(spin(20.0, [(3, 0.0), (5, 0.5)]), sensors), name)
    assert story.miss[story.t > 3.0].max() < 0.1
    assert np.linalg.norm(story.estimates.velocity[-1]) < 0.1
    assert np.linalg.norm(story.estimates.odom_position[-1, :2]) < 0.3
    assert not story.warnings


@every_filter
def test_a_yaw_rate_that_is_clockwise_against_the_wheels(name):
    run = simulate(WINDING, Sensors(Imu(rate_hz=50.0), wheel=Wheels()))
    samples = scaled(run, GYRO, (1.0, 1.0, -1.0))
    story = tell(run, name, samples)
    (warning,) = [text for text in story.warnings if "opposite sign" in text]
    assert "imu/data_raw" in warning and "wheel/odometry" in warning
    assert np.abs(story.estimates.gyro_bias[:, 2]).max() < 0.02
    mended = tell(run, name, samples, {"imu.gyro_scale": advice(warning, "imu.gyro_scale")})
    np.testing.assert_array_equal(mended.estimates.rows, tell(run, name).estimates.rows)


@every_filter
@pytest.mark.parametrize("witness", [{"wheel": Wheels()}, {"gnss": Gnss(std=0.05)}], ids=str)
def test_a_driver_that_negates_acceleration(name, witness):
    run = simulate(WINDING, Sensors(Imu(rate_hz=50.0), **witness))
    samples = scaled(run, ACCEL, -1.0)
    story = tell(run, name, samples)
    assert story.warned("imu/data_raw", "wrong sign", "`imu.accel_scale` to -1")
    assert np.abs(story.estimates.accel_bias).max() < 2.0
    assert not tell(run, name, samples, {"imu.accel_scale": -1}).warnings


@every_filter
def test_nan_and_infinite_samples_are_skipped_and_counted(name):
    run = simulate(tumble(5.0), Sensors())
    samples = copy_of(run)
    for row, column, value in ((50, GYRO, np.nan), (51, ACCEL, np.inf), (200, GYRO + 2, 1e30)):
        samples.rows[row, column] = value
    story = tell(run, name, samples)
    assert len(story.estimates) == imu_count(samples) - 3
    assert story.rejected("imu") == {"invalid": 3}
    clean = tell(run, name).estimates.quaternion[-1]
    assert degrees_between(story.estimates.quaternion[-1], clean) < 0.1


@every_filter
def test_corrupt_reads_at_full_scale_are_skipped_and_counted(name):
    run = simulate(tumble(5.0), Sensors())
    samples = copy_of(run)
    samples.rows[[100, 300, 301, 302], GYRO + 1] = 34.9
    story = tell(run, name, samples)
    assert story.rejected("imu") == {"spike": 4}
    assert story.tilt_error[-1] < 1.0


def test_a_sudden_fast_turn_that_lasts_is_believed():
    run = simulate(parked(1.4), Sensors())
    samples = copy_of(run)
    samples.rows[100:, GYRO + 2] += 25.0
    story = tell(run, "complementary", samples)
    assert 0 < story.rejected("imu")["spike"] < 6
    turned = np.unwrap(np.radians(story.yaw))
    assert turned[-1] - turned[0] == pytest.approx(0.41 * 25.0, abs=0.05)


@every_filter
def test_clipped_samples_are_counted_and_trusted_less(name):
    run = simulate(spin(15.0, [(3, 0.0), (3.3, 5.0), (3.6, 0.0)], axis=(1, 0, 0)), Sensors())
    samples = copy_of(run)
    clipped = np.sum(samples.rows[:, GYRO] > 4.36)
    samples.rows[:, GYRO] = np.minimum(samples.rows[:, GYRO], 4.36)
    story = tell(run, name, samples)
    assert (
        story.fusion.health()["inputs"]["imu"]["clipped"] == clipped - 1
    )  # the first can't be told
    assert story.warned("imu/data_raw", "clipped at 4.36")
    assert story.tilt_error[-1] < 1.0


@bias_filters
def test_a_slow_steady_turn_is_not_learned_as_bias(name):
    story = tell(simulate(steady_turn(60.0), Sensors(Imu(rate_hz=50.0))), name)
    assert np.degrees(np.abs(story.estimates.gyro_bias[:, 2]).max()) < 0.3
    turned = np.unwrap(np.radians(story.yaw))
    assert np.degrees(turned[-1] - turned[0]) == pytest.approx(180.0, abs=10.0)
    assert not story.warnings


@pytest.mark.heavy
@bias_filters
def test_a_large_gyro_bias_is_learned_though_never_at_rest(name):
    bias = np.radians((3.0, -3.0, 2.6))
    story = tell(simulate(tumble(120.0, 0.7), Sensors(Imu(rate_hz=50.0, gyro_bias=bias))), name)
    assert np.degrees(np.linalg.norm(story.estimates.gyro_bias[-1] - bias)) < 0.5
    assert story.tilt_error[-500:].max() < 2.0
    assert not story.warnings
