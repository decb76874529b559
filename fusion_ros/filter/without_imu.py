"""Kinematic prediction, for a robot with no accelerometer or with no IMU at all.

It is the strapdown prediction, on what is known in place of the readings. The robot is weightless,
and keeps its velocity in its own axes. The wheels are its gyro, with a scale and a bias like any
other. Without them the gyro reads zero, so that its bias is minus the rate, and is estimated.
"""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.filter.arbiter import Arbiter, Quantity
from fusion_ros.filter.filter import Filter
from fusion_ros.filter.state import (
    ACCEL_BIAS,
    ATTITUDE,
    CORE,
    GYRO_BIAS,
    GYRO_SCALE,
    NEVER,
    VELOCITY,
    YAW,
    block,
)
from fusion_ros.filter.step import Step

GYRO = slice(GYRO_BIAS, ACCEL_BIAS)
ACCELEROMETER = slice(ACCEL_BIAS, CORE)  # and gravity

# How much the motion changes, before that has been learned.
PUSH, LIFT = 0.5, 0.2  # m/s/√s
RATE_STD, RATE_S = 0.3, 2.0  # rad/s, and for how long a turn lasts
WOBBLE = 0.01  # rad/√s: bumps, slopes and skids
# Of the turn that wheels give.
TRACK_STD, SKID_STD = 0.05, 0.3  # its scale; and a skid steer's, once another sensor can show it
SKID_SHARE = 0.03  # √s: a density for each unit of the rate
CURVATURE_STD = 0.005  # rad/m, from wheels of unequal size
LOST_YAW = 1.4  # rad; more doubt than this means no more


class Kinematic:
    def __init__(self, filter: Filter, arbiter: Arbiter, wheeled: bool) -> None:
        self.filter, self.arbiter, self.wheeled = filter, arbiter, wheeled
        self.push = filter.noise_scale(0.02, 400.0, [VELOCITY, VELOCITY + 1])
        self.lift = filter.noise_scale(0.02, 400.0, [VELOCITY + 2])
        self.turn = filter.noise_scale(0.02, 400.0, [GYRO_BIAS + 2])
        self.roll = filter.noise_scale(0.02, 400.0, [GYRO_BIAS, GYRO_BIAS + 1])
        # The IMU's states and their variances, while they are put aside.
        self.state, self.variances = filter.state[:CORE].copy(), np.zeros(CORE)
        self._is_driven: bool | None = None
        self._may_skid = False

    def put_aside(self, states: slice) -> None:
        filter, state = self.filter, self.filter.state.copy()
        self.state[states], state[states] = state[states], 0.0
        self.variances[states] = filter.method.covariance.diagonal()[states]
        filter.reset(states.start, [0.0] * len(state[states]), state)
        if states == GYRO:
            filter.inflate(GYRO_SCALE + 2, [TRACK_STD**2])
            self._may_skid = self.arbiter.reckoned_at == NEVER  # else the gyro has shown how much
            self._is_driven = None

    def take_back(self, states: slice) -> None:
        state = self.filter.state.copy()
        state[states] = self.state[states]
        self.filter.reset(states.start, self.variances[states].tolist(), state)
        self.filter.fading[states] = 0.0
        for scale in (self.turn, self.roll) if states == GYRO else (self.push, self.lift):
            scale.is_idle = True

    def set_noise(self, step: Step) -> None:
        density, odometer = self.filter.density, step.odometer
        moving = 0.01 if odometer.is_still(step.time - step.dt) else 1.0
        self.push.is_idle = self.lift.is_idle = odometer.is_active  # the wheels are followed
        density[ACCELEROMETER] = 0.0
        density[block(VELOCITY, 2)] = moving * PUSH**2 * self.push.scale
        density[VELOCITY + 2] = moving * LIFT**2 * self.lift.scale
        if not step.has_gyro:
            self._set_turn_noise(step, moving)

    def _set_turn_noise(self, step: Step, moving: float) -> None:
        filter, odometer = self.filter, step.odometer
        is_driven = odometer.is_active and odometer.has_rate
        if self._may_skid and max(self.arbiter.aided_at[: Quantity.BODY_VELOCITY]) != NEVER:
            self._may_skid = False
            filter.inflate(GYRO_SCALE + 2, [SKID_STD**2])
        is_level = self.wheeled or odometer.is_active
        free = np.array([not is_level, not is_level, not is_driven], np.float64)
        if is_driven != self._is_driven:
            self._is_driven, state = is_driven, filter.state.copy()
            state[block(GYRO_BIAS)] = 0.0
            filter.reset(GYRO_BIAS, (RATE_STD**2 * free).tolist(), state)
        self.turn.is_idle, self.roll.is_idle = is_driven, is_level
        rates = free * RATE_STD**2 * (self.roll.scale, self.roll.scale, self.turn.scale)
        rates[2] *= filter.variance(YAW) < LOST_YAW**2
        filter.fading[block(GYRO_BIAS)] = 1.0 / RATE_S
        filter.density[block(GYRO_BIAS)] = 2.0 * rates / RATE_S
        # A filter with no bias states takes the rate for noise.
        turning = moving * WOBBLE**2 + rates * RATE_S * (not filter.method.calibrates)
        if is_driven:
            turning[2] += (
                math.hypot(SKID_SHARE * odometer.turn_rate, 5.0 * CURVATURE_STD * odometer.speed)
                ** 2
            )
        filter.density[block(ATTITUDE)] = turning
