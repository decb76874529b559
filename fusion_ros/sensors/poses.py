"""The models of a yaw, an attitude and a pose in `map`, which several sensors share."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.products import copy_into
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.state import ATTITUDE, AXES, POSITION, attitude, put_diagonal
from fusion_ros.geometry.spatial import (
    UP,
    Quaternion,
    Vector,
    about_up,
    conjugate,
    log,
    multiply,
    put,
    quaternion_at,
    rotate,
    subtract,
    unrotate,
    vector_at,
    wrap,
    yaw_of,
)

TILT_STD = 0.02  # rad, of a sensor's own roll and pitch


@kernel
def yaw_model(x: Array, measured: float) -> tuple[Array, Array]:
    """The direction of the body's x axis."""
    east, north, up = rotate(attitude(x), AXES[0])
    level = max(east * east + north * north, 1e-6)
    H = np.zeros((1, len(x)))
    put(H[0], ATTITUDE, (-east * up / level, -north * up / level, 1.0))
    return np.array((wrap(measured - yaw_of(attitude(x))),)), H


@kernel
def attitude_model(x: Array, q: Quaternion) -> tuple[Array, Array]:
    """The tilt about east and north, and the turn about the vertical. Neither minds the other."""
    w, _, _, z = error = multiply(q, conjugate(attitude(x)))
    turn, H = wrap(2.0 * math.atan2(z, w)), np.zeros((3, len(x)))
    east, north, _ = log(multiply(about_up(-turn), error))
    put_diagonal(H, 0, ATTITUDE, 1.0)
    return np.array((east, north, turn)), H


def up_of(values: Array, first: int) -> Vector:
    """The vertical in the body's axes, by the quaternion at `first`."""
    return unrotate(quaternion_at(values, first), UP)


@kernel
def pose_model(x: Array, position: Vector, yaw: float) -> tuple[Array, Array]:
    residual, H = np.zeros(4), np.zeros((4, len(x)))
    put(residual, 0, subtract(position, vector_at(x, POSITION)))
    put_diagonal(H, 0, POSITION, 1.0)
    turn, H_turn = yaw_model(x, yaw)
    residual[3] = turn[0]
    copy_into(H[3], H_turn[0])
    return residual, H


def measure_pose(position: Array, wxyz: Array, stds: list[float], at: Motion) -> Measurement:
    """x, y, z and yaw, of a pose that is given in the origin's ENU."""
    level_from_origin = conjugate(at.frame.origin_from_level)
    yaw = yaw_of(multiply(level_from_origin, quaternion_at(wxyz, 0)))
    residual, H = pose_model(at.x, at.frame.from_origin(vector_at(position, 0)), yaw)
    return Measurement(residual, H, np.square(stds))
