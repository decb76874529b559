"""Migrated settings, on simulated robots whose topics bear the names in the files."""

import itertools
import json
import math
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from support import bags, cli
from support.live import Probe, start_node
from support.robot import Monitor, stamp_ns, xyz

from fusion_ros import simulation as sim
from fusion_ros.core import samples as s
from fusion_ros.logs.layouts import message_class

FILES = Path(__file__).with_name("robot_localization")
MONTREAL, ITS_DECLINATION = (45.5, -73.6, 0.0), math.radians(-14.0)  # by NOAA, for 2025
HEADING = 2.0
TURNS = [(5, 0.0), (6, 0.4), (9, 0.4), (10, 0.0)]
DRIVE = sim.travel(14.0, [(2, 0.0), (4, 1.0)], TURNS, heading=HEADING)
IMU = sim.Imu(rate_hz=20.0, gyro_bias=(0.002, -0.002, 0.003), accel_bias=(0.05, -0.05, 0.05))
WHEELS, FIXES = sim.Wheels(rate_hz=10.0), sim.Gnss(rate_hz=2.0, std=0.1)
ORIENTATION = sim.Orientation(rate_hz=20.0)


def of(run, name):
    return run.samples[run.samples.rows[:, s.KIND] == s.kind_of(name)]


def imu_topic(topic, run, name="imu", **fields):
    """As a driver sends it: the rates, the acceleration and any orientation in one message."""
    if run.sensors.orientation:
        wxyz = of(run, "orientation").rows[:, s.QUATERNION : s.QUATERNION + 4]
        fields["orientation"] = np.roll(wxyz, -1, axis=1)
    return bags.topic_of(topic, of(run, name), **fields)


def pose_topic(topic, samples):
    rows = samples.rows
    return bags.topic(
        topic, "geometry_msgs/msg/PoseWithCovarianceStamped", samples.stamp_ns, "map",
        pose__pose__position=rows[:, s.VECTOR : s.STD],
        pose__pose__orientation=np.roll(rows[:, s.QUATERNION : s.YAW_STD], -1, axis=1),
    )  # fmt: skip


class Replayed(NamedTuple):
    track: np.ndarray
    truth: sim.State
    used: set[str]  # the sensors of which nine samples in ten were fused

    def error_in_map(self):
        """The worst, once it is known."""
        error = cli.columns(self.track, "x y") - self.truth.position[:, :2]
        return np.nanmax(np.linalg.norm(error, axis=1))

    def error_in_odom(self):
        """The worst, with the truth laid on odom at the start."""
        turn = 2.0 * math.atan2(self.track["odom_qz"][0], self.track["odom_qw"][0]) - HEADING
        true = (self.truth.position[:, :2] @ [1, 1j]) * np.exp(1j * turn)
        return np.abs(cli.columns(self.track, "odom_x odom_y") @ [1, 1j] - true).max()

    def yaw_error_deg(self, index):
        true = self.truth.attitude[index].as_euler("xyz")[2]
        return abs(math.degrees(math.remainder(self.track["yaw"][index] - true, math.tau)))


@pytest.fixture
def replay(tmp_path):
    def replay(theirs, run, *topics):
        ours, track, summary = (tmp_path / it for it in ("ours.yaml", "track.csv", "summary.json"))
        cli.succeeds("migrate", theirs, "--out", ours)
        bag = bags.bag_of(tmp_path / "drive", *topics)
        cli.succeeds("replay", bag, "--config", ours, "--out", track, "--summary", summary)
        inputs, table = json.loads(summary.read_text())["inputs"], cli.read_csv(track)
        used = {name for name, it in inputs.items() if it["accepted"] > 0.9 * it["received"]}
        return Replayed(table, run.truth.at(np.rint(table["t"] * 1e9).astype(np.int64)), used)

    return replay


def outdoors(orientation=ORIENTATION, drive=DRIVE, origin=MONTREAL):
    sensors = sim.Sensors(IMU, gnss=FIXES, wheel=WHEELS, orientation=orientation)
    return sim.simulate(drive, sensors, origin=origin)


def tutorial_topics(run):
    return (
        imu_topic("/imu", run),
        bags.topic_of("/odom", of(run, "wheel")),
        bags.topic_of("/gps/fix", of(run, "gnss")),
    )


def test_two_filters_with_only_the_imus_yaw(replay):
    run = outdoors()
    result = replay(FILES / "two_filters.yaml", run, *tutorial_topics(run))
    assert result.used == {"orientation", "wheel", "gnss"}
    assert result.error_in_map() < 0.4  # its origin is the first fix, with that fix's error
    assert result.error_in_odom() < 0.2
    assert max(result.yaw_error_deg(20), result.yaw_error_deg(-1)) < 2.0


def test_one_filter_with_fixes_in_odom(replay):
    run = outdoors()
    result = replay(
        FILES / "fixes_in_odom.yaml", run, imu_topic("/imu/data", run),
        bags.topic_of("/odometry/wheels", of(run, "wheel")),
        bags.topic_of("/gps/fix", of(run, "gnss")),
    )  # fmt: skip
    assert result.used == {"imu", "orientation", "wheel", "gnss"}
    assert result.error_in_map() < 0.4
    in_odom = cli.columns(result.track, "odom_x odom_y")
    assert np.abs(in_odom - result.truth.position[:, :2]).max() < 0.4
    assert max(result.yaw_error_deg(20), result.yaw_error_deg(-1)) < 2.0


