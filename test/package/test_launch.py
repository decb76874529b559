"""The launch files, the settings files that ship, and the RViz configuration."""

from contextlib import ExitStack

import pytest
import yaml
from support.live import CHECKOUT, Probe, start_node
from support.robot import drive

from fusion_ros.core.errors import FusionError
from fusion_ros.logs import write_csv_log
from fusion_ros.nodes.launch_plans import NODES, PLANS, Request, is_for_others
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import read_settings_file

CONFIG = CHECKOUT / "config"
RVIZ = yaml.safe_load((CONFIG / "fusion.rviz").read_text())["Visualization Manager"]
GROUPS = {one["Name"]: one["Displays"] for one in RVIZ["Displays"] if "Displays" in one}
DISPLAYED = {
    "rviz_default_plugins/Path": "nav_msgs/msg/Path",
    "rviz_default_plugins/Odometry": "nav_msgs/msg/Odometry",
    "rviz_default_plugins/PointStamped": "geometry_msgs/msg/PointStamped",
}


def planned(name, outer_namespace="/", **given):
    defaults = {key: argument.default for key, argument in PLANS[name].arguments.items()}
    assert given.keys() <= defaults.keys()
    return PLANS[name].processes(Request(defaults | given, CONFIG, outer_namespace))


def start(process):
    arguments = ["--params-file", process.params_file] if process.params_file else []
    for ours, theirs in process.remappings.items():
        arguments += ["-r", f"{ours}:={theirs}"]
    parameters = {name: value for name, value in process.parameters.items() if value != ""}
    return start_node(
        process.executable, *arguments, parameters=parameters, namespace=process.namespace
    )


def test_each_plan_has_its_launch_file_and_the_common_arguments():
    assert {path.name for path in CHECKOUT.glob("launch/*.py")} == {f"{n}.launch.py" for n in PLANS}
    for name, plan in PLANS.items():
        assert f'describe("{name}")' in (CHECKOUT / f"launch/{name}.launch.py").read_text()
        assert {"params_file", "namespace", "use_sim_time", "imu_topic"} <= plan.arguments.keys()


def test_the_plans_keep_their_released_arguments_and_defaults():
    released = yaml.safe_load((CHECKOUT / "test/package/released/ros.yaml").read_text())["launch"]
    for name, arguments in released.items():
        defaults = {key: argument.default for key, argument in PLANS[name].arguments.items()}
        assert defaults.items() >= arguments.items(), name
        assert [key for key in defaults.keys() - arguments.keys() if defaults[key] is None] == []


@pytest.mark.parametrize(
    "path", [*(CONFIG / f"{name}.yaml" for name in NODES), *CONFIG.glob("platforms/*")], ids=str
)
def test_settings_files_are_valid_with_their_examples_too(path, tmp_path):
    uncommented = tmp_path / path.name
    lines = path.read_text().splitlines()
    examples = [line for line in lines if line.startswith("    # ") and ": " in line]
    uncommented.write_text("\n".join(lines + [line.replace("# ", "", 1) for line in examples]))
    values = read_settings_file(uncommented, "eskf_node")
    assert len(values) > len(examples)
    values.pop("model", None)
    load_settings(values)


def test_relative_topics_follow_the_namespace_of_an_including_file():
    (node,) = planned("ukf", "/fleet", namespace="a", imu_topic="raw", gnss_topic="/fix")
    assert node.namespace == "/fleet/a"
    assert node.remappings["imu/data_raw"] == "/fleet/a/raw"
    assert node.remappings["gps/fix"] == "/fix"


def test_the_topic_of_a_further_type_adds_that_sensor_for_the_node_and_the_player():
    node, player = planned("replay", bag="x", namespace="a", baro_topic="air", pose_topic="/amcl")
    node.parameters.pop("use_sim_time")
    added = [it for it in load_settings(node.parameters).instances if not it.is_standard]
    assert {it.name: it.topic for it in added} == {"baro": "/a/air", "pose": "/amcl"}
    assert (player.parameters["baro_topic"], player.remappings["baro"]) == ("air", "/a/air")
    assert planned("eskf")[0].parameters == {}


def test_compared_nodes_read_the_further_sensors_of_the_outer_namespace(tmp_path):
    file = tmp_path / "robot.yaml"
    file.write_text("/**:\n  ros__parameters:\n    gnss2.enabled: true\n    baro.topic: air\n")
    for node in planned("compare", namespace="a", params_file=str(file), imu_topic="imu/data"):
        assert (node.remappings["gnss2"], node.remappings["air"]) == ("/a/gnss2", "/a/air")
        assert node.remappings["imu/data"] == "imu/filtered"


