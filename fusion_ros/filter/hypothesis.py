"""One filter with the models that aid it."""

from __future__ import annotations

import copy
import math
import pickle
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.filter.arbiter import RECENT_S, Arbiter, Quantity
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.eskf import Eskf
from fusion_ros.filter.filter import Filter
from fusion_ros.filter.frame import LocalFrame
from fusion_ros.filter.imu import ImuErrors
from fusion_ros.filter.memory import Memory
from fusion_ros.filter.model import Constraint, Host, Model, Source
from fusion_ros.filter.options import Options
from fusion_ros.filter.resets import FIRST_TILT_STD, HEADING_STD
from fusion_ros.filter.state import (
    ATTITUDE,
    CORE,
    GRAVITY,
    MOVING,
    NEVER,
    POSITION,
    SPARE,
    VELOCITY,
    YAW,
    attitude,
    block,
    minus,
)
from fusion_ros.filter.step import Step
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import (
    Vector,
    conjugate,
    level_at_yaw,
    multiply,
    rotate,
    vector_at,
)

VAGUE_YAW = 0.3  # rad
FARTHEST_DRIVEN_M = 1000.0  # a longer move of the frame is a jump to where the robot already was
FIRST_SPEED_STD = 0.5  # m/s, against whatever velocity the robot has until one is measured


class Design(NamedTuple):
    """What a navigation filter is made of."""

    method: type[Eskf]
    options: Options
    sources: Sequence[Source]  # in the order in which they are fused
    constraints: Sequence[type[Constraint]]
    memory: Memory = {}  # noqa: RUF012


