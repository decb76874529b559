"""Two robots with one datum: services, parameters, mounting and the less usual inputs."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
from support.live import Probe, start_node
from support.robot import Monitor, Robot, drive, links_at, matrix, stamp_ns, wxyz, xyz

from fusion_ros import simulation as sim
from fusion_ros.core.samples import FIX, IMU, MAG
from fusion_ros.settings import definitions

pytestmark = pytest.mark.live

DATUM = [47.0, 8.0, 500.0]
ENU = pyproj.Transformer.from_pipeline(
    "+proj=pipeline +step +proj=cart +ellps=WGS84 "
    "+step +proj=topocentric +ellps=WGS84 +lat_0=47 +lon_0=8 +h_0=500"
)
FILE = """/b/eskf_node:
  ros__parameters:
    datum: [47.0, 8, 500]
    imu: {position: []}
    history: 1
    two_d_mode: yes
    odom_frame: /b/odom
    base_link_frame: b/base_link
"""


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    """Robot b has best-effort drivers, a remapped IMU, and settings saved by Notepad."""
    from rclpy.qos import QoSProfile, ReliabilityPolicy
    from tf2_msgs.msg import TFMessage

    file = tmp_path_factory.mktemp("fleet") / "b.yaml"
    file.write_text(FILE, encoding="utf-16", newline="\r\n")
    of_a = {"datum": [47.0, 8, 500], "odom_frame": "a/odom", "base_link_frame": "a/base_link"}
    of_b = "--params-file", file, "-r", "imu/data_raw:=/vendor/imu", "-r", "fromLL:=/fromLL"
    best_effort = QoSProfile(depth=200, reliability=ReliabilityPolicy.BEST_EFFORT)
    with (
        start_node("eskf_node", namespace="a", parameters=of_a) as node_a,
        start_node("eskf_node", *of_b, namespace="b") as node_b,
        Probe(node_a, node_b) as probe,
    ):
        tf, monitor = probe.listen(TFMessage, "/tf"), Monitor(probe, "a/eskf_node")
        a = Robot(probe, "a", (IMU, MAG, FIX), imu_frame="/a/imu")
        b = Robot(probe, "b", (IMU, MAG, FIX), best_effort, {IMU: "/vendor/imu"})
        yield SimpleNamespace(probe=probe, a=a, b=b, tf=tf, node=node_a, monitor=monitor)


@pytest.fixture
def a(fleet):
    fleet.a.reset()
    return fleet.a


def parked(seconds, yaw=0.6, origin=DATUM, imu=None, **sensors):
    sensors = {"mag": sim.Magnetometer(rate_hz=5.0), "gnss": sim.Gnss(std=0.05)} | sensors
    sensors = sim.Sensors(replace(imu or sim.Imu(), rate_hz=50.0), **sensors)
    return sim.simulate(
        sim.travel(seconds, [(0, 0.0)], heading=yaw), sensors, origin=origin
    ).samples


def yaw_of(answer):
    turn = matrix(answer.pose.pose)
    return math.atan2(turn[1, 0], turn[0, 0])


def set_parameter(fleet, name, value):
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    given = [Parameter(name, value=value).to_parameter_msg()]
    service = "/a/eskf_node/set_parameters"
    return fleet.probe.call(SetParameters, service, parameters=given).results[0]


def test_two_robots_share_a_map_and_leave_each_other_alone(fleet, a):
    away = (47.001, 8.002, 510.0)
    last_a, last_b = a.play(parked(1.0)), fleet.b.play(parked(1.0, yaw=-2.0, origin=away))
    fleet.probe.wait(lambda: len(links_at(fleet.tf, stamp_ns(last_b))) == 4, "four links")
    links = links_at(fleet.tf, stamp_ns(last_b))
    for name, last in (("a", last_a), ("b", last_b)):
        chain = links["map", f"{name}/odom"] @ links[f"{name}/odom", f"{name}/base_link"]
        assert chain == pytest.approx(matrix(last.pose.pose))
    assert xyz(last_a.pose.pose.position) == pytest.approx([0, 0, 0], abs=0.3)
    east, north, _ = ENU.transform(away[1], away[0], away[2])
    assert xyz(last_b.pose.pose.position)[:2] == pytest.approx([east, north], abs=0.3)
    assert (yaw_of(last_a), yaw_of(last_b)) == pytest.approx((0.6, -2.0), abs=0.1)
    flat = last_b.pose.pose
    assert flat.position.z == flat.orientation.x == flat.orientation.y == 0.0  # two_d_mode
    assert "parents" not in fleet.node.output


def test_waypoints_go_to_map_and_back_and_altitude_zero_does_not_shift_them(fleet):
    srv = pytest.importorskip("robot_localization.srv")
    from geographic_msgs.msg import GeoPoint

    def in_map(altitude):
        place = GeoPoint(latitude=47.05, longitude=8.05, altitude=altitude)
        return fleet.probe.call(srv.FromLL, "/fromLL", ll_point=place).map_point

    point = in_map(505.0)
    assert xyz(point) == pytest.approx(ENU.transform(8.05, 47.05, 505.0), abs=1e-3)
    # Taken at its word, 0 would put it half a metre aside.
    assert xyz(in_map(0.0))[:2] == pytest.approx(xyz(point)[:2], abs=0.01)
    back = fleet.probe.call(srv.ToLL, "/a/toLL", map_point=point).ll_point
    assert (back.latitude, back.longitude, back.altitude) == pytest.approx((47.05, 8.05, 505.0))
    for nowhere in (GeoPoint(latitude=math.nan), GeoPoint(latitude=91.0)):
        assert fleet.probe.call(srv.FromLL, "/fromLL", ll_point=nowhere).map_point.x == -1e9


def test_a_new_datum_moves_map_and_nothing_else(fleet, a):
    srv = pytest.importorskip("robot_localization.srv")
    from geographic_msgs.msg import GeoPoint, GeoPose

    def set_datum(latitude):
        pose = GeoPose(position=GeoPoint(latitude=latitude, longitude=8.0, altitude=500.0))
        fleet.probe.call(srv.SetDatum, "/a/datum", geo_pose=pose)

    samples = parked(2.0)
    a.play(samples[:60])
    set_datum(47.001)
    set_datum(123.0)  # refused
    fleet.tf.clear()
    last = a.play(samples[60:])
    links = fleet.probe.wait(lambda: links_at(fleet.tf, stamp_ns(last)), "TF")
    set_datum(47.0)
    assert xyz(last.pose.pose.position) == pytest.approx([0.0, -111.2, 0.0], abs=0.4)
    assert links["a/odom", "a/base_link"][:3, 3] == pytest.approx([0, 0, 0], abs=0.3)
    assert "The datum stays as it was" in fleet.node.output


def test_set_pose_takes_any_stamp_but_no_strange_frame(fleet, a):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    publisher = fleet.probe.publisher(PoseWithCovarianceStamped, "/a/set_pose")
    a.reset()
    samples, message = parked(3.0, mag=None, gnss=None), PoseWithCovarianceStamped()
    a.play(samples[:100])
    message.header.stamp.sec, pose = 5, message.pose.pose
    pose.position.y, pose.orientation.w, pose.orientation.z = -3.0, math.cos(0.5), math.sin(0.5)
    for message.header.frame_id, pose.position.x in (("map", 12.0), ("camera", 99.0)):
        publisher.publish(message)
    fleet.probe.wait(lambda: "RViz's Fixed Frame" in fleet.node.output, "the refusal")
    last = a.play(samples[100:])
    assert [*xyz(last.pose.pose.position)[:2], yaw_of(last)] == pytest.approx([12, -3, 1], abs=0.2)


def test_velocity_and_heading_are_read_in_whichever_type_is_published(fleet, a):
    from geometry_msgs import msg
    from sensor_msgs.msg import Imu

    samples = parked(1.0, mag=None)
    kinds = [
        (msg.TwistStamped, msg.QuaternionStamped, "quaternion"),
        (msg.TwistWithCovarianceStamped, Imu, "orientation"),
    ]
    for yaw, (twist_type, heading_type, field) in zip((1.0, -2.0), kinds, strict=True):
        twist, heading = twist_type(), heading_type()
        setattr(heading, field, msg.Quaternion(w=math.cos(yaw / 2), z=math.sin(yaw / 2)))
        topics = {"/a/gps/vel": twist, "/a/gps/heading": heading}
        with Probe(fleet.node) as driver:  # a process can't change a topic's type
            publishers = [driver.publisher(type(it), topic) for topic, it in topics.items()]
            a.reset()
            for publisher, message in zip(publishers, topics.values(), strict=True):
                message.header.stamp.sec = int(samples.stamp_ns[0]) // 10**9
                message.header.stamp.nanosec = 500_000_000
                publisher.publish(message)
            fleet.monitor.wait("heading", lambda it: it["received"] == "1")
            assert yaw_of(a.play(samples)) == pytest.approx(yaw, abs=0.05)
            assert fleet.monitor.wait("velocity")["received"] == "1"


def test_a_gpsfix_is_read_where_that_is_what_the_receiver_sends():
    message = pytest.importorskip("gps_msgs.msg").GPSFix(latitude=47.001, longitude=8.002)
    message.altitude, message.status.satellite_used_prn = 510.0, [3, 7, 11]
    message.position_covariance[::4], message.position_covariance_type = 0.01, 2
    samples = parked(1.0, mag=None, gnss=None)
    message.header.stamp.sec = int(samples.stamp_ns[0]) // 10**9
    message.header.stamp.nanosec = 400_000_000
    with (
        start_node("eskf_node", namespace="c", parameters={"datum": DATUM}) as node,
        Probe(node) as probe,
    ):
        receiver, robot = probe.publisher(type(message), "/c/gps/fix"), Robot(probe, "c", [IMU])
        robot.play(samples[:20])
        receiver.publish(message)
        Monitor(probe, "c/eskf_node").wait("gnss", lambda it: it["received"] == "1")
        last = robot.play(samples[20:])
    assert xyz(last.pose.pose.position) == pytest.approx(ENU.transform(8.002, 47.001, 510), abs=0.1)


def test_every_setting_is_a_parameter(fleet):
    from rcl_interfaces.srv import GetParameters, ListParameters

    names = fleet.probe.call(ListParameters, "/b/eskf_node/list_parameters").result.names
    assert {*definitions(), "model", "use_sim_time"} <= {*names}
    asked = ["history", "datum", "imu.position", "model"]
    history, datum, position, model = fleet.probe.call(
        GetParameters, "/b/eskf_node/get_parameters", names=asked
    ).values
    assert (history.double_value, list(datum.double_array_value)) == (1.0, DATUM)
    assert (position.type, model.string_value) == (datum.type, "full")


@pytest.mark.parametrize(
    ("name", "value", "reason"),
    [
        ("frequency", -1.0, "from 0 to 10000 Hz"),
        ("publish_tf", 3, "true or false"),
        ("odom_frame", "other", "Restart the node"),
        ("model", "simple", "Restart the node"),
        ("datum", [1.0, 2.0, 3.0], "service `datum`"),
    ],
)
def test_a_change_that_cannot_be_made_is_refused_with_its_reason(fleet, name, value, reason):
    result = set_parameter(fleet, name, value)
    assert not result.successful and reason in result.reason


def test_rate_and_transforms_change_while_it_runs(fleet, a):
    samples = drive(3.0, mag=None, gnss=None).samples
    assert set_parameter(fleet, "odom_frame", "a/odom").successful  # as `ros2 param load` does
    assert set_parameter(fleet, "publish_tf", False).successful
    fleet.tf.clear()
    a.play(samples[:50])
    a.answers.clear()
    for name, value in (("frequency", 20), ("transform_time_offset", 0.25), ("publish_tf", True)):
        assert set_parameter(fleet, name, value).successful
    a.send(samples[50:])
    fleet.monitor.wait("imu", lambda it: it["received"] == str(len(samples)))
    fleet.probe.wait(lambda: len(a.answers) >= 41, "answers")
    fleet.probe.wait(lambda: len(fleet.tf) >= len(a.answers), "TF")
    for name in ("frequency", "transform_time_offset"):
        assert set_parameter(fleet, name, 0).successful
    stamps = [stamp_ns(answer) for answer in a.answers]
    assert len(stamps) == 41  # in two seconds, although 20 Hz does not divide 50 Hz
    assert [stamp_ns(it.transforms[0]) - 250_000_000 for it in fleet.tf] == stamps


def test_the_mounting_comes_from_tf_static(fleet, a):
    from rclpy.duration import Duration
    from tf2_msgs.msg import TFMessage

    from fusion_ros.logs import packing
    from fusion_ros.nodes.tf import latched

    robot_state = a.probe.publisher(TFMessage, "/tf_static", latched(1), subscribers=2)

    def mount(turn):
        link = "a/base_link", "a/imu", packing.Pose((0.0, 0.0, 0.0), turn)
        robot_state.publish(packing.transforms(packing.stamp(0), [link]))
        assert robot_state.wait_for_all_acked(Duration(seconds=30))

    mount((math.sqrt(0.5), math.sqrt(0.5), 0.0, 0.0))
    on_its_side = sim.Imu(rotation_rpy=(math.pi / 2, 0.0, 0.0))
    last = a.play(parked(2.0, imu=on_its_side, mag=None))
    mount((1.0, 0.0, 0.0, 0.0))
    assert np.abs(wxyz(last.pose.pose.orientation)[1:3]).max() < 0.01
