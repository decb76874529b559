"""Dead reckoning for `odom`, at the IMU's pace.

On wheels this is the plain method, wheel speed along the gyro's heading, with what the filter has
learned: tilt, biases, the wheels' scale and delay. So it can't be led astray by the accelerometer.
Beside odometry that gives a pose, it follows the filter's velocity and that odometry's corrections.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, lean_kernel, writable
from fusion_ros.filter.buffer import FREE_FROM_BODY
from fusion_ros.filter.state import NEVER, attitude
from fusion_ros.geometry.spatial import (
    IDENTITY,
    UP,
    ZERO,
    Quaternion,
    Vector,
    about_up,
    add,
    add_scaled,
    conjugate,
    cross,
    dot,
    exp,
    multiply,
    put,
    quaternion_at,
    rotate,
    subtract,
    unrotate,
    vector_at,
)

STILL = 0.005  # m/s and rad/s
HELD_S = 0.6  # a reading stands for so long; after that the IMU knows better
PARKED_RATE = 0.02  # rad/s; on still wheels a slower turn is the gyro's error
SLACK = 0.01  # m/s, and twice that share of the speed, by which the twist may leave the wheels'
SPIKE = 2.0  # m/s; a robot that gained so much within a step would have shown it to the IMU
CATCH_UP_S = 0.5  # the time constant with which a slide is taken in, so that there is no jump

# The odometer is a flat array. First what the filter has learned, as in `Calibration`.
KIND, SCALE, TURN_SCALE, DELAY, PITCH = range(5)
# The last reading.
TIME, SPEED, LEFT, RATE, TREND, MOVED_AT = range(5, 11)
OWED = 11  # the distance that the last reading shows to have been missed
LEADS = 12  # 1 while the wheels give the position, and not the filter
STARTED = 13
FROZEN = 14  # for each of the gyro's axes, 1 while the wheels stand in for it
POSITION = 17  # of base_link
ODOM_FROM_FREE = 20
TURNED = 24  # in this step, on still wheels
PUSHED_TO = 25  # the speed that `felt` has accounted for
SLID = 26  # how far the robot has slid, in the free frame, that is not yet in its position
WIDTH = 29


class Calibration(NamedTuple):
    """Of the wheels that are followed."""

    kind: int = -1
    scale: float = 1.0  # measured over true
    turn_scale: float = 1.0
    delay_s: float = 0.0
    pitch: float = 0.0  # of the IMU's axes against the direction of travel
    slid: Vector = ZERO  # in a slide that ended in this step, in the free frame


NO_WHEELS = Calibration()


@inline
def hear(o: Array, row: Array, now_s: float) -> None:
    """Take in a reading. The speed changed half way between it and the last, and `DELAY` sooner."""
    time, (speed, left, rate) = float(row[samples.TIME]), vector_at(row, samples.VECTOR)
    period = time - float(o[TIME])
    if not period > 0.0:
        return
    change = (speed - float(o[SPEED])) * (period < HELD_S)
    o[OWED] += change * (now_s - time + o[DELAY] + 0.5 * min(period, HELD_S)) / o[SCALE]
    rate = rate if row[samples.STD + 2] < math.inf else math.nan
    put(o, TIME, (time, speed, left, rate, change / period))
    if math.hypot(speed, left) > STILL or abs(rate) > STILL:
        o[MOVED_AT] = time


@inline
def stand_in(o: Array, rate: Vector, up: Vector) -> Vector:
    """The gyro's rate, with the wheels' turn about `up` on the axes that have frozen."""
    turn = float(o[RATE] / o[TURN_SCALE]) if o[RATE] == o[RATE] else 0.0
    return (
        turn * up[0] if o[FROZEN] else rate[0],
        turn * up[1] if o[FROZEN + 1] else rate[1],
        turn * up[2] if o[FROZEN + 2] else rate[2],
    )


@inline
def felt(o: Array, rate: Vector, velocity: Vector, dt: float) -> Vector:
    """With no accelerometer: what keeps a `velocity` in the body's axes, or follows the wheels."""
    if math.isnan(velocity[0]):
        return 0.0, 0.0, 0.0
    speed = float(o[SPEED] / o[SCALE]) if o[KIND] >= 0.0 else math.nan
    gained, o[PUSHED_TO] = speed - float(o[PUSHED_TO]), speed
    return add_scaled(
        cross(rate, velocity), (1.0, 0.0, 0.0), gained / dt if gained == gained else 0.0
    )


@inline
def turning(o: Array) -> Vector:
    """With no gyro: the wheels' turn, if they give one."""
    return (
        0.0,
        0.0,
        float(o[RATE] / o[TURN_SCALE]) if o[KIND] >= 0.0 and o[RATE] == o[RATE] else 0.0,
    )


