"""What every filter must do alike, seen through `Fusion`."""

import os
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support.starts import WHOLE
from support.stories import FIELD, SECOND, degrees_between, tell

import fusion_ros
from fusion_ros.core.kernel import COMPILED
from fusion_ros.core.samples import Samples
from fusion_ros.core.track import UNKNOWN_YAW_VARIANCE
from fusion_ros.fusion import FILTERS, Estimates, Fusion
from fusion_ros.settings import load_settings
from fusion_ros.simulation import (
    Gnss,
    Imu,
    Magnetometer,
    Sensors,
    Wheels,
    parked,
    simulate,
    spin,
    travel,
)

G, HALF = 9.80665, np.sqrt(0.5)
NINE_AXES = Sensors(Imu(rate_hz=50.0), Magnetometer(rate_hz=25.0, field=FIELD))
NO_PLACE = {"datum": None}  # and so no declination

every_filter = pytest.mark.parametrize("name", FILTERS)


def steady(name, accel, field=None, gyro=(0.0, 0.0, 0.0)):
    """Two seconds of the same readings, with no simulator in between."""
    stamps = SECOND + np.arange(101) * SECOND // 50
    parts = [Samples.imu(stamps, gyro, accel)]
    if field:
        parts.append(Samples.mag(stamps, np.multiply(field, 1e-6)))
    return Fusion(filter=name).feed(Samples.merge(parts))


def attitude_error(story):
    return degrees_between(story.estimates.quaternion, story.truth.quaternion)


@cache
def short_drive():
    """Rest, a start and a turn, with late fixes and most kinds of sample."""
    path = travel(8.0, [(2, 0.0), (5, 5.0)], [(4, 0.0), (5, 0.3)], heading=2.0)
    imu = Imu(rate_hz=50.0, gyro_bias=(0.003, -0.002, 0.001))
    gnss = Gnss(velocity_std=0.1, delay_s=0.15, position=(0.2, 0.0, 0.5))
    return simulate(path, Sensors(imu, Magnetometer(rate_hz=10.0), gnss, wheel=Wheels()))


@every_filter
@pytest.mark.parametrize(
    ("accel", "field", "wxyz"),
    [
        pytest.param((0, 0, G), (0, 20, -40), (1, 0, 0, 0), id="facing east"),
        pytest.param((0, 0, G), (20, 0, -40), (HALF, 0, 0, HALF), id="facing north"),
        pytest.param((0, 0, G), (0, -20, -40), (0, 0, 0, 1), id="facing west"),
        pytest.param((0, G, 0), (0, -40, -20), (HALF, HALF, 0, 0), id="left side up"),
        pytest.param((-G, 0, 0), (40, 20, 0), (HALF, 0, HALF, 0), id="nose down"),
        pytest.param((G, 0, 0), (-40, 20, 0), (HALF, 0, -HALF, 0), id="nose up"),
        pytest.param((0, 0, -G), (0, -20, 40), (0, 1, 0, 0), id="upside down"),
    ],
)
def test_the_attitude_is_body_to_enu(name, accel, field, wxyz):
    estimates = steady(name, accel, field)
    assert degrees_between(estimates.quaternion[-1], wxyz) < 0.1
    np.testing.assert_allclose(np.linalg.norm(estimates.quaternion, axis=1), 1.0, atol=1e-9)
    np.testing.assert_allclose(estimates.accel[-1], accel, atol=0.05)


@every_filter
def test_a_positive_rate_about_up_turns_from_east_to_north(name):
    estimates = steady(name, (0, 0, G), gyro=(0, 0, np.pi / 4))
    assert degrees_between(estimates.quaternion[0], (1, 0, 0, 0)) < 1.0
    assert degrees_between(estimates.quaternion[-1], (HALF, 0, 0, HALF)) < 1.0
    np.testing.assert_allclose(estimates.rate[-1], (0, 0, np.pi / 4), atol=0.01)


