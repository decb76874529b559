"""Clean data, however rough, raises no warning and loses no IMU sample."""

import pytest
from support.stories import each_of, imu_count, tell

from fusion_ros.fusion import Fusion
from fusion_ros.logs import open_log
from fusion_ros.simulation import VEHICLES, Sensors, simulate, spin, travel, tumble

pytestmark = pytest.mark.heavy

# These were recorded with a magnet or steel about, so their magnetometers may be warned of.
DISTURBED = ("magnet", "magdist", "comma2k19")


@each_of("eskf", "complementary", "attitude_ekf")
def test_real_logs(data, name):
    folders = sorted(path.parent for path in data.glob("logs/*/*/imu.csv.gz"))
    assert folders
    found = {}
    for folder in folders:
        fusion = Fusion(filter=name)
        with open_log(folder) as log:
            for item in log:
                fusion.feed(item)
        fusion.finish()
        health = fusion.health()
        assert health["inputs"]["imu"]["rejected"] == {}, folder.name
        excused = any(word in folder.name for word in DISTURBED)
        if false := [text for text in health["warnings"] if not (excused and "imu/mag" in text)]:
            found[folder.name] = false
    assert not found


@each_of("eskf", "complementary", "attitude_ekf")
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
