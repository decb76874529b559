"""Every node, with every model, on a drive with every sensor, over real DDS."""

import csv
import signal

import numpy as np
import pytest
from support.live import Probe, Process, start_node
from support.robot import Monitor, Robot, drive, links_at, matrix, stamp_ns, wxyz, xyz

from fusion_ros import simulation as sim
from fusion_ros.core.samples import EXTERNAL, FIX, IMU, KIND, MAG
from fusion_ros.fusion import Fusion
from fusion_ros.logs import write_csv_log
from fusion_ros.settings import load_settings

pytestmark = pytest.mark.live

NODES = {
    "eskf": ("eskf_node", {}),
    "simple_eskf": ("eskf_node", {"model": "simple"}),
    "ekf": ("ekf_node", {}),
    "attitude_ekf": ("ekf_node", {"model": "attitude"}),
    "ukf": ("ukf_node", {}),
    "complementary": ("complementary_node", {}),
}


def same(got, expected):
    np.testing.assert_allclose(got, expected, rtol=1e-6, atol=1e-7)


def listen_to_all(probe, namespace):
    from geometry_msgs.msg import PointStamped
    from nav_msgs.msg import Odometry, Path
    from sensor_msgs.msg import Imu, NavSatFix
    from tf2_msgs.msg import TFMessage

    types = {"odometry/local": Odometry, "imu/data": Imu, "gps/filtered": NavSatFix}
    types |= {"path": Path, "gps/fix_point": PointStamped}
    heard = {name: probe.listen(kind, f"/{namespace}/{name}") for name, kind in types.items()}
    return heard | {"tf": probe.listen(TFMessage, "/tf")}


@pytest.mark.parametrize("name", NODES)
def test_a_drive_gives_the_numbers_of_fusion_on_every_output(name):
    executable, model = NODES[name]
    run = drive(
        6.0,
        gnss=sim.Gnss(std=0.1, velocity_std=0.05, delay_s=0.3),
        heading=sim.DualAntenna(),
        wheel=sim.Wheels(rate_hz=5.0),
        external=sim.ExternalOdometry(rate_hz=5.0),
    )
    samples = run.samples[: np.flatnonzero(run.samples.rows[:, KIND] == IMU)[-1] + 1]
    with (
        start_node(executable, namespace=name, parameters=run.settings | model) as node,
        Probe(node) as probe,
    ):
        expected = Fusion(load_settings(run.settings), name).feed(samples)
        heard, monitor = listen_to_all(probe, name), Monitor(probe, f"{name}/{executable}")
        robot = Robot(probe, name, range(EXTERNAL + 1))
        last = robot.play(samples)
        for topic in ("odometry/local", "imu/data", "tf"):
            probe.wait(lambda topic=topic: len(heard[topic]) >= len(expected), topic)
        imu_status = monitor.wait("imu", lambda it: it["received"] == str(len(expected)))
        statuses = {status.name.split(": ")[1]: status for status in monitor.arrays[-1].status}
        assert node.stop(signal.SIGTERM if model else signal.SIGINT) == 0
    assert "Traceback" not in node.output

    assert [stamp_ns(answer) for answer in robot.answers] == expected.stamp_ns.tolist()
    assert len(expected) == np.sum(samples.rows[:, KIND] == IMU)
    same([wxyz(it.pose.pose.orientation) for it in robot.answers], expected.quaternion)
    same([xyz(it.pose.pose.position) for it in heard["odometry/local"]], expected.odom_position)
    check_frames(last, heard)
    check_attitude(last, heard["imu/data"][-1], expected, run)
    if name == "attitude_ekf":
        assert last.pose.covariance[0] >= 1e6 and last.twist.covariance[0] >= 1e6
        assert not heard["gps/filtered"]
    else:
        check_position(robot.answers, heard, expected, run)
    assert float(imu_status["rate_hz"]) == pytest.approx(50.0, rel=0.01)
    assert {
        *["imu", "mag", "gnss", "velocity", "heading", "wheel", "external"],
        *["estimate", "verdict", "node"],
    } == {*statuses}
    assert {"state", "gyro_bias"} <= {pair.key for pair in statuses["estimate"].values}


