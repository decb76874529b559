"""robot_localization's files, written here after its documentation, become ours."""

from pathlib import Path

import pytest
import yaml

from fusion_ros.commands.cli import main
from fusion_ros.commands.migrate import migrate
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import read_settings_file

FILES = Path(__file__).with_name("robot_localization")
STATE = "x y z roll pitch yaw vx vy vz wx wy wz ax ay az"


def sensor(name, topic, fused, **options):
    switches = [state in fused.split() for state in STATE.split()]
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
    assert (settings.imu.topic, settings.wheel.topic) == ("imu/data", "base/odom")
    assert settings.mag.declination == () and not settings.fixes_in_odom
    printed = capsys.readouterr().out
    assert "turned it by 51.6°" in printed and ":=" not in printed


def test_without_out_it_prints_a_file_that_the_nodes_take(save, capsys):
    assert main(["migrate", str(save(ekf=LOCAL))]) == 0
    printed = yaml.safe_load(capsys.readouterr().out)
    assert load_settings(printed["/**"]["ros__parameters"]).tf_links == "odom"


def test_readers_of_a_local_filter_are_told_where_the_odom_frame_is(save):
    assert "-r odometry/local:=odometry/filtered" in migrate([save(ekf=LOCAL)]).frames[0]
    assert "odometry/local" not in str(migrate([save(ekf=GLOBAL)]).frames)


def test_a_single_filter_keeps_its_fixes_in_odom():
    result = migrate([FILES / "fixes_in_odom.yaml"])
    settings = load_settings(result.settings)
    assert settings.fixes_in_odom and settings.publish_tf and settings.tf_links == "odom"
    assert settings.predict_to_current_time and settings.frequency == 30.0  # their default
    assert "odom takes every correction" in result.frames[0]
    assert "use_control" in dropped(result)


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


CHANGES, FLAT = {"differential": True}, {"two_d_mode": True}
XY_YAW = ["x", "y", "yaw"]
IN_MAP = LOCAL | {"world_frame": "map"}


@pytest.mark.parametrize(
    ("theirs", "expected"),
    [
        (
            IN_MAP | sensor("odom1", "a", "x y yaw"),
            {"external.mode": "pose", "external.use": XY_YAW},
        ),
        (IN_MAP | sensor("odom1", "a", "x y", **CHANGES), {"external.mode": "motion"}),
        (GLOBAL | sensor("odom2", "vio", "x y"), {"external.mode": "motion"}),
        (LOCAL | sensor("odom1", "a", "x y"), {"external.mode": "motion", "fixes_in_odom": None}),
        (LOCAL | sensor("odom1", "zed/odom", "vx vy wz"), {"external.use": XY_YAW}),
        (LOCAL | sensor("odom1", "rear", "vx"), {"wheel2.topic": "rear", "wheel2.use": ["speed"]}),
        (
            LOCAL | sensor("odom1", "rtk/enu", "x y"),
            {"external.mode": "pose", "fixes_in_odom": True},
        ),
        (LOCAL | sensor("pose0", "uwb", "x y"), {"pose.use": ["x", "y"], "fixes_in_odom": True}),
        (IN_MAP | FLAT | sensor("pose0", "a", STATE), {"pose.use": XY_YAW, "gnss.enabled": False}),
        (IN_MAP | sensor("pose0", "a", "x", relative=True), {"external.use": ["x"]}),
        (
            LOCAL | sensor("twist0", "dvl", "vx vz"),
            {"twist.topic": "dvl", "twist.use": ["vx", "vz"]},
        ),
        (sensor("twist0", "a", "vx"), {"platform": "wheeled", "imu.enabled": False}),
        (LOCAL | sensor("imu1", "b", "wz"), {"imu2.use": ["gyro"], "platform": None}),
        (LOCAL | sensor("imu1", "gnss/heading", "yaw"), {"heading.topic": "gnss/heading"}),
        (sensor("imu0", "gps/heading", "yaw", **CHANGES), {"heading.enabled": False}),
        (sensor("imu0", "a", "roll yaw"), {"orientation.use": ["roll", "yaw"], "use_mag": None}),
        (
            sensor("imu0", "a", "yaw", relative=True),
            {"orientation.relative": True, "use_mag": False},
        ),
        (sensor("imu0", "a", "wz ax"), {"imu.use": ["gyro"]}),  # as it has no gravity
        (GLOBAL | sensor("odom2", "odometry/gps2", "x y z"), {"gnss2.use": ["x", "y", "z"]}),
        (LOCAL | {"tf_prefix": "r1"}, {"odom_frame": "r1/odom", "base_link_frame": "r1/chassis"}),
        (LOCAL | {"world_frame": "earth"}, {"map_frame": "earth", "publish_tf": False}),
        (LOCAL | {"smooth_lagged_data": True, "history_length": 30}, {"history": 10.0}),
    ],
)
def test_a_filters_parameters_become_settings(save, theirs, expected):
    settings = migrate([save(ekf=theirs)]).settings
    assert {name: settings.get(name) for name in expected} == expected


