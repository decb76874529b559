"""Finding Gazebo, and running `server.py` in it."""

from __future__ import annotations

import json
import os
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fusion_ros.core.errors import FusionError
from fusion_ros.geometry.earth import lla_from_enu
from sim.course import STEP_S, world_sdf
from sim.robots import FIX_STD_M, RATES_HZ, Robot

TICK_S = 0.1  # between two commands
HOW_TO_GET = (
    "To get it (3 GB):\n"
    "  micromamba create -p ~/gz -c conda-forge python=3.11 gz-sim=10.1 gz-transport-python "
    "gz-msgs-python gz-math-python\n"
    "  PATH=$PATH:~/gz/bin make sim"
)

Readings = dict[str, list[list[float]]]  # rows by stream, as `server.py` gives them


def _environment() -> dict[str, str]:
    """Gazebo talks to no other machine or run, and loads none of our ROS 2 wheels' libraries."""
    folders = os.environ.get("LD_LIBRARY_PATH", "").split(os.pathsep)
    theirs = [it for it in folders if it and not Path(it).is_relative_to(sys.prefix)]
    return os.environ | {
        "GZ_IP": "127.0.0.1",
        "GZ_PARTITION": f"fusion_ros_{os.getpid()}",
        "GZ_RELAY": "",
        "LD_LIBRARY_PATH": os.pathsep.join(theirs),
    }


def find_python() -> Path:
    """The interpreter with the bindings of the `gz` on the PATH: beside it, or the system's."""
    if not (gz := shutil.which("gz")):
        raise FusionError(f"it needs Gazebo 10, and there is no `gz` on the PATH. {HOW_TO_GET}")
    for python in (Path(gz).resolve().with_name("python3"), Path("/usr/bin/python3")):
        probe = [python, "-c", "import gz.math, gz.msgs, gz.sim, gz.transport"]
        quiet = {"env": _environment(), "capture_output": True}
        if python.exists() and subprocess.run(probe, **quiet).returncode == 0:
            return python
    raise FusionError(f"{gz} is not Gazebo 10 with its Python bindings. {HOW_TO_GET}")


@contextmanager
def running(
    python: Path, robot: Robot, seed: int, scratch: Path
) -> Iterator[Callable[[float, float], Readings]]:
    """Gives a function that drives for a tick, at a speed and a yaw rate. Time waits for it."""
    world = scratch / "world.sdf"
    world.write_text(world_sdf(robot), "utf-8")
    job = {"world": str(world), "step_ns": round(STEP_S * 1e9), "rates_hz": RATES_HZ, "seed": seed}
    server = subprocess.Popen(
        [python, Path(__file__).with_name("server.py"), json.dumps(job)],
        env=_environment() | {"HOME": str(scratch)},  # where Gazebo keeps its logs
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        start_new_session=True,  # Ctrl-C is ours to handle
    )
    rng = np.random.default_rng(seed)

    def tick(speed: float, yaw_rate: float) -> Readings:
        command = json.dumps([round(TICK_S / STEP_S), speed, yaw_rate])
        try:
            os.write(server.stdin.fileno(), f"{command}\n".encode())
            readings = json.loads(server.stdout.readline())
        except (BrokenPipeError, json.JSONDecodeError):
            raise FusionError("Gazebo stopped; any message of its own is above.") from None
        for row in readings["gnss"]:
            row[1:] = lla_from_enu(rng.normal(0.0, FIX_STD_M), row[1:]).tolist()
        return readings

    with server:
        try:
            yield tick
        finally:
            server.kill()
