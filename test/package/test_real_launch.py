"""The launch files under the real `launch`, alone and beside one that is shaped as Nav2's.

They run from this checkout, wherever `launch_ros` can be imported.
"""

import json
import os
import sys
from importlib.util import find_spec

import pytest
from support.live import CHECKOUT, Process
from support.logs import every_kind

from fusion_ros.logs import write_csv_log

pytestmark = [
    pytest.mark.live,
    pytest.mark.skipif(not find_spec("launch_ros"), reason="`launch` has no wheel"),
]

NAV2_SETTINGS = """amcl:
  ros__parameters: {alpha1: 0.2}
/**:
  ros__parameters: {bond_heartbeat_period: 0.0}
"""
# It prints the arguments that it ends up with.
NAV2 = """
import json
from launch import LaunchDescription
from launch.actions import DeclareLaunchArgument, OpaqueFunction

def generate_launch_description():
    defaults = {{"params_file": "{file}", "namespace": "", "use_sim_time": "false"}}
    show = lambda context: print("nav2:", json.dumps(context.launch_configurations), flush=True)
    declared = [DeclareLaunchArgument(name, default_value=it) for name, it in defaults.items()]
    return LaunchDescription([*declared, OpaqueFunction(function=show)])
"""
# Includes files in turn, from a launch file that has arguments of its own.
LAUNCH = """
import json, sys
from launch import LaunchDescription, LaunchService
from launch.actions import DeclareLaunchArgument, IncludeLaunchDescription
from launch.launch_description_sources import AnyLaunchDescriptionSource

own, files = json.loads(sys.argv[1])
service = LaunchService()
service.include_launch_description(LaunchDescription([
    *(DeclareLaunchArgument(name, default_value=it) for name, it in own.items()),
    *(IncludeLaunchDescription(AnyLaunchDescriptionSource(file), launch_arguments=given.items())
      for file, given in files),
]))
sys.exit(service.run())
"""


def launch(folder, programs, files, own=None):
    """The output of a launch, with a package whose executables are these Python programs."""
    prefix = folder / "prefix"
    for path in ("share/ament_index/resource_index/packages", "share/fusion_ros", "lib/fusion_ros"):
        (prefix / path).mkdir(parents=True)
    (prefix / "share/ament_index/resource_index/packages/fusion_ros").touch()
    (prefix / "share/fusion_ros/config").symlink_to(CHECKOUT / "config")
    for name, program in programs.items():
        (prefix / "lib/fusion_ros" / name).write_text(f"#!{sys.executable}\nimport sys\n{program}")
        (prefix / "lib/fusion_ros" / name).chmod(0o755)
    paths = filter(None, [str(prefix), os.environ.get("AMENT_PREFIX_PATH")])
    env = {"AMENT_PREFIX_PATH": os.pathsep.join(paths)}
    with Process("-c", LAUNCH, json.dumps([own or {}, files], default=str), env=env) as process:
        assert process.wait() == 0
    return process.output


def test_a_log_is_replayed_and_the_launch_ends(tmp_path):
    write_csv_log(tmp_path / "log", every_kind(1.0))
    programs = {
        name: f"from fusion_ros.nodes.{name} import main\nsys.exit(main())"
        for name in ("eskf_node", "player_node")
    }
    given = {"bag": tmp_path / "log", "filter": "simple_eskf"}
    output = launch(tmp_path, programs, [(CHECKOUT / "launch/replay.launch.py", given)])
    assert "Running simple_eskf" in output
    assert output.count("process has finished cleanly") == 2


@pytest.mark.parametrize("is_nav2_first", [False, True])
@pytest.mark.parametrize(
    ("parents", "given", "ours", "nav2s"),
    [
        (None, None, "eskf.yaml", "nav2.yaml"),
        (None, "robot.yaml", "robot.yaml", "nav2.yaml"),
        ("other_nav2.yaml", None, "eskf.yaml", "other_nav2.yaml"),
        ("other_nav2.yaml", "robot.yaml", "robot.yaml", "other_nav2.yaml"),
        ("shared.yaml", None, "shared.yaml", "shared.yaml"),
    ],
)
def test_each_launch_file_gets_its_own_arguments(
    tmp_path, is_nav2_first, parents, given, ours, nav2s
):
    robot = "eskf_node:\n  ros__parameters: {platform: wheeled}\n"
    texts = {"nav2": NAV2_SETTINGS, "other_nav2": NAV2_SETTINGS, "robot": robot}
    for name, text in (texts | {"shared": NAV2_SETTINGS + robot}).items():
        (tmp_path / f"{name}.yaml").write_text(text)
    (tmp_path / "nav2.launch.py").write_text(NAV2.format(file=tmp_path / "nav2.yaml"))
    arguments = {"namespace": "rover", "use_sim_time": "true", "imu_topic": "/imu"}
    arguments |= {"params_file": tmp_path / given} if given else {}
    files = [(CHECKOUT / "launch/eskf.launch.py", arguments), (tmp_path / "nav2.launch.py", {})]
    own = {"params_file": tmp_path / parents} if parents else {}
    programs = {"eskf_node": "print('node:', *sys.argv)"}
    output = launch(tmp_path, programs, files[::-1] if is_nav2_first else files, own)

    node, nav2 = (output.partition(f"{it}: ")[2].splitlines()[0] for it in ("node", "nav2"))
    assert node.split("--params-file ")[1].split()[0].endswith(f"/{ours}")
    assert "__ns:=/rover" in node and "imu/data_raw:=/imu" in node
    expected = {"params_file": str(tmp_path / nav2s), "namespace": "", "use_sim_time": "false"}
    assert json.loads(nav2) == expected
