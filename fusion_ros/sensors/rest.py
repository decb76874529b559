"""Rest, with no rotation and no velocity; or else a straight cruise, with no acceleration.

An IMU alone can't tell rest from a smooth cruise or a slow, steady turn. So a steady IMU only
raises the question. Wheels answer it, or else the filter's own velocity and bias must.
"""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.filter import Innovation
from fusion_ros.filter.kinematics import ACCELERATION, RATE, Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Constraint, Host, Sample, Source
from fusion_ros.filter.state import GYRO_BIAS, NEVER, VELOCITY, block
from fusion_ros.filter.statistics import CALM_S
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import ZERO

FASTEST_BIAS = 0.035  # rad/s; a steady rate further than this from the bias is a turn
RATE_FLOOR = 3e-4  # rad/s that a parked robot rocks by
SPEED_STD = 0.01  # m/s, likewise
SLOWEST_CRUISE = 0.15  # m/s; below it no robot moves smoothly enough to pass for parked
KNOWN_SPEED_STD = 2.0  # m/s
CALMER = 0.15  # a vehicle that stops keeps less than this share of its vibration's variance
ROUGHNESS_S = 10.0
UNSEEN_SPEED = 0.25  # m/s that a robot gains or loses while its IMU reads steady
UNSEEN_SHARE = 0.2  # and beside that, of its speed
QUIET_FORCE = 0.1  # m/s² of vibration; no road is so smooth
SURGE_DENSITY = 0.05  # m/s²·√s that are left in the steadiest cruise
GENTLEST = 0.05  # m/s²; a cruise surges by as much


class ZeroMotion(Constraint):
    """Measures that the IMU's velocity, rate or acceleration is zero."""

    gates = (Gate((0, 1, 2), noise=(1.0, 1.0)),)

    def measure(self, values: Array, at: Motion) -> Measurement:
        first = int(values[0])
        return Measurement(-at.x[block(first)], np.eye(3, len(at.x), first), values[1:].copy())

    def test_zero(self, first: int, variances: list[float], step: Step) -> Innovation:
        return self.test(Sample(np.array([first, *variances]), step.present), step)


