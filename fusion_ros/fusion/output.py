"""From the estimate of the IMU at the origin to base_link in `map`, and in `odom`."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, kernel, lean_kernel, readable, writable
from fusion_ros.core.record import block, boxed, record
from fusion_ros.core.track import (
    ACCEL,
    ATTITUDE_COV,
    GYRO_BIAS,
    ODOM_POSITION,
    ODOM_QUATERNION,
    POSITION,
    POSITION_COV,
    QUATERNION,
    RATE,
    VELOCITY,
    VELOCITY_COV,
    Track,
)
from fusion_ros.fusion.estimates import NO_STAMPS, Estimates
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import (
    UP,
    ZERO,
    Quaternion,
    Vector,
    about_up,
    add,
    add_scaled,
    conjugate,
    cross,
    exp,
    length,
    level_at_yaw,
    log,
    multiply,
    normalised,
    put,
    quaternion_at,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
    yaw_of,
)

TINY = 1e-12
# How fast `odom` follows a correction.
TURN_RATE = 0.2  # rad/s
CATCH_UP_SPEED, CATCH_UP_S = 0.5, 1.0  # m/s, and beside that the rest of the way in this time


class Odom:
    started: bool = False
    position: Array = block(3)
    wxyz: Array = block(4)
    # The pose in `odom` of the frame that the estimator reckons in.
    attached: bool = False
    offset: Array = block(3)
    yaw: float = 0.0


@lean_kernel
def _to_base_link(
    box: Sequence[Odom], clean: Array, rows: Array, origin: Vector, map_from_origin: Quaternion
) -> None:
    """Change `rows` in place; each belongs to an IMU row of `clean`."""
    odom, index = box[0], 0
    for at in range(len(clean)):
        sample = readable(clean[at])
        if sample[samples.KIND] != samples.IMU:
            continue
        row = writable(rows[index])
        index += 1
        q, rate = quaternion_at(row, QUATERNION), vector_at(row, RATE)
        lever = vector_at(sample, samples.LEVER)
        if sample[samples.LACKS] > 0.0:  # the estimator's robot is weightless
            put(row, ACCEL, add_scaled(vector_at(row, ACCEL), unrotate(q, UP), STANDARD_GRAVITY))
        if sample[samples.LACKS] == samples.BOTH:
            put(row, GYRO_BIAS, ZERO)
        position = add(origin, rotate(map_from_origin, vector_at(row, POSITION)))
        put(row, POSITION, add(position, rotate(q, lever)))
        body_velocity = add(unrotate(q, vector_at(row, VELOCITY)), cross(rate, lever))
        put(row, VELOCITY, rotate(q, body_velocity))
        for first in (POSITION_COV, VELOCITY_COV, ATTITUDE_COV):
            _keep_positive(row, first)
        _follow(odom, row, unrotate(q, UP), rate, body_velocity, sample)


@inline
def _keep_positive(row: Array, first: int) -> None:
    """Drop the correlations of a covariance that rounding has spoilt; its users invert it."""
    xx, xy, xz = row[first], row[first + 1], row[first + 2]
    yy, yz, zz = row[first + 3], row[first + 4], row[first + 5]
    minor = xx * yy - xy * xy
    determinant = zz * minor - xx * yz * yz - yy * xz * xz + 2.0 * xy * xz * yz
    if xx <= 0.0 or minor <= 1e-9 * xx * yy or determinant <= 1e-9 * zz * minor or zz <= 0.0:
        put(row, first, (abs(xx) + TINY, 0.0, 0.0, abs(yy) + TINY, 0.0, abs(zz) + TINY))


@inline
def _follow(
    odom: Odom, row: Array, up: Vector, rate: Vector, velocity: Vector, sample: Array
) -> None:
    """`odom` integrates rates and velocities in the body's axes, so no correction reaches it.

    Where the estimator reckons a pose of its own, `odom` is drawn to that, though never at a leap.
    """
    position, q, dt = (
        vector_at(odom.position, 0),
        quaternion_at(odom.wxyz, 0),
        float(sample[samples.DT]),
    )
    is_reckoned = not math.isnan(row[ODOM_POSITION])
    if odom.started:
        q = normalised(multiply(q, exp(scale(rate, dt))))
        if not math.isnan(velocity[0]):
            position = add_scaled(position, rotate(q, velocity), dt)
    else:
        q, odom.started, odom.attached = level_at_yaw(up, yaw_of(q)), True, False
    if is_reckoned:
        position, q = _draw(odom, row, position, q, math.inf if sample[samples.GAP] else dt)
    else:
        x, y, z = rotate(q, up)
        off_axis = math.sqrt(x * x + y * y)  # the sine of the tilt's error
        if off_axis > 1e-12:
            pull = min(off_axis if z > 0.0 else 1.0, TURN_RATE * dt) / off_axis
            q = normalised(multiply(exp((y * pull, -x * pull, 0.0)), q))
    odom.attached = is_reckoned
    put(odom.position, 0, position)
    put(odom.wxyz, 0, q)
    put(row, ODOM_POSITION, (*position, *q))


@inline
def _draw(odom: Odom, row: Array, position: Vector, q: Quaternion, dt: float) -> tuple:
    """Towards the reckoned pose, whose frame is laid on `odom` when it first appears."""
    reckoned, reckoned_q = vector_at(row, ODOM_POSITION), quaternion_at(row, ODOM_QUATERNION)
    if not odom.attached:
        w, _, _, z = multiply(q, conjugate(reckoned_q))
        odom.yaw = 2.0 * math.atan2(z, w)
        put(odom.offset, 0, subtract(position, rotate(about_up(odom.yaw), reckoned)))
    turn = about_up(odom.yaw)
    way = subtract(add(vector_at(odom.offset, 0), rotate(turn, reckoned)), position)
    angle = log(multiply(multiply(turn, reckoned_q), conjugate(q)))
    share = min((CATCH_UP_SPEED / (length(way) + TINY) + 1.0 / CATCH_UP_S) * dt, 1.0)
    turn_share = min(TURN_RATE * dt / (length(angle) + TINY), 1.0)
    return add_scaled(position, way, share), normalised(multiply(exp(scale(angle, turn_share)), q))


@kernel
def _flatten(rows: Array) -> None:
    for index in range(len(rows)):
        row = rows[index]
        for column in (POSITION + 2, VELOCITY + 2, ODOM_POSITION + 2, RATE, RATE + 1):
            row[column] *= 0.0  # what is unknown stays NaN
        for first in (QUATERNION, ODOM_QUATERNION):
            put(row, first, about_up(yaw_of(quaternion_at(row, first))))


def turned_to(q: Quaternion, yaw: float) -> Quaternion:
    """The same tilt, at another yaw."""
    return multiply(about_up(yaw - yaw_of(q)), q)


def place_odom_on_map(rows: Array) -> None:
    """Make the two frames one, wherever the pose in `map` is known."""
    known = ~np.isnan(rows[:, POSITION])
    rows[known, ODOM_POSITION : ODOM_POSITION + 3] = rows[known, POSITION : POSITION + 3]
    rows[known, ODOM_QUATERNION : ODOM_QUATERNION + 4] = rows[known, QUATERNION : QUATERNION + 4]


class Output:
    def __init__(self, two_d_mode: bool, fixes_in_odom: bool) -> None:
        self._two_d_mode, self._fixes_in_odom = two_d_mode, fixes_in_odom
        self._odom = record(Odom)
        self._boxed = boxed(self._odom)

    def level_again(self) -> None:
        """Take the next estimate's tilt at once, as after a change of mounting."""
        self._odom.started = False

    @property
    def odom_pose(self) -> tuple[Vector, float]:
        """The position and yaw as dead reckoned."""
        return vector_at(self._odom.position, 0), yaw_of(quaternion_at(self._odom.wxyz, 0))

    def set_odom_pose(self, position: Vector, yaw: float) -> None:
        odom = self._odom
        q = turned_to(quaternion_at(odom.wxyz, 0), yaw) if odom.started else about_up(yaw)
        odom.position, odom.wxyz = np.array(position).tolist(), np.array(q).tolist()
        odom.attached = False

    def finish(
        self,
        result: Track,
        clean: Array,
        stamps: IntArray,
        epoch_ns: int,
        datum: Vector | None,
        origin_in_map: tuple[Vector, Quaternion],
    ) -> Estimates:
        rows, statuses = result
        _to_base_link(self._boxed, clean, rows, *origin_in_map)
        if self._fixes_in_odom:
            place_odom_on_map(rows)
        status_stamps = NO_STAMPS
        if statuses:
            times = np.array([status.time for status in statuses])
            status_stamps = np.rint(times * 1e9).astype(np.int64) + epoch_ns
        if not self._two_d_mode:
            return Estimates(stamps, rows, statuses, status_stamps, datum)
        places = [(rows.copy(), datum)]
        _flatten(rows)
        return Estimates(stamps, rows, statuses, status_stamps, datum, places)
