"""player_node gives back, over real DDS, what a log holds."""

import numpy as np
import pytest
from support import bags
from support.live import Probe, start_node
from support.logs import assert_same, every_kind

from fusion_ros import simulation as sim
from fusion_ros.core import samples as s
from fusion_ros.core.samples import Samples, StaticTransform
from fusion_ros.logs import write_csv_log
from fusion_ros.logs.messages import Decoder, decode_transforms
from fusion_ros.settings import Settings, load_settings

SENSORS = Settings().instances
pytestmark = pytest.mark.live


def message_types():
    from geometry_msgs.msg import TwistWithCovarianceStamped as Twist
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import Imu, MagneticField, NavSatFix

    return dict(enumerate([Imu, MagneticField, NavSatFix, Twist, Imu, Odometry, Odometry]))


def decoded(kind, messages):
    """The samples, and the frame that they name."""
    message_type = message_types()[kind]
    name = f"{message_type.__module__.split('.')[0]}/msg/{message_type.__name__}"
    (run,) = Decoder(SENSORS[kind], name).decode_many(messages)
    return run.samples, run.frame_id


def test_a_bag_is_played_whole_with_its_frames_mounting_and_clock(tmp_path):
    from rosgraph_msgs.msg import Clock
    from tf2_msgs.msg import TFMessage

    from fusion_ros.nodes.tf import latched

    samples = every_kind()
    recorded_ns = samples.stamp_ns + 3600 * 10**9  # the recorder's clock is not the sensors'
    links = [("base_link", child, (0.1, 0.0, 0.2), (1, 0, 0, 0)) for child in ("imu_link", "gps")]
    mounting = [bags.static_transforms(int(recorded_ns[0]), [link]) for link in links]
    bag = bags.write_bag(tmp_path / "bag", [*mounting, *bags.records(samples, recorded_ns)])
    odometry = {"wheel_topic": bags.TOPICS[s.WHEEL], "external_topic": bags.TOPICS[s.EXTERNAL]}
    parameters = {"log": str(bag), "rate": 4, "clock": True} | odometry

    with start_node("player_node", parameters=parameters) as player, Probe() as probe:
        static = probe.listen(TFMessage, "/tf_static", latched(1), raw=True)
        ticks = probe.listen(Clock, "/clock")
        heard = {  # the IMU last, since the player waits for its subscriber
            kind: probe.listen(message_type, bags.TOPICS[kind], raw=True)
            for kind, message_type in reversed(message_types().items())
        }
        probe.wait(lambda: sum(map(len, heard.values())) == len(samples), "all the samples")
        assert player.wait() == 0

    for kind, messages in heard.items():
        found, frame = decoded(kind, messages)
        assert_same(found, samples[samples.rows[:, s.KIND] == kind])
        assert frame == bags.FRAMES.get(kind, "base_link")
    assert decode_transforms(static[-1]) == [
        StaticTransform(parent, child, position, (0, 1, 0, 0))
        for parent, child, position, _ in links
    ]
    ticks_ns = [tick.clock.sec * 10**9 + tick.clock.nanosec for tick in ticks]
    assert ticks_ns[0] == samples.stamp_ns[0]
    assert set(np.diff(ticks_ns)) == {20_000_000}


def played(folder, sensors, topics, *arguments):
    """For each sensor in `topics`, the samples heard and sent. The player waits for the last."""
    from fusion_ros.nodes.player_messages import MessageWriter

    run = sim.simulate(sim.spin(0.5), sensors)
    settings = load_settings(run.settings)
    write_csv_log(folder, run.samples, settings)
    instances, heard = {it.name: it for it in settings.instances}, {}
    parameters = {"log": str(folder), "rate": 4}
    with start_node("player_node", *arguments, parameters=parameters) as player, Probe() as probe:
        for name, topic in topics.items():
            message_type = MessageWriter(instances[name]).message_type
            msgtype = f"{message_type.__module__.split('.')[0]}/msg/{message_type.__name__}"
            heard[name] = msgtype, probe.listen(message_type, topic, raw=True)
        for name, (msgtype, messages) in heard.items():
            sent = run.samples[run.samples.rows[:, s.KIND] == instances[name].kind]
            probe.wait(lambda messages=messages, sent=sent: len(messages) >= len(sent), name)
            (found,) = Decoder(instances[name], msgtype).decode_many(messages)
            yield found.samples, sent
        assert player.stop() == 0


def test_every_sensor_of_a_log_with_no_imu_is_played(tmp_path):
    sensors = sim.Sensors(
        None, wheel=sim.Wheels(), baro=sim.Barometer(), depth=sim.DepthSensor(), pose=sim.Pose(),
        twist=sim.Twist(), more={"gnss2": sim.Gnss()},
    )  # fmt: skip
    topics = {name: name for name in ("baro", "depth", "pose", "twist", "gnss2")}
    for found, sent in played(tmp_path, sensors, topics | {"wheel": "wheel/odometry"}):
        known = ~np.isnan(sent.rows)
        assert found.stamp_ns.tolist() == sent.stamp_ns.tolist()
        np.testing.assert_allclose(found.rows[known], sent.rows[known], rtol=1e-6, atol=1e-9)


def test_an_imu_and_its_orientation_on_one_topic_share_each_message(tmp_path):
    sensors = sim.Sensors(orientation=sim.Orientation(rate_hz=100.0))
    topics = {"orientation": "imu/data", "imu": "imu/data"}
    arguments = "-r", "imu/data_raw:=imu/data", "-p", "subscribers:=2"
    for found, sent in played(tmp_path, sensors, topics, *arguments):
        assert found.stamp_ns.tolist() == sent.stamp_ns.tolist()
        np.testing.assert_allclose(found.rows, sent.rows, rtol=1e-6, atol=1e-9)


def test_what_a_sensor_left_out_stays_left_out():
    from rclpy.serialization import serialize_message

    from fusion_ros.nodes.player_messages import MessageWriter

    no_force = Samples.imu(5, (1, 2, 3), (0, 0, 0))
    no_force.rows[:, s.STATUS] = -1
    no_fix = Samples.fix(5, (47.0, 8.0, np.nan), status=-1)
    for sample in (no_force, no_fix, Samples.wheel(5, (1.0, np.nan, np.nan))):
        kind = int(sample.rows[0, s.KIND])
        message = MessageWriter(SENSORS[kind]).write(5, sample.rows[0].tolist())
        assert_same(decoded(kind, [serialize_message(message)])[0], sample)


def test_a_leap_of_the_clock_does_not_stall_it(tmp_path):
    write_csv_log(tmp_path, Samples.imu([10**9, 10**18], (0, 0, 0), (0, 0, 9.8)))
    parameters = {"log": str(tmp_path), "rate": 100, "subscribers": 0}
    with start_node("player_node", parameters=parameters) as player:
        assert player.wait() == 0


def test_ctrl_c_ends_the_simulated_drive_cleanly():
    with start_node("player_node") as player, Probe(player) as probe:
        heard = probe.listen(message_types()[s.IMU], "imu/data_raw")
        probe.wait(lambda: heard, "a sample")
        assert player.stop() == 0
    assert "Traceback" not in player.output


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"log": "nowhere.bag"}, "can't read nowhere.bag"),
        ({"rate": 0}, "`rate` must be above 0"),
        ({"bag": "x"}, "Unknown parameter `bag`"),
    ],
)
def test_bad_input_gets_exit_2_and_one_line(parameters, words):
    with start_node("player_node", parameters=parameters) as player:
        assert player.wait() == 2
    (line,) = player.output.splitlines()
    assert words in line
