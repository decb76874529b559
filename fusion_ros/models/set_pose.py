from __future__ import annotations

from collections.abc import Iterator

from fusion_ros.core.arrays import Array
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Model
from fusion_ros.filter.resets import reset_onto
from fusion_ros.filter.step import Step
from fusion_ros.models.poses import measure_pose

VAGUEST_M = 10.0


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
        self.scales = [None] * 4
        self.filter.accept(self.test(sample, step))
        arbiter.set_by_hand_at, arbiter.yaw_checked = step.time, True
        yield self.status(rows[-1], Outcome.RESET, None, len(rows))
