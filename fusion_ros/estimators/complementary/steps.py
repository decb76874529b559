"""The order of work. Each IMU sample is integrated; the loops correct twenty times a second."""

from __future__ import annotations

import cmath
import math

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, lean_kernel
from fusion_ros.estimators.attitude import compass, gaps, iron, rest, statuses
from fusion_ros.estimators.attitude.state import (
    STEP_S,
    complex_at,
    fields,
    follow,
    low_pass,
    put_complex,
    take_mean,
)
from fusion_ros.estimators.complementary import (
    bias,
    blend,
    channel,
    heading,
    motion,
    places,
    strapdown,
    tilt,
)
from fusion_ros.estimators.complementary.channel import LEVEL, OFFSET, TURN, Channels
from fusion_ros.geometry.level import STANDARD_GRAVITY as G
from fusion_ros.geometry.spatial import (
    UP,
    ZERO,
    Vector,
    about_up,
    add_scaled,
    dot,
    exp,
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
)

UPRIGHT_S = 2.0  # a force that points down on average over this long means a lost attitude
AIDED_STEP_S = 0.23  # an aided tilt loop sees no gait, so it runs less often
CLASSIC_SCATTER_S = 0.5  # the classic tilt is as unsure as gravity has scattered over this long

STARTED, EARLY_FIELD, EXTERNAL_IS_POSE, MEAN_FORCE, AIDED_SPAN, _SHOWN = fields(
    motion.END, 1, 3, 1, 3, 1
)
# What is put out, and changes only when the loops run.
TO_ENU, SHOWN_BIAS, TILT_VARIANCE, YAW_VARIANCE, END = fields(_SHOWN, 4, 3, 1, 1)

# Further columns of the track, for the smoother.
LEAD, LEAD_COV, AIDED, HEADING_P, WIDE = fields(track.WIDTH, 2, 3, 1, 1)


@lean_kernel
def run(
    x: Array, z: Channels, loop: Array, magnet: Array, rows: Array, out: Array, table: Array
) -> int:
    """Work through `rows`, and return how many rows of `out` were written."""
    count = 0
    for index in range(len(rows)):
        row = rows[index]
        if row[samples.KIND] == samples.IMU:
            if not x[STARTED]:
                _start(x, loop, row, table)
            else:
                _take_imu(x, z, row)
            if x[strapdown.SPAN] >= STEP_S:
                _step(x, z, loop, magnet, row[samples.TIME], table)
            _write(x, z, row, out[count])
            count += 1
        elif row[samples.KIND] == samples.MAG:
            _take_field(x, row[samples.TIME], vector_at(row, samples.VECTOR), table)
        else:
            _take_other(x, z, row, table)
    return count


@inline
def _take_imu(x: Array, z: Channels, row: Array) -> None:
    time, dt = row[samples.TIME], row[samples.DT]
    gyro, accel = vector_at(row, samples.GYRO), vector_at(row, samples.ACCEL)
    x[strapdown.TIME] = time
    if row[samples.GAP] > 0.0 or row[samples.GYRO_CLIPPED] > 0.0:
        _lose_track(x, z, row)
    force = strapdown.integrate(x, gyro, accel, dt)
    if blend.coasting(x, time):
        blend.integrate(x, force, dt)
    else:
        x[blend.SPAN] += dt
    if x[heading.ALPHA] <= 1.0:  # the classic form: angle ← α angle + (1 − α) reference
        _right(x, scale(log(levelling(force)), 1.0 - x[heading.ALPHA]))


@inline
def _start(x: Array, loop: Array, row: Array, table: Array) -> None:
    gyro, accel = vector_at(row, samples.GYRO), vector_at(row, samples.ACCEL)
    x[STARTED], x[strapdown.TIME] = 1.0, row[samples.TIME]
    put(x, strapdown.ATTITUDE, level_at_yaw(accel, 0.0))
    put(x, strapdown.RATE, bias.corrected(x, gyro))
    put(x, MEAN_FORCE, (0.0, 0.0, G))
    tilt.start(x, loop)
    _show(x)
    if not math.isnan(x[EARLY_FIELD]):
        _take_field(x, row[samples.TIME], vector_at(x, EARLY_FIELD), table)


@inline
def _lose_track(x: Array, z: Channels, row: Array) -> None:
    rate = bias.corrected(x, vector_at(row, samples.GYRO))
    turn, missed, unseen = gaps.missed_turn(x, row, rate, vector_at(x, strapdown.RATE))
    strapdown.turn_frame(x, exp(rotate(quaternion_at(x, strapdown.ATTITUDE), turn)))
    if x[blend.MODE] != blend.OFF:
        blend.skip(x, z, row[samples.GAP], missed + unseen)
    x[heading.UNSEEN] += unseen
    tilt.doubt(x, missed)
    x[heading.P] = min(x[heading.P] + missed, track.UNKNOWN_YAW_VARIANCE)
    _show(x)