def test_replay_runs_the_chosen_model_on_the_bags_time():
    node, player, rviz = planned("replay", bag="x", filter="attitude_ekf", rviz="true")
    assert node.executable == "ekf_node"
    assert node.parameters == {"use_sim_time": True, "model": "attitude"}
    assert player.parameters["clock"] and not player.ends_launch
    assert rviz.parameters == {"use_sim_time": True}


def test_a_missing_params_file_is_refused():
    with pytest.raises(FusionError, match=r"typo\.yaml does not exist"):
        planned("eskf", params_file="typo.yaml")


@pytest.mark.parametrize(
    ("sections", "is_theirs"),
    [
        ({"amcl": {"alpha1": 0.2}, "/**": {"use_sim_time": True}}, True),
        ({"/**/amcl": {"alpha1": 0.2}, "ekf_filter_node": {"frequency": 30.0}}, True),
        ({"amcl": {"alpha1": 0.2}, "/**": {"imu": {"position": "a mistake"}}}, False),
        ({"amcl": {"alpha1": 0.2}, "/rover/ukf_node": {"misspelt": 1}}, False),
        ({"/**": {"misspelt": 1}}, False),
    ],
)
def test_a_file_is_left_to_other_nodes_only_if_none_of_it_can_be_ours(
    sections, is_theirs, tmp_path
):
    file = tmp_path / "params.yaml"
    file.write_text(
        yaml.safe_dump({name: {"ros__parameters": it} for name, it in sections.items()})
    )
    assert is_for_others(str(file)) == is_theirs


def test_each_estimator_has_a_colour_of_its_own():
    assert GROUPS.keys() >= set(NODES)
    assert len({displays[0]["Color"] for displays in GROUPS.values()}) == len(GROUPS)


def assert_rviz_finds_its_topics(probe, groups):
    for display in (display for name in groups for display in GROUPS[name]):
        topic = probe.node.resolve_topic_name(display["Topic"]["Value"])
        found = probe.wait(
            lambda topic=topic: probe.node.get_publishers_info_by_topic(topic), topic
        )
        assert [publisher.topic_type for publisher in found] == [DISPLAYED[display["Class"]]]


@pytest.mark.live
def test_compare_runs_every_node_on_one_input_and_one_sends_tf(tmp_path):
    from nav_msgs.msg import Odometry
    from tf2_msgs.msg import TFMessage

    write_csv_log(tmp_path, drive(1.0).samples)
    *nodes, player = planned("compare", namespace="robot", bag=str(tmp_path), tf_from="ukf")
    with ExitStack() as stack:
        running = [stack.enter_context(start(node)) for node in nodes]
        probe = stack.enter_context(Probe(*running, namespace="robot"))
        assert_rviz_finds_its_topics(probe, GROUPS.keys() - {"Filter"})
        answers = [probe.listen(Odometry, f"{name}/odometry/filtered") for name in NODES]
        transforms = probe.listen(TFMessage, "/tf")
        for name in NODES:
            probe.shake_hands(f"{name}/{name}_node")
        playing = stack.enter_context(start(player))
        probe.wait(lambda: all(answers) and not playing.alive, "the end of the log")
    assert not any("/gps/vel" in node.output for node in running)  # nobody asked for it
    stamps = [
        (m.transforms[-1].header.stamp.sec, m.transforms[-1].header.stamp.nanosec)
        for m in transforms
    ]
    assert len(stamps) == len(set(stamps)) > 0


@pytest.mark.live
def test_the_demo_shows_in_rviz_and_takes_its_pose_tool():
    from geometry_msgs.msg import PointStamped

    node, player = planned("demo", imu_topic="imu/data")
    with start(node) as filtering, start(player) as playing, Probe(filtering, playing) as probe:
        assert_rviz_finds_its_topics(probe, ["Filter"])
        (tool,) = [tool for tool in RVIZ["Tools"] if "Topic" in tool]
        probe.wait(lambda: probe.node.count_subscribers(tool["Topic"]["Value"]), "the pose tool")
        probe.wait(lambda: probe.node.count_publishers("imu/filtered"), "the moved output")
        fixes = probe.listen(PointStamped, GROUPS["Filter"][-1]["Topic"]["Value"])
        probe.wait(lambda: fixes, "a fix")
    assert fixes[0].header.frame_id == RVIZ["Global Options"]["Fixed Frame"]
