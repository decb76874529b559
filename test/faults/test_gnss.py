"""Receivers and their drivers."""

from functools import cache

import numpy as np
import pytest
from support.starts import WHOLE
from support.stories import (
    Story,
    copy_of,
    every_filter,
    imu_count,
    inertial_filters,
    pick,
    position_filters,
    seconds,
    tell,
    winding,
)

from fusion_ros.core.samples import (
    FIX,
    HEADING,
    QUATERNION,
    STATUS,
    STD,
    VECTOR,
    VELOCITY,
    SensorFrame,
    StaticTransform,
)
from fusion_ros.fusion import Estimates
from fusion_ros.geometry.earth import enu_from_lla, lla_from_enu
from fusion_ros.simulation import (
    DualAntenna,
    Gnss,
    Imu,
    Magnetometer,
    Sensors,
    parked,
    simulate,
    spin,
    travel,
)

IMU_50 = Imu(rate_hz=50.0)
MAG_10 = Magnetometer(rate_hz=10.0)
LLA = slice(VECTOR, VECTOR + 3)


@cache
def drive(duration_s=12.0, **gnss):
    return simulate(winding(duration_s), Sensors(IMU_50, MAG_10, Gnss(**gnss)))


def assert_ignored(run, name, samples, bad, sound_s=0.0):
    """No fix is bad for the first `sound_s`."""
    story = tell(run, name, samples, {"datum": None}, shared_s=sound_s)
    without = tell(run, name, samples[~bad], {"datum": None}, shared_s=sound_s or WHOLE)
    np.testing.assert_array_equal(story.estimates.rows, without.estimates.rows)
    assert story.fusion.datum == without.fusion.datum
    return story


@position_filters
@pytest.mark.parametrize(
    ("columns", "value", "reason"),
    [(STATUS, -1, "no_fix"), (VECTOR, np.nan, "invalid"), (LLA, 0.0, "null_island")],
)
def test_fixes_that_are_none_are_ignored(name, columns, value, reason):
    run = drive()
    samples = copy_of(run)
    bad = pick(samples, FIX, end=1.0) | pick(samples, FIX, 6.0, 8.0)
    samples.rows[bad, VECTOR + 1] += 0.01
    samples.rows[bad, columns] = value
    assert assert_ignored(run, name, samples, bad).rejected("gnss")[reason] == bad.sum()


@position_filters
def test_unknown_status_needs_the_setting(name):
    run = drive()
    samples = copy_of(run)
    samples.rows[pick(samples, FIX), STATUS] = -2
    story = assert_ignored(run, name, samples, pick(samples, FIX))
    assert story.warned("gps/fix", "`gnss.accept_unknown_status`")
    assert tell(run, name, samples, {"gnss.accept_unknown_status": True}).miss[-1] < 1.5


@position_filters
def test_an_accuracy_that_is_none_takes_the_fallback(name):
    run, rows = drive(), []
    for std in (0.0, -1.0, np.nan):
        samples = copy_of(run)
        samples.rows[pick(samples, FIX), STD : STD + 3] = std
        rows.append(tell(run, name, samples).estimates)
        np.testing.assert_array_equal(rows[-1].rows, rows[0].rows)
    wider = tell(run, name, samples, {"gnss.fallback_std": 10.0}).estimates
    assert wider.position_cov[20, 0, 0] > 4.0 * rows[0].position_cov[20, 0, 0] > 1.0


@position_filters
@pytest.mark.parametrize(("begin", "end"), [(0.0, 99.0), (0.0, 5.0), (5.0, 99.0)])
def test_nan_altitude_is_fused_horizontally(name, begin, end):
    run = drive(20.0)
    samples = copy_of(run)
    samples.rows[pick(samples, FIX, begin, end), VECTOR + 2] = np.nan
    story = tell(run, name, samples, {"datum": None})
    found = story.estimates.lla()[-1]
    assert np.hypot(*enu_from_lla(found, story.truth.lla[-1])[:2]) < 1.5
    assert story.accepted("gnss") > 95
    if end < 20.0 or begin > 0.0:
        assert found[2] == pytest.approx(500.0, abs=5.0)


@pytest.mark.heavy
@position_filters
def test_a_receiver_that_claims_a_decimetre_and_wanders_by_metres(name):
    story = tell(drive(240.0, std=0.05, wander_std=2.0, wander_time_s=30.0, claimed_std=0.1), name)
    settled = story.t > 60.0
    sigma = np.sqrt(story.estimates.position_cov[settled, 0, 0])
    assert story.accepted("gnss") > 0.9 * 1200
    assert story.miss[settled].max() < 10.0
    assert np.median(story.miss[settled] / sigma) < 3.0


