"""Clean data, however rough, raises no warning and loses no IMU sample."""

from functools import cache

import pytest
from support.stories import each_of, imu_count, tell

from fusion_ros.fusion import Fusion
from fusion_ros.logs import open_log
from fusion_ros.simulation import VEHICLES, Sensors, simulate, spin, travel, tumble

pytestmark = pytest.mark.heavy
NAMES = ("eskf", "complementary", "attitude_ekf")

# The true faults of the recordings: words of the warnings that they may raise.
FAULTS = {
    "magnet": ["imu/mag"],
    "magdist": ["imu/mag"],
    "comma2k19": ["imu/mag"],
    "tyrex": ["imu/mag"],  # a phone's own calibration, indoors
    "running_pocket": ["clipped at 19.6"],
    "copter_three_imus": ["mag", "a gap of 2.02 s", "can't use `baro", "can't use `imu"],
    "copter": ["gps/vel is much further"],  # in its crash
    "px4_agile_quad": ["can't use `baro", "baro is much further"],  # which overstates by 30 %
    "agile_quad": ["about the height", "strays from several"],  # 30 m off after its crash
    "indoor_skid_steer": ["wheel/odometry keeps disagreeing"],  # by 16 %, until that is learned
    "warthog_grass": ["a gap of 0.33 s"],
}
CRASHES = ("copter_three_imus", "px4_agile_quad")  # an impact of 30 g is taken for a spike


@cache
def fed(folder):
    """Each filter by its name, after a log that is read once for all."""
    with open_log(folder) as log:
        fusions = {name: Fusion(log.settings, name) for name in NAMES}
        for item in log:
            for fusion in fusions.values():
                fusion.feed(item)
    return fusions


@each_of(*NAMES)
def test_real_logs(data, name):
    folders = sorted(path.parent for path in data.glob("logs/*/*/imu.csv.gz"))
    assert folders
    found = {}
    for folder in folders:
        fusion = fed(folder).pop(name)
        fusion.finish()
        health = fusion.health()
        lost = {"spike": 2} if folder.name in CRASHES else {}
        assert health["inputs"]["imu"]["rejected"] == lost, folder.name
        true = [word for log, words in FAULTS.items() if log in folder.name for word in words]
        if false := [text for text in health["warnings"] if not any(it in text for it in true)]:
            found[folder.name] = false
    assert not found


@each_of(*NAMES)
@pytest.mark.parametrize("vehicle", VEHICLES)
def test_simulated_vehicles(vehicle, name):
    run = simulate(*VEHICLES[vehicle](90.0))
    story = tell(run, name)
    assert story.warnings == []
    assert len(story.estimates) == imu_count(run.samples)


@pytest.mark.parametrize(
    "trajectory",
    [
        tumble(15.0, 12.0),
        spin(15.0, 6.0),
        spin(15.0, 3.0, axis=(1.0, 0.0, 0.0)),
        travel(15.0, 4.0, 1.0),
        travel(15.0, 15.0, 1.0, lean="bank"),
        travel(15.0, 4.0, 0.9, lean="thrust"),
    ],
    ids=["tumble", "turntable", "barrel", "tight circle", "steep turn", "orbit"],
)
def test_fast_motion_is_not_taken_for_degrees(trajectory):
    assert tell(simulate(trajectory, Sensors()), "complementary").warnings == []
