"""Robots with several IMUs, with none, and with the further types of sensor, over real DDS."""

import json
import signal
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from support.live import Probe, start_node
from support.robot import Monitor, Robot, stamp_ns, wxyz, xyz

from fusion_ros import simulation as sim
from fusion_ros.core.samples import IMU, KIND, WHEEL, kind_of
from fusion_ros.geometry.spatial import yaw_of
from fusion_ros.settings import load_settings

pytestmark = pytest.mark.live

OK, WARNING, ERROR = range(3)
SLOW_IMU = sim.Imu(rate_hz=50.0)


def route(seconds):
    return sim.travel(seconds, [(1, 0.0), (3, 2.0)], [(3, 0.0), (4, 0.2)])


@contextmanager
def running(name, settings, kinds, *arguments):
    with (
        start_node("eskf_node", *arguments, namespace=name, parameters=settings) as node,
        Probe(node) as probe,
    ):
        monitor = Monitor(probe, f"{name}/eskf_node")
        robot = Robot(probe, name, kinds, settings=settings)
        yield SimpleNamespace(node=node, probe=probe, monitor=monitor, robot=robot)
    assert "Traceback" not in node.output


def position_error(run, answer):
    true = run.truth.at([stamp_ns(answer)]).position[0]
    return np.linalg.norm(xyz(answer.pose.pose.position) - true)


def test_the_output_goes_on_within_a_fifth_of_a_second_when_the_first_imu_stops():
    from nav_msgs.msg import Odometry

    more = {
        "imu2": sim.Imu(rate_hz=50.0, rotation_rpy=(np.pi, 0.0, 0.0), position=(0.1, 0.0, 0.0)),
        "gnss2": sim.Gnss(std=0.1, position=(-0.5, 0.0, 0.3)),
    }
    sensors = sim.Sensors(
        SLOW_IMU, sim.Magnetometer(rate_hz=5.0), sim.Gnss(std=0.1),
        baro=sim.Barometer(rate_hz=5.0), more=more,
    )  # fmt: skip
    run = sim.simulate(route(7.0), sensors)
    samples, stop_ns = run.samples, int(run.truth.stamp_ns(5.0))
    later = samples[(samples.stamp_ns > stop_ns) & (samples.rows[:, KIND] != IMU)]
    soon = later.stamp_ns <= stop_ns + 200_000_000
    with running("twins", run.settings, map(kind_of, sensors.named)) as live:
        robot, local = live.robot, live.probe.listen(Odometry, "/twins/odometry/local")
        live.probe.shake_hands("/twins/eskf_node")
        robot.stream(samples[samples.stamp_ns <= stop_ns], ahead_s=0.1)
        robot.await_past(stop_ns)
        live.probe.node.destroy_publisher(robot.publishers.pop(IMU))
        robot.send(later[soon])
        robot.await_past(stop_ns + 1)  # with no sample from past those 0.2 s sent yet
        robot.stream(later[~soon], ahead_s=0.1)
        robot.await_past(int(samples.stamp_ns[-1]))
        live.monitor.wait("estimate")
        for name in ("imu2", "gnss", "gnss2", "baro"):
            status = live.monitor.latest(name)
            assert status["level"] == OK and int(status["accepted"]) > 20, name
    steps_s = np.diff([stamp_ns(answer) for answer in robot.answers]) / 1e9
    assert steps_s.min() > 0.0 and steps_s.max() < 0.2
    assert position_error(run, robot.answers[-1]) < 0.5
    local = [it for it in local if stamp_ns(it) > stop_ns - 10**9]
    metres = np.linalg.norm(np.diff([xyz(it.pose.pose.position) for it in local], axis=0), axis=1)
    assert np.abs(metres - 2e-9 * np.diff([stamp_ns(it) for it in local])).max() < 0.03


def test_wheels_alone_are_answered_one_by_one_with_no_alarm_until_they_stop():
    from sensor_msgs.msg import Imu

    run = sim.simulate(route(5.0), sim.Sensors(None, wheel=sim.Wheels(rate_hz=10.0)))
    with running("cart", run.settings | {"platform": "wheeled"}, [WHEEL]) as live:
        attitudes = live.probe.listen(Imu, "/cart/imu/data")
        live.probe.shake_hands("/cart/eskf_node")
        live.robot.stream(run.samples)
        live.robot.await_past(int(run.samples.stamp_ns[-1]))
        assert live.monitor.wait("wheel")["level"] == live.monitor.latest("estimate")["level"] == OK
        live.monitor.wait("wheel", lambda it: "has stopped" in it["message"])
        estimate = live.monitor.latest("estimate")
        assert estimate["level"] == ERROR and "no samples" in estimate["message"]
        assert live.monitor.latest("imu")["level"] == OK
    assert "imu/data_raw" not in live.node.output
    answers = live.robot.answers
    assert [stamp_ns(it) for it in answers[-40:]] == run.samples.stamp_ns[-40:].tolist()
    assert position_error(run, answers[-1]) < 0.3
    assert attitudes[-1].linear_acceleration_covariance[0] == -1.0
    assert attitudes[-1].angular_velocity.z == pytest.approx(0.2, abs=0.06)


