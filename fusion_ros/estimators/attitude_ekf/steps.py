"""The order of work: predict with each IMU sample, and measure twenty times a second."""

from __future__ import annotations

import math

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.core.track import UNKNOWN_YAW_VARIANCE
from fusion_ros.estimators.attitude import compass, gaps, iron, rest, statuses, two_way
from fusion_ros.estimators.attitude.state import STEP_S, accrue, fields, follow, low_pass, take_mean
from fusion_ros.estimators.attitude.statuses import ACCEPTED, DISTURBED, OUTLIER, RESET, Finding
from fusion_ros.estimators.attitude_ekf import model
from fusion_ros.estimators.attitude_ekf.model import ANGLES, BIAS, BIAS_ROW, PITCH, ROLL, YAW
from fusion_ros.geometry.angles import tilt_angles
from fusion_ros.geometry.spatial import (
    UP,
    ZERO,
    Vector,
    exp,
    length,
    level_at_yaw,
    levelling,
    log,
    multiply,
    put,
    quaternion_at,
    rotate,
    scale,
    subtract,
    unrotate,
    vector_at,
    wrap,
    yaw_of,
)

START_TILT = 0.5  # rad
START_BIAS = 0.015  # rad/s
LEAST_NOISE = 1e-3  # rad/√s, of the gyro
TURN_NOISE = 3e-3  # √s: more for each rad/s of turning, from errors of scale and alignment
LEAST_WALK = 1e-4  # rad/s/√s
MEAN_S = 0.5  # the force is averaged twice over this long, in axes that the gyro holds still
TILT_NOISE = 0.005  # rad·√s
MOTION = 0.8  # √s: more for each rad of recent residual, which is mostly acceleration
MOTION_S = 2.0
START_MOTION = 0.25  # rad
LOST_ANGLE_S = 6.0  # rad·s of residual in one direction: more speed than a robot can gain
LOST_S = 60.0
TILT_SYSTEMATIC = 0.005  # rad, from the accelerometer's bias
FIRST_READING = 0.08  # rad
GATE = 4.0  # standard deviations
LEAD_S = 2.0  # a measured yaw keeps the compass out for this long

STARTED, TIME, RATE, FIRST_MEAN, MEAN_FORCE, RESIDUAL_POWER, RESIDUAL_SUM, _SUMS = fields(
    model.END, 1, 1, 3, 3, 3, 1, 3
)
SPAN, GYRO_SUM, ACCEL_SUM, _YAW = fields(_SUMS, 1, 3, 3)
YAW_KNOWN, LED_TIME, DEVIATION, UNSEEN, CORRECTED, EARLY_FIELD, _SETTINGS = fields(
    _YAW, 1, 1, 1, 1, 1, 3
)
GYRO_NOISE, BIAS_WALK, EXTERNAL_IS_POSE, END = fields(_SETTINGS, 1, 1, 1)


@kernel
def run(x: Array, covariance: Array, magnet: Array, rows: Array, out: Array, table: Array) -> int:
    """Work through `rows`, and return how many rows of `out` were written."""
    count = 0
    for index in range(len(rows)):
        row = rows[index]
        kind, time = row[samples.KIND], row[samples.TIME]
        if kind == samples.IMU:
            _take_imu(x, covariance, magnet, row, table)
            _write(x, covariance, row, out[count])
            count += 1
        elif kind == samples.MAG:
            _take_field(x, covariance, time, vector_at(row, samples.VECTOR), table)
        elif kind == samples.FIELD:
            _take_model(x, row)
        elif kind != samples.ORIGIN:
            statuses.record(table, kind, time, _take_yaw(x, covariance, row), 1.0)
    return count


