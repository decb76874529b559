"""Settings files: as people save them, as they mistype them, and as we write them."""

import numpy as np
import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from fusion_ros.core.errors import FusionError
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import (
    MAX_FILE_BYTES,
    parse_settings_file,
    read_settings_file,
    write_settings_file,
)
from fusion_ros.settings.yaml_text import parse_value

CLEAN = """eskf_node:
  ros__parameters:
    use_mag: false
    frequency: 30
    imu:
      position: [0.5, 0, -1e-1]
    map_frame: "1"
"""
EXPECTED = {"use_mag": False, "frequency": 30, "imu.position": [0.5, 0, -0.1], "map_frame": "1"}
NEIGHBOUR = "amcl:\n  ros__parameters:\n    alpha1: 0.1\n    alpha1: 0.2\n"
SAVED_AS = {
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "a comment in a code page": f"# 20 °C\n{CLEAN}".encode("cp1252"),
    "from a web page": CLEAN.replace(" ", "\xa0"),
    "for every node": CLEAN.replace("eskf_node", "/**"),
    "in a namespace": CLEAN.replace("eskf_node", "/robot/eskf_node"),
    "with no node": CLEAN.split("\n", 2)[2],
    "dotted": CLEAN.replace("imu:\n      ", "imu."),
    "other words": f"---\n{CLEAN}...\n".replace("false", "Off"),
    "with a line pasted again": CLEAN + "    frequency: 30.0\n",
    "with its node named twice": CLEAN.replace(
        "    imu:", "eskf_node:\n  ros__parameters:\n    imu:"
    ),
    "in two documents": f"amcl:\n  ros__parameters: {{alpha1: 0.2}}\n---\n{CLEAN}---\n",
    "beside a node with a key twice": CLEAN + NEIGHBOUR,
    "merged": CLEAN.replace("frequency: 30", "<<: {frequency: 30, use_mag: true}"),
}
LAUGHS = "a0: &a0 [x, x]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(9))


def read(folder, content, warn=pytest.fail):
    path = folder / "robot.yaml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_settings_file(path, "eskf_node", warn)


@pytest.mark.parametrize("how", SAVED_AS)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, how):
    assert read(tmp_path, SAVED_AS[how]) == EXPECTED


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("    freq", "\tfreq"), "line 4: a tab"),
        (CLEAN + "    use_mag: true\n", "line 8: `use_mag` is given twice"),
        (CLEAN.replace("]", ""), "line 7: .* from line 6"),
        (CLEAN + "  history: 2\n", "line 8: `eskf_node.history` must be under `ros__parameters`"),
        (CLEAN.replace('"1"', "Küche").encode("cp1252"), "line 7: .* save the file as UTF-8"),
        ("a: !!python/object/apply:os.getcwd []", "line 1: the tag .* is not allowed"),
        (f"```yaml\n{CLEAN}```\n", "line 1: a backtick"),
        ("- use_mag\n", "line 1: expected settings"),
        ("a: " + "[" * 5000, "line 1: nested more than 20 deep"),
        ("a: &a [*a]", "line 1: nested more than 20 deep"),
        (LAUGHS, r"line \d: more than 50000 items"),
        ("#" * (MAX_FILE_BYTES + 1), "is larger than 1 MB"),
    ],
    ids=lambda value: repr(value[-20:]),
)
def test_a_bad_file_is_refused_with_its_line_and_cause(tmp_path, content, cause):
    with pytest.raises(FusionError, match=rf"robot\.yaml,? {cause}"):
        read(tmp_path, content)


def test_settings_under_another_node_are_warned_of_and_a_nodes_own_win(tmp_path):
    warnings = []
    assert read(tmp_path, CLEAN.replace("eskf_node", "ekf_filter_node"), warnings.append) == {}
    assert "ekf_filter_node" in warnings[0] and "`eskf_node`" in warnings[0]
    shared = "/**:\n  ros__parameters: {frequency: 5, history: 2.0}\n"
    assert read(tmp_path, CLEAN + shared) == EXPECTED | {"history": 2.0}


