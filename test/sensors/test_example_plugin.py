"""The UWB sensor of docs/architecture.md, installed from the page as a package of its own."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import cli
from support.live import CHECKOUT, Probe, Process, start_node
from support.stories import Story, each_of, winding

from fusion_ros import Fusion, Samples, sensors
from fusion_ros.logs import write_csv_log
from fusion_ros.sensors import registry
from fusion_ros.settings import load_settings
from fusion_ros.simulation import Imu, Sensors, simulate

PAGE = (CHECKOUT / "docs/architecture.md").read_text(encoding="utf-8")
CODE, PROJECT, CONFIG = (
    re.search(rf"```{language}\n(.*?)```", PAGE, re.DOTALL)[1]
    for language in ("python", "toml", "yaml")
)
BEACONS = yaml.safe_load(CONFIG)
BIASES = dict(zip(BEACONS, (0.1, -0.1, 0.05, 0.0), strict=True))
MEMS = Imu(rate_hz=50.0, gyro_bias=(0.004, -0.003, 0.002), accel_bias=(0.05, -0.04, 0.08))

# Further types in the same package, which spoil the example.
SPOILT = """
class RaisesModel(UwbModel):
    def measure(self, values, at):
        return self.settings.anchors

class ShortModel(UwbModel):
    def measure(self, values, at):
        return Measurement([0.0], np.ones((1, 3)), [0.01])

class BlockModel(UwbModel):
    def measure(self, values, at):
        return Measurement([0.0], at.jacobian(position=[1.0, 0.0]), [0.01])

class NanModel(UwbModel):
    def measure(self, values, at):
        return super().measure(values * np.nan, at)

