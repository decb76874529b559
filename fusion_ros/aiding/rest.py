"""Rest, with no rotation and no velocity; or else a straight cruise, with no acceleration.

An IMU alone can't tell rest from a smooth cruise or a slow, steady turn. So a steady IMU only
raises the question, and the filter's own velocity and bias must answer it.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.source import Source, Step
from fusion_ros.aiding.vibration import CALM_S
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.estimators.inertial.solution import NEVER, Measurement, Solution
from fusion_ros.estimators.inertial.state import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    SIZE,
    VELOCITY,
    attitude,
    calibrated,
    put_column,
    put_diagonal,
    put_turning,
)
from fusion_ros.estimators.inertial.trail import AXES
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    add,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
)
from fusion_ros.settings import Settings

FASTEST_BIAS = 0.035  # rad/s; a steady rate further than this from the bias is a turn
RATE_FLOOR = 3e-4  # rad/s that a parked robot rocks by
SPEED_STD = 0.01  # m/s, likewise
BEND_DENSITY = 0.01  # rad/s·√s: the bends and hills of a road that seems straight
SLOWEST_CRUISE = 0.15  # m/s; below it no robot moves smoothly enough to pass for parked
CALMER = 0.15  # a vehicle that stops keeps less than this share of its vibration's variance
ROUGHNESS_S = 10.0
UNSEEN_SPEED = 0.25  # m/s that a robot gains or loses while its IMU reads steady
UNSEEN_SHARE = 0.2  # and beside that, of its speed
QUIET_FORCE = 0.1  # m/s² of vibration; no road is so smooth
SURGE_DENSITY = 0.05  # m/s²·√s that are left in the steadiest cruise
GENTLEST = 0.05  # m/s²; a cruise surges by as much


@kernel
def zero_rate_model(state: Array, measured: Vector, earth_rate: Vector) -> tuple:
    """At rest the gyro reads its bias and the Earth's rotation."""
    rate = calibrated(measured, state, GYRO_BIAS, GYRO_SCALE)
    H = np.zeros((3, SIZE))
    put_diagonal(H, 0, GYRO_BIAS, 1.0)
    return np.array(subtract(rate, unrotate(attitude(state), earth_rate))), H


@kernel
def zero_velocity_model(state: Array) -> tuple:
    H = np.zeros((3, SIZE))
    put_diagonal(H, 0, VELOCITY, 1.0)
    return np.array(scale(vector_at(state, VELOCITY), -1.0)), H


@kernel
def zero_acceleration_model(state: Array, measured: Vector) -> tuple:
    """R f + g = 0"""
    force = rotate(attitude(state), calibrated(measured, state, ACCEL_BIAS, ACCEL_SCALE))
    H = np.zeros((3, SIZE))
    put_turning(H, 0, force)
    put_diagonal(H, 0, GRAVITY, 1.0)
    for i in range(3):
        axis = rotate(attitude(state), AXES[i])
        put_column(H, 0, ACCEL_BIAS + i, scale(axis, -1.0))
        put_column(H, 0, ACCEL_SCALE + i, scale(axis, -measured[i]))
    return np.array(scale(add(force, vector_at(state, GRAVITY)), -1.0)), H


class Rest(Source):
    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.roughness = 0.0  # the accelerometer's variance while the robot clearly moves
        self.cruise_force = ZERO  # what it last read while nothing accelerated

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution, shaking = self.solution, step.shaking
        straight = shaking.calm and self._hold_course(step)
        resting = straight and shaking.steady_s >= CALM_S and self._stand_still(step)
        solution.unaccelerated = resting or (straight and self._hold_speed(step))
        if solution.unaccelerated:
            self.cruise_force = shaking.steady_force
        if not resting and solution.speed > SLOWEST_CRUISE:
            sample = min(shaking.force_variance, 3.0 * self.roughness + 0.01)  # a bump is no road
            self.roughness += min(step.dt / ROUGHNESS_S, 1.0) * (sample - self.roughness)
        yield from ()

    def _hold_course(self, step: Step) -> bool:
        solution, shaking, dt = self.solution, step.shaking, max(step.dt, 0.01)
        variance = shaking.rate_white * shaking.period_s / dt + RATE_FLOOR**2
        cruising = solution.least_speed > SLOWEST_CRUISE and solution.velocity_aided_at != NEVER
        variance += cruising * BEND_DENSITY**2 / dt
        data = (shaking.rate, step.frame.earth_rate)
        turning = solution.test(Measurement(zero_rate_model, data, [variance] * 3, (), 3))
        if math.hypot(*turning.linear.residual.tolist()) > FASTEST_BIAS:
            return False
        unchecked = cruising and step.time - solution.course_aided_at > 1.5  # it may be a bend
        return shaking.steady_s < CALM_S or unchecked or solution.fuse(turning) == Outcome.ACCEPTED

    def _stand_still(self, step: Step) -> bool:
        solution = self.solution
        aided = solution.velocity_aided_at != NEVER
        speed = solution.speed + 2.0 * math.sqrt(solution.variance(VELOCITY, 2))
        witnessed = (
            speed < SLOWEST_CRUISE
            or step.time - solution.wheels_still_at < 0.5
            or (step.shaking.force_variance < CALMER * self.roughness and speed < 3.0)
        )
        if aided and not witnessed:
            return False
        still = solution.test(Measurement(zero_velocity_model, (), [SPEED_STD**2] * 3, (), 3))
        if aided and still.doubtful:
            return False
        solution.accept(still)
        if aided:
            solution.velocity_aided_at = step.time
        return True

    def _hold_speed(self, step: Step) -> bool:
        """An acceleration that has held for a time T is no more than UNSEEN_SPEED / T."""
        shaking, dt = step.shaking, max(step.dt, 0.01)
        if shaking.steady_s < CALM_S and shaking.force_variance > QUIET_FORCE**2:
            return False  # a run may start while the vehicle speeds up
        unseen = UNSEEN_SPEED + UNSEEN_SHARE * self.solution.least_speed
        variance = max(unseen**2 / (2.0 * max(shaking.steady_s, dt)), SURGE_DENSITY**2) / dt
        variance += shaking.force_white / shaking.count
        innovation = self.solution.test(
            Measurement(zero_acceleration_model, (shaking.force,), [variance] * 3, (), 3)
        )
        # Against the filter's own doubt alone, or a known acceleration would pass for none.
        known = 3.0 * math.sqrt(
            innovation.predicted.sum() + 3.0 * shaking.force_white / shaking.count
        )
        as_before = math.dist(shaking.force, self.cruise_force) < GENTLEST
        if not as_before and math.hypot(*innovation.linear.residual.tolist()) > known + GENTLEST:
            return False
        self.solution.accept(innovation)
        return True