def test_an_imu_that_never_comes_is_a_warning_while_the_wheels_carry_the_output():
    run = sim.simulate(route(6.0), sim.Sensors(None, wheel=sim.Wheels(rate_hz=10.0)))
    with running("blind", {"platform": "wheeled"}, [WHEEL]) as live:
        live.robot.send(run.samples[:30])
        live.robot.await_past(int(run.samples.stamp_ns[29]))
        for index in range(30, 60):
            live.robot.send(run.samples[index : index + 1])
            if "Nothing has arrived" in (status := live.monitor.wait("imu"))["message"]:
                break
        assert status["level"] == WARNING and live.monitor.latest("estimate")["level"] != ERROR
    assert "goes on without `imu`. If there is none, set `imu.enabled`" in status["message"]


def test_one_topic_on_the_name_of_our_output_feeds_an_imu_and_its_orientation():
    from sensor_msgs.msg import Imu

    from fusion_ros.nodes.player_messages import MessageWriter

    sensors = sim.Sensors(SLOW_IMU, orientation=sim.Orientation())
    run = sim.simulate(sim.parked(1.0, (0.0, 0.0, 1.9)), sensors)
    instances = load_settings(run.settings).instances
    writer, samples = MessageWriter(instances[IMU], instances[-1]), run.samples
    with running("bno", run.settings, [], "-r", "imu/data_raw:=imu/data") as live:
        ours = live.probe.listen(Imu, "/bno/imu/filtered")
        driver = live.probe.publisher(Imu, "/bno/imu/data", subscribers=2)
        live.probe.shake_hands("/bno/eskf_node")
        for index in range(0, len(samples), 2):
            rows = samples.rows[index : index + 2].tolist()
            driver.publish(writer.write(int(samples.stamp_ns[index]), *rows))
        live.probe.wait(lambda: len(ours) == 51, "the answers")
        assert live.monitor.wait("orientation")["received"] == "51"
        assert live.monitor.latest("imu")["received"] == "51"
    assert yaw_of(tuple(wxyz(ours[-1].orientation))) == pytest.approx(1.9, abs=0.02)


def test_a_pose_latched_long_ago_places_the_robot_and_its_driver_may_change_its_type():
    from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped

    from fusion_ros.nodes.tf import latched

    samples = sim.simulate(sim.parked(3.0), sim.Sensors(SLOW_IMU)).samples
    pose = PoseWithCovarianceStamped()
    pose.header.frame_id, pose.header.stamp.sec = "floor", int(samples.stamp_ns[0]) // 10**9 - 600
    pose.pose.pose.position.x, pose.pose.pose.position.y = 12.0, -3.0
    with running("amcl", {"pose.topic": "amcl_pose"}, [IMU]) as live:
        amcl = live.probe.node.create_publisher(type(pose), "/amcl/amcl_pose", latched(1))
        amcl.publish(pose)  # before the node can have subscribed
        live.robot.play(samples[:50])
        live.monitor.wait("pose", lambda it: it["received"] == "1")
        last = live.robot.play(samples[50:100])
        assert xyz(last.pose.pose.position) == pytest.approx((12.0, -3.0, 0.0), abs=0.1)
        live.probe.node.destroy_publisher(amcl)
        mocap = live.probe.publisher(PoseStamped, "/amcl/amcl_pose")
        live.probe.shake_hands("/amcl/eskf_node")
        pose.header.stamp = last.header.stamp
        mocap.publish(PoseStamped(header=pose.header, pose=pose.pose.pose))
        live.monitor.wait("pose", lambda it: it["received"] == "2")
    assert live.node.output.count("are in floor, and are taken as if in map") == 1


def test_what_was_learned_is_saved_at_either_signal_and_known_at_the_next_start(tmp_path):
    imu, file = sim.Imu(rate_hz=50.0, gyro_bias=(0.0, 0.0, 0.02)), tmp_path / "state.json"
    samples = sim.simulate(sim.parked(4.0), sim.Sensors(imu, wheel=sim.Wheels())).samples
    first_rates, saved = [], []
    for ending, played in ((signal.SIGTERM, samples), (signal.SIGINT, samples[:70])):
        with running("again", {"state_file": str(file)}, [IMU, WHEEL]) as live:
            live.robot.play(played)
            file.unlink(missing_ok=True)
            assert live.node.stop(ending) == 0
        saved.append(json.loads(file.read_text()))
        first_rates.append(live.robot.answers[0].twist.twist.angular.z)
    fresh, restored = first_rates  # of the very first answer; one sample's noise is 0.0014
    assert all(saved) and fresh > 0.008 and abs(restored) < 0.003
