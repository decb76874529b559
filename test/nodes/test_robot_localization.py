"""The services, topics and frames that robot_localization's users rely on."""

import math
from types import SimpleNamespace

import numpy as np
import pyproj
import pytest
from support.live import Probe, start_node
from support.robot import Monitor, Robot, links_at, matrix, stamp_ns, xyz

from fusion_ros import simulation as sim
from fusion_ros.core.samples import FIX, HEADING, IMU, KIND, WHEEL

pytestmark = pytest.mark.live

MONTREAL = (45.5, -73.6, 30.0)  # 1.4° from its zone's meridian
ANTENNA = (0.5, 0.0, 0.4)
KINDS = (IMU, WHEEL, FIX, HEADING)
STEP_NS = 50_000_000


@pytest.fixture(scope="module")
def run():
    """It speeds up at 1 m/s² from 1 s to 3 s, and then turns at 0.3 rad/s."""
    sensors = sim.Sensors(
        sim.Imu(rate_hz=50.0), gnss=sim.Gnss(std=0.02, position=ANTENNA),
        heading=sim.DualAntenna(), wheel=sim.Wheels(),
    )  # fmt: skip
    route = sim.travel(5.0, [(1, 0.0), (3, 2.0)], [(3, 0.0), (4, 0.3)], heading=0.6)
    return sim.simulate(route, sensors, origin=MONTREAL)


@pytest.fixture(scope="module")
def graph(run):
    """`two` has both frames. `one` has only `odom`, and publishes by a simulated clock."""
    from tf2_msgs.msg import TFMessage

    from fusion_ros.nodes.tf import latched

    shared = {**run.settings, "platform": "wheeled", "publish_utm": True}
    shared.pop("datum", None)
    of_one = shared | {
        "fixes_in_odom": True, "utm_as_parent": True, "datum": list(MONTREAL),
        "predict_to_current_time": True, "frequency": 20, "use_sim_time": True,
        "odom_frame": "one/odom", "base_link_frame": "one/base_link",
    }  # fmt: skip
    with (
        start_node("eskf_node", namespace="two", parameters=shared) as two,
        start_node("eskf_node", namespace="one", parameters=of_one) as one,
        Probe(two, one) as probe,
    ):
        yield SimpleNamespace(
            probe=probe, two=two, one=one, tf=probe.listen(TFMessage, "/tf"),
            static=probe.listen(TFMessage, "/tf_static", latched(100)),
            robot=Robot(probe, "two", KINDS),
        )  # fmt: skip
    assert "Traceback" not in two.output + one.output


@pytest.fixture
def robot(graph):
    graph.robot.reset()
    return graph.robot


def between(run, begin_s, end_s):
    t = (run.samples.stamp_ns - run.truth.stamp_ns(0.0)) / 1e9
    return run.samples[(t >= begin_s) & (t < end_s)]


def call(graph, service, type_name, **request):
    service_type = getattr(pytest.importorskip("robot_localization.srv"), type_name, None)
    if service_type is None:
        pytest.skip(f"this robot_localization has no {type_name}")
    return graph.probe.call(service_type, service, **request)


def place(lat, lon, alt=0.0):
    return pytest.importorskip("geographic_msgs.msg").GeoPoint(
        latitude=lat, longitude=lon, altitude=alt
    )


def pose_in(frame, x, y):
    from geometry_msgs.msg import PoseWithCovarianceStamped

    message = PoseWithCovarianceStamped()
    message.header.frame_id = frame
    message.pose.pose.position.x, message.pose.pose.position.y = x, y
    return message


def odom_at(graph, answer):
    links = graph.probe.wait(lambda: links_at(graph.tf, stamp_ns(answer)), "TF")
    return links["odom", "base_link"]


