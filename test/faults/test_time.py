"""Stamps and clocks."""

import re
from functools import cache

import numpy as np
import pytest
from support.starts import WHOLE
from support.stories import (
    SECOND,
    copy_of,
    degrees_between,
    every_filter,
    imu_count,
    pick,
    position_filters,
    seconds,
    tell,
)

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import FIX, IMU, MAG, Samples
from fusion_ros.simulation import Gnss, Imu, Magnetometer, Sensors, parked, simulate, travel, tumble

DRIVE = travel(20.0, speed=[(1, 0.0), (6, 10.0)], turn_rate=[(8, 0.0), (9, 0.1)])
YEAR = 365 * 86400 * SECOND


@cache
def drive(**gnss):
    return simulate(DRIVE, Sensors(mag=Magnetometer(), gnss=Gnss(**gnss)))


@cache
def straight(duration_s, speed):
    return simulate(travel(duration_s, speed), Sensors(mag=Magnetometer(), gnss=Gnss()))


@position_filters
def test_late_fixes_give_the_on_time_result(name):
    on_time, late = drive(rate_hz=2.0), drive(rate_hz=2.0, delay_s=0.3)
    a, b = tell(on_time, name), tell(late, name)
    applied = (a.t % 0.5 > 0.31) & (a.t % 0.5 < 0.49)
    assert np.isfinite(a.estimates.position[a.t > 1.0]).all()
    np.testing.assert_allclose(
        b.estimates.position[applied], a.estimates.position[applied], rtol=0.0, atol=0.01
    )
    assert b.accepted("gnss") == a.accepted("gnss") - 1  # the last comes after the IMU's end
    assert not b.warnings


@position_filters
def test_fixes_older_than_the_history_are_dropped_and_counted(name):
    run = drive(delay_s=1.3)
    samples = run.samples[run.arrival_ns <= run.truth.stamp_ns(8.0)]  # with 34 fixes
    story = tell(run, name, samples)
    assert story.accepted("gnss") == 0
    assert story.rejected("gnss")["too_late"] == 34
    assert story.warned("gps/fix", "`history`")
    assert tell(run, name, samples, {"history": 2.0}).accepted("gnss") > 31


@every_filter
def test_duplicate_and_reordered_stamps_give_rising_output(name):
    run = simulate(tumble(5.0), Sensors())
    order = np.arange(len(run.samples))
    order[100:500:50] += 1
    order[101:500:50] -= 1
    order = np.insert(order, [30, 70], [29, 69])
    story = tell(run, name, run.samples[order])
    assert np.all(np.diff(story.estimates.stamp_ns) > 0)
    assert story.rejected("imu") == {"duplicate": 2, "out_of_order": 8}
    assert (
        degrees_between(story.estimates.quaternion, tell(run, name).estimates.quaternion[-1])[-1]
        < 0.3
    )


@every_filter
def test_a_leap_of_years_while_parked(name):
    run = simulate(parked(20.0, (0.1, -0.2, 1.0)), Sensors(mag=Magnetometer(), gnss=Gnss()))
    samples = copy_of(run)
    samples.stamp_ns[seconds(samples) > 10.001] += 5 * YEAR
    story = tell(run, name, samples)
    q, last_before = story.estimates.quaternion, np.sum(story.t < 11.0) - 1
    assert len(q) == imu_count(samples)
    assert degrees_between(q[last_before:][:20], q[last_before]).max() < 0.1
    assert degrees_between(q[-1], q[last_before]) < 1.0
    assert story.warned("imu/data_raw", "leapt")
    assert len(story.warnings) == 1


def test_a_receiver_on_another_clock_that_outlasts_the_imu_is_no_leap():
    run = simulate(parked(7.0), Sensors(Imu(rate_hz=20.0), gnss=Gnss()))
    samples = copy_of(run)[~pick(run.samples, IMU, 4.0)]
    samples.stamp_ns[pick(samples, FIX)] += 5 * YEAR
    story = tell(run, "eskf", samples)
    assert story.warned("gps/fix", "ahead of", "`gnss.time_offset`")
    assert not any("leapt" in text for text in story.warnings)


