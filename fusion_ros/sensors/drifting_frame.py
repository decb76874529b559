"""Odometry as motion: a pose in a frame that drifts, or else a twist alone."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.filter import resets
from fusion_ros.filter.algebra import identity_rows
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.filter import Innovation
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.life_cycle import Gate, LifeCycle
from fusion_ros.filter.model import Host, Model, Sample, Source, thinned
from fusion_ros.filter.state import (
    ATTITUDE,
    AXES,
    NEVER,
    POSITION,
    VELOCITY,
    State,
    attitude,
    block,
    put_column,
    put_diagonal,
    put_turning,
)
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    about_up,
    add,
    conjugate,
    exp,
    log,
    multiply,
    put,
    quaternion_at,
    rotate,
    scale,
    subtract,
    vector_at,
)
from fusion_ros.sensors.twist import twist_model

ANCHOR, TURN = OWN, OWN + 3
DRIFT = 0.01  # m/√m
TURN_DRIFT = 0.002  # rad/√s
VAGUEST_M, VAGUEST_TURN = 0.5, 0.1  # a larger stated error is the drift so far, or a placeholder
TWIST_STD, TWIST_SHARE = 0.05, 0.02  # m/s, and of the speed
NOISE_RANGE = (1e-3, 1e4)  # what odometry states is seldom its jitter
RELAPSE_S = 2.0
LARGEST_MEND_M = 0.02  # more than a pose's jitter is no error of the linearisation
VAGUE_NORTH = 0.02  # rad; far more than the frame drifts by


@kernel
def odometry_model(x: Array, moved: Vector, q: Quaternion) -> tuple[Array, Array]:
    """A pose against the anchor, in the world's axes but for the frame's small turn."""
    turn = exp(vector_at(x, TURN))
    arm = rotate(turn, moved)
    residual, H = np.empty(6), np.zeros((6, len(x)))
    put(residual, 0, subtract(add(vector_at(x, ANCHOR), arm), vector_at(x, POSITION)))
    angles = log(multiply(multiply(turn, q), conjugate(attitude(x))))
    put_diagonal(H, 0, POSITION, 1.0)
    put_diagonal(H, 0, ANCHOR, -1.0)
    put_turning(H, 0, TURN, scale(arm, -1.0))
    for row, axis in (3, 2), (4, 0), (5, 1):  # the yaw, and then the tilt
        residual[row], H[row, ATTITUDE + axis], H[row, TURN + axis] = angles[axis], 1.0, -1.0
    return residual, H


class ExternalTwistModel(Model):
    """For odometry that gives a twist and no pose, as a Doppler log does."""

    gates = (Gate((0, 1, 2), Quantity.BODY_VELOCITY, patience_s=0.0, noise=(0.03, 100.0)),)

    def measure(self, values: Array, at: Motion) -> Measurement:
        twist = vector_at(values, 11)
        variance = TWIST_STD**2 + (TWIST_SHARE * math.hypot(*twist)) ** 2
        residual, H = twist_model(at.x, twist, IDENTITY, 1.0)
        return Measurement(residual, H, np.full(3, variance))


class ExternalMotionModel(Model):
    """A pose in the odometry's own frame, which drifts against the world, and is estimated.

    The frame's states are the world position of a recent pose, the anchor, and a small turn about
    it. The anchor moves on at each step, so that the turn never has a long arm.
    """

    states = {"anchor": State(0.0, 3), "turn": State(0.0, 3)}
    gates = (
        Gate((0, 1, 2), Quantity.ODOMETRY, patience_s=0.0001, floor=0.05, noise=NOISE_RANGE),
        Gate((3,), noise=NOISE_RANGE),
        Gate((4, 5), noise=NOISE_RANGE),
    )

    def __init__(self, source: Source, host: Host) -> None:
        is_planar = 2 in source.unused  # with no height it has no tilt either
        super().__init__(source._replace(unused=source.unused + (4, 5) * is_planar), host)
        axes = tuple(row for row in source.unused if row < 3)
        self.twist = ExternalTwistModel(source._replace(unused=axes), host)
        self.filter.method.require(self.own)
        self.drift = self.filter.noise_scale(0.01, 100.0, self.own[:3].tolist())
        self.turn_drift = self.filter.noise_scale(0.01, 100.0, self.own[3:].tolist())
        self.anchor, self.last, self.world_from_frame = ZERO, ZERO, IDENTITY
        self.anchored_at, self.jumps = NEVER, 0
        self.has_moved = self.is_lost = False

    def measure(self, values: Array, at: Motion) -> Measurement:
        moved = rotate(self.world_from_frame, subtract(vector_at(values, 0), self.anchor))
        q = multiply(self.world_from_frame, quaternion_at(values, 6))
        stds = [*values[3:6].clip(max=VAGUEST_M), *[min(values[10], VAGUEST_TURN)] * 3]
        return Measurement(*odometry_model(at.x, moved, q), np.square(stds))

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        if np.isnan(rows[-1, samples.VECTOR]):
            yield from self.twist.aid(rows[np.isnan(rows[:, samples.VECTOR])], step)
            return
        for row, count in thinned(rows[~np.isnan(rows[:, samples.VECTOR])], 2):
            is_at_origin = not row[block(samples.VECTOR)].any()
            self.is_lost, self.has_moved = (
                is_at_origin and self.has_moved,
                self.has_moved or not is_at_origin,
            )
            if self.is_lost:
                yield self.status(row, Outcome.UNUSED, None, count)
                continue
            sample = self.sample(row, step)
            if self.anchored_at != NEVER and self.jumps != self.arbiter.jumps:
                self._attach(sample, step)
            self._move_anchor(self.last)
            self._hide_north(sample, step)
            outcome, innovation = self.fuse(sample, step)
            if outcome != Outcome.OUTLIER:
                self.last = vector_at(sample.values, 0)
            yield self.status(row, outcome, innovation, count)
        density = self.filter.density
        density[self.own[:3]] = DRIFT**2 * self.drift.scale * (0.01 + self.filter.speed)
        density[self.own[3:]] = TURN_DRIFT**2 * self.turn_drift.scale

    def reset(self, cycle: LifeCycle, sample: Sample, innovation: Innovation, step: Step) -> None:
        """A pose that leaps has a new frame. If it leaps again at once, the velocity was wrong."""
        if self.arbiter.velocity_aided_at == NEVER:
            resets.reckon_from_here(
                self.filter, self.arbiter, step.base_lever, resets.UNKNOWN_SPEED
            )
        elif step.time - self.anchored_at < RELAPSE_S:
            self.filter.inflate(VELOCITY, [(1.0 + 2.0 * cycle.drift) ** 2] * 3)
        self._attach(sample, step)

    def _attach(self, sample: Sample, step: Step) -> None:
        """Forget the frame, and put it where this pose is the estimate's."""
        state = self.filter.state.copy()
        x, J = self.motion(sample, step)
        self.anchor = self.last = vector_at(sample.values, 0)
        self.world_from_frame = multiply(attitude(x), conjugate(quaternion_at(sample.values, 6)))
        state[self.own] = (*vector_at(x, POSITION), *ZERO)
        self.filter.transform(state, self.own, np.vstack([J[block(POSITION)], J[block(ATTITUDE)]]))
        noise = self.test(sample, step).measurement.variance[[0, 1, 2, 4, 5, 3]]
        self.filter.inflate(self.first["anchor"], noise.clip(max=VAGUEST_M**2).tolist())
        self.anchored_at, self.jumps = step.time, self.arbiter.jumps

    def _move_anchor(self, position: Vector) -> None:
        state, anchor, turn = self.filter.state.copy(), self.first["anchor"], self.first["turn"]
        self.world_from_frame = multiply(exp(vector_at(state, turn)), self.world_from_frame)
        arm = rotate(self.world_from_frame, subtract(position, self.anchor))
        state[block(anchor)] += arm
        rows = identity_rows(self.own, len(state))
        for axis in range(2):  # as `reset_rows` turns the attitude's error
            put_column(rows, 3, turn + axis, rotate(about_up(state.item(turn + 2)), AXES[axis]))
        swing = np.zeros((3, 3))
        put_turning(swing, 0, 0, arm)
        rows[:3] += swing @ rows[3:]
        state[block(turn)], self.anchor = 0.0, position
        self.filter.transform(state, self.own, rows)

    def _hide_north(self, sample: Sample, step: Step) -> None:
        """Odometry can't show which way north is, but the linearisation's small errors would.

        So the anchor's error is mended until a turn of robot and frame together leaves no residual.
        """
        filter, turn = self.filter, self.first["turn"] + 2
        if (variance := filter.variance(turn)) > VAGUE_NORTH**2:
            x, J = self.motion(sample, step)
            H = self.measure(sample.values, Motion(x, step.frame)).H[:2] @ J
            arm = H @ filter.method.covariance[turn] / variance
            rows = identity_rows(self.own[:2], len(filter.state))
            rows[:, turn] = arm.clip(-LARGEST_MEND_M, LARGEST_MEND_M)
            filter.transform(filter.state, self.own[:2], rows)

    def fault(self) -> Fault | None:
        text = "{topic} gives the identity pose, as odometry does while it is lost. It is ignored."
        return Fault("lost", text) if self.is_lost else None

    def learned(self) -> dict[str, float]:
        return {}