@every_filter
def test_what_is_not_known_is_said_to_be_unknown(name):
    estimates = steady(name, (0, 0, G))
    assert np.isnan(estimates.lla()).all()
    assert estimates.attitude_cov[:, 2, 2].min() > 0.9 * UNKNOWN_YAW_VARIANCE
    assert 0.0 < estimates.attitude_cov[-1, 0, 0] < 0.3**2


@every_filter
@pytest.mark.parametrize(
    ("rpy", "axis"),
    [
        pytest.param((0.1, -0.1, 2.5), (0, 0, 1), id="yaw through 180°"),
        pytest.param((0, 0, 0), (1, 0, 0), id="roll through 180°"),
        pytest.param((0, 0, 0), (0, 1, 0), id="pitch through ±90°"),
        pytest.param((0, np.pi / 2, 0), (0, 0, 1), id="spinning on the nose"),
        pytest.param((np.pi, 0, 1), (0, 0, -1), id="spinning upside down"),
    ],
)
def test_a_whole_turn_has_no_bad_place(name, rpy, axis):
    run = simulate(spin(9.0, [(2, 0.0), (3, 1.0)], rpy, axis), NINE_AXES)
    story = tell(run, name, settings=NO_PLACE)
    assert attitude_error(story)[story.t > 2.0].max() < 2.0
    assert np.linalg.eigvalsh(story.estimates.attitude_cov).min() > 0.0


@every_filter
def test_a_heading_that_scatters_about_180_degrees_stays_there(name):
    story = tell(simulate(parked(6.0, (0, 0, np.pi)), NINE_AXES), name, settings=NO_PLACE)
    assert attitude_error(story)[story.t > 1.0].max() < 1.5


@every_filter
def test_after_a_reset_it_is_as_new(name):
    run = short_drive()
    story = tell(run, name)
    story.fusion.reset()
    np.testing.assert_array_equal(story.fusion.feed(run.samples).rows, story.estimates.rows)


@every_filter
@pytest.mark.parametrize("size", [1, 37])
def test_how_samples_are_split_among_calls_changes_nothing(name, size):
    run = short_drive()
    whole = tell(run, name, shared_s=WHOLE).estimates
    fusion = Fusion(load_settings(run.settings), name)
    starts = range(0, len(run.samples), size)
    split = Estimates.concatenate([fusion.feed(run.samples[at : at + size]) for at in starts])
    np.testing.assert_array_equal(split.stamp_ns, whole.stamp_ns)
    np.testing.assert_allclose(split.rows, whole.rows, rtol=1e-9, atol=1e-9)
    assert sorted(v[:3] for v in split.statuses) == sorted(v[:3] for v in whole.statuses)


_INTERPRETED = """
import pickle, sys
from fusion_ros.core.kernel import COMPILED
from fusion_ros.fusion import FILTERS, Fusion

assert not COMPILED
settings, samples = pickle.load(sys.stdin.buffer)
rows = {name: Fusion(settings, name).feed(samples).rows for name in FILTERS}
pickle.dump(rows, sys.stdout.buffer)
"""


@cache
def interpreted_rows():
    done = subprocess.run(
        [sys.executable, "-c", _INTERPRETED],
        input=pickle.dumps((load_settings(short_drive().settings), short_drive().samples)),
        env=os.environ | {"FUSION_ROS_NUMBA": "0"},
        cwd=Path(fusion_ros.__file__).parents[1],
        stdout=subprocess.PIPE,
        check=True,
    )
    return pickle.loads(done.stdout)


@pytest.mark.skipif(not COMPILED, reason="there are no compiled kernels to compare with")
@every_filter
def test_compiled_and_interpreted_kernels_give_the_same_numbers(name):
    compiled = tell(short_drive(), name, shared_s=WHOLE).estimates.rows
    np.testing.assert_allclose(interpreted_rows()[name], compiled, rtol=1e-7, atol=1e-7)