@inline
def roll(o: Array, estimate: Array, free_from_body: Quaternion, lever: Vector, dt: float) -> None:
    """Move on by one IMU sample. Writes the pose to its `estimate`, and mends its velocity."""
    q, rate = quaternion_at(estimate, track.QUATERNION), vector_at(estimate, track.RATE)
    swing, age = cross(rate, lever), float(estimate[track.TIME] - o[TIME])
    velocity = add(unrotate(q, vector_at(estimate, track.VELOCITY)), swing)
    moved = add_scaled((0.0, 0.0, 0.0), velocity, dt)
    if o[KIND] >= 0.0 and age < HELD_S:
        body_from_wheels = exp((0.0, -float(o[PITCH]), 0.0))
        rolling = rotate(body_from_wheels, (float(o[SPEED] / o[SCALE]), float(o[LEFT]), 0.0))
        if o[LEADS]:
            moved = add_scaled(rotate(body_from_wheels, (float(o[OWED]), 0.0, 0.0)), rolling, dt)
        velocity = _near(velocity, rolling, float(o[TREND] * (age + o[DELAY])))
        put(estimate, track.VELOCITY, rotate(q, subtract(velocity, swing)))
        turn_rate = dot(rate, unrotate(q, UP))
        if o[MOVED_AT] == o[TIME]:
            o[TURNED] = 0.0
        elif abs(turn_rate) > PARKED_RATE:
            o[TURNED] += turn_rate * dt
        else:
            held = multiply(about_up(-turn_rate * dt), quaternion_at(o, ODOM_FROM_FREE))
            put(o, ODOM_FROM_FREE, held)
    o[OWED] = 0.0
    if o[SLID] or o[SLID + 1]:
        slid, share = vector_at(o, SLID), min(dt / CATCH_UP_S, 1.0)
        moved = add_scaled(moved, unrotate(free_from_body, slid), share)
        put(o, SLID, add_scaled(slid, slid, -share))
    odom_from_body = multiply(quaternion_at(o, ODOM_FROM_FREE), free_from_body)
    if moved[0] == moved[0]:
        midway = add_scaled(moved, cross(rate, moved), -0.5 * dt)
        put(o, POSITION, add(vector_at(o, POSITION), rotate(odom_from_body, midway)))
    put(estimate, track.ODOM_POSITION, (*vector_at(o, POSITION), *odom_from_body))


@inline
def _near(velocity: Vector, rolling: Vector, gained: float) -> Vector:
    """`velocity`, kept between what the wheels read and what they may have `gained` since."""
    slack = SLACK * (1.0 + 2.0 * abs(rolling[0]))
    x, y, z = subtract(velocity, rolling)
    if abs(x) > SPIKE:
        return velocity
    x = min(max(x, min(gained, -slack)), max(gained, slack))
    return add(rolling, (x, min(max(y, -slack), slack), min(max(z, -slack), slack)))


@lean_kernel
def _level(o: Array, state: Array, sample: Array, shift: Vector, turn: float) -> None:
    """Take the filter's tilt at the buffer's `sample`, and a correction in the filter's axes."""
    world_from_free = multiply(attitude(state), conjugate(quaternion_at(sample, FREE_FROM_BODY)))
    w, _, _, z = multiply(quaternion_at(o, ODOM_FROM_FREE), conjugate(world_from_free))
    odom_from_world = about_up(2.0 * math.atan2(z, w) + turn)
    position = add(vector_at(o, POSITION), rotate(odom_from_world, shift))
    put(o, POSITION, (*position, *multiply(odom_from_world, world_from_free)))


class Odometer:
    def __init__(self) -> None:
        self.array = np.zeros(WIDTH)
        self.array[:TIME], self.array[ODOM_FROM_FREE:TURNED] = NO_WHEELS[:TIME], IDENTITY
        self.array[TIME] = self.array[MOVED_AT] = NEVER
        self.array[PUSHED_TO] = math.nan

    @property
    def kind(self) -> int:
        return int(self.array.item(KIND))

    @property
    def is_active(self) -> bool:
        """Whether wheels are being fused."""
        return self.array.item(KIND) >= 0.0

    @property
    def is_started(self) -> bool:
        return bool(self.array.item(STARTED))

    @property
    def is_posed(self) -> bool:
        """Whether odometry that gives a pose is being fused."""
        return bool(self.array.item(STARTED) and not self.array.item(LEADS))

    @property
    def left(self) -> float:
        return self.array.item(LEFT)

    @property
    def speed(self) -> float:
        return math.hypot(self.array.item(SPEED), self.left)

    @property
    def has_rate(self) -> bool:
        return not math.isnan(self.array.item(RATE))

    @property
    def turn_rate(self) -> float:
        return self.array.item(RATE) / self.array.item(TURN_SCALE) if self.has_rate else 0.0

    @property
    def calibration(self) -> Calibration:
        return Calibration(self.kind, *self.array[SCALE:TIME].tolist())

    def is_still(self, since: float) -> bool:
        return self.is_active and self.array.item(MOVED_AT) < min(since, self.array.item(TIME))

    def follow(self, wheels: Calibration | None, latest: Array | None, by_filter: bool) -> None:
        """After a step: whose readings to follow, and the `latest` of them."""
        o, was = writable(self.array), self.kind
        kind, gain, turn_gain, delay_s, pitch, _ = wheels or NO_WHEELS
        put(o, KIND, (kind, gain, turn_gain, delay_s, pitch))
        if wheels and not by_filter:
            put(o, SLID, add(vector_at(o, SLID), wheels.slid))
        o[LEADS], o[STARTED] = not by_filter, bool(o[STARTED] or wheels or by_filter)
        if wheels and wheels.kind != was and latest is not None:
            o[TIME] = NEVER
            hear(o, latest, 0.0)

    def stand_in_for(self, axes: list[int]) -> None:
        put(writable(self.array), FROZEN, (0 in axes, 1 in axes, 2 in axes))

    def take_back_turn(self) -> float:
        turned, self.array[TURNED] = self.array.item(TURNED), 0.0
        return -turned

    def level(self, state: Array, sample: Array, shift: Vector, turn: float) -> None:
        _level(self.array, state, sample, shift, turn)