@inline
def _take_imu(x: Array, covariance: Array, magnet: Array, row: Array, table: Array) -> None:
    gyro, accel, dt = vector_at(row, samples.GYRO), vector_at(row, samples.ACCEL), row[samples.DT]
    rate, last_rate = subtract(gyro, vector_at(x, BIAS)), vector_at(x, RATE)
    x[TIME] = row[samples.TIME]
    put(x, RATE, rate)
    if not x[STARTED]:
        x[STARTED] = 1.0
        model.set_attitude(x, level_at_yaw(accel, 0.0))
        _start_tilt(x, covariance, accel)
        if not math.isnan(x[EARLY_FIELD]):
            _take_field(x, covariance, x[TIME], vector_at(x, EARLY_FIELD), table)
        return
    if row[samples.GAP] > 0.0 or row[samples.GYRO_CLIPPED] > 0.0:
        turn, missed, unseen = gaps.missed_turn(x, row, rate, last_rate)
        _turn(x, covariance, scale(turn, 1.0 / gaps.BRIDGED_S), gaps.BRIDGED_S)
        model.add_noise(x, covariance, min(missed, 1.0), 0.0)
        x[UNSEEN] += unseen
    _turn(x, covariance, rate, dt)
    gain = dt / (MEAN_S + dt)
    force = unrotate(exp(scale(rate, 0.5 * dt)), accel)  # it was sampled half a turn ago
    low_pass(x, MEAN_FORCE, low_pass(x, FIRST_MEAN, force, gain), gain)
    density = max(LEAST_NOISE, x[GYRO_NOISE]) ** 2 + (TURN_NOISE * length(rate)) ** 2
    model.add_noise(x, covariance, density * dt, max(LEAST_WALK, x[BIAS_WALK]) ** 2 * dt)
    x[SPAN] += dt
    accrue(x, GYRO_SUM, gyro, dt)
    accrue(x, ACCEL_SUM, accel, dt)
    if x[SPAN] >= STEP_S:
        span, x[SPAN] = x[SPAN], 0.0
        if not x[YAW_KNOWN]:
            model.restart(covariance, YAW, UNKNOWN_YAW_VARIANCE)
        _measure_rest(x, covariance, span)
        _measure_tilt(x, covariance, span)
        if x[compass.COUNT] > 0.0:
            iron.learn(x, magnet, model.attitude(x), x[CORRECTED])
            _measure_compass(x, covariance, table)
        model.tidy(x, covariance)


@inline
def _turn(x: Array, covariance: Array, rate: Vector, dt: float) -> None:
    model.predict(x, covariance, rate, dt)
    for first in (MEAN_FORCE, FIRST_MEAN):
        put(x, first, unrotate(exp(scale(rate, dt)), vector_at(x, first)))


@inline
def _start_tilt(x: Array, covariance: Array, force: Vector) -> None:
    put(x, FIRST_MEAN, scale(force, 0.05))  # one sample soon gives way to the average
    put(x, MEAN_FORCE, ZERO)
    put(x, RESIDUAL_SUM, ZERO)
    x[RESIDUAL_POWER] = START_MOTION**2
    model.restart(covariance, ROLL, START_TILT**2)
    model.restart(covariance, PITCH, START_TILT**2)
    model.restart(covariance, YAW, UNKNOWN_YAW_VARIANCE)


@inline
def _measure_rest(x: Array, covariance: Array, span: float) -> None:
    if not rest.observe(x, take_mean(x, GYRO_SUM, span), take_mean(x, ACCEL_SUM, span), span):
        return
    doubt = covariance[3, 3] + covariance[4, 4] + covariance[5, 5]
    if rest.may_be_bias(x, unrotate(model.attitude(x), UP), vector_at(x, BIAS), doubt):
        for axis in range(3):
            residual = x[rest.RATE + axis] - x[BIAS + axis]
            model.update(x, covariance, BIAS_ROW + axis, residual, x[rest.RATE_VARIANCE])


