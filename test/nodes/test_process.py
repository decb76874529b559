"""How a node starts, refuses to start, and ends."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from support.live import Probe, Process, start_node
from support.robot import Monitor, Robot, drive

from fusion_ros.core import cache
from fusion_ros.core.compiler import BESIDE
from fusion_ros.core.samples import FIX, IMU, MAG

live = pytest.mark.live


@live
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["-p", "frequncy:=30"], "Did you mean `frequency`?"),
        (["-p", "history:=99"], "from 0 to 10 s"),
        (["-p", "model:=attitude"], "full or simple"),
        (["-p", "gnss2.topic:=fix", "-r", "gps/fix:=/fix"], "`gnss2` and `gnss` both take"),
        (
            ["-r", "wheel/odometry:=odometry/local"],
            "own output, /odometry/local. Set `wheel.topic`",
        ),
        (["--params-file", "no_such.yaml"], "can't read no_such.yaml"),
    ],
)
def test_a_bad_setting_gets_one_line_and_status_2(arguments, cause):
    with start_node("eskf_node", *arguments, env={"FUSION_ROS_NUMBA": "0"}) as node:
        assert node.wait() == 2
    assert cause in node.output and len(node.output.splitlines()) == 1


@live
def test_a_stray_argument_is_not_ignored():
    command = [sys.executable, "-c", "from fusion_ros.nodes.player_node import main; exit(main())"]
    done = subprocess.run([*command, "my_bag"], capture_output=True, text=True, timeout=60)
    assert done.returncode == 2 and "--ros-args" in done.stderr


@live
@pytest.mark.parametrize(
    ("number", "module"), [(signal.SIGINT, "rclpy"), (signal.SIGTERM, "fusion_ros.fusion")]
)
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
def test_it_runs_with_an_empty_cache_nothing_from_pip_and_a_broken_transforms3d(tmp_path):
    for name in ("pygeomag", "rosbags", "plotly", "lz4"):
        (tmp_path / f"{name}.py").write_text("raise ModuleNotFoundError(name=__name__)")
    (tmp_path / "transforms3d").mkdir()
    (tmp_path / "transforms3d/__init__.py").write_text("import numpy; numpy.no_longer_there")
    env = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with start_node("ukf_node", namespace="cold", env=env) as node, Probe(node) as probe:
        monitor = Monitor(probe, "cold/ukf_node")
        Robot(probe, "cold", [IMU, MAG, FIX]).play(drive(0.5).samples)
        probe.wait(lambda: "pygeomag" in node.output, "the notice of no declination")
        assert monitor.wait("node")["compiled"] == "False"


def test_the_mark_of_a_compiled_filter_lies_in_the_cache(tmp_path, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    assert not cache.is_full()
    cache.mark().parent.mkdir()
    cache.mark().touch()
    assert cache.is_full() and tmp_path in cache.mark().parents
    monkeypatch.setattr("sys.version", "another Python")
    assert not cache.is_full()


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except OSError:
        return False


@live
@pytest.mark.heavy
@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_the_compiler_gets_only_idle_time_and_ends_with_the_node(tmp_path, ending):
    script = (
        "from fusion_ros.core import compiler\nfrom fusion_ros.nodes import eskf_node\n"
        "compiler.DELAY_S = 0.0\n"
        "raise SystemExit(eskf_node.main())\n"
    )
    arguments = "-c", script, "--ros-args", "-r", "__ns:=/first"
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    with Process(*arguments, env=env) as node, Probe(node) as probe:
        probe.wait(lambda: "Compiling" in node.output, "the compiler")
        pid = node.popen.pid
        child = int(Path(f"/proc/{pid}/task/{pid}/children").read_text())
        assert os.sched_getscheduler(child) == os.SCHED_IDLE
        Robot(probe, "first", [IMU]).play(drive(0.5, mag=None, gnss=None).samples)
        node.stop(ending)
        probe.watched.clear()
        probe.wait(lambda: not is_running(child), "the compiler's end")
    assert not list(tmp_path.glob("*/*.done"))


@live
@pytest.mark.heavy
def test_once_the_compiler_is_done_the_node_uses_numba(tmp_path):
    (tmp_path / "fusion_ros").mkdir()
    for kernels in cache.folder().glob("*/"):  # borrowed, without the marks, to save a minute
        if kernels.is_dir():
            (tmp_path / "fusion_ros" / kernels.name).symlink_to(kernels)
    env = {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = sys.executable, "-m", cache.PRECOMPILE, BESIDE
    with subprocess.Popen(command, stdin=subprocess.PIPE, env=os.environ | env) as compiler:
        assert compiler.wait() == 0
    with start_node("eskf_node", namespace="warm", env=env) as node, Probe(node) as probe:
        assert Monitor(probe, "warm/eskf_node").wait("node")["compiled"] == "True"