@position_filters
@pytest.mark.parametrize(
    ("speed", "std", "rate_hz"), [(8.0, 0.5, 5.0), (1.0, 0.3, 1.0), (0.5, 0.02, 10.0)]
)
def test_a_driver_that_freezes_while_the_robot_drives_on(name, speed, std, rate_hz):
    sensors = Sensors(IMU_50, MAG_10, Gnss(std=std, rate_hz=rate_hz))
    run = simulate(travel(35.0, [(2, 0.0), (6, speed)]), sensors)
    samples = copy_of(run)
    stale = pick(samples, FIX, 20.01, 30.0)
    samples.rows[stale, LLA] = samples.rows[pick(samples, FIX, end=20.01), LLA][-1]
    soon = tell(run, name, samples[seconds(samples) < 23.0], {"datum": None}, shared_s=20.0)
    assert soon.warned("gps/fix", "frozen")
    story = assert_ignored(run, name, samples, stale, sound_s=20.0)
    assert story.rejected("gnss")["frozen"] == stale.sum()
    assert story.fusion.health()["inputs"]["gnss"]["level"] == "ok"


@position_filters
def test_a_driver_that_froze_before_the_robot_set_off(name):
    run = simulate(travel(8.0, [(5, 0.0), (8, 1.5)]), Sensors(IMU_50, MAG_10, Gnss()))
    samples = copy_of(run)
    samples.rows[pick(samples, FIX), LLA] = run.origin
    assert tell(run, name, samples).warned("gps/fix", "frozen")


@position_filters
@pytest.mark.parametrize("path", ["parked", "stops", "spins"])
def test_identical_fixes_while_parked_are_used(name, path):
    trajectory = {
        "parked": parked(20.0),
        "stops": travel(20.0, [(1, 0.0), (3, 2.0), (9, 2.0), (10, 0.0)]),
        "spins": spin(20.0, [(5, 0.0), (6, 1.0)]),
    }[path]
    imu = Imu(rate_hz=50.0, gyro_bias=(0.01, -0.02, 0.0), position=(0.5, 0.0, 0.0))
    story = tell(simulate(trajectory, Sensors(imu, MAG_10, Gnss(std=0.0, claimed_std=0.5))), name)
    assert "frozen" not in story.rejected("gnss")
    assert story.accepted("gnss") > 95


@position_filters
def test_a_velocity_in_the_antennas_frame_with_no_climb(name):
    path = travel(25.0, [(2, 0.0), (5, 5.0)], slope=[(6, 0.0), (8, 0.2)], heading=1.0)
    run = simulate(path, Sensors(IMU_50, MAG_10, Gnss(std=0.2, velocity_std=0.05)))
    samples = copy_of(run)
    samples.rows[pick(samples, VELOCITY), VECTOR + 2] = 0.0
    frames = [
        StaticTransform("base_link", "gps", (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 1.0)),
        SensorFrame(FIX, "gps"),
        SensorFrame(VELOCITY, "gps"),
    ]
    story = tell(run, name, samples, before=frames)
    assert story.truth.velocity[-1, 2] > 0.9
    np.testing.assert_allclose(story.estimates.velocity[-1], story.truth.velocity[-1], atol=0.25)
    assert story.accepted("velocity") > 100


@every_filter
def test_dual_antenna_headings(name):
    run = simulate(parked(4.0, (0.0, 0.0, 0.5)), Sensors(heading=DualAntenna(offset=np.pi / 2)))
    assert tell(run, name).yaw_error[-1] < 1.0

    samples = copy_of(run)
    headings = np.flatnonzero(pick(samples, HEADING))
    bearing = np.pi / 2 - (0.5 + np.pi / 2)
    wxyz = slice(QUATERNION, QUATERNION + 4)
    samples.rows[headings, wxyz] = np.cos(bearing / 2), 0.0, 0.0, np.sin(bearing / 2)
    samples.rows[headings[0::3], wxyz] = 0.0
    samples.rows[headings[1::3], wxyz] = np.nan
    story = tell(run, name, samples, {"heading.convention": "compass"})
    assert story.yaw_error[story.t > 1.0].max() < 1.0
    assert story.rejected("heading")["invalid"] == 14


@position_filters
@pytest.mark.parametrize("two_d_mode", [False, True])
def test_a_new_datum_in_mid_run(name, two_d_mode):
    run = drive()
    early = seconds(run.samples) < 8.0
    settings = {"two_d_mode": two_d_mode}
    story = tell(run, name, run.samples[early], settings, shared_s=8.0)
    steady = tell(run, name, None, settings, shared_s=8.0)
    datum = lla_from_enu((3000.0, -4000.0, 80.0), run.origin)
    story.fusion.set_datum(datum)
    both = Estimates.concatenate([story.estimates, story.fusion.feed(run.samples[~early])])
    after = len(story.estimates)

    np.testing.assert_array_equal(both.odom_position, steady.estimates.odom_position)
    np.testing.assert_allclose(both.lla(), steady.estimates.lla(), rtol=0.0, atol=1e-7)
    expected = enu_from_lla(steady.estimates.lla()[after:], datum)
    np.testing.assert_allclose(both.position[after:, :2], expected[:, :2], atol=1e-5)
    assert Story(run, story.fusion, both).miss[after] == pytest.approx(5000.0, abs=30.0)


