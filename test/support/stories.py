"""Tell `Fusion` a story in simulated samples, spoilt in some way, and see what it makes of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import starts

from fusion_ros.core.samples import IMU, KIND, Samples
from fusion_ros.fusion import FILTERS, Estimates, Fusion
from fusion_ros.settings import load_settings
from fusion_ros.simulation import (
    DualAntenna,
    ExternalOdometry,
    Gnss,
    Imu,
    Magnetometer,
    Run,
    Sensors,
    Wheels,
    travel,
)
from fusion_ros.simulation.run import START_NS

SECOND = 10**9
FIELD = (0.0, 20e-6, -40e-6)


def each_of(*names):
    """Run a test with these filters; without numba, only with the first."""
    params = [
        pytest.param(name, marks=[] if name == names[0] else [pytest.mark.heavy]) for name in names
    ]
    return pytest.mark.parametrize("name", params)


every_filter = each_of(*FILTERS)
position_filters = each_of("eskf", "ekf", "ukf", "simple_eskf", "complementary")
inertial_filters = each_of("eskf", "ekf", "ukf", "simple_eskf")
bias_filters = each_of("eskf", "ekf", "ukf", "complementary", "attitude_ekf")


def winding(duration_s, speed=3.0, heading=0.5):
    def turn_rate(t):
        return 0.2 * np.sin(0.4 * t) * np.clip(t - 4.0, 0.0, 1.0)

    return travel(duration_s, [(2, 0.0), (5, speed)], turn_rate, heading=heading)


def all_sensors(**gnss):
    """One of each, slow enough for quick tests."""
    return Sensors(
        Imu(rate_hz=50.0),
        Magnetometer(rate_hz=10.0),
        Gnss(velocity_std=0.1, **gnss),
        DualAntenna(rate_hz=2.0),
        Wheels(rate_hz=10.0),
        ExternalOdometry(rate_hz=5.0),
    )


def seconds(stamped):
    return (stamped.stamp_ns - START_NS) / 1e9


def pick(samples, kind, begin=-np.inf, end=np.inf):
    """A mask of the samples of one kind from `begin` until `end`."""
    t = seconds(samples)
    return (samples.rows[:, KIND] == kind) & (t >= begin) & (t < end)


def copy_of(run):
    return Samples(run.samples.stamp_ns.copy(), run.samples.rows.copy())


def imu_count(samples):
    return int(pick(samples, IMU).sum())


def rotations(wxyz):
    return Rotation.from_quat(np.roll(wxyz, -1, axis=-1))


def degrees_between(a, b):
    return np.degrees((rotations(a).inv() * rotations(b)).magnitude())


@dataclass
class Story:
    run: Run
    fusion: Fusion
    estimates: Estimates

    @cached_property
    def t(self):
        return seconds(self.estimates)

    @cached_property
    def truth(self):
        return self.run.truth.at(self.estimates.stamp_ns)

    @cached_property
    def miss(self):
        """The horizontal error in metres."""
        return np.linalg.norm((self.estimates.position - self.truth.position)[:, :2], axis=1)

    @cached_property
    def tilt_error(self):
        up, true_up = (
            attitude.apply([0.0, 0.0, 1.0], inverse=True)
            for attitude in (rotations(self.estimates.quaternion), self.truth.attitude)
        )
        return np.degrees(np.arccos(np.clip((up * true_up).sum(axis=1), -1.0, 1.0)))

    @cached_property
    def yaw(self):
        east, north, _ = rotations(self.estimates.quaternion).apply([1.0, 0.0, 0.0]).T
        return np.degrees(np.arctan2(north, east))

    @cached_property
    def yaw_error(self):
        return np.abs((self.yaw - np.degrees(self.truth.yaw) + 180.0) % 360.0 - 180.0)

    @property
    def warnings(self):
        return self.fusion.health()["warnings"]

    def rejected(self, sensor):
        return self.fusion.health()["inputs"][sensor]["rejected"]

    def accepted(self, sensor):
        return self.fusion.health()["inputs"][sensor]["accepted"]

    def warned(self, *words):
        """Whether exactly one warning holds all the words."""
        return sum(all(word in text for word in words) for text in self.warnings) == 1

    def odom_steps(self):
        """The largest step of `odom` in metres, and in degrees."""
        position, wxyz = self.estimates.odom_position, self.estimates.odom_quaternion
        moved = np.linalg.norm(np.diff(position, axis=0), axis=1)
        return moved.max(), degrees_between(wxyz[:-1], wxyz[1:]).max()


def tell(run, name, samples=None, settings=None, before=(), shared_s=0.0):
    """Feed `samples`, or the run's own. `settings` go over the run's; None takes one away.

    `shared_s` is for how long other stories are the same as this one.
    """
    values = {k: v for k, v in (run.settings | (settings or {})).items() if v is not None}
    samples = run.samples if samples is None else samples
    fusion, estimates = starts.feed(load_settings(values), name, samples, shared_s, before)
    assert np.all(np.isfinite(estimates.quaternion))
    assert not any("broke down" in text for text in fusion.health()["warnings"])
    return Story(run, fusion, estimates)
