"""Wheels that have lost their grip, told from an IMU or a setting that is wrong.

No single step can tell the two apart, but a whole manoeuvre can. A wrong scale is a ratio that
holds through a turn, which that of a skid does not. And a robot that slides reaches the wheels'
velocity in the end, which a faulty accelerometer has no reason to show.
"""

from __future__ import annotations

import math

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import lean_kernel, readable
from fusion_ros.filter import buffer as buffers
from fusion_ros.filter.buffer import Past
from fusion_ros.filter.model import Sample
from fusion_ros.filter.state import ACCEL_BIAS, NEVER
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    add,
    add_scaled,
    cross,
    dot,
    length,
    multiply,
    quaternion_at,
    rotate,
    scale,
    subtract,
    vector_at,
)

ALIKE = 0.2  # two ratios, or two changes of velocity, are the same within this share
WHOLE_TURN = math.pi / 4
GRIP_S = 2.0  # over which gravity and the noise are learned
LONGEST_STEP_S = 0.8
LONGEST_SLIDE_S = 6.0  # a cheap IMU keeps the velocity no longer
ONSET_STDS = 4.0
LEAST_ONSET = 0.1  # m/s²
LEAST_SLIP = 0.1  # m/s


class TurnRatio:
    """The wheels' yaw rate over the gyro's, while that holds steady."""

    def __init__(self) -> None:
        self.by_wheels = self.by_gyro = 0.0  # the angles turned meanwhile, the gyro's way

    def watch(self, wheels: float, gyro: float, dt: float) -> float | None:
        """Take in the rates in a step of a turn. Returns the ratio if it has held long enough."""
        wheels, gyro = wheels * math.copysign(dt, gyro), abs(gyro) * dt
        now, so_far = wheels * self.by_gyro, gyro * self.by_wheels
        if not abs(now - so_far) < ALIKE * abs(so_far):
            self.by_wheels, self.by_gyro = wheels, gyro
            return None
        self.by_wheels, self.by_gyro = self.by_wheels + wheels, self.by_gyro + gyro
        has_held = max(abs(self.by_wheels), self.by_gyro) > WHOLE_TURN
        return self.by_wheels / self.by_gyro if has_held else None


@lean_kernel
def _in_free_frame(
    buffer: Array, after_s: float, past: Past, velocity: Vector, lever: Vector
) -> tuple[Vector, Vector, Vector]:
    """The IMU's velocity by the wheels' at `past`; ∫ f dt since then; and since `after_s`."""
    free_from_now, felt = quaternion_at(buffer[-1], buffers.FREE_FROM_BODY), ZERO
    for index in range(len(buffer) - 1, -1, -1):
        row = readable(buffer[index])
        if row[buffers.TIME] <= after_s:
            break
        felt = add_scaled(felt, vector_at(row, buffers.FORCE), row[buffers.DT])
    free_from_then = multiply(free_from_now, past.now_from_then)
    rolling = rotate(free_from_then, subtract(velocity, cross(past.gyro, lever)))
    return rolling, rotate(free_from_now, past.velocity), felt


class Slide:
    """How far the robot slid while it caught up with a change of its wheels' velocity.

    Vectors are in the IMU buffer's free frame. The filter follows the wheels meanwhile, and bends
    its tilt and bias to them, so the slide is integrated with those from before it.
    """

    def __init__(self) -> None:
        self.time, self.buffer_end = NEVER, NEVER  # of the last step's readings, and of its IMU's
        self.rolling = self.since = ZERO  # the IMU's velocity by the wheels; ∫ f dt after that
        self.bias = self.gravity = ZERO  # what the accelerometer reads beyond the wheels' change
        self.gripped_s, self.variance = 0.0, 0.0  # of the rest, (m/s²)²
        self.distance, self.ended_at = ZERO, NEVER  # of the last slide
        self._grip()

    def _grip(self) -> None:
        self.sliding_s = self.fastest = 0.0
        self.change = ZERO  # of the wheels' velocity
        self.slip = self.slid = ZERO  # the robot's velocity beyond theirs, and its integral

    def watch(self, sample: Sample, step: Step, is_skidding: bool) -> None:
        """Take in the mean of a step's readings, without the wheels' scale.

        `is_skidding` says that their yaw rate is refused, so they have no grip yet.
        """
        dt, before = sample.time - self.time, self.rolling
        gained = self._unexplained(sample, step)
        if not 0.0 < dt < LONGEST_STEP_S or self.sliding_s > LONGEST_SLIDE_S:
            self.gripped_s = 0.0
            self._grip()
            return
        excess = subtract(scale(gained, 1.0 / dt), self.gravity)
        level, demand = self._level(excess), subtract(self.rolling, before)
        usual = max(ONSET_STDS * math.sqrt(self.variance), LEAST_ONSET)
        is_quiet = length(level) < usual
        if self.gripped_s < GRIP_S:
            self._learn(excess, dt, step)
            return
        # Grip is lost to a demand for more. Anything else is a jolt, and must not teach too much.
        falls_short = -dot(level, demand) > 0.5 * dot(level, level) * dt
        if not self.sliding_s and (is_quiet or not falls_short):
            self._learn(scale(excess, usual / max(length(level), usual)), dt, step)
            return
        self.sliding_s += dt
        self.change = add(self.change, demand)
        self.slip = add_scaled(self.slip, level, dt)
        self.slid = add_scaled(self.slid, self.slip, dt)
        self.fastest = max(self.fastest, length(self.slip))
        left, change = length(self.slip), length(self.change)
        if is_skidding or not is_quiet:
            return
        if self.fastest < LEAST_SLIP:
            self._grip()
        elif left < min(ALIKE * change, 2.0 * ALIKE * self.fastest):
            # What is left is the IMU's drift, which grew evenly.
            self.distance = add_scaled(self.slid, self.slip, -0.5 * self.sliding_s)
            self.ended_at = step.time
            self._grip()

    def _unexplained(self, sample: Sample, step: Step) -> Vector:
        """The velocity that the IMU has gained since the last readings, beyond the wheels' gain."""
        velocity = vector_at(sample.values, 0)
        rolling, since, felt = _in_free_frame(
            step.buffer, self.buffer_end, sample.past, velocity, sample.lever
        )
        free_from_now = quaternion_at(step.buffer[-1], buffers.FREE_FROM_BODY)
        bent = rotate(free_from_now, subtract(vector_at(step.calibration, ACCEL_BIAS), self.bias))
        felt = add_scaled(add(felt, subtract(self.since, since)), bent, step.dt)
        gained = subtract(felt, subtract(rolling, self.rolling))
        self.time, self.buffer_end = sample.time, step.time
        self.rolling, self.since = rolling, since
        return gained

    def _level(self, vector: Vector) -> Vector:
        square = dot(self.gravity, self.gravity)
        return add_scaled(vector, self.gravity, -dot(vector, self.gravity) / max(square, 1.0))

    def _learn(self, excess: Vector, dt: float, step: Step) -> None:
        weight = dt / min(self.gripped_s + dt, GRIP_S)
        if self.gripped_s:
            self.variance += weight * (length(self._level(excess)) ** 2 - self.variance)
        self.gripped_s += dt
        bias = vector_at(step.calibration, ACCEL_BIAS)
        free_from_now = quaternion_at(step.buffer[-1], buffers.FREE_FROM_BODY)
        moved = rotate(free_from_now, subtract(self.bias, bias))
        self.gravity, self.bias = add(add_scaled(self.gravity, excess, weight), moved), bias
