"""Set-up says what a machine lacks, and the demo runs from end to end."""

import os
import re
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from support.live import CHECKOUT, Process

from fusion_ros import simulation as sim
from fusion_ros.logs import write_csv_log


def set_up(folder, **environment):
    script = CHECKOUT / "scripts/setup/environment.py"
    return subprocess.run(
        [sys.executable, script, folder],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )


with_wheels = pytest.mark.skipif(
    not Path(sys.prefix, "share/rclpy").exists(), reason="ROS 2 does not come from wheels here"
)


@with_wheels
def test_a_missing_compiler_is_named_with_the_line_that_installs_it(tmp_path):
    done = set_up(tmp_path / "venv", CXX="no-such-compiler")
    assert done.returncode != 0
    assert "a C++ compiler" in done.stderr and "apt-get install g++" in done.stderr
    assert not (tmp_path / "venv").exists()


@with_wheels
def test_wheels_are_never_put_over_a_sourced_ros(tmp_path):
    done = set_up(tmp_path / "venv", ROS_VERSION="2")
    assert "A ROS 2 is sourced" in done.stderr
    assert not (tmp_path / "venv").exists()


@pytest.mark.live
@pytest.mark.skipif(
    not Path(sysconfig.get_path("scripts"), "eskf_node").exists(), reason="needs `make setup`"
)
def test_the_demo_plays_a_users_log(tmp_path):
    sensors = sim.Sensors(sim.Imu(rate_hz=50.0), gnss=sim.Gnss(std=0.5))
    write_csv_log(tmp_path / "my log", sim.simulate(sim.parked(10.0), sensors).samples)
    plot = tmp_path / "tracks.png"
    with Process(CHECKOUT / "scripts/demo.py", tmp_path / "my log", "--plot", plot) as demo:
        assert demo.wait() == 0
    assert 0.4 < float(re.search(r"([\d.]+) m RMS", demo.output)[1]) < 1.0  # two axes of 0.5 m
    assert plot.read_bytes().startswith(b"\x89PNG")