def test_what_is_written_is_read_back_by_us_and_by_pyyaml(tmp_path):
    values = {"mag.scale": (1e-6,), "imu.position": np.ones(3), "use_mag": False, "map_frame": "no"}
    path, topics = tmp_path / "out.yaml", {"imu_topic": "/imu: #1"}
    write_settings_file(path, values, {"": "one\nuse_mag: true", "use_mag": "a\nb: c"}, topics)
    plain = values | {"mag.scale": [1e-6], "imu.position": [1.0, 1.0, 1.0]}
    ours = parse_settings_file(path, "ukf_node", pytest.fail)
    assert (ours.values, ours.topics) == (plain, topics)
    assert yaml.safe_load(path.read_text())["/**"]["ros__parameters"] == plain


def test_settings_can_be_added_to_a_file_that_was_written_with_none(tmp_path):
    write_settings_file(tmp_path / "robot.yaml", {})
    written = (tmp_path / "robot.yaml").read_text()
    assert read(tmp_path, written) == {}
    assert read(tmp_path, written + "    platform: wheeled\n") == {"platform": "wheeled"}


@pytest.mark.live
def test_ros_itself_reads_what_is_written_and_takes_the_last_of_a_repeated_key(tmp_path):
    import rclpy

    values, path = {"pose.use": ["x", "y"], "map_frame": "n"}, tmp_path / "robot.yaml"
    write_settings_file(path, values)
    path.write_text(path.read_text() + "---\n" + NEIGHBOUR)
    context = rclpy.Context()
    context.init(["--ros-args", "--params-file", str(path)])
    try:
        node = rclpy.create_node(
            "amcl", context=context, automatically_declare_parameters_from_overrides=True
        )
        assert [it.value for it in node.get_parameters([*values, "alpha1"])] == [
            ["x", "y"],
            "n",
            0.2,
        ]
        node.destroy_node()
    finally:
        context.shutdown()


@pytest.mark.live
def test_a_node_takes_a_file_with_the_settings_for_csv(tmp_path):
    import rclpy

    from fusion_ros.nodes.parameters import Parameters

    csv = "{time_unit: ms, files: {gnss: a.txt}, columns: {gx: Rate (deg/s), gnss.t: 3, alt: ''}}"
    (tmp_path / "robot.yaml").write_text(f"/**:\n  ros__parameters:\n    csv: {csv}\n")
    context = rclpy.Context()
    context.init(["--ros-args", "--params-file", str(tmp_path / "robot.yaml")])
    try:
        node = rclpy.create_node(
            "eskf_node", context=context, automatically_declare_parameters_from_overrides=True
        )
        assert Parameters(node, {"full": "eskf"}, print).settings.csv.time_unit == "ms"
        columns = node.get_parameter("csv.columns").value
        assert sorted(columns) == ["alt=", "gnss.t=3", "gx=Rate (deg/s)"]
        node.destroy_node()
    finally:
        context.shutdown()


@pytest.fixture(scope="module")
def scratch(tmp_path_factory):
    return tmp_path_factory.mktemp("bytes")


PIECES = [
    *(bytes([b]) for b in b":-[]{}&*!|>'\"\\%?,#\t\n \0\xff"),
    b"<<: ",
    b"&a ",
    b"*a",
    b"1e999",
]
EDITS = st.tuples(st.integers(0, 130), st.integers(0, 3), st.sampled_from(PIECES) | st.binary())


@settings(max_examples=400)
@given(start=st.sampled_from([b"", CLEAN.encode()]), edits=st.lists(EDITS, max_size=6))
def test_arbitrary_bytes_give_settings_or_our_error(scratch, start, edits):
    content = bytearray(start)
    for at, length, piece in edits:
        content[at : at + length] = piece
    for load in (
        lambda: read(scratch, bytes(content), warn=print),
        lambda: {"datum": parse_value(content.decode("latin-1"), "--set datum")},
    ):
        try:
            assert isinstance(load_settings(load()).frequency, float)
        except FusionError as error:
            assert "\n" not in str(error) or "`" in str(error)
