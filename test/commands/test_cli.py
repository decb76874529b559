"""The command line's frame."""

import subprocess
import sys

import pytest
from support.cli import refusal, succeeds

from fusion_ros.commands.cli import COMMANDS


def test_help_loads_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "fusion_ros", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip().split(".")[0] for line in done.stderr.splitlines()}
    assert "argparse" in loaded and all(name in done.stdout for name in COMMANDS)
    heavy = {"numpy", "numba", "scipy", "yaml", "rosbags", "matplotlib", "plotly", "rclpy"}
    assert not loaded & heavy


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_has_help(name):
    assert succeeds(name, "--help").out.startswith(f"usage: fusion-ros {name}")


@pytest.mark.parametrize("words", [[], ["repaly"], ["replay"], ["replay", "log", "--filter", "x"]])
def test_a_wrong_command_line_gets_one_line(words):
    assert refusal(*words).endswith("--help.")
