from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import UNKNOWN_YAW_VARIANCE, MeasurementStatus, Outcome
from fusion_ros.estimators.attitude import compass
from fusion_ros.filter import buffer as buffers
from fusion_ros.filter import resets
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.filter import Innovation
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Host, Model, Sample, Source
from fusion_ros.filter.state import ATTITUDE, YAW, State, attitude
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import conjugate, log, multiply, quaternion_at, vector_at, wrap

ERROR_STD = 0.05  # rad; what calibration and the iron around a robot leave
ERROR_S = 30.0  # over which that error changes
CONTRADICTION = 0.17  # rad; a compass this far from the heading from motion is not used


@kernel
def _read(
    x: Array, buffer: Array, rows: Array, state: Array, variances: tuple[float, float], rate: float
) -> tuple[int, float]:
    """Judge some samples. Returns the outcome, and how far the heading is from theirs."""
    free_from_now = quaternion_at(buffer[-1], buffers.FREE_FROM_BODY)
    world_from_free = multiply(attitude(state), conjugate(free_from_now))
    for row in rows:
        time = float(row[samples.TIME])
        world_from_then = multiply(world_from_free, buffers.free_attitude_at(buffer, time))
        rate_then = vector_at(buffers.row_at(buffer, time), buffers.RATE)
        compass.add(x, time, world_from_then, rate_then, vector_at(row, samples.VECTOR))
    outcome, _, innovation, _ = compass.read(x, attitude(state), 0.0, variances, rate)
    return outcome, innovation[0]


@kernel
def compass_model(x: Array, reading: Array) -> tuple[Array, Array]:
    """The `reading` is an attitude, and the angle by which the compass found its heading wrong."""
    turned = log(multiply(attitude(x), conjugate(quaternion_at(reading, 0))))[2]
    H = np.zeros((1, len(x)))
    H[0, YAW] = H[0, OWN] = 1.0
    return np.array((wrap(reading[4] - turned - x[OWN]),)), H


class MagModel(Model):
    """A compass with a correlated error. It measures the heading and never the tilt.

    `compass` judges the field. A compass never vouches: the heading from motion overrules it.
    """

    states = {"error": State(ERROR_STD, 1, ERROR_STD * math.sqrt(2.0 / ERROR_S), ERROR_S)}
    gates = (Gate((0,), Quantity.YAW, noise=(1.0, 1.0)),)

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.compass = np.zeros(compass.END)
        self.field: Array | None = None

    def measure(self, values: Array, at: Motion) -> Measurement:
        return Measurement(*compass_model(at.x, values), self.compass[[compass.VARIANCE]])

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        filter, arbiter = self.filter, self.arbiter
        self._follow_field(step.field)
        is_alone = arbiter.yaw_known and not arbiter.yaw_checked
        yaw_variance = filter.variance(YAW) if is_alone else UNKNOWN_YAW_VARIANCE
        variances, rate = (
            (filter.variance(ATTITUDE, 2) / 2.0, yaw_variance),
            math.sqrt(step.imu.rate_square),
        )
        found, error = _read(self.compass, step.buffer, rows, filter.state, variances, rate)
        if found == Outcome.DISTURBED:
            yield self.status(rows[-1], Outcome.DISTURBED, None, len(rows))
        elif step.searching and not arbiter.trusts_compass:
            yield self.status(rows[-1], Outcome.UNUSED, None, len(rows))
        else:
            is_new = not arbiter.yaw_known or (is_alone and found == Outcome.RESET)
            yield self.status(rows[-1], *self._fuse_heading(error, is_new, step), len(rows))

    def _fuse_heading(self, error: float, is_new: bool, step: Step) -> tuple[Outcome, Innovation]:
        filter, arbiter = self.filter, self.arbiter
        sample = Sample(np.array([*attitude(filter.state), error]), step.present)
        outcome = Outcome.RESET if is_new and arbiter.yaw_known else Outcome.ACCEPTED
        if is_new:
            resets.reset_yaw(filter, arbiter, self.test(sample, step).measurement.residual.item())
        innovation = self.test(sample, step)
        is_by_motion = arbiter.yaw_checked and not step.searching
        if is_by_motion and abs(error) > CONTRADICTION + 2.0 * math.sqrt(filter.variance(YAW)):
            if arbiter.trusts_compass:  # it gave the first heading, so its error is partly in that
                filter.inflate(YAW, [(0.5 * error) ** 2])
            arbiter.trusts_compass = False
            return Outcome.DISAGREES, innovation
        if innovation.tests[0].ratio > 1.0:
            return Outcome.OUTLIER, innovation
        filter.accept(innovation)
        return outcome, innovation

    def _follow_field(self, field: Array | None) -> None:
        """A heading that came from the compass alone turns when true north becomes known."""
        if field is None or field is self.field:
            return
        arbiter, self.field = self.arbiter, field
        turn, holds = compass.expect(self.compass, field)
        if arbiter.yaw_known and not arbiter.yaw_checked:
            arbiter.yaw_known = holds
            if turn:
                resets.turn(self.filter, arbiter, turn)

    def learned(self) -> dict[str, float]:
        name = self.source.name
        return {name + key[3:]: value for key, value in compass.learned(self.compass).items()}
