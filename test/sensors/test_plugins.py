"""Types of sensor from other packages, and sensors that a node is given by its parameters."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from support import bags, cli
from support.live import Probe, start_node
from support.logs import read_all

from fusion_ros import Fusion, FusionError, Samples
from fusion_ros.core import samples as s
from fusion_ros.core.kernel import COMPILED
from fusion_ros.logs import layouts, write_csv_log
from fusion_ros.logs.messages import Decoder
from fusion_ros.sensors import registry
from fusion_ros.settings import load_settings

SOURCE = """
from dataclasses import dataclass

from fusion_ros.core.kernel import kernel
from fusion_ros.sensors import Gate, Measurement, Model, Sensor, SensorSettings, State, setting


@dataclass(frozen=True)
class UwbSettings(SensorSettings):
    scale: float = setting(1.0, "Turns a range into metres.", low=0.0, high=10.0)


@kernel
def scaled(ranges, scale):
    return ranges * scale


class Level(Model):
    # Its one state is what the first column reads.
    states, gates = {"level": State(100.0)}, (Gate((0,)),)

    def measure(self, values, at):
        return Measurement(values[:1] - at.states, at.jacobian(states=1.0), [0.01])


class Uwb(Sensor):
    Settings, model = UwbSettings, Level
    columns, optional, quantities = ("range", "std_range"), ("std_range",), ("range",)
    messages = {"sensor_msgs/msg/Range": {"range": "range", "std_range": "variance"}}
    synonyms, units = {"range": ("Distance to anchor",)}, {"range": "m"}

    def check(self, values):
        values[:, 0] = scaled(values[:, 0], self.settings.scale)
        return values[:, 0] < 0.0


class Joint(Sensor):
    columns, quantities, model = ("angle", "rate"), ("angle",), Level
    messages = {"sensor_msgs/msg/JointState": {"angle": "position[1]", "rate": "velocity[0]"}}


class Raises(Uwb):
    def check(self, values):
        raise KeyError("anchor")


class Misshapen(Uwb):
    def check(self, values):
        return values


class Wide(Sensor):
    columns = quantities = tuple("abcdefghijklmnop")


class Modelless(Sensor):
    columns = quantities = ("range",)


class Ungated(Uwb):
    quantities = ("range", "bearing")


class Astray(Uwb):
    messages = {"sensor_msgs/msg/Range": {"range": "distance"}}