@inline
def _step(x: Array, z: Channels, loop: Array, magnet: Array, time: float, table: Array) -> None:
    span, level = x[strapdown.SPAN], quaternion_at(x, strapdown.ATTITUDE)
    rate, up = math.sqrt(x[strapdown.RATE_SQUARES] / span), unrotate(level, UP)
    gyro = take_mean(x, strapdown.GYRO_SUM, span)
    accel = take_mean(x, strapdown.ACCEL_SUM, span)
    force = take_mean(x, strapdown.FORCE_SUM, span)
    put(x, strapdown.FORCE, force)
    x[strapdown.SPAN] = x[strapdown.RATE_SQUARES] = 0.0

    drift = heading.advance(x, up, rate, span)
    tilt.doubt_bias(x, loop, x[bias.WALK] ** 2 * span)
    if rest.observe(x, gyro, accel, span) and not blend.is_moving(x, z, time):
        known, doubt = vector_at(x, bias.FULL), bias.variance_along(x, bias.LEVEL, up)
        if rest.may_be_bias(x, up, known, doubt):
            tilt.learn_from_rest(x, loop, vector_at(x, rest.RATE), x[rest.RATE_VARIANCE])
    if x[blend.MODE] != blend.OFF:
        blend.catch_up(x, z, drift if x[blend.MODE] == blend.ENU else 0.0)
        if blend.coasting(x, time):
            blend.add_noise(x, z, level, force, rate, span)
        else:
            blend.roam(x, z, time, span)
        blend.hold_at_rest(x, z, time, span)
        blend.move_anchor(x, z)
    if x[heading.ALPHA] <= 1.0:
        follow(x, tilt.VARIANCE, (force[0] ** 2 + force[1] ** 2) / G**2, span, CLASSIC_SCATTER_S)
    else:
        _steer_tilt(x, z, loop, time, gyro, rate, span)
    heading.undo_bias(x)
    motion.steer_heading(x, z, time, rate, span)
    if x[compass.COUNT] > 0.0:
        iron.learn(x, magnet, quaternion_at(x, strapdown.ATTITUDE), 0.0)
        _read_compass(x, rate, table)
    _show(x)


@inline
def _steer_tilt(
    x: Array, z: Channels, loop: Array, time: float, gyro: Vector, rate: float, span: float
) -> None:
    """The reference is gravity, less the acceleration that the blend has measured."""
    force, level = vector_at(x, strapdown.FORCE), quaternion_at(x, strapdown.ATTITUDE)
    mean = low_pass(x, MEAN_FORCE, force, span / (UPRIGHT_S + span))
    aided, lost = blend.is_sure_of_turn(x, z, time), False
    if aided != x[tilt.AIDED]:
        tilt.reset_lead(x, loop, aided)
    if aided:
        x[AIDED_SPAN] += span
        if x[AIDED_SPAN] < AIDED_STEP_S:
            return
        span, x[AIDED_SPAN] = x[AIDED_SPAN], 0.0
        # What the blend adds to the force to fit its measurements is the force error, negated.
        error = -channel.value(z, LEVEL, OFFSET) / channel.value(z, LEVEL, TURN)
        tilt.advance(x, loop, level, error, bias.corrected(x, gyro), rate, span)
        if time - x[blend.AIDED_TIME] < blend.FRESH_S:
            tilt.correct_aided(x, loop, level, error, channel.variance(z, LEVEL, OFFSET), span)
    else:
        level_force = complex(force[0], force[1])
        tilt.advance(x, loop, level, level_force, bias.corrected(x, gyro), rate, span)
        lost = not tilt.excuse_sustained(x, loop, level_force, span) or mean[2] < 0.0
        tilt.correct(x, loop, level, vector_at(x, strapdown.RATE), tilt.MOTION**2, span)
    accel_bias = vector_at(x, bias.ACCEL)
    _right(x, tilt.take_righting(x, loop))
    east, north, _ = rotate(level, subtract(vector_at(x, bias.ACCEL), accel_bias))
    put_complex(x, blend.RIGHTED, complex_at(x, blend.RIGHTED) + complex(east, north))
    if lost:
        _right(x, log(levelling(force if mean[2] < 0.0 else mean)))
        put(x, MEAN_FORCE, (0.0, 0.0, G))
        tilt.start(x, loop)
        tilt.doubt_bias(x, loop, bias.START_STD**2)
        x[heading.P], x[blend.AIDED_TIME] = track.UNKNOWN_YAW_VARIANCE, -math.inf