@inline
def _measure_tilt(x: Array, covariance: Array, span: float) -> None:
    """Roll and pitch of the mean force, trusted the less the more they have strayed."""
    attitude, force = model.attitude(x), vector_at(x, MEAN_FORCE)
    righting = levelling(rotate(attitude, force))
    accrue(x, RESIDUAL_SUM, vector_at(x, RESIDUAL_SUM), -span / (LOST_S + span))
    accrue(x, RESIDUAL_SUM, log(righting), span)
    if length(vector_at(x, RESIDUAL_SUM)) > LOST_ANGLE_S:
        model.set_attitude(x, multiply(righting, attitude))
        _start_tilt(x, covariance, force)
        model.add_noise(x, covariance, 0.0, START_BIAS**2)
        return
    power = length(log(righting)) ** 2
    follow(x, RESIDUAL_POWER, power, span, MOTION_S)
    noise = (TILT_NOISE**2 + MOTION**2 * max(power, x[RESIDUAL_POWER])) / span
    roll, pitch = tilt_angles(rotate(model.axes(x), force))
    roll_noise = noise / max(math.cos(pitch) ** 2, 1e-6)
    model.update(x, covariance, ROLL, wrap(roll - x[ANGLES + ROLL]), roll_noise)
    model.update(x, covariance, PITCH, pitch - x[ANGLES + PITCH], noise)


@inline
def _take_field(x: Array, covariance: Array, time: float, field: Vector, table: Array) -> None:
    if not x[STARTED]:
        compass.keep_early(x, EARLY_FIELD, time, field, table)
        return
    rate = vector_at(x, RATE)
    ahead = exp(scale(rate, max(-0.1, min(0.1, time - x[TIME]))))
    compass.add(x, time, multiply(model.attitude(x), ahead), rate, iron.corrected(x, field))
    if x[compass.LAST_TIME] == -math.inf:  # the first sample does not wait for the next step
        _measure_compass(x, covariance, table)


@inline
def _measure_compass(x: Array, covariance: Array, table: Array) -> None:
    count, time = x[compass.COUNT], x[compass.TIME]
    led = time - x[LED_TIME] < LEAD_S
    yaw_variance = UNKNOWN_YAW_VARIANCE if led else covariance[YAW, YAW] + x[UNSEEN]
    variances, rate = (covariance[PITCH, PITCH], yaw_variance), length(vector_at(x, RATE))
    outcome, ratio, innovation, _ = compass.read(
        x, model.attitude(x), x[DEVIATION], variances, rate
    )
    error = innovation[0]
    if outcome == DISTURBED:
        pass
    elif led:
        x[DEVIATION] = wrap(x[DEVIATION] + error * min(1.0, x[compass.SPAN] / LEAD_S))
    elif outcome == RESET or not x[YAW_KNOWN]:
        outcome = RESET if x[YAW_KNOWN] else ACCEPTED
        _move_yaw(x, covariance, error, FIRST_READING**2)
    elif not x[compass.SETTLED]:
        _move_yaw(x, covariance, error * x[compass.SPAN] / x[compass.LEARNED_S], FIRST_READING**2)
    else:
        _measure_yaw(x, covariance, error, iron.heading_noise(x))
    statuses.record(table, samples.MAG, time, (outcome, ratio, innovation, 1), count)


@inline
def _take_model(x: Array, row: Array) -> None:
    """A new declination turns a yaw that came from the compass."""
    in_use = x[compass.LEARNED_S] > 0.0
    turn, holds = compass.expect(x, row)
    if in_use and x[LED_TIME] > -math.inf:
        x[DEVIATION] = wrap(x[DEVIATION] + turn)
    elif in_use:
        x[ANGLES + YAW], x[YAW_KNOWN] = wrap(x[ANGLES + YAW] + turn), holds
        x[CORRECTED] += turn


