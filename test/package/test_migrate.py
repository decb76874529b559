"""robot_localization's files, written here after its documentation, become ours."""

import pytest
import yaml

from fusion_ros.commands.cli import main
from fusion_ros.commands.migrate import migrate
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import read_settings_file

STATE = [
    "x",
    "y",
    "z",
    "roll",
    "pitch",
    "yaw",
    "vx",
    "vy",
    "vz",
    "wx",
    "wy",
    "wz",
    "ax",
    "ay",
    "az",
]


def sensor(name, topic, fused, **options):
    switches = [state in fused.split() for state in STATE]
    return {name: topic, f"{name}_config": switches} | {
        f"{name}_{k}": v for k, v in options.items()
    }


IMU = sensor("imu0", "imu/data", "wx wy wz ax ay az", remove_gravitational_acceleration=True)
WHEELS = sensor("odom0", "base/odom", "vx vy wz")
LOCAL = {"frequency": 20, "world_frame": "odom", "base_link_frame": "chassis"} | IMU | WHEELS
GLOBAL = LOCAL | {"world_frame": "map"} | sensor("odom1", "odometry/gps", "x y")
NAVSAT = {"magnetic_declination_radians": 0.2, "wait_for_datum": True, "datum": [48.1, 11.5, 0.7]}


@pytest.fixture
def save(tmp_path):
    def save(name="theirs.yaml", **nodes):
        sections = {node: {"ros__parameters": values} for node, values in nodes.items()}
        (tmp_path / name).write_text(yaml.safe_dump(sections))
        return tmp_path / name

    return save


def dropped(result):
    return {name for names in result.dropped.values() for name in names}


def test_two_filters_and_navsat_become_one_node(save, tmp_path, capsys):
    files = save("ekf.yaml", near=LOCAL, far=GLOBAL), save("navsat.yaml", satellites=NAVSAT)
    assert main(["migrate", *map(str, files), "--out", str(tmp_path / "ours.yaml")]) == 0

    settings = load_settings(read_settings_file(tmp_path / "ours.yaml", "eskf_node"))
    assert (settings.frequency, settings.base_link_frame) == (20.0, "chassis")
    assert settings.tf_links == "both"
    assert settings.datum == (48.1, 11.5, 0.0)  # their third value is a yaw, ours an altitude
    assert settings.mag.declination == (-0.2,)
    printed = capsys.readouterr().out
    for words in ("-r imu/data_raw:=imu/data ", "-r wheel/odometry:=base/odom ", "yaw of 0.7 rad"):
        assert words in printed


def test_without_out_it_prints_a_file_that_the_nodes_take(save, capsys):
    assert main(["migrate", str(save(ekf=LOCAL))]) == 0
    printed = yaml.safe_load(capsys.readouterr().out)
    assert load_settings(printed["/**"]["ros__parameters"]).tf_links == "odom"


def test_the_node_never_reads_its_own_output(save):
    assert migrate([save(ekf=LOCAL)]).remappings["imu/data"] == "imu/filtered"
    assert "imu/data" not in migrate([save(ekf=LOCAL | {"imu0": "imu"})]).remappings


def test_readers_of_a_local_filter_still_get_the_odom_frame(save):
    assert migrate([save(ekf=LOCAL)]).remappings["odometry/local"] == "odometry/filtered"
    assert "odometry/local" not in migrate([save(ekf=GLOBAL)]).remappings


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ([GLOBAL], {"tf_links": "map"}),
        ([GLOBAL | {"publish_tf": False}, LOCAL], {"tf_links": "odom"}),
        ([LOCAL | {"publish_tf": False}], {"publish_tf": False}),
    ],
)
def test_the_same_links_are_sent(save, filters, expected):
    result = migrate([save(**{f"ekf{index}": values for index, values in enumerate(filters)})])
    assert expected.items() <= result.settings.items()


@pytest.mark.parametrize(
    ("base", "options", "mode"),
    [(GLOBAL, {}, "pose"), (GLOBAL, {"differential": True}, "motion"), (LOCAL, {}, "motion")],
)
def test_a_pose_source_becomes_external_odometry(save, base, options, mode):
    result = migrate([save(ekf=base | sensor("odom2", "scanner/out", "x y yaw", **options))])
    assert result.remappings["external/odometry"] == "scanner/out"
    assert result.settings["external.mode"] == mode


def test_a_second_imu_is_a_heading_only_if_it_says_so(save):
    more = sensor("imu1", "gnss/heading", "yaw") | sensor("imu2", "spare/imu", "wz")
    result = migrate([save(ekf=LOCAL | more)])
    assert result.remappings["gps/heading"] == "gnss/heading"
    assert "imu2 (spare/imu)" in dropped(result)


def test_nothing_is_dropped_unsaid(save):
    extra = {"use_control": True, "frequncy": 5} | sensor("twist0", "dvl", "vx")
    idle = NAVSAT | {"wait_for_datum": False}
    result = migrate([save(a=LOCAL | extra, b=GLOBAL | {"frequency": 9}, c=idle, amcl={"z": 1})])
    expected = {"use_control", "frequncy", "twist0 (dvl)", "datum", "frequency: 20.0"}
    assert dropped(result) >= expected | {"all under amcl", "odom1 (odometry/gps)"}
    assert "datum" not in result.settings


def test_an_imu_without_gravity_is_warned_of(save):
    result = migrate([save(ekf=LOCAL | {"imu0_remove_gravitational_acceleration": False})])
    assert any("gravity removed" in text for text in result.advice)


@pytest.mark.parametrize("ros1", [LOCAL, {"ekf": LOCAL}])
def test_files_of_ros_1_give_the_same(save, tmp_path, ros1):
    (tmp_path / "ros1.yaml").write_text(yaml.safe_dump(ros1))
    assert migrate([tmp_path / "ros1.yaml"]) == migrate([save(ekf=LOCAL)])


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (LOCAL | {"frequency": -1}, "`frequency` must be from 0"),
        (LOCAL | {"two_d_mode": "maybe"}, "`two_d_mode` must be true or false"),
        (LOCAL | {"imu0_config": [True]}, "`imu0_config` must be a list of 15"),
        (LOCAL | {"imu0": "no topic"}, "`imu0` must be the name of a topic"),
        (LOCAL | {"world_frame": "earth"}, "`world_frame` must be"),
        (NAVSAT | {"datum": [95, 0, 0]}, "a latitude within"),
        ({"world_frame": "enu", "gain": 0.1}, "holds no parameters of robot_localization"),
    ],
)
def test_bad_input_gets_one_message_and_no_file(save, tmp_path, capsys, values, words):
    assert main(["migrate", str(save(node=values)), "--out", str(tmp_path / "ours.yaml")]) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert words in message and "theirs.yaml" in message
    assert not (tmp_path / "ours.yaml").exists()


def test_an_input_is_never_overwritten(save):
    path = save(ekf=LOCAL)
    before = path.read_bytes()
    assert main(["migrate", str(path), "--out", str(path)]) == 2
    assert path.read_bytes() == before
