"""A node never dies of its input, and says what it could not use."""

import signal
from types import SimpleNamespace

import numpy as np
import pytest
from support.live import Probe, start_node
from support.robot import Monitor, Robot, drive, stamp_ns, wxyz

from fusion_ros import simulation as sim
from fusion_ros.core.samples import ACCEL, FIX, IMU, KIND, MAG, STATUS, TWIST, VECTOR
from fusion_ros.logs import write_csv_log

pytestmark = pytest.mark.live

OK, WARNING, ERROR = range(3)


@pytest.fixture(scope="module")
def shared():
    with start_node("eskf_node", namespace="tough") as node, Probe(node) as probe:
        monitor, robot = Monitor(probe, "tough/eskf_node"), Robot(probe, "tough", (IMU, MAG, FIX))
        yield SimpleNamespace(node=node, probe=probe, monitor=monitor, robot=robot)


@pytest.fixture
def live(shared):
    shared.robot.reset()
    yield shared
    assert "Traceback" not in shared.node.output


def imu_alone(seconds):
    return drive(seconds, mag=None, gnss=None).samples


def test_before_there_is_a_datum_a_waypoint_is_not_put_at_the_origin(live):
    srv = pytest.importorskip("robot_localization.srv")
    assert live.probe.call(srv.FromLL, "/tough/fromLL").map_point.x == -1e9
    assert "no datum yet" in live.node.output


def test_an_imu_in_g_holds_back_the_output_and_is_an_error(live):
    samples = imu_alone(4.0)
    samples.rows[:, ACCEL : ACCEL + 3] /= 9.81
    live.robot.send(samples)
    status = live.monitor.wait("estimate", lambda it: "imu.accel_scale" in it["message"])
    verdict = live.monitor.latest("verdict")
    assert verdict["level"] == status["level"] and status["message"] in verdict["concerns"]
    assert status["level"] == ERROR and not live.robot.answers
    live.probe.wait(lambda: "imu.accel_scale" in live.node.output, "the notice")
    assert live.node.output.count("imu.accel_scale") == 1


def unknown_status(samples):
    samples.rows[samples.rows[:, KIND] == FIX, STATUS] = -2


def fixes_on_another_clock(samples):
    samples.stamp_ns[samples.rows[:, KIND] == FIX] -= 18 * 10**9


def field_in_gauss(samples):
    samples.rows[samples.rows[:, KIND] == MAG, VECTOR : VECTOR + 3] *= 1e4


@pytest.mark.parametrize(
    ("spoil", "topic", "setting"),
    [
        (unknown_status, "gps/fix", "gnss.accept_unknown_status"),
        (fixes_on_another_clock, "gps/fix", "gnss.time_offset"),
        (field_in_gauss, "imu/mag", "mag.scale"),
    ],
)
def test_a_sensors_fault_is_logged_once_with_its_topic_and_setting(live, spoil, topic, setting):
    samples = drive(4.0).samples
    spoil(samples)
    live.robot.play(samples)
    live.probe.wait(lambda: setting in live.node.output, "the notice")
    (line,) = [line for line in live.node.output.splitlines() if setting in line]
    assert f"/tough/{topic}" in line


def test_nonsense_and_oversized_messages_are_counted_and_survived(live):
    from sensor_msgs.msg import Imu

    robot, samples, rng = live.robot, drive(3.0).samples, np.random.default_rng(0)
    wild = samples[np.arange(100)]
    wild.rows[:, VECTOR:TWIST] = rng.choice(
        [np.nan, np.inf, 1e300, 0.0, 1.0], (100, TWIST - VECTOR)
    )
    wild.rows[:, VECTOR + 3 : VECTOR + 6] = np.minimum(wild.rows[:, VECTOR + 3 : VECTOR + 6], 1e100)
    robot.send(wild)
    oversized = Imu()
    oversized.header.frame_id = "x" * 10_000
    robot.publishers[IMU].publish(oversized)
    robot.publishers[IMU].publish(b"\0\1\0\0 too short")
    status = live.monitor.wait("imu", lambda it: it.get("rejected.unreadable") == "2")
    assert int(status["accepted"]) < int(status["received"])
    assert "past the limit of 4096" in live.node.output
    robot.send(samples[100:])
    robot.await_answer(int(samples.stamp_ns[-1]))
    assert np.isfinite([wxyz(answer.pose.pose.orientation) for answer in robot.answers]).all()


def test_publishers_may_be_killed_and_restarted(live, tmp_path):
    run = sim.simulate(sim.parked(600.0), sim.Sensors(sim.Imu(rate_hz=50.0)))
    write_csv_log(tmp_path / "log", run.samples)
    for ending in (signal.SIGKILL, signal.SIGINT):  # the second also takes time back
        live.robot.answers.clear()
        parameters = {"log": str(tmp_path / "log")}
        with start_node("player_node", namespace="tough", parameters=parameters) as player:
            live.probe.wait(lambda: len(live.robot.answers) > 50, "answers")
            player.stop(ending)
        if ending == signal.SIGKILL:
            assert live.monitor.wait("imu", lambda it: "stopped" in it["message"])["level"] == ERROR


def test_ten_times_the_usual_rate_is_an_overload_even_if_all_is_answered(monkeypatch):
    from rclpy.logging import get_logger

    from fusion_ros.nodes import load
    from fusion_ros.nodes.sources import Source
    from fusion_ros.nodes.troubles import Troubles

    clock = SimpleNamespace(now=100.0, monotonic=lambda: clock.now)
    monkeypatch.setattr(load, "time", clock)
    imu, troubles = Source(IMU, "/imu", remapped=False), Troubles(get_logger("load"))
    watch = load.LoadWatch([imu], troubles)

    def overload_after(seconds, rate_hz):
        for _ in range(4 * seconds):
            clock.now, imu.received = clock.now + 0.25, imu.received + rate_hz // 4
            watch.check()
        return troubles.standing.get("overload")

    assert not overload_after(10, 200) and not overload_after(1, 400)
    assert "burst of 2000 Hz, against a usual 200 Hz" in overload_after(1, 2000)
    assert not overload_after(4, 200)


def test_a_flood_is_reported_and_caught_up_with(live):
    from rclpy.serialization import serialize_message

    samples, robot = imu_alone(40.0), live.robot
    rows = zip(samples.stamp_ns[:-100].tolist(), samples.rows[:-100].tolist(), strict=True)
    for message in [serialize_message(robot.writers[IMU].write(*row)) for row in rows]:
        robot.publishers[IMU].publish(message)
    status = live.monitor.wait("node", lambda it: "Overload" in it["message"])
    assert status["level"] == WARNING and int(status["unpublished"]) > 0
    robot.play(samples[-100:-50])
    robot.play(samples[-50:])
    assert [stamp_ns(answer) for answer in robot.answers[-50:]] == samples.stamp_ns[-50:].tolist()
    live.monitor.wait("node", lambda it: it["level"] == OK)
    assert live.node.output.count("Overload") == 1
