"""A row of estimates, in the terms of ROS messages."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from fusion_ros.core import track
from fusion_ros.geometry.spatial import (
    ZERO,
    Quaternion,
    Vector,
    add,
    conjugate,
    multiply,
    rotate,
    unrotate,
)
from fusion_ros.logs.packing import Floats, Pose
from fusion_ros.settings import Settings

UNKNOWN_VARIANCE = 1e9  # in m² or m²/s²: far beyond any use, yet safe to compute with
UNKNOWN_COV: Floats = (UNKNOWN_VARIANCE, 0.0, 0.0, UNKNOWN_VARIANCE, 0.0, UNKNOWN_VARIANCE)


class Frames(NamedTuple):
    map: str  # with `fixes_in_odom`, the same as `odom`
    odom: str
    base_link: str

    @classmethod
    def of(cls, settings: Settings) -> Frames:
        world = settings.odom_frame if settings.fixes_in_odom else settings.map_frame
        return cls(
            *(it.lstrip("/") for it in (world, settings.odom_frame, settings.base_link_frame))
        )

    @property
    def has_map(self) -> bool:
        return self.map != self.odom


class State(NamedTuple):
    """All finite. Covariances are upper triangles, about the axes of `map` unless named `body`."""

    located: bool
    in_map: Pose
    in_odom: Pose
    position_cov: Floats
    attitude_cov: Floats
    velocity_body: Vector
    velocity_cov_body: Floats
    rate: Vector
    accel: Floats


def state_of(row: tuple[Any, ...]) -> State:
    """What is unknown gets a huge variance: a position is then that in `odom`, a velocity zero."""
    attitude = row[track.QUATERNION : track.QUATERNION + 4]
    in_odom = Pose(
        row[track.ODOM_POSITION : track.ODOM_POSITION + 3],
        row[track.ODOM_QUATERNION : track.ODOM_QUATERNION + 4],
    )
    located = not math.isnan(row[track.POSITION])
    position, position_cov = in_odom.position, UNKNOWN_COV
    if located:
        position = row[track.POSITION : track.POSITION + 3]
        position_cov = row[track.POSITION_COV : track.POSITION_COV + 6]
    velocity, velocity_cov = ZERO, UNKNOWN_COV
    if not math.isnan(row[track.VELOCITY]):
        velocity = unrotate(attitude, row[track.VELOCITY : track.VELOCITY + 3])
        velocity_cov = turned(conjugate(attitude), row[track.VELOCITY_COV : track.VELOCITY_COV + 6])
    return State(
        located, Pose(position, attitude), in_odom,
        position_cov, row[track.ATTITUDE_COV : track.ATTITUDE_COV + 6],
        velocity, velocity_cov,
        row[track.RATE : track.RATE + 3], row[track.ACCEL : track.ACCEL + 3],
    )  # fmt: skip


def compose(first: Pose, then: Pose) -> Pose:
    """a_from_c, of a_from_b and b_from_c."""
    position = add(first.position, rotate(first.wxyz, then.position))
    return Pose(position, multiply(first.wxyz, then.wxyz))


def between(in_map: Pose, in_odom: Pose) -> Pose:
    """The pose of `odom` in `map`, from one body's pose in each."""
    map_from_odom = multiply(in_map.wxyz, conjugate(in_odom.wxyz))
    x, y, z = in_map.position
    dx, dy, dz = rotate(map_from_odom, in_odom.position)
    return Pose((x - dx, y - dy, z - dz), map_from_odom)


def turned(q: Quaternion, triangle: Floats) -> tuple[float, ...]:
    """R P Rᵀ, for the upper triangle of P."""
    w, x, y, z = q
    a, b, c = 1.0 - 2.0 * (y * y + z * z), 2.0 * (x * y - w * z), 2.0 * (x * z + w * y)
    d, e, f = 2.0 * (x * y + w * z), 1.0 - 2.0 * (x * x + z * z), 2.0 * (y * z - w * x)
    g, h, i = 2.0 * (x * z - w * y), 2.0 * (y * z + w * x), 1.0 - 2.0 * (x * x + y * y)
    xx, xy, xz, yy, yz, zz = triangle
    pa, pb, pc = a * xx + b * xy + c * xz, a * xy + b * yy + c * yz, a * xz + b * yz + c * zz
    pd, pe, pf = d * xx + e * xy + f * xz, d * xy + e * yy + f * yz, d * xz + e * yz + f * zz
    pg, ph, pi = g * xx + h * xy + i * xz, g * xy + h * yy + i * yz, g * xz + h * yz + i * zz
    return (
        pa * a + pb * b + pc * c, pa * d + pb * e + pc * f, pa * g + pb * h + pc * i,
        pd * d + pe * e + pf * f, pd * g + pe * h + pf * i,
        pg * g + ph * h + pi * i,
    )  # fmt: skip
