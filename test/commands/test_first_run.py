"""With numba and an empty cache, nothing waits for the compiler in silence."""

import os
import subprocess
import sys

import pytest

from fusion_ros import simulation as sim
from fusion_ros.core import cache
from fusion_ros.logs import write_csv_log

pytestmark = pytest.mark.heavy


def python(script, cache_folder, *words):
    env = {name: it for name, it in os.environ.items() if name != cache.SWITCH}
    command = [sys.executable, "-c", script, *map(str, words)]
    done = subprocess.run(
        command, env=env | {"NUMBA_CACHE_DIR": str(cache_folder)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture
def replay(tmp_path):
    write_csv_log(tmp_path / "log", sim.simulate(sim.parked(3.0), sim.Sensors()).samples)
    return "replay", tmp_path / "log", "--out", tmp_path / "track.csv"


def test_a_first_replay_is_interpreted_and_says_how_to_compile(tmp_path, replay):
    script = (
        "import sys; from fusion_ros.commands.cli import main\n"
        "assert main() == 0 and 'numba' not in sys.modules"
    )
    assert cache.BY_HAND in python(script, tmp_path / "cache", *replay).stderr


def test_a_long_job_compiles_beside_itself_and_leaves_no_process(tmp_path, replay):
    script = (
        "import os; from fusion_ros.core import compiler\n"
        "from fusion_ros.commands.cli import main\n"
        "compiler.DELAY_S = 0.0\n"
        "assert main() == 0\n"
        "try: os.waitpid(-1, os.WNOHANG)\n"
        "except ChildProcessError: print('no child')"
    )
    done = python(script, tmp_path / "cache", *replay)
    assert "in idle time" in done.stderr and "no child" in done.stdout


def test_a_program_is_told_why_it_waits_and_only_the_first_time(tmp_path):
    script = "import numpy as n; from fusion_ros.filter.state import minus; minus(*n.ones((2, 10)))"
    first, second = (python(script, tmp_path).stderr for _ in range(2))
    assert "is compiling" in first and cache.BY_HAND in first
    assert second == ""
