"""The velocity of a vehicle in the axes that it rolls in, which wheels and constraints share."""

from __future__ import annotations

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.filter.kinematics import OWN, RATE
from fusion_ros.filter.model import Model
from fusion_ros.filter.state import ATTITUDE, AXES, VELOCITY, State, attitude, put_column
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import (
    add_scaled,
    conjugate,
    cross,
    exp,
    multiply,
    rotate,
    scale,
    vector_at,
)

MOUNT_STD = 0.05  # rad; an IMU that was lined up by eye
FAST = 2.0  # m/s; below it an IMU that is askew shows less than the slip does
# These come first among the states of a model that uses `rolling_velocity`.
VEHICLE = {
    "vehicle.pitch": State(MOUNT_STD, needs_reference=True),  # of the IMU, against the wheels
    "vehicle.yaw": State(0.0, needs_reference=True),  # until `open_mounting`
    "vehicle.axle": State(0.5, needs_reference=True),  # how far ahead of base_link nothing slips, m
}
MOUNT, AXLE, AFTER_VEHICLE = OWN, OWN + 2, OWN + 3


def open_mounting(model: Model, step: Step) -> None:
    """Let the IMU's yaw against the wheels be learned, from when it first can show."""
    filter, yaw = model.filter, model.first["vehicle.yaw"]
    is_closed = filter.method.calibrates and not filter.variance(yaw)
    if is_closed and filter.least_speed > FAST and model.arbiter.has_reference(step.time):
        filter.inflate(yaw, [MOUNT_STD**2])


@kernel
def rolling_velocity(x: Array) -> tuple[Array, Array]:
    """The axle's velocity, forward, left and up; and its Jacobian."""
    wheels_from_body = exp((0.0, float(x[MOUNT]), float(x[MOUNT + 1])))
    wheels_from_world = multiply(wheels_from_body, conjugate(attitude(x)))
    v, axle = vector_at(x, VELOCITY), float(x[AXLE])
    swing = rotate(wheels_from_body, cross(vector_at(x, RATE), AXES[0]))
    velocity = add_scaled(rotate(wheels_from_world, v), swing, axle)
    H = np.zeros((3, len(x)))
    for i in range(3):
        put_column(H, 0, VELOCITY + i, rotate(wheels_from_world, AXES[i]))
        put_column(H, 0, ATTITUDE + i, rotate(wheels_from_world, cross(v, AXES[i])))
        put_column(H, 0, RATE + i, rotate(wheels_from_body, scale(cross(AXES[i], AXES[0]), axle)))
    put_column(H, 0, MOUNT, cross(AXES[1], velocity))
    put_column(H, 0, MOUNT + 1, cross(AXES[2], velocity))
    put_column(H, 0, AXLE, swing)
    return np.array(velocity), H
