"""What the checks make of what real drivers send."""

import numpy as np
import pytest
from support import bags
from support.spy import spy_on
from support.stories import copy_of, pick

from fusion_ros import Fusion, Samples, Settings
from fusion_ros.core import samples as s
from fusion_ros.logs.messages import Decoder
from fusion_ros.simulation import Gnss, Imu, Sensors, Wheels, parked, simulate, travel

PATH = travel(
    20.0, [(2, 0.0), (4, 1.0), (14, 1.0), (16, 0.0)], [(5, 0.0), (6, 0.5), (15, 0.5), (16, 0.0)]
)
RUN = simulate(PATH, Sensors(Imu(rate_hz=50.0), gnss=Gnss(), wheel=Wheels()))


@pytest.fixture
def seen(monkeypatch):
    return spy_on(monkeypatch)


def fed(samples, step=10**6):
    fusion = Fusion()
    for first in range(0, len(samples), step):
        fusion.feed(samples[first : first + step])
    return fusion


def wheel_truth():
    """Stamps, twists and poses."""
    stamps = RUN.samples.stamp_ns[pick(RUN.samples, s.WHEEL)]
    truth = RUN.truth.at(stamps)
    speed = np.linalg.norm(truth.velocity, axis=1)
    twist = np.c_[speed, 0.0 * speed, truth.rate[:, 2]].round(6)
    return stamps, twist, np.c_[truth.position[:, :2] + 3.0, truth.yaw].round(6)


def with_imu(wheels):
    return Samples.merge([RUN.samples[pick(RUN.samples, s.IMU)], wheels])


@pytest.mark.parametrize("step", [1, 10**6])
@pytest.mark.parametrize("empty", [0.0, np.nan])
def test_an_empty_twist_is_made_from_poses_but_not_from_a_reset_or_a_leap(seen, empty, step):
    stamps, twist, pose = wheel_truth()
    pose[60:, :2] -= pose[60, :2]  # the yaw is still zero
    pose[60, 2] = 0.0
    pose[200:, 0] += 0.5
    fusion = fed(with_imu(Samples.wheel(stamps, (empty,) * 3, pose=pose)), step)
    rows = seen.rows_of(s.WHEEL)
    assert len(rows) == len(stamps) - 3
    kept = np.delete(twist, [0, 60, 200], axis=0)
    np.testing.assert_allclose(rows[:, s.VECTOR : s.STD], kept, atol=0.03)
    ((level, text),) = fusion.take_notices()
    assert level == "info" and "wheel/odometry" in text and "poses" in text
    assert fusion.health()["inputs"]["wheel"]["level"] == "ok"


def test_a_twist_that_is_given_is_kept_when_the_robot_stops(seen):
    stamps, twist, pose = wheel_truth()
    pose[-50:, 2] += 1e-4 * np.arange(50)  # as a gyro drifts
    assert fed(with_imu(Samples.wheel(stamps, twist, pose=pose))).take_notices() == []
    np.testing.assert_allclose(seen.rows_of(s.WHEEL)[:, s.VECTOR : s.STD], twist[1:], atol=1e-4)


def test_the_pose_is_read_from_an_odometry():
    turned = (0.0, 0.0, np.sin(1.5), np.cos(1.5))
    message = bags.message(
        bags.ODOMETRY_TYPE, pose__pose__position=(1, 2, 9), pose__pose__orientation=turned
    )
    decoder = Decoder(Settings().instances[s.WHEEL], bags.ODOMETRY_TYPE)
    row = decoder.decode(bags.serialized(message))[-1].rows[0]
    assert row[s.PLANAR_POSE :] == pytest.approx([1.0, 2.0, 3.0])


@pytest.mark.parametrize(
    ("stated", "taken"),
    [
        ((0.01, 0.3, 1.0),) * 2,
        *(((it,) * 3, (0.05, 0.05, 0.1)) for it in (0, -1, np.nan, 1.1, 1e3)),
    ],
)
def test_a_wheels_accuracy_counts_unless_it_is_a_placeholder(seen, stated, taken):
    fed(with_imu(Samples.wheel(wheel_truth()[0][:3], (0, 0, 0), stated)))
    assert tuple(seen.rows_of(s.WHEEL)[0, s.STD : s.LEVER]) == taken


@pytest.mark.parametrize("heading", [0.0, np.pi / 2])
@pytest.mark.parametrize("origin", [(47.0, 8.0, 500.0), (35.68, 139.69, 40.0)])
def test_fixes_that_passed_through_a_float32(seen, origin, heading):
    sensors = Sensors(Imu(rate_hz=50.0), gnss=Gnss(rate_hz=10.0, std=0.002, velocity_std=0.02))
    path = travel(20.0, [(4, 0.0), (5, 1.2)], heading=heading)
    samples = copy_of(simulate(path, sensors, origin=origin))
    fixes, lat_lon = pick(samples, s.FIX), slice(s.VECTOR, s.VECTOR + 2)
    samples.rows[fixes, lat_lon] = samples.rows[fixes, lat_lon].astype(np.float32)
    health = fed(samples).health()
    (warning,) = health["warnings"]
    assert "gps/fix" in warning and "float32" in warning
    assert "frozen" not in health["inputs"]["gnss"]["rejected"]
    stds = seen.rows_of(s.FIX)[:, s.STD : s.STD + 2]
    np.testing.assert_allclose(stds[:, 1], 0.21, atol=0.01)
    assert origin[1] < 100.0 or stds[:, 0] == pytest.approx(0.69, abs=0.01)


def test_a_simulator_that_is_parked_at_round_coordinates_is_no_float32():
    samples = copy_of(simulate(parked(10.0), Sensors(Imu(rate_hz=50.0), gnss=Gnss())))
    samples.rows[pick(samples, s.FIX), s.VECTOR : s.STD] = 47.0, 8.0, 500.0
    assert fed(samples).health()["warnings"] == []


@pytest.mark.parametrize("with_wheels", [True, False])
def test_the_other_sensors_carry_on_through_a_gap_of_the_imu(seen, with_wheels):
    samples = RUN.samples
    lost = pick(samples, s.IMU, 8.0, 11.0) | pick(samples, s.WHEEL, 7.9, 11.1) & (not with_wheels)
    rejected = fed(samples[~lost]).health()["inputs"]["gnss"]["rejected"]
    in_gap = np.sum(np.abs(seen.rows_of(s.FIX)[:, s.TIME] - 9.5) < 1.0)
    assert (in_gap, "no_imu" in rejected) == (10, False)