@inline
def _take_yaw(x: Array, covariance: Array, row: Array) -> Finding:
    """A dual-antenna heading, or the yaw of a pose in the map. Nothing else is of use."""
    kind, time, std = row[samples.KIND], row[samples.TIME], row[samples.YAW_STD]
    is_pose = kind == samples.SET_POSE or (kind == samples.EXTERNAL and x[EXTERNAL_IS_POSE] > 0.0)
    if not (x[STARTED] and (is_pose or kind == samples.HEADING) and math.isfinite(std)):
        return statuses.NOT_USED
    yaw = yaw_of(quaternion_at(row, samples.QUATERNION)) if is_pose else row[samples.YAW]
    error, noise = wrap(yaw - yaw_of(model.attitude(x))), min(std, 2.0) ** 2
    ratio = abs(error) / (GATE * math.sqrt(covariance[YAW, YAW] + x[UNSEEN] + noise))
    outcome, led = ACCEPTED, time - x[LED_TIME] < LEAD_S
    if kind == samples.SET_POSE or not x[YAW_KNOWN] or (ratio > 1.0 and not led):
        x[DEVIATION] = wrap(x[DEVIATION] - error) if x[compass.LEARNED_S] > 0.0 else 0.0
        _move_yaw(x, covariance, error, noise)
        outcome = RESET
    elif ratio > 1.0:
        return OUTLIER, ratio, (error, 0.0, 0.0), 1
    else:
        _measure_yaw(x, covariance, error, noise)
    x[LED_TIME] = time
    return outcome, ratio, (error, 0.0, 0.0), 1


@inline
def _move_yaw(x: Array, covariance: Array, error: float, variance: float) -> None:
    x[ANGLES + YAW], x[YAW_KNOWN], x[UNSEEN] = wrap(x[ANGLES + YAW] + error), 1.0, 0.0
    x[CORRECTED] += error
    model.restart(covariance, YAW, variance)


@inline
def _measure_yaw(x: Array, covariance: Array, error: float, noise: float) -> None:
    covariance[YAW, YAW] += x[UNSEEN] if abs(error) > gaps.CLEAR_CHANGE else 0.0
    x[UNSEEN] = 0.0
    before = x[ANGLES + YAW]
    model.update(x, covariance, YAW, error, noise)
    x[CORRECTED] += x[ANGLES + YAW] - before


@inline
def _write(x: Array, covariance: Array, row: Array, out: Array) -> None:
    world, floor = model.world_covariance(x, covariance), TILT_SYSTEMATIC**2
    from_compass = compass.SYSTEMATIC**2 if x[TIME] - x[LED_TIME] > LEAD_S else 0.0
    yaw_variance = world[2, 2] + x[UNSEEN] + from_compass
    out[track.TIME], out[track.UNAIDED_S] = x[TIME], math.inf
    put(out, track.QUATERNION, model.attitude(x))
    put(out, track.RATE, subtract(vector_at(row, samples.GYRO), vector_at(x, BIAS)))
    put(out, track.ACCEL, vector_at(row, samples.ACCEL))
    put(out, track.GYRO_BIAS, vector_at(x, BIAS))
    put(out, track.ACCEL_BIAS, ZERO)
    put(out, track.ATTITUDE_COV, (world[0, 0] + floor, world[0, 1], world[0, 2]))
    yaw_variance = yaw_variance if x[YAW_KNOWN] else max(world[2, 2], UNKNOWN_YAW_VARIANCE)
    put(out, track.ATTITUDE_COV + 3, (world[1, 1] + floor, world[1, 2], yaw_variance))


@kernel
def combine(forward: Array, backward: Array) -> None:
    """Offline: weigh each forward estimate and its backward one by their variances."""
    east, north, up = track.ATTITUDE_COV, track.ATTITUDE_COV + 3, track.ATTITUDE_COV + 5
    for index in range(len(forward)):
        ahead, back = forward[index], backward[index]
        righting, turn = two_way.difference(ahead, back)
        tilt = ahead[east] + ahead[north]
        righting = scale(righting, tilt / (tilt + back[east] + back[north]))
        two_way.merge(ahead, back, righting, turn * two_way.heading_share(ahead[up], back[up]))