COMPASS = GLOBAL | sensor("imu0", "imu/data", "yaw wz")
UTM = {"broadcast_utm_transform": True}
EDINBURGH = {"wait_for_datum": True, "datum": [55.9, -3.2, 0.0]}  # where the declination is −1°


@pytest.mark.parametrize(
    ("ekf", "navsat", "expected"),
    [
        (COMPASS, {"yaw_offset": 1.5}, {"orientation.offset": 1.5}),
        (COMPASS, EDINBURGH | {"magnetic_declination_radians": 0.3}, {"orientation.offset": None}),
        (GLOBAL | sensor("imu1", "heading", "yaw"), {"yaw_offset": 1.5}, {"heading.offset": -1.5}),
        (
            COMPASS | sensor("odom1", "beacons", "x y yaw"),
            {"yaw_offset": 1.5},
            {"orientation.offset": None, "gnss.enabled": False},
        ),
        (
            LOCAL | sensor("odom1", "renamed", "x y"),
            UTM,
            {"gnss.use": ["x", "y"], "publish_utm": True},
        ),
        (
            GLOBAL,
            UTM | {"broadcast_cartesian_transform_as_parent_frame": True},
            {"utm_as_parent": True},
        ),
        (GLOBAL, UTM | {"use_local_cartesian": True}, {"publish_utm": None}),
    ],
)
def test_navsats_parameters_become_settings(save, ekf, navsat, expected):
    settings = migrate([save(ekf=ekf, navsat_transform=navsat)]).settings
    assert {name: settings.get(name) for name in expected} == expected


@pytest.mark.parametrize(
    ("filters", "words"),
    [
        (
            [LOCAL | sensor("odom0", "odom", "x y")],
            "odom no longer has the origin and axes of odom0",
        ),
        ([LOCAL | sensor("imu0", "a", "yaw")], "odom's x axis no longer follows the zero of imu0"),
        ([GLOBAL, GLOBAL | {"world_frame": "odom"}], "(odometry/gps) no longer moves odom"),
        ([LOCAL | {"world_frame": "Odom"}], "Odom, which is neither odom_frame nor map_frame"),
        ([GLOBAL], "Before, x lay along the robot's first heading"),
        ([LOCAL | {"base_link_frame_output": "other"}], "name chassis, no longer other"),
        ([LOCAL | {"initial_state": [1.0] + [0.0] * 14}], "not at initial_state"),
    ],
)
def test_a_change_of_a_frames_meaning_is_said(save, capsys, filters, words):
    main(["migrate", str(path := save(**{f"ekf{n}": it for n, it in enumerate(filters)})),
          "--out", str(path.with_name("ours.yaml"))])  # fmt: skip
    assert words in capsys.readouterr().out


def test_nothing_is_dropped_unsaid(save):
    extra = {"frequncy": 5} | sensor("twist0", "a", "vx wz") | sensor("odom5", "b", "vx")
    idle = NAVSAT | {"wait_for_datum": False}
    result = migrate([save(a=LOCAL | extra, b=GLOBAL | {"frequency": 9}, c=idle, amcl={"z": 1})])
    assert dropped(result) == {
        *("frequncy", "wz of twist0 (a)", "odom5 (b)", "frequency: 9.0", "all under amcl"),
        *("datum", "magnetic_declination_radians"),
    }
    assert "datum" not in result.settings


def test_of_a_key_that_is_given_twice_the_last_counts_as_in_ros(save):
    path = save(amcl={"z": 1}, ekf=LOCAL)
    path.write_text(path.read_text().replace("z: 1", "z: 1\n    z: 2") + "    frequency: 7\n")
    result = migrate([path])
    assert result.settings["frequency"] == 7.0
    assert {name.partition(" in line")[0] for name in dropped(result)} == {
        "frequency",
        "all under amcl",
    }


def test_one_wildcard_may_hold_both_nodes_and_a_driver_is_neither(save):
    shared = save("shared.yaml", **{"/**": GLOBAL | NAVSAT, "nmea_navsat_driver": {"baud": 9600}})
    assert migrate([shared]).settings == migrate([save(ekf=GLOBAL, navsat=NAVSAT)]).settings


def test_two_robots_are_not_made_into_one(save, capsys):
    assert main(["migrate", str(save(**{"/r1/ekf": LOCAL}))]) == 0
    assert "-r __ns:=/r1 " in capsys.readouterr().out
    assert main(["migrate", str(save(**{"/r1/ekf": LOCAL, "/r2/ekf": LOCAL}))]) == 2
    assert "several robots (r1, r2)" in capsys.readouterr().err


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
        (LOCAL | {"world_frame": 1}, "`world_frame` must be text"),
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
