"""How a node starts, refuses to start, and ends."""

import signal

import pytest
from support.live import Probe, Process, start_node
from support.robot import Monitor, Robot, drive

from fusion_ros.core.samples import IMU
from fusion_ros.nodes.compiled import are_compiled, marks

live = pytest.mark.live


@live
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p", "frequncy:=30"], "Did you mean `frequency`?"),
        (["-p", "history:=99"], "from 0 to 10 s"),
        (["-p", "model:=attitude"], "full or simple"),
        (["--params-file", "no_such.yaml"], "can't read no_such.yaml"),
    ],
)
def test_a_bad_setting_gets_one_line_and_status_2(arguments, cause):
    with start_node("eskf_node", *arguments, env={"FUSION_ROS_NUMBA": "0"}) as node:
        assert node.wait() == 2
    assert cause in node.output and len(node.output.splitlines()) == 1


@live
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize("module", ["rclpy", "fusion_ros.fusion"])
def test_a_signal_during_start_up_ends_it_quietly(number, module):
    script = (
        "import os, sys\n"
        "from fusion_ros.nodes.eskf_node import main\n"
        "def on(event, details):\n"
        f"    if event == 'import' and details[0] == {module!r}:\n"
        f"        os.kill(os.getpid(), {int(number)})\n"
        "sys.addaudithook(on)\n"
        "sys.exit(main())\n"
    )
    with Process("-c", script, env={"FUSION_ROS_NUMBA": "0"}) as node:
        assert node.wait() == 0
    assert "Traceback" not in node.output


@live
def test_it_runs_with_an_empty_cache_and_a_broken_transforms3d(tmp_path):
    (tmp_path / "transforms3d").mkdir()
    (tmp_path / "transforms3d/__init__.py").write_text("import numpy; numpy.no_longer_there")
    env = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with start_node("ukf_node", namespace="cold", env=env) as node, Probe(node) as probe:
        monitor = Monitor(probe, "cold/ukf_node")
        Robot(probe, "cold", [IMU]).play(drive(0.5, mag=None, gnss=None).samples)
        assert monitor.wait("node")["compiled"] == "False"


def test_the_mark_of_a_compiled_filter_lies_in_the_cache(tmp_path, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    (mark,) = marks(["eskf"]).values()
    assert not are_compiled(["eskf"])
    mark.parent.mkdir()
    mark.touch()
    assert are_compiled(["eskf"]) and not are_compiled(["eskf", "ukf"])
    monkeypatch.setattr("sys.version", "another Python")
    assert not are_compiled(["eskf"])