@inline
def _right(x: Array, rotation: Vector) -> None:
    """Correct the tilt. The blend is told, so that its acceleration does not change."""
    strapdown.turn_frame(x, exp(rotation))
    removed = G * complex(-rotation[1], rotation[0])
    put_complex(x, blend.RIGHTED, complex_at(x, blend.RIGHTED) + removed)


@inline
def _take_field(x: Array, time: float, field: Vector, table: Array) -> None:
    if not x[STARTED]:
        compass.keep_early(x, EARLY_FIELD, time, field, table)
        return
    field = iron.corrected(x, field)
    compass.add(x, time, strapdown.attitude_at(x, time), vector_at(x, strapdown.RATE), field)
    if x[compass.LAST_TIME] == -math.inf:  # the first sample does not wait for the next step
        _read_compass(x, 0.0, table)
        _show(x)


@inline
def _read_compass(x: Array, rate: float, table: Array) -> None:
    count = x[compass.COUNT]
    finding = heading.follow_compass(x, quaternion_at(x, strapdown.ATTITUDE), rate)
    statuses.record(table, samples.MAG, x[compass.TIME], finding, count)


@inline
def _take_other(x: Array, z: Channels, row: Array, table: Array) -> None:
    kind, time, finding = row[samples.KIND], row[samples.TIME], statuses.NOT_USED
    if kind == samples.ORIGIN:
        put(x, blend.ORIGIN, vector_at(row, samples.VECTOR))
        blend.set_anchor(x, vector_at(x, blend.ANCHOR))
    elif kind == samples.FIELD:
        heading.take_field(x, row)
    elif not x[STARTED]:
        pass
    elif kind == samples.FIX:
        finding = places.take_fix(x, z, row)
    elif kind == samples.VELOCITY:
        finding = places.take_velocity(x, z, row)
    elif kind == samples.HEADING:
        finding = places.take_yaw(x, z, time, row[samples.YAW], row[samples.YAW_STD], False)
    elif kind == samples.WHEEL:
        finding = motion.take_wheel(x, z, row)
    elif kind == samples.SET_POSE or x[EXTERNAL_IS_POSE]:
        finding = places.take_pose(x, z, row, kind == samples.SET_POSE)
    else:
        finding = motion.take_odometry(x, z, row)
    if kind < samples.ORIGIN:
        statuses.record(table, kind, time, finding, 1.0)
    _show(x)


@inline
def _show(x: Array) -> None:
    up, applied = unrotate(quaternion_at(x, strapdown.ATTITUDE), UP), vector_at(x, bias.LEVEL)
    about_vertical = dot(up, subtract(vector_at(x, bias.FULL), applied))
    put(x, SHOWN_BIAS, add_scaled(applied, up, about_vertical))
    put(x, TO_ENU, about_up(x[heading.ANGLE]))
    x[TILT_VARIANCE], x[YAW_VARIANCE] = x[tilt.VARIANCE] + tilt.SYSTEMATIC**2, heading.variance(x)


@inline
def _write(x: Array, z: Channels, row: Array, out: Array) -> None:
    attitude = multiply(quaternion_at(x, TO_ENU), quaternion_at(x, strapdown.ATTITUDE))
    tilt_variance, gyro_bias = x[TILT_VARIANCE], vector_at(x, SHOWN_BIAS)
    out[track.TIME] = row[samples.TIME]
    put(out, track.QUATERNION, attitude)
    put(out, track.RATE, subtract(vector_at(row, samples.GYRO), gyro_bias))
    put(out, track.ACCEL, vector_at(row, samples.ACCEL))
    put(out, track.GYRO_BIAS, gyro_bias)
    put(out, track.ACCEL_BIAS, ZERO)
    put(out, track.ATTITUDE_COV, (tilt_variance, 0.0, 0.0, tilt_variance, 0.0, x[YAW_VARIANCE]))
    blend.write(x, z, row[samples.TIME], out)
    if len(out) == WIDE:
        lead = complex_at(x, tilt.LEAD)
        if not x[tilt.AIDED]:
            lead += complex_at(x, strapdown.FORCE_SUM)  # not yet taken in by the loop
        put_complex(out, LEAD, lead * cmath.rect(1.0, x[heading.ANGLE]))
        put(out, LEAD_COV, vector_at(x, tilt.P_LEAD))
        out[AIDED], out[HEADING_P] = x[tilt.AIDED], heading.loop_variance(x)