def test_with_no_datum_a_waypoint_is_below_the_origin_of_any_costmap(graph, robot):
    point = call(graph, "/two/fromLL", "FromLL", ll_point=place(*MONTREAL)).map_point
    assert np.isfinite(xyz(point)).all() and max(point.x, point.y) < -1e8
    back = call(graph, "/two/toLL", "ToLL").ll_point
    assert -math.inf < back.latitude < -90.0
    assert "There is no datum yet" in graph.two.output
    # Nor does a node that has a datum make a place of either.
    assert call(graph, "/one/toLL", "ToLL", map_point=point).ll_point == back
    assert call(graph, "/one/fromLL", "FromLL", ll_point=back).map_point == point


def test_an_array_of_waypoints_keeps_its_order_and_its_length(graph):
    places = [place(45.501, -73.6), place(math.nan, 0.0), place(45.5, -73.599, math.inf)]
    north, *bad = call(graph, "/one/fromLLArray", "FromLLArray", ll_points=places).map_points
    metres = pyproj.Geod(ellps="WGS84").inv(-73.6, 45.5, -73.6, 45.501)[2]
    assert (north.x, north.y) == pytest.approx((0.0, metres), abs=0.01)
    assert [it.x < -1e8 for it in bad] == [True, True]


def test_acceleration_and_fixes_are_given_for_base_link(graph, robot, run):
    from geometry_msgs.msg import AccelWithCovarianceStamped
    from nav_msgs.msg import Odometry

    accels = graph.probe.listen(AccelWithCovarianceStamped, "/two/accel/filtered")
    fixes = graph.probe.listen(Odometry, "/two/odometry/gps")
    robot.reset()
    last = robot.play(run.samples)
    graph.probe.wait(lambda: accels and stamp_ns(accels[-1]) == stamp_ns(last), "accel/filtered")
    state = run.truth.at([stamp_ns(it) for it in accels])
    true = state.attitude.apply(np.gradient(state.velocity, 0.02, axis=0), inverse=True)
    linear = np.array([xyz(it.accel.accel.linear) for it in accels])
    assert np.abs(true).max() > 0.9 and np.abs(linear - true)[25:].mean(axis=0).max() < 0.05
    turned = sum(it.accel.accel.angular.z for it in accels) * 0.02
    assert turned == pytest.approx(0.3, abs=0.02) and accels[0].header.frame_id == "base_link"

    fix = fixes[-1]
    lla = run.truth.at([stamp_ns(fix)]).lla[0].tolist()
    true = call(graph, "/two/fromLL", "FromLL", ll_point=place(*lla)).map_point
    assert xyz(fix.pose.pose.position) == pytest.approx(xyz(true), abs=0.12)
    assert (fix.header.frame_id, fix.pose.covariance[0]) == ("map", pytest.approx(0.02**2))


def test_utm_is_the_grid_as_child_or_as_parent(graph, robot, run):
    def link(*frames):
        found = (it for message in graph.static[::-1] for it in message.transforms)
        return next((it for it in found if (it.header.frame_id, it.child_frame_id) == frames), None)

    robot.play(between(run, 0.0, 0.5))
    graph.probe.wait(lambda: link("map", "utm") and link("utm", "one/odom"), "both links")
    lat, lon, alt = 45.501, -73.599, 30.0
    grid = pyproj.Transformer.from_crs(4326, 32618).transform(lat, lon)
    for name, utm_from_world in (
        ("two", np.linalg.inv(matrix(link("map", "utm").transform))),
        ("one", matrix(link("utm", "one/odom").transform)),
    ):
        point = call(graph, f"/{name}/fromLL", "FromLL", ll_point=place(lat, lon, alt)).map_point
        # Left out, the convergence would put it 2.4 m off; the grid's scale makes 3 cm.
        assert utm_from_world @ (*xyz(point), 1.0) == pytest.approx([*grid, alt, 1.0], abs=0.05)


@pytest.mark.parametrize(
    ("lat", "lon", "code"),
    [
        (-33.9, 151.2, 32756),
        (60.4, 5.3, 32632),
        (78.9, 11.9, 32633),
        (0, 180, 32601),
        (-89, 0, 32761),
    ],
)
def test_the_zone_is_the_standard_one(lat, lon, code):
    from fusion_ros.nodes.utm import epsg_of

    assert epsg_of(lat, lon) == code