def test_with_no_imu_a_leap_is_that_of_the_sensor_which_gives_the_time():
    run = simulate(parked(4.0), Sensors(gnss=Gnss()))
    samples = copy_of(run)[pick(run.samples, FIX)]
    samples.stamp_ns[seconds(samples) > 2.0] += 5 * YEAR
    assert tell(run, "eskf", samples, {"imu.enabled": False}).warned("gps/fix", "leapt")


@every_filter
@pytest.mark.parametrize("start_ns", [0, 1_750_000_000 * SECOND])
def test_a_bag_that_loops_gives_the_same_again(name, start_ns):
    sensors = Sensors(mag=Magnetometer(), gnss=Gnss())
    run = simulate(travel(5.0, speed=2.0), sensors, start_ns=start_ns)
    story = tell(run, name, Samples.concatenate([run.samples] * 2), {"datum": None})
    first, second = np.split(story.estimates.rows, 2)
    np.testing.assert_array_equal(first, second)
    np.testing.assert_array_equal(*np.split(story.estimates.lla(), 2))
    assert story.warned("went back", "reset")
    assert len(story.warnings) == 1
    assert story.rejected("imu") == {}


@every_filter
@pytest.mark.parametrize("error_ns", [-YEAR, -5 * SECOND, SECOND // 2, YEAR])
def test_one_stray_stamp_resets_nothing(name, error_ns):
    run = straight(4.0, speed=2.0)
    samples = copy_of(run)
    strays = [np.flatnonzero(pick(samples, kind, 2.0))[0] for kind in (IMU, FIX)]
    strays = strays[:1] if abs(error_ns) < SECOND else strays
    samples.stamp_ns[strays] += error_ns
    story = tell(run, name, samples)
    without = tell(run, name, samples[np.delete(np.arange(len(samples)), strays)], shared_s=WHOLE)
    np.testing.assert_array_equal(story.estimates.rows, without.estimates.rows)
    assert story.rejected("imu") == {"stray_stamp": 1}
    assert not story.warnings


@every_filter
def test_zero_stamps_are_named_and_constant_dt_mends_them(name):
    run = simulate(tumble(5.0), Sensors(mag=Magnetometer()))
    samples = Samples(np.zeros(len(run.samples), np.int64), run.samples.rows)
    story = tell(run, name, samples)
    assert len(story.estimates) == 0
    with pytest.raises(FusionError, match=r"imu/data_raw are all zero.*`constant_dt`"):
        story.fusion.finish()

    mended = tell(run, name, samples, {"constant_dt": 0.01})
    clean = tell(run, name)
    assert np.array_equal(mended.estimates.stamp_ns, np.arange(501) * SECOND // 100)
    assert degrees_between(mended.estimates.quaternion, clean.estimates.quaternion).max() < 1.0
    assert mended.accepted("mag") > 200
    assert not mended.warnings


@every_filter
@pytest.mark.parametrize("gap_s", [0.5, 30.0])
def test_the_imu_stops_for_a_while(name, gap_s):
    path = travel(45.0 + gap_s, speed=[(1, 0.0), (4, 3.0)], turn_rate=[(5, 0.0), (6, 0.1)])
    imu = Imu(rate_hz=50.0, outages=((15.0, 15.0 + gap_s),))
    gnss = Gnss(outages=((14.9, 15.1 + gap_s),))
    run = simulate(path, Sensors(imu, Magnetometer(rate_hz=10.0), gnss))
    story = tell(run, name, shared_s=14.9)
    after = np.sum(story.t < 15.0)
    variance = np.trace(story.estimates.attitude_cov, axis1=1, axis2=2)
    assert variance[after] > variance[after - 1]
    if name != "attitude_ekf":
        assert (
            story.estimates.position_cov[after, 0, 0]
            > story.estimates.position_cov[after - 1, 0, 0]
        )
        assert story.miss[story.t > 30.0 + gap_s].max() < 2.0
    assert story.odom_steps()[0] < 0.3
    assert story.tilt_error[-1] < 3.0
    assert story.yaw_error[-1] < 8.0
    assert story.warned("imu/data_raw", "gap")


@every_filter
@pytest.mark.parametrize(("size", "apart_ns"), [(2, 0), (5, 20_000), (10, 0)])
def test_samples_stamped_in_bunches(name, size, apart_ns):
    run = simulate(tumble(6.0, [(0.5, 0.0), (1.5, 2.0)]), Sensors())
    even = run.samples[: 600 // size * size]
    ends = np.repeat(even.stamp_ns[size - 1 :: size], size)
    bunched = Samples(ends + np.arange(len(even)) % size * apart_ns, even.rows)
    story, clean = tell(run, name, bunched), tell(run, name, even)
    assert len(story.estimates) == len(even)
    assert np.all(np.diff(story.estimates.stamp_ns) > 0)
    assert degrees_between(story.estimates.quaternion, clean.estimates.quaternion).max() < 1.0
    assert not story.warnings


@position_filters
@pytest.mark.parametrize("offset_s", [-18.0, -3.0, 3.0, 37.0, 1e6])
def test_a_clock_that_is_seconds_away(name, offset_s):
    run = straight(8.0, speed=3.0)
    samples = copy_of(run)
    samples.stamp_ns[pick(samples, FIX)] += round(offset_s * SECOND)
    (warning,) = [text for text in tell(run, name, samples).warnings if "stamps" in text]
    assert "gps/fix" in warning and "imu/data_raw" in warning
    advised = float(re.search(r"`gnss.time_offset` to (-?[\d.]+\d)", warning)[1])
    assert advised == pytest.approx(-offset_s, abs=0.02)

    mended = tell(run, name, samples, {"gnss.time_offset": -offset_s})
    on_time = tell(run, name, shared_s=WHOLE)
    np.testing.assert_array_equal(mended.estimates.rows, on_time.estimates.rows)
    assert not mended.warnings


def test_a_log_sorted_by_stamp_whose_clocks_never_meet():
    run = simulate(travel(8.0, speed=3.0), Sensors(gnss=Gnss()))
    for offset_s in (-500, 500):
        samples = copy_of(run)
        samples.stamp_ns[pick(samples, FIX)] += offset_s * SECOND
        story = tell(run, "eskf", Samples.merge([samples]))
        story.fusion.finish()
        assert story.warned("gps/fix", f"`gnss.time_offset` to {-offset_s}.00")


@every_filter
def test_the_magnetometer_stops_or_runs_at_another_rate(name):
    for mag in (Magnetometer(rate_hz=7.0, outages=((4.0, 99.0),)), Magnetometer(rate_hz=230.0)):
        run = simulate(tumble(10.0, [(1, 0.0), (2, 0.5)]), Sensors(mag=mag))
        story = tell(run, name)
        assert np.array_equal(
            story.estimates.stamp_ns, run.samples.stamp_ns[pick(run.samples, IMU)]
        )
        assert degrees_between(story.estimates.quaternion, story.truth.quaternion)[-1] < 3.0
        level = story.fusion.health()["inputs"]["mag"]["level"]
        assert level == ("warning" if mag.outages else "ok")


def test_a_sensor_with_zero_stamps_is_used_as_it_arrives():
    run = simulate(parked(3.0, (0.0, 0.0, 1.0)), Sensors(mag=Magnetometer()))
    samples = copy_of(run)
    samples.stamp_ns[pick(samples, MAG)] = 0
    story = tell(run, "eskf", samples)
    assert story.yaw_error[-1] < 2.0
    assert story.warned("imu/mag", "zero")
