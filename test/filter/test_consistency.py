"""The reported covariance against the actual error, over many simulated drives."""

from functools import cache

import numpy as np
import pytest
from support.stories import each_of, rotations, tell

from fusion_ros.simulation import Gnss, Imu, Magnetometer, Sensors, aircraft, car, simulate

RUNS = 12
SETTLED_S = 30.0


@cache
def drive(seed, compass):
    """A drive through town, with a consumer IMU whose errors are drawn anew."""
    rng = np.random.default_rng(seed)
    imu = Imu(
        rate_hz=50.0,
        gyro_noise=3e-4,
        accel_noise=0.01,
        gyro_bias=tuple(rng.normal(0.0, 0.01, 3)),
        accel_bias=tuple(rng.normal(0.0, 0.15, 3)),
        gyro_scale_error=tuple(rng.normal(0.0, 0.01, 3)),
        accel_scale_error=tuple(rng.normal(0.0, 0.01, 3)),
        gyro_bias_walk=2e-5,
        accel_bias_walk=5e-4,
    )
    mag = Magnetometer(rate_hz=10.0, hard_iron=tuple(rng.normal(0.0, 2e-6, 3)))
    sensors = Sensors(imu, mag if compass else None, Gnss(std=0.5, wander_std=0.1))
    return simulate(car(100.0, rng.uniform(-np.pi, np.pi)).trajectory, sensors, seed=seed)


def nees(errors, covariances):
    """The mean of eᵀ P⁻¹ e, for each degree of freedom."""
    weighted = np.linalg.solve(covariances, errors[..., None])[..., 0]
    return np.mean(errors * weighted)


@cache
def mean_nees(name):
    found = []
    for seed in range(RUNS):
        story = tell(drive(seed, compass=seed % 2), name, settings={"mag.hard_iron": None})
        estimates, truth, late = story.estimates, story.truth, story.t > SETTLED_S
        missed = estimates.position - truth.position
        turned = (rotations(estimates.quaternion) * truth.attitude.inv()).as_rotvec()
        found.append(
            (
                nees(missed[late], estimates.position_cov[late]),
                nees(turned[late], estimates.attitude_cov[late]),
            )
        )
    return dict(zip(("position", "attitude"), np.mean(found, axis=0), strict=True))


@pytest.mark.heavy
@pytest.mark.parametrize("part", ["position", "attitude"])
@each_of("eskf", "ekf", "ukf")
def test_the_errors_are_as_large_as_is_claimed(name, part):
    assert 0.5 < mean_nees(name)[part] < 1.5


@pytest.mark.heavy
def test_the_attitudes_covariance_holds_on_an_aircraft_that_shakes():
    found = []
    for seed in range(6):
        story = tell(simulate(*aircraft(100.0, heading=seed), seed=seed), "eskf")
        estimates, late = story.estimates, story.t > SETTLED_S
        turned = (rotations(estimates.quaternion) * story.truth.attitude.inv()).as_rotvec()
        found.append(nees(turned[late], estimates.attitude_cov[late]))
    assert 0.5 < np.mean(found) < 1.5
