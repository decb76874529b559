"""The loop, and the world that it lies in. A place is east + i·north, in metres."""

from __future__ import annotations

from pathlib import Path
from string import Template

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.geometry.earth import lla_from_enu
from sim.robots import Robot

STEP_S = 0.0025
ORIGIN = (47.37, 8.54, 450.0)
START_YAW = 2.2  # of the first leg and of the robot; the node is not told
WAYPOINTS_FROM_START = np.array([14, 14 + 8j, 8j, 0])
WAYPOINTS = WAYPOINTS_FROM_START * np.exp(1j * START_YAW)
OBSTACLES = {"bump": 11.5 + 4j, "ramp": 8.5 + 6.5j, "ice": 1.5 + 6.5j}  # where to label them


def world_sdf(robot: Robot) -> str:
    return Template(Path(__file__).with_name("world.sdf").read_text("utf-8")).substitute(
        dict(zip(("latitude", "longitude", "altitude"), ORIGIN, strict=True)),
        step_s=STEP_S,
        yaw=START_YAW,
        robot=robot.sdf(START_YAW),
    )


def waypoints_lat_lon() -> Array:
    return lla_from_enu(np.c_[WAYPOINTS.real, WAYPOINTS.imag, 0.0 * WAYPOINTS.real], ORIGIN)[:, :2]
