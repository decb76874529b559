"""The IMU's own errors: what is assumed of them at the start, and how fast they grow."""

from __future__ import annotations

from fusion_ros.aiding.source import Step
from fusion_ros.estimators.inertial.solution import Solution
from fusion_ros.estimators.inertial.state import (
    ACCEL_BIAS,
    ATTITUDE,
    GRAVITY,
    GYRO_BIAS,
    VELOCITY,
    block,
)
from fusion_ros.settings import Settings

# One sigma for a consumer MEMS part, as its data sheet gives them.
GYRO_BIAS_STD = 0.02  # rad/s
ACCEL_BIAS_STD = 0.15  # m/s²
GYRO_SCALE_STD = 0.01
ACCEL_SCALE_STD = 0.01
GRAVITY_STD = 0.005  # m/s², five times a large anomaly

CALIBRATION_VARIANCES = [
    std**2
    for std in (GYRO_BIAS_STD, GYRO_SCALE_STD, ACCEL_BIAS_STD, ACCEL_SCALE_STD)
    for _ in range(3)
]

# The share of the vibration that integrates like white noise. The rest swings back and forth.
GYRO_SHAKE = 0.3
ACCEL_SHAKE = 0.5
# Misaligned axes and timing errors grow with the motion: a density for each unit of it, in √s.
GYRO_MOTION = 0.002
ACCEL_MOTION = 0.005
# Learning may go as far as all of the vibration. Beyond that the fault is another sensor's.
GYRO_RANGE = (0.03, 1.0 / GYRO_SHAKE**2)
ACCEL_RANGE = (0.05, 1.0 / ACCEL_SHAKE**2)
WARMING_UP = 10.0  # at first the biases move by this factor more, in variance
BIAS_AS_NOISE_S = 0.25  # a filter with no bias states takes a bias for noise that lasts this long


class ImuErrors:
    def __init__(self, settings: Settings, solution: Solution) -> None:
        self.solution, self.imu = solution, settings.imu
        solution.widen(GYRO_BIAS, CALIBRATION_VARIANCES)
        if settings.inertial.estimate_gravity:
            solution.widen(GRAVITY, [GRAVITY_STD**2] * 3)
        bias_s = 0.0 if solution.filter.calibrates else BIAS_AS_NOISE_S
        self.quiet_gyro = self.imu.gyro_noise**2 + bias_s * GYRO_BIAS_STD**2
        self.quiet_accel = self.imu.accel_noise**2 + bias_s * ACCEL_BIAS_STD**2
        self.gyro = solution.level(*GYRO_RANGE, range(ATTITUDE, ATTITUDE + 3))
        self.accel = solution.level(*ACCEL_RANGE, range(VELOCITY, VELOCITY + 3))
        self.gyro_walk = solution.level(0.1, 1e4, range(GYRO_BIAS, GYRO_BIAS + 3))
        self.accel_walk = solution.level(0.1, 1e4, range(ACCEL_BIAS, ACCEL_BIAS + 3))
        self.gyro_walk.set(WARMING_UP)
        self.accel_walk.set(WARMING_UP)

    def set_noise(self, step: Step) -> None:
        """The process noise for the step that is about to be predicted."""
        imu, shaking, density = self.imu, step.shaking, self.solution.density
        gyro = self.quiet_gyro + GYRO_SHAKE**2 * shaking.rate_white * shaking.period_s
        accel = self.quiet_accel + ACCEL_SHAKE**2 * shaking.force_white * shaking.period_s
        density[block(ATTITUDE)] = gyro * self.gyro.scale + GYRO_MOTION**2 * shaking.rate_square
        density[block(VELOCITY)] = (
            accel * self.accel.scale + ACCEL_MOTION**2 * shaking.force_variance
        )
        density[block(GYRO_BIAS)] = imu.gyro_bias_walk**2 * self.gyro_walk.scale
        density[block(ACCEL_BIAS)] = imu.accel_bias_walk**2 * self.accel_walk.scale