@position_filters
def test_spikes_are_rejected(name):
    run = drive(40.0)
    samples = copy_of(run)
    spikes = np.flatnonzero(pick(samples, FIX, 10.0, 39.0))[::15]
    spikes = np.union1d(spikes, np.flatnonzero(pick(samples, FIX, 25.0, 26.0)))
    samples.rows[spikes, LLA] = lla_from_enu((9.0, -12.0, 0.0), samples.rows[spikes, LLA])
    story = tell(run, name, samples)
    assert len(spikes) <= story.rejected("gnss")["outlier"] <= len(spikes) + 2
    assert story.miss[story.t > 10.0].max() < 1.5
    assert not story.warnings


@position_filters
def test_good_fixes_40_metres_away_after_an_outage(name):
    run = drive(105.0, outages=((30.0, 90.0),))
    samples = copy_of(run)
    # The fixes before the outage are moved so that the estimate ends up 40 m from the truth.
    coasted = tell(run, name, samples[seconds(samples) < 90.0])
    drift = np.nan_to_num((coasted.estimates.position - coasted.truth.position)[-1] * (1, 1, 0))
    early = pick(samples, FIX, end=30.0)
    samples.rows[early, LLA] = lla_from_enu((40.0, 0.0, 0.0) - drift, samples.rows[early, LLA])
    story = tell(run, name, samples)
    assert story.miss[story.t < 90.0][-1] == pytest.approx(40.0, abs=2.0)
    assert story.miss[story.t > 100.0].max() < 2.0
    metres, degrees = story.odom_steps()
    assert metres < 0.3 and degrees < 0.6


@position_filters
def test_an_antenna_on_a_mast_while_spinning_on_the_spot(name):
    gnss = Gnss(std=0.01, rate_hz=10.0, position=(0.3, 0.0, 1.0))
    story = tell(simulate(spin(25.0, [(3, 0.0), (5, 0.6)]), Sensors(Imu(), MAG_10, gnss)), name)
    assert story.miss[story.t > 3.0].max() < 0.05


@inertial_filters
@pytest.mark.parametrize(
    ("heading", "speed"),
    [(3.0, [(5, 0.0), (8, 3.0)]), (-1.7, [(5, 0.0), (8, -3.0)]), (1.2, 5.0), (-2.6, -4.0)],
)
def test_the_heading_is_found_from_motion(name, heading, speed):
    turns = [(10, 0.0), (11, 0.3), (17, 0.3), (19, -0.3), (25, -0.3), (26, 0.2)]
    path = travel(35.0, speed, turns, heading=heading)
    story = tell(simulate(path, Sensors(IMU_50, gnss=Gnss(std=0.3))), name)
    sigma = np.degrees(np.sqrt(story.estimates.attitude_cov[:, 2, 2]))
    assert sigma[story.t < 4.0].min() > 45.0
    assert np.mean(story.yaw_error < 3.0 * sigma + 1.0) > 0.95
    assert story.yaw_error[-1] < 5.0
    assert story.odom_steps()[1] < 0.7
    assert story.fusion.health()["estimate"]["state"] == "aided"


@pytest.mark.heavy
@position_filters
def test_no_fix_for_the_first_minutes(name):
    imu = Imu(rate_hz=50.0, gyro_bias=(0.003, -0.002, 0.001), accel_bias=(0.05, -0.05, 0.05))
    run = simulate(winding(150.0), Sensors(imu, MAG_10, Gnss(outages=((0.0, 120.0),))))
    story = tell(run, name)
    before = story.t < 120.0
    assert len(story.estimates) == imu_count(run.samples)
    assert np.median(story.tilt_error[before]) < 3.0
    assert not np.any(np.abs(story.estimates.position[before]) > 400.0)
    assert np.abs(story.estimates.odom_position[before]).max() < 400.0
    assert story.miss[story.t > 122.0].max() < 2.5
    assert story.odom_steps()[0] < 0.3


@pytest.mark.heavy
@position_filters
def test_100_km_from_the_datum(name):
    run = drive(30.0)
    datum = lla_from_enu((-60e3, 80e3, 0.0), run.origin)
    near, far = tell(run, name), tell(run, name, settings={"datum": [*datum[:2], 500.0]})
    np.testing.assert_allclose(
        enu_from_lla(far.estimates.lla()[-1], near.estimates.lla()[-1]), 0, atol=0.05
    )
    assert abs(far.tilt_error[-1] - near.tilt_error[-1]) < 0.05
    assert abs(far.yaw[-1] - near.yaw[-1]) < 0.4


@pytest.mark.heavy
@position_filters
def test_driving_100_km_from_the_first_fix(name):
    """By then the ground has fallen 785 m below the datum's plane, and tilts by 0.9°."""
    path = travel(545.0, [(2, 0.0), (78, 200.0)], lambda t: 0.01 * np.sin(0.2 * t), heading=0.8)
    sensors = Sensors(Imu(rate_hz=10.0), Magnetometer(rate_hz=1.0), Gnss(rate_hz=1.0, std=0.1))
    story = tell(simulate(path, sensors), name)
    assert np.linalg.norm(story.truth.position[-1]) > 100e3
    assert np.linalg.norm(story.estimates.position[-1] - story.truth.position[-1]) < 1.0
    assert np.median(story.tilt_error[-300:]) < 0.3
    assert not story.warnings