def test_a_pose_set_in_odom_zeroes_it_and_one_in_map_leaves_it(graph, robot, run):
    indoors = between(run, 0.0, 3.2)
    indoors = indoors[np.isin(indoors.rows[:, KIND], (IMU, WHEEL))]
    robot.play(indoors[:-12])
    call(graph, "/two/set_pose", "SetPose", pose=pose_in("odom", math.nan, 0.0))
    call(graph, "/two/set_pose", "SetPose", pose=pose_in("odom", 0.0, 0.0))
    call(graph, "/two/set_pose", "SetPose", pose=pose_in("map", 40.0, 50.0))
    graph.tf.clear()
    last = robot.play(indoors[-12:])
    assert odom_at(graph, last)[:3, 3] == pytest.approx([0.32, 0.0, 0.0], abs=0.08)
    assert xyz(last.pose.pose.position)[:2] == pytest.approx([40.3, 50.0], abs=0.1)
    assert "the position is not finite" in graph.two.output


def test_toggled_off_it_holds_its_pose_and_says_so(graph, robot, run):
    from std_srvs.srv import Empty

    def toggle(on):
        return call(graph, "/two/toggle", "ToggleFilterProcessing", on=on).status

    graph.tf.clear()
    before = robot.play(between(run, 0.0, 2.0))
    assert [toggle(True), toggle(False), toggle(False)] == [False, True, False]
    graph.probe.call(Empty, "/two/enable")  # another switch, as in robot_localization
    held = robot.play(between(run, 2.0, 3.0))
    assert held.pose.pose == before.pose.pose and held.twist.twist.linear.x == 0.0
    Monitor(graph.probe, "two/eskf_node").wait("node", lambda it: "`toggle`" in it["message"])
    assert toggle(True)
    after = robot.play(between(run, 3.0, 3.5))
    driven = odom_at(graph, after)[:2, 3] - odom_at(graph, before)[:2, 3]
    assert np.linalg.norm(driven) == pytest.approx(1.0, abs=0.15)


def test_one_frame_is_published_by_the_clock_through_a_pause_but_not_for_ever(graph, run):
    from rosgraph_msgs.msg import Clock

    def tick(now_ns):
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(now_ns, 10**9)
        clock.publish(message)

    def answer_at(now_ns):
        probe.wait(lambda: tick(now_ns) or (answers and stamp_ns(answers[-1]) == now_ns), "a tick")
        return answers[-1]

    probe, robot = graph.probe, Robot(graph.probe, "one", KINDS)
    clock, answers = probe.publisher(Clock, "/clock"), robot.answers
    monitor = Monitor(probe, "one/eskf_node")
    # Until there is a clock, the estimates keep their own stamps.
    robot.stream(between(run, 0.0, 4.11), ahead_s=0.2)
    end_ns = int(run.truth.stamp_ns(4.1))
    sent = str((between(run, 0.0, 4.11).rows[:, KIND] == IMU).sum())
    monitor.wait("imu", lambda it: it["received"] == sent)
    assert "set `use_sim_time`" in monitor.latest("node")["message"]
    ticks = [end_ns + STEP_NS * step + 7 for step in range(1, 17)]
    answers.clear()
    last = [answer_at(now_ns) for now_ns in ticks][-1]
    true = run.truth.at([ticks[-1]]).position[0]
    assert xyz(last.pose.pose.position)[:2] == pytest.approx(true[:2], abs=0.15)
    assert last.header.frame_id == "one/odom"
    links = probe.wait(lambda: links_at(graph.tf, ticks[-1]), "TF")
    assert list(links) == [("one/odom", "one/base_link")]
    assert links["one/odom", "one/base_link"] == pytest.approx(matrix(last.pose.pose))

    late_ns = end_ns + 2 * 10**9
    probe.wait(lambda: tick(late_ns) or late_ns in map(stamp_ns, monitor.arrays), "the late tick")
    assert [stamp_ns(it) for it in answers] == ticks
