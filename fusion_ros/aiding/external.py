"""Odometry from VIO, lidar or SLAM: as motion, which may drift, or as a pose in `map`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.heading import Yaw
from fusion_ros.aiding.models import body_velocity_model, position_model
from fusion_ros.aiding.recovery import jump_to, place, reckon_from_here
from fusion_ros.aiding.source import PATIENCE_S, Lockout, Source, Step, status, variances
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.estimators.inertial.solution import NEVER, Innovation, Measurement, Solution
from fusion_ros.estimators.inertial.state import (
    GYRO_BIAS,
    GYRO_SCALE,
    SIZE,
    VELOCITY,
    attitude,
)
from fusion_ros.estimators.inertial.trail import AXES, Past, look_back
from fusion_ros.geometry.spatial import (
    Vector,
    conjugate,
    dot,
    log,
    multiply,
    quaternion_at,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
    yaw_of,
)
from fusion_ros.settings import Settings

SHORTEST_S, LONGEST_S = 0.19, 1.5  # between two poses whose difference is taken as motion
SPEED_STD = 0.05  # m/s; a pose's covariance tells of its drift, and not of this
SPEED_SHARE = 0.02
RATE_STD = 0.01  # rad/s


def pose_position(row: Array, step: Step) -> tuple:
    """The data of `position_model` for a pose row."""
    return (
        step.frame.from_origin(vector_at(row, samples.VECTOR)),
        look_back(step.trail, min(float(row[samples.TIME]), step.time)),
        vector_at(row, samples.LEVER),
    )


def pose_yaw(row: Array, step: Step) -> float:
    level_from_origin = conjugate(step.frame.origin_from_level)
    return yaw_of(multiply(level_from_origin, quaternion_at(row, samples.QUATERNION)))


class ExternalPose(Source):
    kind = samples.EXTERNAL

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.noise = solution.level(0.25, 100.0)
        self.yaw = Yaw(solution)
        self.lockout = Lockout()

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution = self.solution
        for row, count in step.thinned(samples.EXTERNAL):
            if math.isfinite(row[samples.YAW_STD]):
                time, std = float(row[samples.TIME]), float(row[samples.YAW_STD])
                self.yaw.fuse(step, time, pose_yaw(row, step), std)
            data = pose_position(row, step)
            measurement = Measurement(position_model, data, variances(row), [self.noise] * 3, 2)
            if solution.position_aided_at == NEVER:
                innovation, outcome = place(solution, measurement), Outcome.ACCEPTED
            else:
                innovation = solution.test(measurement)
                outcome = solution.fuse(innovation)
            # A loop closure moves the pose for good, so there is little to wait for.
            if outcome == Outcome.OUTLIER and self.lockout.exceeds(step.time, 1.0):
                jump_to(solution, measurement, 0.5, step.shaking.force)
                outcome = Outcome.RESET
            if outcome != Outcome.OUTLIER:
                solution.note_position(row.item(samples.TIME))
            self.lockout.note(step.time, outcome)
            yield status(row, outcome, innovation, count)


@kernel
def yaw_rate_model(state: Array, excess: Vector, rate: Vector, calibration: Array) -> tuple:
    """How much faster than the odometry the gyro turned about the vertical, under `calibration`."""
    up = unrotate(attitude(state), AXES[2])
    residual, H = dot(up, excess), np.zeros((1, SIZE))
    for i in range(3):
        H[0, GYRO_BIAS + i], H[0, GYRO_SCALE + i] = up[i], up[i] * rate[i]
    return np.array((residual - H[0] @ (state[:SIZE] - calibration[:SIZE]),)), H


class ExternalMotion(Source):
    kind = samples.EXTERNAL

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.speed_noise = solution.level(0.03, 100.0)
        self.rate_noise = solution.level(0.01, 100.0)
        self.lockout = Lockout()
        self.earlier: Array | None = None

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        rows = step.rows[samples.EXTERNAL]
        row, earlier = rows[-1], self.earlier
        span = math.inf if earlier is None else float(row[samples.TIME] - earlier[samples.TIME])
        lever, innovation, outcome = vector_at(row, samples.LEVER), None, Outcome.UNUSED
        if np.isnan(row[samples.VECTOR]):  # it gives a twist and no pose
            past = look_back(step.trail, float(row[samples.TIME]))
            outcome, innovation = self._fuse(vector_at(row, samples.TWIST), past, lever, step)
        elif span < SHORTEST_S:
            outcome = Outcome.ACCEPTED  # its motion is part of the next difference
        else:
            if earlier is not None and span < LONGEST_S:
                outcome, innovation = self._fuse_difference(earlier, row, step)
            self.earlier = row.copy()
        yield status(row, outcome, innovation, len(rows))

    def _fuse_difference(self, earlier: Array, row: Array, step: Step) -> tuple:
        solution, lever = self.solution, vector_at(row, samples.LEVER)
        first = look_back(step.trail, float(earlier[samples.TIME]))
        last = look_back(step.trail, float(row[samples.TIME]))
        span = first.age - last.age
        odom_from_first = quaternion_at(earlier, samples.QUATERNION)
        odom_from_last = quaternion_at(row, samples.QUATERNION)
        moved = subtract(vector_at(row, samples.VECTOR), vector_at(earlier, samples.VECTOR))
        # A mean velocity is the one half way, but for the IMU's account of the acceleration.
        swing = subtract(rotate(last.now_from_then, lever), rotate(first.now_from_then, lever))
        gained = subtract(subtract(first.position, last.position), swing)
        mean = last._replace(age=first.age - span / 2.0, velocity=scale(gained, 1.0 / span))
        velocity = scale(unrotate(odom_from_last, moved), 1.0 / span)
        outcome, innovation = self._fuse(velocity, mean, (0.0, 0.0, 0.0), step)
        if outcome == Outcome.ACCEPTED:
            by_gyro = multiply(conjugate(first.now_from_then), last.now_from_then)
            by_odometry = multiply(conjugate(odom_from_first), odom_from_last)
            excess = scale(log(multiply(conjugate(by_odometry), by_gyro)), 1.0 / span)
            data = (excess, last.rate, solution.state)
            turning = Measurement(yaw_rate_model, data, [RATE_STD**2], [self.rate_noise], 1)
            solution.fuse(solution.test(turning))
        return outcome, innovation

    def _fuse(
        self, velocity: Vector, past: Past, lever: Vector, step: Step
    ) -> tuple[Outcome, Innovation]:
        solution, speed = self.solution, math.hypot(*velocity)
        alone = step.time - solution.course_aided_at > PATIENCE_S
        if solution.velocity_aided_at == NEVER:
            reckon_from_here(solution, step.base_lever, speed)
        elif alone and self.lockout.exceeds(step.time):
            solution.widen(VELOCITY, [(1.0 + speed) ** 2] * 3)
        variance = [SPEED_STD**2 + (SPEED_SHARE * speed) ** 2] * 3
        data, levels = (velocity, past, lever), [self.speed_noise] * 3
        innovation = solution.test(Measurement(body_velocity_model, data, variance, levels, 2))
        solution.score(innovation)
        outcome = solution.fuse(innovation)
        if outcome == Outcome.ACCEPTED:
            solution.velocity_aided_at = step.time
        self.lockout.note(step.time, outcome)
        return outcome, innovation
