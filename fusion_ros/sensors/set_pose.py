"""A pose in `map` that is set by hand, as with RViz's pose tool."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.core.arrays import Array, Mask
from fusion_ros.core.kernel import inline
from fusion_ros.core.samples import STATUS
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Model
from fusion_ros.filter.noise import UNLEARNED
from fusion_ros.filter.resets import HEADING_STD, reset_onto
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import normalised, put, quaternion_at
from fusion_ros.sensors.common import accuracy
from fusion_ros.sensors.external import (
    POSE_COLUMNS,
    POSE_FIELDS,
    POSE_PLACES,
    POSE_TYPE,
    STDS,
    WXYZ,
    is_pose,
)
from fusion_ros.sensors.poses import measure_pose
from fusion_ros.sensors.sensor import Sensor

FALLBACK_STDS = (0.5, 0.5, math.inf, 0.26)  # as RViz states them; its tool knows no height
VAGUEST_M = 10.0
RESTORED = 1.0  # as the STATUS of a pose that is from `state_file`


class SetPoseModel(Model):
    gates = (
        Gate((3,), Quantity.YAW),
        Gate((0, 1), Quantity.HORIZONTAL),
        Gate((2,), Quantity.HEIGHT),
    )
    is_urgent = True

    def measure(self, values: Array, at: Motion) -> Measurement:
        stds = [*values[3:6].clip(max=VAGUEST_M).tolist(), values[10]]
        return measure_pose(values[:3], values[6:10], stds, at)

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        """The user's word needs no test."""
        sample, arbiter = self.sample(rows[-1], step), self.arbiter
        for gate in self.gates:
            residual, H, _ = self.test(sample, step).measurement
            reset_onto(self.filter, arbiter, gate.quantity, H[[*gate.rows]], residual[[*gate.rows]])
        self.scales = [UNLEARNED] * 4
        self.filter.accept(self.test(sample, step))
        arbiter.set_by_hand_at, arbiter.yaw_checked = step.time, True
        if rows.item(-1, STATUS) == RESTORED:  # the robot may have been moved while it was off
            arbiter.yaw_checked, arbiter.yaw_known = False, sample.values.item(10) < HEADING_STD
        yield self.status(rows[-1], Outcome.RESET, None, len(rows))


class SetPose(Sensor):
    columns = POSE_COLUMNS
    optional = ("std_x", "std_y", "std_z", "std_yaw")
    messages = {POSE_TYPE: POSE_FIELDS}
    quantities = ("x", "y", "z", "yaw")
    model = SetPoseModel

    places = POSE_PLACES
    in_map = by_hand = at_base_link = True
    topic = "set_pose"
    title, unit = "Pose set by hand", "m"
    advice = ""

    def check(self, values: Array) -> Mask:
        values[:, STDS] = accuracy(values[:, STDS], FALLBACK_STDS)
        return _normalise(values)


@inline
def _normalise(values: Array) -> Mask:
    """Returns which samples are invalid."""
    invalid = np.ones(len(values), np.bool_)
    for index in range(len(values)):
        if is_pose(values[index]):
            put(values[index], WXYZ, normalised(quaternion_at(values[index], WXYZ)))
            invalid[index] = False
    return invalid