"""
ENTRIES = ["Uwb", "Joint", "Raises", "Misshapen", "Wide", "Astray", "Missing", "UwbSettings"]
ENTRIES += ["Modelless", "Ungated"]
RANGE_TYPE = "sensor_msgs/msg/Range"
STAMPS = 10**18 + np.arange(50) * 10**7
IMU = Samples.imu(STAMPS, (0, 0, 0), (0, 0, 9.81))


@pytest.fixture(autouse=True)
def site(tmp_path, monkeypatch):
    """The package, as pip would leave it in a folder on the path."""
    info = tmp_path / "site/acme_ranges-1.0.dist-info"
    info.mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-ranges\nVersion: 1.0\n")
    lines = [f"{name.lower()} = acme_ranges:{name}" for name in ENTRIES]
    (info / "entry_points.txt").write_text("\n".join(["[fusion_ros.sensors]", *lines]))
    (info.parent / "acme_ranges.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(info.parent)
    monkeypatch.chdir(tmp_path)
    registry.plugins.cache_clear()
    yield info.parent
    registry.plugins.cache_clear()
    sys.modules.pop("acme_ranges", None)


def test_a_plugins_own_headers_and_units_are_read():
    Path("uwb.csv").write_text("time_ms,distance_to_anchor (cm)\n100,250\n200,260\n")
    samples = read_all("uwb.csv")[0]
    assert samples.rows[:, s.VECTOR] == pytest.approx([2.5, 2.6])


def replayed(*words):
    cli.succeeds("replay", *words, "--filter", "complementary", "--summary", "summary.json")
    with Path("summary.json").open() as file:
        return json.load(file)["inputs"]


def folder_with(name, tmp_path):
    (tmp_path / "log").mkdir()
    write_csv_log("log", IMU)
    (tmp_path / f"log/{name}.csv").write_text("t,range\n1000000000.1,3\n1000000000.2,-1\n")
    return "log"


def range_bag(tmp_path):
    ranges = [
        (it, "/ranges", RANGE_TYPE, bags.serialized(
            bags.message(RANGE_TYPE, header__stamp=divmod(it, 10**9), range=3.0)
        ))
        for it in STAMPS[5::10].tolist()
    ]  # fmt: skip
    return bags.write_bag(tmp_path / "bag", sorted([*bags.records(IMU), *ranges]))


def test_its_checked_samples_reach_its_model():
    fusion = Fusion(load_settings({"uwb2": {"scale": 2}}))
    ranges = fusion.samples("uwb2", STAMPS[10:13], range=[3.0, -1.0, np.nan], std_range=0.1)
    (status,) = fusion.feed(Samples.merge([IMU, ranges])).statuses
    assert (status.kind, status.time, status.innovation) == (s.kind_of("uwb2"), 0.1, (6.0,))
    assert fusion.health()["estimate"]["uwb2_level"] == pytest.approx(6.0, abs=1e-3)
    assert fusion.health()["inputs"]["uwb2"]["rejected"] == {"invalid": 2}
    if COMPILED:
        assert sys.modules["acme_ranges"].scaled.stats.cache_path is None


def test_it_is_counted_from_a_folder_and_from_a_bag(tmp_path):
    assert replayed(folder_with("uwb", tmp_path))["uwb"]["rejected"] == {"invalid": 1, "unused": 1}
    bag = range_bag(tmp_path)
    assert replayed(bag, "--uwb-topic", "/ranges")["uwb"]["rejected"] == {"unused": 5}
    assert replayed(bag, "--set", "tag.type=uwb")["tag"]["topic"] == "/ranges"
    assert "used as uwb" in cli.succeeds("inspect", bag, "--uwb-topic", "/ranges").out
    assert "uwb" not in replayed(bag)


def test_a_variance_is_read_as_a_deviation_where_the_release_has_one():
    decoder = lambda: Decoder(load_settings({"uwb.scale": 1}).instances[-1], RANGE_TYPE)  # noqa: E731
    data = bags.serialized(bags.message(RANGE_TYPE, range=3.0, variance=4.0))
    assert decoder().decode(data)[-1].rows[0, 2:4].tolist() == [3.0, 2.0]
    np.testing.assert_array_equal(decoder().decode(data[:-4])[-1].rows[0, 2:4], [3.0, np.nan])


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize("with_ros", [False, True])
def test_fields_are_found_behind_sequences_of_any_length(ros1, with_ros, monkeypatch):
    msgtype = "sensor_msgs/msg/JointState"
    layouts.fields_of.cache_clear()
    if not with_ros:
        monkeypatch.setitem(sys.modules, "sensor_msgs.msg", None)
    decoder = Decoder(load_settings({"joint.enabled": True}).instances[-1], msgtype, ros1)
    for count, expected in ((2, [1, 7]), (3, [1, 7]), (1, [np.nan, 7])):
        message = bags.message(
            msgtype, ros1, name=["j" * count] * count, position=np.arange(float(count)),
            velocity=np.array([7.0]), effort=np.zeros(0),
        )  # fmt: skip
        row = decoder.decode(bags.serialized(message, ros1))[-1].rows[0]
        np.testing.assert_array_equal(row[2:4], expected)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("missing", "can't be imported: AttributeError"),
        ("uwbsettings", "a subclass of `fusion_ros.sensors.Sensor`"),
        ("wide", "1 to 15 names"),
        ("modelless", "`model` must be a subclass"),
        ("ungated", "each of the 2 rows"),
        ("astray", "no number at `distance`"),
        ("raises", "KeyError: 'anchor'"),
        ("misshapen", "`check` must return"),
    ],
)
def test_a_broken_plugin_is_named(name, cause, tmp_path):
    words = [f"--{name}-topic", "/ranges", "--filter", "complementary", "--out", "track.csv"]
    message = cli.refusal("replay", range_bag(tmp_path), *words)
    assert f"plugin `{name}`" in message and "acme-ranges" in message and cause in message


def test_feeding_goes_on_without_a_plugin_that_has_failed():
    fusion = Fusion(load_settings({"raises.scale": 1}))
    samples = Samples.merge([IMU, fusion.samples("raises", STAMPS[::10], range=3.0)])
    assert len(fusion.feed(samples[:20])) + len(fusion.feed(samples[20:])) == len(IMU)
    assert [notice.level for notice in fusion.take_notices()] == ["error"]
    status = fusion.health()["inputs"]["raises"]
    assert (status["level"], status["rejected"]) == ("error", {"failed": 5})
    with pytest.raises(FusionError, match="plugin `raises`"):
        fusion.finish()


@pytest.mark.live
def test_a_node_counts_what_the_player_sends_of_a_plugin_and_a_second_receiver(site, tmp_path):
    from diagnostic_msgs.msg import DiagnosticArray
    from rcl_interfaces.srv import SetParameters
    from rclpy.parameter import Parameter

    config = tmp_path / "robot.yaml"
    config.write_text(
        "gnss2: {topic: /rear/fix, use: [x, y]}\n"
        "uwb: {scale: 2}\njoint.enabled: true\nraises.topic: /bad\n"
    )
    settings = load_settings({f"{it}.enabled": True for it in ("gnss2", "uwb", "joint", "raises")})
    make, stamps = Fusion(settings).samples, STAMPS[5::10]
    parts = [make(name, stamps, range=3.0) for name in ("uwb", "raises")]
    parts += [make("gnss2", stamps, lat=47.1, lon=8.1), make("joint", stamps, angle=1, rate=2)]
    (tmp_path / "log").mkdir()
    write_csv_log("log", Samples.merge([IMU, *parts]), settings)
    env, playing = {"PYTHONPATH": str(site)}, {"log": "log", "config": str(config)}

    with (
        start_node("complementary_node", "--params-file", config, env=env) as node,
        Probe(node) as probe,
    ):
        heard = probe.listen(DiagnosticArray, "/diagnostics")

        def counts(key):
            statuses = heard[-1].status if heard else []
            values = {
                it.name.split(": ")[1]: {v.key: v.value for v in it.values} for it in statuses
            }
            return {name: it[key] for name, it in values.items() if key in it}

        with start_node("player_node", parameters=playing, env=env):
            expected = dict.fromkeys(("gnss2", "uwb", "joint"), "5")
            probe.wait(lambda: counts("rejected.unused") == expected, "the counts")
        assert counts("rejected.failed") == {"raises": "5"}
        assert counts("topic")["gnss2"] == "/rear/fix"
        changes = [Parameter("gnss2.enabled", value=False), Parameter("gnss3.enabled", value=True)]
        results = probe.call(
            SetParameters, "complementary_node/set_parameters",
            parameters=[it.to_parameter_msg() for it in changes],
        ).results  # fmt: skip
        assert [it.successful for it in results] == [True, False]
        probe.wait(lambda: "plugin `raises`" in node.output, "the error")


@pytest.mark.live
def test_a_node_refuses_a_topic_that_is_no_name():
    with start_node("complementary_node", parameters={"gnss2.topic": "rear fix"}) as node:
        assert node.wait() == 2
        assert "`gnss2.topic` must be a topic's name" in node.output