def test_wheels_by_pose_and_twist_in_a_namespace(replay):
    run = sim.simulate(DRIVE, sim.Sensors(IMU, wheel=WHEELS))
    result = replay(
        FILES / "wheels_by_pose.yaml", run, imu_topic("/cart_7/sensors/imu_0/data", run),
        bags.topic_of("/cart_7/platform/odom", of(run, "wheel")),
    )  # fmt: skip
    assert result.used == {"imu", "wheel"}
    assert result.error_in_odom() < 0.15


def test_what_was_masked_or_not_named_is_not_used(replay):
    run = sim.simulate(DRIVE, sim.Sensors(IMU, sim.Magnetometer(rate_hz=5.0), FIXES, wheel=WHEELS))
    result = replay(
        FILES / "gyro_and_wheels.yaml", run,
        imu_topic("/imu/data", run, linear_acceleration=(3.0, 0.0, 0.0)),
        bags.topic_of("/odom/unfiltered", of(run, "wheel")),
        bags.topic_of("/odom", of(run, "wheel"), twist__twist__linear=(5.0, 0.0, 0.0)),
        bags.topic_of("/imu/mag", of(run, "mag")), bags.topic_of("/gps/fix", of(run, "gnss")),
    )  # fmt: skip
    assert result.used == {"imu", "wheel"}
    assert result.error_in_odom() < 0.15


def robot_with_many_sensors(drive):
    elsewhere = {"frame_position": (7.0, -3.0, 0.0), "frame_yaw": 1.0, "rate_hz": 5.0}
    sensors = sim.Sensors(
        IMU, wheel=WHEELS, external=sim.ExternalOdometry(**elsewhere), pose=sim.Pose(),
        orientation=sim.Orientation(rate_hz=20.0, north="relative"), twist=sim.Twist(rate_hz=5.0),
        more={"imu2": IMU, "external2": sim.ExternalOdometry(**elsewhere)},
    )  # fmt: skip
    run = sim.simulate(drive, sensors)
    return run, (
        bags.topic_of("/front/imu", of(run, "imu")),
        imu_topic("/rear/imu", run, "imu2"), bags.topic_of("/wheels", of(run, "wheel")),
        bags.topic_of("/camera/odom", of(run, "external")),
        pose_topic("/amcl_pose", of(run, "pose")),
        pose_topic("/matcher/pose", of(run, "external2")),
        bags.topic_of("/ground_speed", of(run, "twist")),
    )  # fmt: skip


def test_every_input_of_a_robot_with_many_is_used(replay):
    run, topics = robot_with_many_sensors(DRIVE)
    result = replay(FILES / "many_sensors.yaml", run, *topics)
    assert result.used == set(run.sensors.named)
    assert result.error_in_map() < 0.2
    assert result.error_in_odom() < 0.15
    assert result.yaw_error_deg(-1) < 2.0


@pytest.mark.live
def test_a_node_reads_them_all_with_no_remapping(tmp_path):
    from nav_msgs.msg import Odometry

    run, topics = robot_with_many_sensors(sim.travel(5.0, [(1, 0.0), (2, 1.0)], heading=HEADING))
    records = sorted(itertools.chain(*topics), key=lambda record: record[0])
    cli.succeeds("migrate", FILES / "many_sensors.yaml", "--out", ours := tmp_path / "ours.yaml")
    with (
        start_node("eskf_node", "--params-file", ours, namespace="moved") as node,
        Probe(node) as probe,
    ):
        monitor = Monitor(probe, "moved/eskf_node")
        answers = probe.listen(Odometry, "/moved/odometry/filtered")
        publishers = {
            topic: probe.publisher(message_class(msgtype), f"/moved{topic}")
            for topic, msgtype in {record[1:3] for record in records}
        }
        probe.shake_hands("/moved/eskf_node")
        for time_ns, topic, _, data in records:
            publishers[topic].publish(data)
            if (due_ns := time_ns - 500_000_000) > records[0][0]:
                probe.wait(lambda due_ns=due_ns: answers and stamp_ns(answers[-1]) >= due_ns)
        monitor.wait("estimate")
        names = run.sensors.named
        probe.wait(lambda: all(int(monitor.latest(it)["accepted"]) > 3 for it in names), "all used")
    true = run.truth.at([stamp_ns(answers[-1])]).position[0]
    assert np.linalg.norm(xyz(answers[-1].pose.pose.position) - true) < 0.2


@pytest.mark.parametrize("sign", [1.0, -1.0], ids=["as NOAA gives it", "as their code needs it"])
@pytest.mark.parametrize(("has_datum", "worst_deg"), [(True, 1.5), (False, 15.5)])
def test_a_declination_of_either_sign_is_never_doubled(
    replay, tmp_path, sign, has_datum, worst_deg
):
    pytest.importorskip("pygeomag")
    zero_to_the_north = sim.Orientation(rate_hz=20.0, north="magnetic", yaw_offset=-math.pi / 2)
    run = outdoors(zero_to_the_north, sim.travel(2.0, 0.0, heading=HEADING))
    (tmp_path / "theirs.yaml").write_text(
        (FILES / "two_filters.yaml").read_text()
        + f"    magnetic_declination_radians: {sign * ITS_DECLINATION}\n    yaw_offset: 1.5708\n"
        + f"    wait_for_datum: {has_datum}\n    datum: {list(MONTREAL)}\n"
    )
    assert (
        replay(tmp_path / "theirs.yaml", run, *tutorial_topics(run)).yaw_error_deg(-1) < worst_deg
    )
