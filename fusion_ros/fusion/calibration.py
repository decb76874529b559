"""All that turns a raw row into a clean one, in the form that kernels read."""

from __future__ import annotations

from typing import Any

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import EXTERNAL, FIX, IMU, MAG
from fusion_ros.fusion.checks.alarms import KINDS
from fusion_ros.fusion.mounting import Mount
from fusion_ros.fusion.record import block
from fusion_ros.geometry.spatial import (
    ZERO,
    Quaternion,
    Vector,
    dot,
    rotate,
    subtract,
    vector_at,
)
from fusion_ros.settings import Settings


class Calibration:
    offsets_ns: IntArray = block(KINDS, 0)
    constant_dt: float = 0.0
    use_mag: bool = True
    # Matrices, row by row, from what a sensor gives to SI units in base_link's axes.
    gyro: Array = block(9)
    accel: Array = block(9)
    mag: Array = block(9)
    hard_iron: Array = block(3)  # in base_link's axes
    gyro_scale: Array = block(3)
    accel_scale: Array = block(3)
    # From the IMU to each point.
    base_lever: Array = block(3)
    antenna_lever: Array = block(3)
    external_lever: Array = block(3)
    base_from_external: Array = block(4)
    origin_position: Array = block(3)  # the origin's pose in `map`
    origin_wxyz: Array = block(4)
    compass: bool = False
    heading_offset: float = 0.0
    external_in_map: bool = False
    # For samples that state no accuracy.
    fix_std: float = 0.0
    velocity_std: float = 0.0
    heading_std: float = 0.0
    wheel_std: float = 0.0
    external_std: float = 0.0
    external_yaw_std: float = 0.0


@kernel
def times(matrix: Array, v: Vector) -> Vector:
    return dot(vector_at(matrix, 0), v), dot(vector_at(matrix, 3), v), dot(vector_at(matrix, 6), v)


def _matrix(q: Quaternion) -> Array:
    return np.array([rotate(q, (x, y, z)) for x, y, z in np.eye(3).tolist()]).T


def offsets_of(settings: Settings) -> list[float]:
    """What is added to the stamps of each kind of sample, in seconds."""
    s = settings
    groups = (s.imu, s.mag, s.gnss, s.gnss, s.heading, s.wheel, s.external)
    return [*(group.time_offset for group in groups), 0.0]


def calibrate(c: Calibration, s: Settings, mounts: dict[int, Mount]) -> None:
    imu = mounts[IMU]
    base_from_imu = _matrix(imu.wxyz)
    base_from_mag = _matrix(mounts[MAG].wxyz) @ np.reshape(s.mag.soft_iron or np.eye(3), (3, 3))
    blocks: dict[str, Any] = {
        "offsets_ns": [round(offset * 1e9) for offset in offsets_of(s)],
        "gyro": base_from_imu * s.imu.gyro_scale,
        "accel": base_from_imu * s.imu.accel_scale,
        "mag": base_from_mag * s.mag.scale,
        "hard_iron": base_from_mag @ s.mag.hard_iron,
        "gyro_scale": np.ones(3) * s.imu.gyro_scale,
        "accel_scale": np.ones(3) * s.imu.accel_scale,
        "base_lever": subtract(ZERO, imu.position),
        "antenna_lever": subtract(mounts[FIX].position, imu.position),
        "external_lever": subtract(mounts[EXTERNAL].position, imu.position),
        "base_from_external": mounts[EXTERNAL].wxyz,
    }
    for name, values in blocks.items():
        setattr(c, name, np.ravel(values).tolist())
    c.constant_dt, c.use_mag = s.constant_dt, s.use_mag
    c.compass, c.heading_offset = s.heading.convention == "compass", s.heading.offset
    c.external_in_map = s.external.mode == "pose"
    c.fix_std, c.velocity_std = s.gnss.fallback_std, s.gnss.fallback_velocity_std
    c.heading_std, c.wheel_std = s.heading.fallback_std, s.wheel.fallback_std
    c.external_std, c.external_yaw_std = s.external.fallback_std, s.external.fallback_yaw_std
