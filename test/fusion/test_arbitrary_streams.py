"""Whatever comes in, the estimates stay sound, and good data brings them back."""

import contextlib
import functools
import json

import numpy as np
import pytest
from support.stories import SECOND, Story, all_sensors, every_filter, rotations, winding

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import (
    ACCEL,
    FIX,
    GYRO,
    IMU,
    KIND,
    QUATERNION,
    SET_POSE,
    STD,
    VECTOR,
    WIDTH,
    Samples,
)
from fusion_ros.fusion import Fusion
from fusion_ros.geometry.earth import enu_from_lla
from fusion_ros.settings import load_settings
from fusion_ros.simulation import simulate
from fusion_ros.simulation.run import START_NS

NASTY = np.array([np.nan, np.inf, -np.inf, 0.0, -1.0, 1e-300, 1e-9, 50.0, -1e3, 1e9, -1e30, 1e308])
INT64 = np.iinfo(np.int64)
SETTINGS = ({}, {"platform": "wheeled", "external.mode": "pose"}, {"two_d_mode": True})


def noise(rng, samples):
    """Nothing is left of the drive: any kind, any value and any stamp."""
    rows = rng.choice(NASTY, samples.rows.shape)
    rows[:, KIND] = rng.choice([*range(-1, 11), IMU, IMU, IMU, 0.5, np.nan], len(rows))
    stamps = rng.integers(INT64.min, INT64.max, len(rows), endpoint=True)
    stamps[rng.integers(len(rows), size=9)] = [INT64.min, 0, INT64.max] * 3
    return Samples(np.where(rng.random(len(rows)) < 0.5, stamps, samples.stamp_ns), rows)


def nasty_cells(rng, samples):
    rows, spoilt = samples.rows.copy(), rng.random(samples.rows.shape) < 0.08
    rows[spoilt] = rng.choice(NASTY, spoilt.sum())
    return Samples(samples.stamp_ns, rows)


def wild_but_possible(rng, samples):
    """Values that no check can refuse, so that all of them reach the estimator."""
    rows, count = samples.rows.copy(), len(samples)
    wild = rng.normal(size=(count, WIDTH)) * 10.0 ** rng.uniform(-2.0, 2.0, (count, 1))
    imu, fix = rows[:, KIND] == IMU, rows[:, KIND] == FIX
    wild[imu, GYRO : GYRO + 3] = rng.normal(0.0, 10.0, (imu.sum(), 3))
    wild[imu, ACCEL : ACCEL + 3] = rng.normal(0.0, 50.0, (imu.sum(), 3))
    wild[~imu, STD : STD + 3] = 10.0 ** rng.uniform(-9.0, 9.0, ((~imu).sum(), 3))
    wild[fix, VECTOR : VECTOR + 3] = rng.uniform(-1, 1, (fix.sum(), 3)) * (90.0, 180.0, 9e4)
    wild[:, QUATERNION : QUATERNION + 4] = rng.normal(0.0, 0.5, (count, 4))
    spoilt = rng.random(count) < rng.choice([0.05, 0.5, 1.0])
    rows[spoilt, VECTOR:] = np.where(np.isnan(rows), np.nan, wild)[spoilt, VECTOR:]
    rows[spoilt & (rows[:, KIND] == SET_POSE - 1) & (rng.random(count) < 0.2), KIND] = SET_POSE
    return Samples(samples.stamp_ns, rows)


def any_order(rng, samples):
    """Shuffled near and far, with repeats, and with a clock that jumps both ways."""
    count = len(samples)
    place = np.arange(count) + rng.normal(size=count) * rng.choice([0, 0, 0, 3, 200], count)
    samples = samples[np.repeat(np.argsort(place), rng.choice([0, 1, 1, 1, 1, 2], count))]
    jumps = rng.choice([-1, 1], len(samples)) * 10.0 ** rng.uniform(7.0, 16.0, len(samples))
    jumps *= rng.random(len(samples)) < 0.01
    return Samples(samples.stamp_ns + np.cumsum(jumps).astype(np.int64), samples.rows)


def all_at_once(rng, samples):
    return any_order(rng, nasty_cells(rng, wild_but_possible(rng, samples)))


SPOILERS = (noise, nasty_cells, wild_but_possible, any_order, all_at_once)


@functools.cache
def drive(duration_s, start_s=0.0):
    start_ns = START_NS + round(start_s * SECOND)
    return simulate(winding(duration_s), all_sensors(), start_ns=start_ns)


def assert_sound(estimates):
    for always in ("quaternion", "rate", "accel", "gyro_bias", "accel_bias", "odom_position"):
        assert np.isfinite(getattr(estimates, always)).all(), always
    for q in (estimates.quaternion, estimates.odom_quaternion):
        np.testing.assert_allclose(np.linalg.norm(q, axis=1), 1.0, atol=1e-6)
    for name in ("position", "velocity", "quaternion"):
        value = getattr(estimates, name)
        cov = getattr(estimates, f"{name}_cov".replace("quaternion", "attitude"))
        known = ~np.isnan(value).all(axis=1)
        assert np.isfinite(value[known]).all() and np.isfinite(cov[known]).all(), name
        np.testing.assert_array_equal(cov, cov.transpose(0, 2, 1))
        assert np.all(np.linalg.eigvalsh(cov[known]) > 0.0), name


def feed_in_pieces(fusion, samples, rng):
    for piece in np.split(np.arange(len(samples)), np.sort(rng.integers(len(samples), size=20))):
        assert_sound(fusion.feed(samples[piece]))
        json.dumps(fusion.health(), allow_nan=False)


@every_filter
@pytest.mark.parametrize("spoil", SPOILERS)
def test_estimates_stay_sound(name, spoil):
    for seed, values in enumerate(SETTINGS):
        rng, fusion = np.random.default_rng(seed), Fusion(load_settings(values), name)
        feed_in_pieces(fusion, spoil(rng, drive(6.0).samples), rng)
        with contextlib.suppress(FusionError):
            fusion.finish()


@pytest.mark.heavy
@every_filter
@pytest.mark.parametrize(
    ("spoil", "seed"),
    [*((spoil, 7) for spoil in SPOILERS), (nasty_cells, 2), (wild_but_possible, 1)],
)
def test_good_data_brings_the_estimate_back(name, spoil, seed):
    fusion, run = Fusion(filter=name), drive(45.0, start_s=6.02)  # the slowest needs 30 s
    fusion.feed(spoil(np.random.default_rng(seed), drive(6.0).samples))
    story = Story(run, fusion, fusion.feed(run.samples))
    assert_sound(story.estimates)
    assert fusion.blocked is None
    turned = rotations(story.estimates.quaternion[-1]).inv() * story.truth.attitude[-1]
    assert np.degrees(turned.magnitude()) < 5.0
    if name != "attitude_ekf":
        miss = enu_from_lla(story.estimates.lla()[-1], story.truth.lla[-1])
        assert np.linalg.norm(miss) < 3.0


@pytest.mark.heavy
@every_filter
@pytest.mark.parametrize("spoil", SPOILERS)
def test_smoothed_estimates_stay_sound(name, spoil):
    samples = spoil(np.random.default_rng(3), drive(6.0).samples)
    with contextlib.suppress(FusionError):
        for estimates in Fusion(filter=name).smooth([samples]):
            assert_sound(estimates)
