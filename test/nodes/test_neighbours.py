"""Other nodes on the graph: those that send transforms too, and drivers on other topics."""

import math
from types import SimpleNamespace

import pytest
from support.live import Probe, start_node
from support.robot import Monitor, Robot, drive, links_at, matrix, stamp_ns

from fusion_ros.core.samples import FIX, IMU, MAG
from fusion_ros.logs.packing import Pose

pytestmark = pytest.mark.live

OK, WARNING, ERROR = range(3)
LEVEL = Pose((0.0, 0.0, 0.25), (1.0, 0.0, 0.0, 0.0))


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    """A node for each value of `tf_links`, named after it, with frames and topics of its own."""
    from tf2_msgs.msg import TFMessage

    from fusion_ros.nodes.tf import TfSender

    def start(links, *arguments, **parameters):
        frames = {f"{frame}_frame": f"{links}/{frame}" for frame in ("odom", "base_link")}
        parameters |= frames | {"tf_links": links}
        return start_node("complementary_node", *arguments, namespace=links, parameters=parameters)

    file = tmp_path_factory.mktemp("graph") / "other.yaml"
    file.write_text("ekf_filter_node:\n  ros__parameters:\n    frequency: 30.0\n")
    with (
        start("both", "--params-file", file, use_sim_time=True) as both,
        start("odom") as odom,
        start("map") as map_,
        Probe(both, odom, map_) as probe,
    ):
        yield SimpleNamespace(
            probe=probe, both=both, odom=odom, map=map_, tf=probe.listen(TFMessage, "/tf"),
            sender=TfSender(probe.node), static=TfSender(probe.node, static=True),
        )  # fmt: skip


def test_silence_is_reported_with_the_topics_that_exist_although_the_clock_stands(graph):
    from sensor_msgs.msg import Imu, NavSatFix

    probe, monitor = graph.probe, Monitor(graph.probe, "both/complementary_node")
    probe.publisher(Imu, "/vendor/imu", subscribers=0)
    probe.publisher(NavSatFix, "/vendor/fix", subscribers=0)
    imu = monitor.wait("imu", lambda it: "/vendor/imu" in it["message"])
    assert imu["level"] == ERROR and "/both/imu/data_raw" in imu["message"]
    assert "Topics of type Imu: /vendor/imu." in imu["message"]  # and no filter's output
    fix = monitor.wait("gnss", lambda it: "-r gps/fix:=/vendor/fix" in it["message"])
    assert fix["level"] == WARNING and "launch argument gnss_topic:=/vendor/fix" in fix["message"]
    assert graph.both.output.count("Nothing has arrived on /both/imu/data_raw") == 1
    assert "imu/mag" not in graph.both.output  # a robot need not have a magnetometer
    assert "No node sends map/odom → map/base_link" in graph.map.output


def test_a_file_for_another_node_is_warned_of(graph):
    graph.probe.wait(lambda: "ekf_filter_node are for another node" in graph.both.output)


def test_tf_links_odom_sends_that_link_alone_and_warns_of_a_driver_or_a_footprint(graph):
    from fusion_ros.nodes.tf import TfSender

    last = Robot(graph.probe, "odom", (IMU, MAG, FIX)).play(drive(1.0).samples)
    links = graph.probe.wait(lambda: links_at(graph.tf, stamp_ns(last)), "TF")
    assert list(links) == [("odom/odom", "odom/base_link")]
    assert "parents" not in graph.odom.output
    graph.static.send(0, [("base_footprint", "odom/base_link", LEVEL)])
    graph.probe.wait(lambda: "`base_link_frame: base_footprint`" in graph.odom.output)

    def advice():
        driver.send(1, [("odom/odom", "odom/base_link", LEVEL)])
        graph.probe.executor.spin_once(timeout_sec=0.02)
        return "Turn that off in the wheels' driver" in monitor.latest("node")["message"]

    monitor, driver = Monitor(graph.probe, "odom/complementary_node"), TfSender(graph.probe.node)
    monitor.wait("node")
    graph.probe.wait(advice, "the advice")
    assert "publish_tf" not in monitor.latest("node")["message"]


def test_a_second_sender_of_either_link_is_warned_of_once(graph):
    from fusion_ros.nodes.tf import TfSender

    rival = TfSender(graph.probe.node)

    def warned():
        rival.send(1, [("both/odom", "both/base_link", LEVEL), ("map", "both/odom", LEVEL)])
        graph.probe.executor.spin_once(timeout_sec=0.02)
        return all(f"`tf_links: {which}`" in graph.both.output for which in ("map", "odom"))

    graph.probe.wait(warned, "the warnings")
    status = Monitor(graph.probe, "both/complementary_node").wait("node", lambda it: it["level"])
    assert "two parents" in status["message"]
    assert graph.both.output.count("two parents") == 2


def test_tf_links_map_completes_a_drivers_chain_to_our_pose(graph):
    def driver_at(wanted_ns):
        seconds = (wanted_ns - int(samples.stamp_ns[0])) / 1e9
        turn = math.cos(0.1 * seconds), 0.0, 0.0, math.sin(0.1 * seconds)
        return "map/odom", "map/footprint", Pose((5.0 + seconds, 2.0, 0.0), turn)

    samples, monitor = drive(3.0).samples, Monitor(graph.probe, "map/complementary_node")
    end_ns = int(samples.stamp_ns[-1])
    graph.static.send(0, [("map/footprint", "map/base_link", LEVEL)])
    robot = Robot(graph.probe, "map", (IMU, MAG, FIX))
    for early_ns in (90_000_000, 60_000_000, 30_000_000):  # a driver lags behind the IMU
        graph.sender.send(end_ns - early_ns, [driver_at(end_ns - early_ns)])
    graph.tf.clear()
    last = robot.play(samples)
    graph.sender.send(end_ns, [driver_at(end_ns)])
    graph.probe.wait(lambda: len(links_at(graph.tf, end_ns)) >= 2, "TF")
    links = links_at(graph.tf, end_ns)
    assert set(links) == {("map", "map/odom"), ("map/odom", "map/footprint")}
    chain = links["map", "map/odom"] @ links["map/odom", "map/footprint"]
    chain[:, 3] = chain @ (*LEVEL.position, 1.0)
    assert chain == pytest.approx(matrix(last.pose.pose), abs=1e-6)
    monitor.wait("node", lambda it: "No node sends" not in it["message"])
    assert "parents" not in graph.map.output
