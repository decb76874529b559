"""The IMU's own errors: what is assumed of them at the start, and how fast they grow."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.kernel import writable
from fusion_ros.filter.arbiter import Arbiter
from fusion_ros.filter.filter import Filter
from fusion_ros.filter.memory import Learned, recalled
from fusion_ros.filter.options import Options
from fusion_ros.filter.state import ACCEL_BIAS, ATTITUDE, GRAVITY, GYRO_BIAS, VELOCITY, block
from fusion_ros.filter.statistics import ImuStatistics
from fusion_ros.filter.step import Step
from fusion_ros.filter.without_imu import ACCELEROMETER, GYRO, Kinematic

# One sigma for a consumer MEMS part, as its data sheet gives them.
GYRO_BIAS_STD = 0.02  # rad/s
ACCEL_BIAS_STD = 0.15  # m/s²
SCALE_STD = 0.01
GRAVITY_STD = 0.005  # m/s², five times a large anomaly

# The blocks from GYRO_BIAS on, by the names under which they are remembered.
CALIBRATION_STDS = {
    "imu.gyro_bias": GYRO_BIAS_STD,
    "imu.gyro_scale": SCALE_STD,
    "imu.accel_bias": ACCEL_BIAS_STD,
    "imu.accel_scale": SCALE_STD,
}
CALIBRATION_VARIANCES = [std**2 for std in CALIBRATION_STDS.values() for _ in range(3)]

# The share of the vibration that integrates like white noise. The rest swings back and forth.
# Of the gyro's all is assumed: too low a share is slow to show, and leaves the tilt too sure.
ACCEL_SHAKE = 0.5
# Misaligned axes and timing errors grow with the rate: a density for each unit of it, in √s.
GYRO_MOTION = 0.002
# An accelerometer that is shaken hard reads an offset, in step with the shaking's variance.
RECTIFIED = 0.005  # s^2.5 / m; data sheets give some 10 mg for each g²
# Learning may double the noise. Beyond that the fault is another sensor's.
GYRO_RANGE = (0.01, 4.0)
ACCEL_RANGE = (0.05, 4.0)
WARMING_UP = 10.0  # at first the biases move by this factor more, in variance
BIAS_AS_NOISE_S = 0.25  # a filter with no bias states takes a bias for noise that lasts this long
# While the wheels stand in for the IMU.
UNSEEN_TURN = 0.01  # rad/√s, and beside that a tenth of the rate
UNSEEN_PUSH = 0.5  # m/s/√s


class ImuErrors:
    def __init__(self, options: Options, filter: Filter, arbiter: Arbiter) -> None:
        self.filter, self.arbiter, self.options = filter, arbiter, options
        self.lacks = 0
        self.kinematic: Kinematic | None = None  # from when it first lacks something
        starts = [recalled(filter.memory, name, 3, std) for name, std in CALIBRATION_STDS.items()]
        state, (values, variances) = filter.state.copy(), np.concatenate(starts, axis=1)
        state[GYRO_BIAS:GRAVITY] = values
        filter.reset(GYRO_BIAS, variances.tolist(), state)
        if options.estimate_gravity:
            filter.inflate(GRAVITY, [GRAVITY_STD**2] * 3)
        bias_s = 0.0 if filter.method.calibrates else BIAS_AS_NOISE_S
        self.quiet_gyro = options.gyro_noise**2 + bias_s * GYRO_BIAS_STD**2
        self.quiet_accel = options.accel_noise**2 + bias_s * ACCEL_BIAS_STD**2
        self.gyro = filter.noise_scale(*GYRO_RANGE, range(ATTITUDE, ATTITUDE + 3))
        self.accel = filter.noise_scale(*ACCEL_RANGE, range(VELOCITY, VELOCITY + 3))
        self.gyro_walk = filter.noise_scale(0.1, 1e4, range(GYRO_BIAS, GYRO_BIAS + 3))
        self.accel_walk = filter.noise_scale(0.1, 1e4, range(ACCEL_BIAS, ACCEL_BIAS + 3))
        self.gyro_walk.set(WARMING_UP)
        self.accel_walk.set(WARMING_UP)

    def change_to(self, lacks: int) -> None:
        """Put aside the states of what has stopped, and take back those of what has come."""
        if self.kinematic is None:
            self.kinematic = Kinematic(self.filter, self.arbiter, self.options.wheeled)
        parts = (
            (samples.ACCELEROMETER, ACCELEROMETER, (self.accel, self.accel_walk)),
            (samples.BOTH, GYRO, (self.gyro, self.gyro_walk)),
        )
        for level, states, scales in parts:
            if self.lacks < level <= lacks:
                self.kinematic.put_aside(states)
            elif lacks < level <= self.lacks:
                self.kinematic.take_back(states)
            for scale in scales:
                scale.is_idle = level <= lacks
        self.lacks = lacks
        self.filter.history.start_window(len(self.filter.state))

    def add_gravity(self, change: float) -> None:
        state = self.kinematic.state if self.kinematic and self.lacks else self.filter.state
        state[GRAVITY + 2] -= change

    def remember(self) -> dict[str, Learned]:
        state, variances = self.filter.state, self.filter.method.covariance.diagonal()
        names = list(CALIBRATION_STDS)[: 4 - 2 * self.lacks] * self.filter.method.calibrates
        blocks = {name: block(GYRO_BIAS + 3 * index) for index, name in enumerate(names)}
        return {
            name: Learned(state[states].tolist(), np.sqrt(variances[states].clip(0.0)).tolist())
            for name, states in blocks.items()
        }

    def set_noise(self, step: Step) -> None:
        """The process noise for the step that is about to be predicted."""
        options, imu, density = self.options, step.imu, writable(self.filter.density)
        # How quiet it is when parked says nothing of how it is shaken on the move.
        is_parked = step.unaccelerated and step.odometer.is_active
        self.accel.low = self.accel.scale if is_parked else ACCEL_RANGE[0]
        gyro = max(self.quiet_gyro, imu.rate_white * imu.period_s)  # what is measured includes it
        accel = self.quiet_accel + ACCEL_SHAKE**2 * imu.force_white * imu.period_s
        gyro = gyro * self.gyro.scale + GYRO_MOTION**2 * imu.rate_square
        accel = accel * self.accel.scale + (RECTIFIED * imu.force_white) ** 2
        if step.imu_missing:
            gyro += UNSEEN_TURN**2 + 0.1**2 * step.odometer.turn_rate**2
            accel += UNSEEN_PUSH**2
        gyro_walk = options.gyro_bias_walk**2 * self.gyro_walk.scale
        accel_walk = options.accel_bias_walk**2 * self.accel_walk.scale
        for axis in range(3):
            density[ATTITUDE + axis], density[VELOCITY + axis] = gyro, accel
            density[GYRO_BIAS + axis], density[ACCEL_BIAS + axis] = gyro_walk, accel_walk
        if self.kinematic and self.lacks:
            self.kinematic.set_noise(step)

    def allow_for_clipping(self, clipped_s: float, gyro_s: float, imu: ImuStatistics) -> None:
        """What lay beyond the sensor's range may be half as much again as what was seen."""
        force = math.hypot(*imu.force) + 3.0 * math.sqrt(imu.force_variance)
        turn = 0.5 * math.sqrt(imu.rate_square) * gyro_s
        self.filter.inflate(VELOCITY, [(0.5 * force * clipped_s) ** 2] * 3 + [turn**2] * 3)
