"""The compass: its conventions, its units, and the iron around it."""

import numpy as np
import pytest
from support.stories import FIELD, copy_of, every_filter, pick, position_filters, tell

from fusion_ros.core.samples import MAG, VECTOR
from fusion_ros.geometry.magnetic import declination, earth_field
from fusion_ros.simulation import Gnss, Imu, Magnetometer, Sensors, parked, simulate, spin, travel
from fusion_ros.simulation.run import START_NS

NOWHERE = {"datum": None}


@every_filter
@pytest.mark.parametrize(("reading", "yaw"), [((0, 20, -40), 0.0), ((20, 0, -40), 90.0)])
def test_the_field_gives_the_yaw(name, reading, yaw):
    run = simulate(parked(3.0), Sensors(mag=Magnetometer()))
    samples = copy_of(run)
    samples.rows[pick(samples, MAG), VECTOR : VECTOR + 3] = np.multiply(reading, 1e-6)
    story = tell(run, name, samples, NOWHERE)
    assert story.yaw[-1] == pytest.approx(yaw, abs=0.5)
    assert not story.warnings


@every_filter
def test_declination_comes_from_the_place_or_the_setting(name):
    pytest.importorskip("pygeomag")
    new_england = (41.8, -72.7, 0.0)
    west = np.degrees(declination(earth_field(new_england, START_NS)))
    assert west == pytest.approx(-13.0, abs=0.5)
    with_fixes = simulate(parked(5.0), Sensors(mag=Magnetometer(), gnss=Gnss()), origin=new_england)
    assert abs(tell(with_fixes, name, settings=NOWHERE).yaw[-1]) < 1.0

    run = simulate(parked(5.0), Sensors(mag=Magnetometer()), origin=new_england)
    assert tell(run, name, settings=NOWHERE).yaw[-1] == pytest.approx(west, abs=1.0)
    assert abs(tell(run, name).yaw[-1]) < 1.0
    assert (
        abs(tell(run, name, settings=NOWHERE | {"mag.declination": np.radians(west)}).yaw[-1]) < 1.0
    )


@every_filter
@pytest.mark.parametrize(("unit", "scale"), [("gauss", 1e-4), ("µT", 1e-6), ("nT", 1e-9)])
def test_a_field_in_other_units(name, unit, scale):
    run = simulate(parked(2.0, (0.0, 0.0, 1.0)), Sensors(mag=Magnetometer(field=FIELD)))
    samples = copy_of(run)
    samples.rows[pick(samples, MAG), VECTOR : VECTOR + 3] /= scale
    story = tell(run, name, samples, NOWHERE)
    assert story.warned("imu/mag", f"looks like {unit},", f"`mag.scale` to {scale:g}")
    assert story.rejected("mag") == {"units": 101}
    assert tell(run, name, samples, NOWHERE | {"mag.scale": scale}).yaw_error[-1] < 1.5


@every_filter
@pytest.mark.parametrize("iron", [(80e-6, 0.0, 0.0), (40e-6, -40e-6, 56e-6)])
def test_hard_iron_is_flagged_and_calibration_mends_it(name, iron):
    run = simulate(spin(25.0, [(2, 0.0), (3, 0.4)]), Sensors(mag=Magnetometer(hard_iron=iron)))
    story = tell(run, name)
    assert any("imu/mag" in text and "`mag.hard_iron`" in text for text in story.warnings)
    turned = np.degrees(np.unwrap(np.radians(story.yaw)) - np.unwrap(story.truth.yaw))
    assert np.ptp(turned[story.t > 2.0]) < 5.0

    mended = tell(run, name, settings={"mag.hard_iron": iron})
    assert mended.yaw_error[mended.t > 2.0].max() < 2.0
    assert not mended.warnings


@every_filter
def test_a_magnet_passing_by(name):
    run = simulate(spin(25.0, [(2, 0.0), (3, 0.2)]), Sensors(mag=Magnetometer()))
    samples = copy_of(run)
    near = pick(samples, MAG, 12.0, 16.0)
    samples.rows[near, VECTOR : VECTOR + 3] += np.outer(np.hanning(near.sum()), (30e-6, 0, -20e-6))
    story = tell(run, name, samples)
    assert story.warned("imu/mag", "disturbed")
    assert story.yaw_error[story.t > 2.0].max() < 2.0
    assert story.tilt_error[story.t > 2.0].max() < 0.5
    assert story.fusion.health()["inputs"]["mag"]["level"] == "ok"


@position_filters
def test_a_compass_20_degrees_off_on_a_robot_that_drives_and_reverses(name):
    path = travel(60.0, speed=[(3, 0.0), (5, 1.0), (33, 1.0), (37, -1.0)], heading=0.7)
    compass = Magnetometer(rate_hz=20.0, rotation_rpy=(0.0, 0.0, np.radians(20.0)))
    run = simulate(path, Sensors(Imu(rate_hz=50.0), compass, Gnss(std=0.02)))
    story = tell(run, name, settings={"platform": "wheeled"})
    assert story.yaw_error[story.t > 33.0].max() < 3.0