def check_frames(last, heard):
    local, links = heard["odometry/local"][-1], links_at(heard["tf"], stamp_ns(last))
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    assert (local.header.frame_id, local.child_frame_id) == ("odom", "base_link")
    same(links["odom", "base_link"], matrix(local.pose.pose))
    same(links["map", "odom"] @ links["odom", "base_link"], matrix(last.pose.pose))
    assert local.twist == last.twist
    assert np.linalg.eigvalsh(local.pose.covariance.reshape(6, 6)[3:, 3:]).min() > 0.0
    path = heard["path"][-1]
    assert path.header.frame_id == "map" and len(path.poses) > 10


def check_attitude(last, imu, expected, run):
    truth = run.truth.at(expected.stamp_ns[-1:])
    assert abs(truth.quaternion[0] @ wxyz(last.pose.pose.orientation)) > np.cos(np.radians(10) / 2)
    same(last.pose.covariance.reshape(6, 6)[3:, 3:], expected.attitude_cov[-1])
    same(xyz(last.twist.twist.angular), expected.rate[-1])
    assert last.twist.covariance[35] > 0.0
    assert (stamp_ns(imu), imu.header.frame_id) == (stamp_ns(last), "base_link")
    same(wxyz(imu.orientation), expected.quaternion[-1])
    same(xyz(imu.linear_acceleration), expected.accel[-1])
    same(imu.orientation_covariance.reshape(3, 3), expected.attitude_cov[-1])


def check_position(answers, heard, expected, run):
    last, known = answers[-1], ~np.isnan(expected.position[:, 0])
    positions = np.array([xyz(answer.pose.pose.position) for answer in answers])
    same(positions[known], expected.position[known])
    assert np.linalg.norm(positions[-1] - run.truth.at(expected.stamp_ns[-1:]).position[0]) < 1.0
    same(last.pose.covariance.reshape(6, 6)[:3, :3], expected.position_cov[-1])
    to_body = matrix(last.pose.pose)[:3, :3].T
    same(xyz(last.twist.twist.linear), to_body @ expected.velocity[-1])
    assert last.twist.twist.linear.x == pytest.approx(4.0, abs=0.5)
    velocity_cov = to_body @ expected.velocity_cov[-1] @ to_body.T
    same(last.twist.covariance.reshape(6, 6)[:3, :3], velocity_cov)

    fix = heard["gps/filtered"][-1]
    assert 20 <= len(heard["gps/filtered"]) <= 31
    lla = expected.lla()[expected.stamp_ns == stamp_ns(fix)][0]
    assert (fix.latitude, fix.longitude, fix.altitude) == pytest.approx(lla, rel=0, abs=1e-7)
    point = heard["gps/fix_point"][-1]
    assert xyz(point.point) == pytest.approx(run.truth.at([stamp_ns(point)]).position[0], abs=0.8)


def test_the_node_and_replay_give_the_same_numbers(tmp_path):
    samples = drive(6.0).samples
    write_csv_log(tmp_path / "log", samples)
    command = "-m", "fusion_ros", "replay", tmp_path / "log", "--out", tmp_path / "out.csv"
    with (
        Process(*command) as replay,
        start_node("eskf_node", namespace="twin") as node,
        Probe(node) as probe,
    ):
        robot = Robot(probe, "twin", (IMU, MAG, FIX))
        robot.play(samples)
        assert replay.wait() == 0
    with (tmp_path / "out.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == len(robot.answers)
    replayed = [
        [float(row[key]) for key in ["x", "y", "z", "qw", "qx", "qy", "qz"]] for row in rows[20:]
    ]
    poses = [answer.pose.pose for answer in robot.answers[20:]]
    live = [[*xyz(pose.position), *wxyz(pose.orientation)] for pose in poses]
    np.testing.assert_allclose(live, replayed, rtol=0, atol=2e-4)  # the CSV files' rounding
