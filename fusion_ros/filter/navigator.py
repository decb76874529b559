"""One step of the filter: prediction and aiding for every hypothesis, and then `odom`."""

from __future__ import annotations

import math

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.filter import buffer as buffers
from fusion_ros.filter.arbiter import RECENT_S, Quantity
from fusion_ros.filter.bank import Bank
from fusion_ros.filter.frame import REACH_M, LocalFrame
from fusion_ros.filter.hypothesis import Design, Hypothesis
from fusion_ros.filter.odometer import HELD_S, Odometer
from fusion_ros.filter.resets import reset_tilt
from fusion_ros.filter.state import ACCEL_BIAS, NEVER, POSITION, YAW
from fusion_ros.filter.statistics import FrozenAxes, ImuStatistics
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    add,
    length,
    vector_at,
)

SURE_YAW = 0.05  # rad
FROZEN_S = 1.5  # an axis that holds for so long is named
LARGEST_ACCEL_BIAS = 1.5  # m/s²; ten times a data sheet's
AXIS_NAMES = ("gx", "gy", "gz", "ax", "ay", "az")


class Navigator:
    def __init__(self, design: Design, first: Array) -> None:
        self.bank = Bank(Hypothesis(design, vector_at(first, samples.ACCEL)))
        self.frame = LocalFrame()
        self.imu, self.frozen = ImuStatistics(), FrozenAxes()
        self.odometer = Odometer()
        self.base_lever = vector_at(first, samples.LEVER)
        self.field: Array | None = None
        self.in_gap = False  # the buffer's new rows are made from the wheels' readings
        self.lacks = 0  # as in an IMU row
        self.started_at = float(first[samples.TIME])
        self.knotted_at = NEVER  # for the smoother
        self._frozen_axes: list[int] = []
        self._has_had_fault = False

    def step(
        self, buffer: Array, first: int, rows: dict[int, Array], clipped_s: Array
    ) -> list[MeasurementStatus]:
        """Predict over the buffer from its row `first` on, and then fuse `rows`."""
        bank, time = self.bank, buffer.item(-1, buffers.TIME)
        imu = buffers.preintegrate(buffer, first, bank.leader.filter.state)
        was_missing = self.in_gap or bool(self._frozen_axes) or self.lacks == samples.BOTH
        if not self.in_gap or self.lacks == samples.BOTH:
            self.imu.measure(buffer, imu.dt)
            self._find_frozen_axes(buffer, len(buffer) - first, imu.dt)
        self._take_facts(rows)
        step = Step(
            time,
            imu.dt,
            buffer,
            imu.calibration,
            self.frame,
            self.imu,
            self.odometer,
            self.base_lever,
            self.field,
            was_missing or bool(self._frozen_axes),
            bank.searching,
            bank.leader.arbiter.unaccelerated,
            self.lacks,
            bank.leader.filter.speed,
        )
        bank.split_if_due(step)
        step.searching, posed_at = bank.searching, bank.leader.arbiter.aided_at[Quantity.ODOMETRY]
        for hypothesis in bank.hypotheses:
            hypothesis.predict(step, imu)
            if clipped_s.item(0):
                hypothesis.imu.allow_for_clipping(clipped_s.item(0), clipped_s.item(1), self.imu)
        for hypothesis in bank.hypotheses:
            hypothesis.aid(step, rows)
        if bank.searching:
            bank.prune(step)
        self._keep_frame_near()
        self._reckon(step, rows, posed_at)
        return bank.leader.statuses + self._imu_status(time)

    def change_to(self, lacks: int, force: Vector) -> None:
        """The accelerometer or the whole IMU has stopped, or has come and reads `force`."""
        for hypothesis in self.bank.hypotheses:
            filter, arbiter = hypothesis.filter, hypothesis.arbiter
            hypothesis.imu.change_to(lacks)
            arbiter.unaccelerated = False
            arbiter.yaw_checked &= not arbiter.is_adrift(filter.time)
            if not lacks:
                reset_tilt(filter, arbiter, force)
            if not lacks and not arbiter.yaw_known and arbiter.is_reckoned(filter.time):
                filter.reset(YAW, [0.0])  # with no north, the way that it faces defines the axes
        self.lacks, self.imu, self.frozen = lacks, ImuStatistics(), FrozenAxes()
        self._frozen_axes = []
        self.odometer.stand_in_for([])

    def _take_facts(self, rows: dict[int, Array]) -> None:
        if samples.ORIGIN in rows:
            given = vector_at(rows[samples.ORIGIN][-1], samples.VECTOR)
            self._change_frame(LocalFrame.at(given, self.frame.anchor))
        if samples.FIELD in rows:
            self.field = rows[samples.FIELD][-1]
        origin, is_unplaced = self.frame.origin, self.bank.leader.arbiter.position_aided_at == NEVER
        if origin and is_unplaced and samples.FIX in rows:  # the first may be far from the datum
            first = vector_at(rows[samples.FIX][0], samples.VECTOR)
            self._change_frame(LocalFrame.at(origin, first))

    def _keep_frame_near(self) -> None:
        leader, frame = self.bank.leader, self.frame
        position = vector_at(leader.filter.state, POSITION)
        is_on_earth = frame.origin and leader.arbiter.position_aided_at != NEVER
        if frame.origin and is_on_earth and length(position) > REACH_M:
            self._change_frame(LocalFrame.at(frame.origin, frame.to_origin(position)))

    def _change_frame(self, frame: LocalFrame) -> None:
        for hypothesis in self.bank.hypotheses:
            hypothesis.change_frame(self.frame, frame)
        self.frame = frame

    def _reckon(self, step: Step, rows: dict[int, Array], posed_at: float) -> None:
        """Give the odometer what the leader has learned. `posed_at` is from before the step."""
        leader, odometer = self.bank.leader, self.odometer
        if leader.arbiter.reckoned_at == NEVER and step.has_gyro and not odometer.is_started:
            return
        wheels = None
        for model in leader.models.values():
            wheels = wheels or model.odometer()
        latest = rows[wheels.kind][-1] if wheels and wheels.kind in rows else None
        is_posed = step.time - leader.arbiter.aided_at[Quantity.ODOMETRY] < (
            HELD_S if wheels else RECENT_S
        )
        was_active = odometer.is_active
        odometer.follow(wheels, latest, is_posed or not (wheels or step.has_gyro))

        by_pose = is_posed and posed_at != NEVER and not (was_active and step.time - posed_at > 1.0)
        turn = odometer.take_back_turn()
        if not (odometer.is_active and leader.arbiter.unaccelerated):  # as when it is parked
            # While north is vague, a correction may turn the odometry's frame as well.
            is_sure = not step.searching and leader.filter.variance(YAW) < SURE_YAW**2
            turn = leader.reckoned.item(YAW) * (by_pose and is_sure)
        shift = vector_at(leader.reckoned, POSITION) if by_pose else ZERO
        if not step.has_gyro:
            turn = leader.steered.item(YAW) + leader.reckoned.item(YAW) * (by_pose or not wheels)
            shift = add(shift, vector_at(leader.steered, POSITION))
        odometer.level(leader.filter.state, step.buffer[-1], shift, turn)

    def _find_frozen_axes(self, buffer: Array, count: int, dt: float) -> None:
        odometer, time = self.odometer, buffer.item(-1, buffers.TIME)
        if not odometer.is_active or self.lacks:
            self._frozen_axes = []
        elif dt > 0.0:
            self.frozen.measure(buffer, count, dt, not odometer.is_still(time - dt))
            # Some drivers give exactly zero for a slow turn.
            is_turning = abs(odometer.turn_rate) > 0.05
            self._frozen_axes = [
                axis
                for axis in self.frozen.found()
                if buffer[-1, buffers.GYRO + axis] or (is_turning and axis == 2)
            ]
        odometer.stand_in_for(self._frozen_axes)

    def _imu_status(self, time: float) -> list[MeasurementStatus]:
        if not (self.odometer.is_active or self._frozen_axes or self._has_had_fault):
            return []
        fault, bias = None, length(vector_at(self.bank.leader.filter.state, ACCEL_BIAS))
        if axes := [axis for axis in self.frozen.found(FROZEN_S) if axis in self._frozen_axes]:
            names = "all axes" if len(axes) == 6 else ", ".join(AXIS_NAMES[axis] for axis in axes)
            fault = Fault(
                "frozen",
                f"{{topic}} is frozen on {names}: the reading stays the same while the robot "
                "moves. The odometry stands in for it. Check the sensor's link and its driver.",
            )
        elif bias > LARGEST_ACCEL_BIAS and self.odometer.is_active:
            fault = Fault(
                "offset",
                f"The acceleration on {{topic}} has an offset of about {bias:.1f} m/s². That is "
                "allowed for, but better calibrate the sensor, or set `imu.accel_scale`.",
            )
        self._has_had_fault |= fault is not None
        status = MeasurementStatus(samples.IMU, time, Outcome.ACCEPTED, math.nan, (), 0, fault)
        return [status] if self._has_had_fault else []