class Raises(Uwb): model = RaisesModel
class Short(Uwb): model = ShortModel
class Block(Uwb): model = BlockModel
class Nan(Uwb): model = NanModel
"""
CAUSES = {"raises": "anchors", "short": "(1, 3)", "block": "`position`", "nan": "not finite"}


def install(folder, code, project):
    """Build it with setuptools, which needs no network, into a folder to put on the path."""
    pytest.importorskip("setuptools", minversion="61")  # the first to read pyproject.toml
    source, site = folder / "source", folder / "site"
    for each in (source, site):
        each.mkdir()
    (source / "uwb_ranges.py").write_text(code, encoding="utf-8")
    (source / "pyproject.toml").write_text(project, encoding="utf-8")
    steps = ["egg_info", "--egg-base", site, "build_py", "--build-lib", site]
    setup = [sys.executable, "-c", "import setuptools; setuptools.setup()"]
    subprocess.run([*setup, "--quiet", *steps], cwd=source, check=True)
    return site


@pytest.fixture(scope="module")
def example(tmp_path_factory):
    return install(tmp_path_factory.mktemp("example"), CODE, PROJECT)


@pytest.fixture(scope="module")
def spoilt(tmp_path_factory):
    entries = "".join(f'{name} = "uwb_ranges:{name.title()}"\n' for name in CAUSES)
    return install(tmp_path_factory.mktemp("spoilt"), CODE + SPOILT, PROJECT + entries)


@pytest.fixture
def use(tmp_path, monkeypatch):
    """Puts a package on the path, for this process and for those that it starts."""

    def put_on_path(site):
        monkeypatch.syspath_prepend(site)
        monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
        registry.plugins.cache_clear()

    monkeypatch.chdir(tmp_path)
    yield put_on_path
    registry.plugins.cache_clear()
    sys.modules.pop("uwb_ranges", None)


def drive(duration_s, start=(10.0, 10.0), heading=2.5, beacons=BEACONS):
    """A walk among the beacons with an IMU and their ranges alone: the run, and its samples."""
    path = winding(duration_s, 1.0, heading)
    moved = replace(path, position=lambda t: path.position(t) + np.append(start, 0.0))
    run, rng = simulate(moved, Sensors(MEMS)), np.random.default_rng(0)
    fusion, parts = Fusion(load_settings(beacons)), [run.samples]
    for index, (name, it) in enumerate(beacons.items()):
        stamps = run.truth.stamp_ns(np.arange(0.05 * index + 0.01, duration_s - 0.5, 0.2))
        tag = run.truth.at(stamps, it["position"]).position
        error = rng.normal(BIASES.get(name, 0.0), 0.05, len(stamps))
        ranges = np.linalg.norm(tag - it["beacon"], axis=1) + error
        parts.append(fusion.samples(name, stamps, range=ranges))
    return run, Samples.merge(parts)


def write_log(samples, beacons=BEACONS):
    Path("log").mkdir()
    write_csv_log("log", samples, load_settings(beacons))
    Path("robot.yaml").write_text(yaml.safe_dump(beacons))


def with_spoilt(name):
    return BEACONS | {name: BEACONS["uwb"] | {"topic": "/uwb/spoilt"}}


def test_it_is_short_and_uses_only_what_is_promised():
    assert len(CODE.splitlines()) < 80
    imports = re.findall(r"^from (fusion_ros\S*) import (.*)", CODE, re.MULTILINE)
    assert {module for module, _ in imports} == {"fusion_ros.sensors"}
    assert {name for _, names in imports for name in names.split(", ")} == set(sensors.__all__)


def test_replay_follows_the_truth_and_learns_each_beacons_bias(example, use):
    use(example)
    run, samples = drive(25.0)
    write_log(samples)
    words = ["log", "--config", "robot.yaml", "--out", "track.csv", "--summary", "summary.json"]
    with Process("-m", "fusion_ros", "replay", *words) as replay:
        assert replay.wait() == 0

    track, summary = cli.read_csv("track.csv"), json.loads(Path("summary.json").read_text())
    truth = run.truth.at(np.rint(track["t"][-1000:] * 1e9).astype(np.int64))
    assert np.linalg.norm(cli.columns(track, "x y z")[-1000:] - truth.position, axis=1).max() < 0.5
    assert summary["warnings"] == []
    for name, bias in BIASES.items():
        assert summary["inputs"][name]["accepted"] > 110
        assert summary["estimate"][f"{name}_bias_m"] == pytest.approx(bias, abs=0.06)


def told(name, start, heading):
    run, samples = drive(20.0, start, heading)
    fusion = Fusion(load_settings(BEACONS), name)
    return Story(run, fusion, fusion.feed(samples))


@pytest.mark.parametrize(
    ("start", "heading"),
    [
        pytest.param((0, 0), 0.5, id="at the origin"),
        pytest.param((20, -3), 1.6, id="south"),
        pytest.param((-5, 22), -1.0, id="west"),
        pytest.param((-9, -9), 0.8, id="under a beacon"),
        pytest.param((45, 10), 3.0, id="outside the beacons"),
        pytest.param((4.1, -10), 1.0, id="as far from the first beacon as the origin is"),
    ],
)
def test_the_ranges_find_the_robot_and_its_heading(example, use, start, heading):
    use(example)
    story = told("eskf", start, heading)
    assert story.miss[story.t > 2.0].max() < 0.5
    assert story.miss[story.t > 10.0].max() < 0.3
    assert story.yaw_error[-1] < 5.0
    assert story.warnings == []


@each_of("ekf", "ukf", "simple_eskf")
def test_the_other_filters_take_the_same_plugin(example, use, name):
    use(example)
    story = told(name, (10, 10), 2.5)
    assert story.miss[story.t > 10.0].max() < 0.3


@pytest.mark.parametrize("name", CAUSES)
def test_replay_names_a_plugin_whose_measure_fails_and_exits_with_2(spoilt, use, name):
    use(spoilt)
    write_log(drive(2.0, beacons=with_spoilt(name))[1], with_spoilt(name))
    message = cli.refusal("replay", "log", "--config", "robot.yaml", "--out", "track.csv")
    assert f"plugin `{name}`" in message and "uwb-ranges" in message and CAUSES[name] in message
    assert not Path("track.csv").exists()


def play_to_a_node(beacons):
    """Eight seconds over DDS: the last position's error, the diagnostics, and the node's log."""
    from diagnostic_msgs.msg import DiagnosticArray
    from nav_msgs.msg import Odometry

    run, samples = drive(8.0, beacons=beacons)
    write_log(samples, beacons)
    playing = {"log": "log", "config": "robot.yaml", "rate": 4.0}
    with start_node("eskf_node", "--params-file", "robot.yaml") as node, Probe(node) as probe:
        poses = probe.listen(Odometry, "/odometry/filtered")
        arrays = probe.listen(DiagnosticArray, "/diagnostics")

        def stamp_ns():
            stamp = poses[-1].header.stamp
            return stamp.sec * 10**9 + stamp.nanosec

        with start_node("player_node", parameters=playing):
            probe.wait(lambda: poses and stamp_ns() == samples.stamp_ns[-1], "the last pose")
        arrays.clear()
        probe.wait(lambda: arrays, "the diagnostics")
    place, (truth,) = poses[-1].pose.pose.position, run.truth.at(samples.stamp_ns[-1:]).position
    statuses = {status.name.split(": ")[1]: status for status in arrays[-1].status}
    return np.hypot(place.x - truth[0], place.y - truth[1]), statuses, node.output


@pytest.mark.live
def test_a_live_node_follows_the_ranges(example, use):
    use(example)
    error, statuses, output = play_to_a_node(BEACONS)
    assert error < 0.5
    assert [statuses[name].message for name in BEACONS] == ["OK"] * 4
    assert "ERROR" not in output


@pytest.mark.live
def test_a_live_node_names_a_plugin_that_raises_and_carries_on(spoilt, use):
    use(spoilt)
    error, statuses, output = play_to_a_node(with_spoilt("raises"))
    assert error < 0.5
    assert statuses["raises"].level == statuses["raises"].ERROR
    assert output.count("plugin `raises`") == 1 and "Traceback" not in output


@pytest.mark.heavy
@pytest.mark.parametrize(
    "decorator",
    ["from fusion_ros.core.kernel import kernel as jit", "from numba import njit as jit"],
    ids=["kernel", "numba"],
)
def test_compiled_code_follows_an_edit_of_a_constant_in_another_file(example, use, decorator):
    """That is the edit which numba's own cache misses."""
    site = Path(shutil.copytree(example, "site")).resolve()
    compiled = f"{decorator}\nfrom uwb_units import UNIT\n@jit\ndef metres(x): return UNIT * x\n"
    code = CODE.replace("values[0] -", "metres(values[0]) -")
    (site / "uwb_ranges.py").write_text(code + compiled, encoding="utf-8")
    use(site)

    def distance_found(unit):
        (site / "uwb_units.py").write_text(f"UNIT = {unit}\n")
        for module in ("uwb_ranges", "uwb_units"):
            sys.modules.pop(module, None)
        fusion = Fusion(load_settings({"uwb.beacon": [0.0, 0.0, 0.0], "uwb.position": [1, 0, 0]}))
        imu = Samples.imu(10**18 + np.arange(50) * 10**7, (0, 0, 0), (0, 0, 9.81))
        ranged = fusion.samples("uwb", imu.stamp_ns[10], range=2.0)
        (status,) = fusion.feed(Samples.merge([imu, ranged])).statuses
        return 1.0 + status.innovation[0]

    assert distance_found(1.0) == pytest.approx(2.0, abs=0.01)
    assert distance_found(0.25) == pytest.approx(0.5, abs=0.01)