class Hypothesis:
    def __init__(self, design: Design, force: Vector) -> None:
        state = np.zeros(CORE)
        state[GRAVITY + 2] = -STANDARD_GRAVITY
        state[block(ATTITUDE, 4)] = level_at_yaw(force, 0.0)
        self.design, self.arbiter = design, Arbiter()
        self.filter = Filter(design.method, state, design.options.learn_noise)
        self.filter.memory = design.memory if design.method.calibrates else {}
        self.filter.inflate(VELOCITY, [FIRST_SPEED_STD**2] * 3)
        self.filter.inflate(ATTITUDE, [FIRST_TILT_STD**2] * 2 + [HEADING_STD**2])
        self.imu = ImuErrors(design.options, self.filter, self.arbiter)
        count = sum(it.model.gates[0].quantity < Quantity.ODOMETRY for it in design.sources)
        self._absolute, self._odometry = design.sources[:count], design.sources[count:]
        # Each is made, and adds its states, when it is first needed.
        self.models: dict[str, Model] = {}
        self.constraints: dict[type[Constraint], Constraint] = {}
        self.host = Host(self.filter, self.arbiter, design.options, self.models)
        self.broken: dict[str, Fault] = {}  # the plugins that are out of use

        self.merit = 0.0  # the log of its probability, but for a constant
        self.statuses: list[MeasurementStatus] = []  # of the last step
        self.reckoned = np.zeros(MOVING)  # what odometry and constraints corrected in it
        self.steered = np.zeros(MOVING)  # and what other sensors did, in place of a gyro

    def copy(self) -> Hypothesis:
        twin: Hypothesis = pickle.loads(pickle.dumps(self))
        twin.filter.history.kept = copy.copy(self.filter.history.kept)
        return twin

    def predict(self, step: Step, imu: Preintegrated) -> None:
        self.imu.set_noise(step)
        before = self.filter.state
        self.filter.predict(imu, step.frame.earth_rate)
        has_direction = self.arbiter.yaw_known or step.time - self.arbiter.driven_at < RECENT_S
        if self.arbiter.course_aided_at != NEVER and not has_direction and step.has_accelerometer:
            # With no heading, the velocity that was gained may point any way.
            gained = math.dist(before[block(VELOCITY, 2)], self.filter.state[block(VELOCITY, 2)])
            self.filter.inflate(VELOCITY, [2.0 * gained**2] * 2)
            self.filter.inflate(POSITION, [0.5 * (gained * step.dt) ** 2] * 2)
        self.filter.time = step.time

    def aid(self, step: Step, rows: dict[int, Array]) -> None:
        """Fuse the sensors that tell of the world, then odometry, and then the constraints."""
        filter, arbiter, self.statuses = self.filter, self.arbiter, []
        arbiter.is_searching = step.searching
        arbiter.is_guessing = not (step.has_accelerometer or step.odometer.is_active)
        absolute = [source for source in self._absolute if source.kind in rows]
        if step.has_gyro:
            for source in absolute:
                self._aid_by(source, rows[source.kind], step)
        else:
            self._steer_by(absolute, rows, step)
        if arbiter.course_aided_at != NEVER or arbiter.aided_at[Quantity.ODOMETRY] != NEVER:
            filter.open_calibrations()
        before = filter.state[:MOVING].copy()
        for source in self._odometry:
            if source.kind in rows:
                self._aid_by(source, rows[source.kind], step)
        self._hold(() if self.arbiter.has_reference(step.time) else filter.calibrations)
        for kind in self.design.constraints:
            if kind not in self.constraints and kind.is_needed(self.host, step):
                self.constraints[kind] = kind(Source(kind.__name__, kind), self.host)
            if kind in self.constraints:
                self.constraints[kind].apply(step)
        self.reckoned = minus(filter.state[:MOVING], before)
        filter.learn()

    def _steer_by(self, sources: list[Source], rows: dict[int, Array], step: Step) -> None:
        """With no gyro `odom` turns with any sensor of the yaw. With no odometry it follows all."""
        self.steered, odometer = np.zeros(MOVING), step.odometer
        is_turned = (odometer.is_active and odometer.has_rate) or self.arbiter.has_witness(
            Quantity.ODOMETRY, step.time
        )
        for source in sources:
            before, jumps = self.filter.state[:MOVING].copy(), self.arbiter.jumps
            self._aid_by(source, rows[source.kind], step)
            correction = minus(self.filter.state[:MOVING], before) * (jumps == self.arbiter.jumps)
            if step.time - self.arbiter.driven_at > RECENT_S:
                self.steered += correction
            elif source.model.gates[0].quantity <= Quantity.TURN or not is_turned:
                self.steered[YAW] += correction[YAW]

    def _hold(self, states: tuple[int, ...]) -> None:
        """Set the consider states. The fixes' delay can't be told from a vague heading's error."""
        filter = self.filter
        has_heading = self.arbiter.yaw_known and filter.variance(YAW) < VAGUE_YAW**2
        has_heading &= not self.arbiter.is_guessing  # nor from a manoeuvre
        filter.held = (
            states if has_heading or filter.latency == SPARE else (*states, filter.latency)
        )

    def _aid_by(self, source: Source, rows: Array, step: Step) -> None:
        name = source.name
        try:
            if name not in self.broken:
                if name not in self.models:
                    self._add_model(source)
                self._hold(self.models[name].held)
                self.statuses += self.models[name].aid(rows, step)
        except Exception as error:
            if not source.plugin:
                raise
            text = f"{source.plugin} failed, and {{name}} is not used any more: {error!r:.300}"
            self.broken[name] = Fault("plugin", text, "error")
            self.models.pop(name, None)
        if name in self.broken:
            time, fault = rows.item(-1, samples.TIME), self.broken[name]
            status = MeasurementStatus(source.kind, time, Outcome.UNUSED, math.nan, (), len(rows))
            self.statuses.append(status._replace(fault=fault))

    def _add_model(self, source: Source) -> None:
        if source.model.is_on_earth and not self.arbiter.is_on_earth:
            self.arbiter.is_on_earth = True
            for model in self.models.values():
                model.leave_map()
        self.models[source.name] = source.model(source, self.host)

    def change_frame(self, old: LocalFrame, new: LocalFrame) -> None:
        """Carry the state over. The frames differ too little to matter to its error."""
        state = self.filter.state
        new_from_old = multiply(conjugate(new.origin_from_level), old.origin_from_level)
        state[block(POSITION)] = new.from_origin(old.to_origin(vector_at(state, POSITION)))
        self.imu.add_gravity(new.gravity - old.gravity)
        if math.dist(old.anchor, new.anchor) < FARTHEST_DRIVEN_M:
            state[block(VELOCITY)] = rotate(new_from_old, vector_at(state, VELOCITY))
            state[block(ATTITUDE, 4)] = multiply(new_from_old, attitude(state))
        self.arbiter.jumps += 1

    def learned(self) -> dict[str, float]:
        return {name: it for model in self.models.values() for name, it in model.learned().items()}
