"""Recordings with several sensors of a kind, against what their own computers made of them."""

import functools

import numpy as np
import pytest
from support.ground import rms, rotations
from support.starts import feed

from fusion_ros import Fusion, Samples
from fusion_ros.core.samples import ACCEL, FIX, GYRO, IMU, KIND, MAG, VECTOR, VELOCITY, kind_of
from fusion_ros.logs import open_log

pytestmark = pytest.mark.heavy
COPTER = "flight/copter_three_imus"
FAILS_S = 140.0


@functools.cache
def read(folder):
    with open_log(folder) as log:
        return log.settings, Samples.concatenate([it for it in log if isinstance(it, Samples)])


def fly(data, name, until_s, spoil=lambda samples, t: samples):
    """The estimates before the crash, their times, and the health."""
    settings, samples = read(data / "logs" / name)
    samples = samples[samples.stamp_ns < until_s * 1e9]
    t = samples.stamp_ns / 1e9
    fusion, estimates = feed(settings, "eskf", spoil(samples, t), shared_s=FAILS_S - t[0])
    return estimates, estimates.stamp_ns / 1e9, fusion.health()


@functools.cache
def sound_flight(data):
    return fly(data, COPTER, 225.0)


def onboard(data, name, begin_s, end_s):
    rows = np.genfromtxt(data / "logs" / name / "onboard.csv.gz", delimiter=",", names=True)
    return rows[(rows["t"] > begin_s) & (rows["t"] < end_s)]


@pytest.mark.parametrize(("name", "crash_s"), [(COPTER, 225.0), ("flight/px4_agile_quad", 66.0)])
def test_a_flight_uses_its_sound_sensors_and_tilts_as_its_autopilot_does(data, name, crash_s):
    estimates, t, health = fly(data, name, crash_s)
    theirs = onboard(data, name, 0.0, t[-1])
    ours = rotations(estimates.quaternion[np.searchsorted(t, theirs["t"])]).as_euler("xyz")
    wxyz = np.column_stack([theirs[f"q{axis}"] for axis in "wxyz"])
    roll, pitch, _ = np.degrees(ours - rotations(wxyz).as_euler("xyz")).T
    assert max(rms(roll), rms(pitch)) < 1.5
    used = {key: it["accepted"] / it["received"] for key, it in health["inputs"].items()}
    # mag3 is uncalibrated, and in flight the motors turn the field at mag2 by 20°.
    assert used.pop("mag3", 0.0) < 0.2 and used.pop("mag2", 1.0) > 0.25
    assert min(used.values()) > 0.9


@pytest.mark.parametrize("begin_s", [90.0, 160.0])
def test_barometers_hold_the_height_for_a_minute_without_fixes(data, begin_s):
    def withhold(samples, t):
        is_gnss = np.isin(samples.rows[:, KIND], (FIX, VELOCITY))
        return samples[~(is_gnss & (t > begin_s))]

    estimates, t, _ = fly(data, COPTER, begin_s + 60.0, withhold)
    theirs = onboard(data, COPTER, begin_s, t[-1])
    assert rms(estimates.lla()[np.searchsorted(t, theirs["t"]), 2] - theirs["alt"]) < 1.0


def test_a_multicopter_coasts_well_with_or_without_the_receivers_velocity(data):
    """With its first IMU and compass, and no fixes for 10 s in every 20."""
    _, samples = read(data / "logs" / COPTER)
    t, kinds = samples.stamp_ns / 1e9, samples.rows[:, KIND]
    is_withheld = np.isin(kinds, (FIX, VELOCITY)) & (t > 100.0) & (t % 20.0 < 10.0)
    ends = np.flatnonzero(is_withheld & (kinds == FIX) & (t % 20.0 > 9.6) & (t < 225.0))

    def error_m(*sensors):
        fusion = Fusion()
        estimates = fusion.feed(samples[np.isin(kinds, sensors) & ~is_withheld & (t < 225.0)])
        taken_ns = samples.stamp_ns[ends] - 14 * 10**7  # the fixes are stamped so late
        ours = estimates.position[np.searchsorted(estimates.stamp_ns, taken_ns)]
        theirs = fusion.map_from_lla(samples.rows[ends, VECTOR : VECTOR + 3])
        return rms(np.linalg.norm((ours - theirs)[:, :2], axis=1))

    by_position = error_m(IMU, MAG, FIX)
    assert by_position < 10.0
    assert error_m(IMU, MAG, FIX, VELOCITY) < 1.1 * by_position


@pytest.mark.parametrize("imu", ["imu", "imu2", "imu3"])
@pytest.mark.parametrize("fault", ["freezes", "gyro", "accelerometer"])
def test_any_one_of_three_imus_may_fail_in_flight(data, imu, fault):
    def spoil(samples, t):
        rows, late = samples.rows.copy(), (samples.rows[:, KIND] == kind_of(imu)) & (t > FAILS_S)
        if fault == "freezes":
            rows[late] = rows[late][0]
        else:
            rows[late, GYRO if fault == "gyro" else ACCEL] += 0.5 if fault == "gyro" else 3.0
        return Samples(samples.stamp_ns, rows)

    (sound, t, _), (spoilt, at, health) = sound_flight(data), fly(data, COPTER, 225.0, spoil)
    errors = [np.interp(t, at, spoilt.position[:, i]) - sound.position[:, i] for i in range(3)]
    assert np.linalg.norm(errors, axis=0)[t > 130.0].max() < 1.0
    assert [it for it in ("imu", "imu2", "imu3") if health["inputs"][it]["level"] != "ok"] == [imu]


def test_wheels_and_lidar_odometry_of_different_scales_work_together(data):
    _, _, health = fly(data, "odometry/indoor_skid_steer", 121.0)
    for name in ("wheel", "external"):
        assert health["inputs"][name]["accepted"] > 0.95 * health["inputs"][name]["received"]
    assert 1.0 / health["estimate"]["wheel_scale"] == pytest.approx(0.87, abs=0.02)