class Rest(ZeroMotion):
    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.roughness = 0.0  # the accelerometer's variance while the robot clearly moves
        self.cruise_force = ZERO  # what it last read while nothing accelerated
        self.has_had_speed = False

    def apply(self, step: Step) -> None:
        filter, arbiter, imu = self.filter, self.arbiter, step.imu
        if step.odometer.is_active:
            is_still = step.odometer.is_still(step.time - step.dt) and not step.imu_missing
            arbiter.unaccelerated = is_still and self._park(step)
            return
        self._doubt_first_rest()
        straight = step.has_gyro and imu.calm and self._hold_course(step)
        if not step.has_accelerometer:
            arbiter.unaccelerated = False
            return
        resting = straight and imu.steady_s >= CALM_S and self._stand_still(step)
        arbiter.unaccelerated = resting or (straight and self._hold_speed(step))
        if arbiter.unaccelerated:
            self.cruise_force = imu.steady_force
        if not resting and filter.speed > SLOWEST_CRUISE:
            sample = min(imu.force_variance, 3.0 * self.roughness + 0.01)  # a bump is no road
            self.roughness += min(step.dt / ROUGHNESS_S, 1.0) * (sample - self.roughness)

    def _doubt_first_rest(self) -> None:
        """If the first speed that is measured is a cruise, what passed for bias may be a bend."""
        filter = self.filter
        if self.has_had_speed or self.arbiter.course_aided_at == NEVER:
            return
        std = math.sqrt(filter.variance(VELOCITY, 2))
        self.has_had_speed = std < KNOWN_SPEED_STD
        if self.has_had_speed and filter.speed > 1.0 + 3.0 * std:
            bias = filter.state[block(GYRO_BIAS)]
            filter.inflate(GYRO_BIAS, np.minimum(bias**2, FASTEST_BIAS**2).tolist())

    def _test_rate(self, step: Step, rocking_density: float = 0.0) -> tuple[Innovation, float]:
        density = step.imu.rate_white * step.imu.period_s + rocking_density**2
        turning = self.test_zero(RATE, [density / max(step.dt, 0.01) + RATE_FLOOR**2] * 3, step)
        return turning, math.hypot(*turning.residual)

    def _park(self, step: Step) -> bool:
        """On still wheels the gyro reads its bias. Wheels that give no yaw rate may be turning."""
        filter = self.filter
        imu = step.imu
        if not (imu.calm or step.odometer.has_rate):
            return False
        if imu.count < 10 and imu.steady_s < CALM_S:
            return imu.calm  # too few samples to know their noise
        rocking = 0.0 if imu.calm else max(imu.rate_square - math.hypot(*imu.rate) ** 2, 0.0)
        turning, size = self._test_rate(step, math.sqrt(rocking * step.dt))
        reach = FASTEST_BIAS + 3.0 * math.sqrt(filter.variance(GYRO_BIAS, 3))
        if not step.odometer.has_rate and size > reach:
            return False
        if turning.tests[0].ratio > 1.0:
            if not step.odometer.has_rate or step.imu.steady_s < CALM_S:
                return False
            filter.inflate(GYRO_BIAS, (turning.measurement.residual**2).tolist())
            turning, _ = self._test_rate(step)
        filter.accept(turning)
        still = self.test_zero(VELOCITY, [SPEED_STD**2] * 3, step)
        if still.tests[0].doubt <= 1.0:
            filter.accept(still)
        return True

    def _hold_course(self, step: Step) -> bool:
        filter, arbiter = self.filter, self.arbiter
        level_speed = math.hypot(*filter.state[block(VELOCITY, 2)].tolist())
        least_speed = level_speed - 3.0 * math.sqrt(filter.variance(VELOCITY, 2))
        cruising = least_speed > SLOWEST_CRUISE and arbiter.velocity_aided_at != NEVER
        turning, size = self._test_rate(step)
        if size > FASTEST_BIAS:
            return False
        if step.imu.steady_s < CALM_S or cruising:  # then a steady rate may be a long bend
            return True
        if turning.tests[0].ratio <= 1.0:
            filter.accept(turning)
        return turning.tests[0].ratio <= 1.0

    def _stand_still(self, step: Step) -> bool:
        filter, aided = self.filter, self.arbiter.velocity_aided_at != NEVER
        speed = filter.speed + 2.0 * math.sqrt(filter.variance(VELOCITY, 2))
        has_calmed = step.imu.force_variance < CALMER * self.roughness and speed < 3.0
        if aided and not (speed < SLOWEST_CRUISE or has_calmed):
            return False
        climb_std = math.inf if self.arbiter.has_witness(Quantity.CLIMB, step.time) else SPEED_STD
        still = self.test_zero(VELOCITY, [SPEED_STD**2] * 2 + [climb_std**2], step)
        if aided and still.tests[0].doubt > 1.0:
            return False
        filter.accept(still)
        if aided:
            self.arbiter.rested_at = step.time
        return True

    def _hold_speed(self, step: Step) -> bool:
        """An acceleration that has held for a time T is no more than UNSEEN_SPEED / T."""
        imu, dt = step.imu, max(step.dt, 0.01)
        if imu.steady_s < CALM_S and imu.force_variance > QUIET_FORCE**2:
            return False  # a run may start while the vehicle speeds up
        unseen, noise = (
            UNSEEN_SPEED + UNSEEN_SHARE * self.filter.least_speed,
            imu.force_white / imu.count,
        )
        density = max(unseen**2 / (2.0 * max(imu.steady_s, dt)), SURGE_DENSITY**2)
        innovation = self.test_zero(ACCELERATION, [density / dt + noise] * 3, step)
        # Against the filter's own doubt alone, or a known acceleration would pass for none.
        known = 3.0 * math.sqrt(sum(innovation.predicted) + 3.0 * noise)
        as_before = math.dist(imu.force, self.cruise_force) < GENTLEST
        size = math.hypot(*innovation.residual)
        if not as_before and size > known + GENTLEST:
            return False
        self.filter.accept(innovation)
        return True
