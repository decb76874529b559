"""How the IMU is mounted: up from gravity, and forward from driving."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fusion_ros.commands.inspect import signals
from fusion_ros.commands.inspect.case import LIKELY, SURE, UNSURE, Case, Inertial
from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.commands.inspect.turns import track_of, up_of
from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array
from fusion_ros.geometry.attitude import tilt_angles
from fusion_ros.geometry.conversions import euler_from_matrix, matrix_from_euler
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import Vector

SQUARE = math.radians(7.0)  # nearer than this to a right angle, the rest is the ground or noise
MOST_SLOPE = math.radians(25.0)  # a robot that never turns may be standing on this
MOST_SWAY = math.radians(30.0)  # with more, it is no vehicle, and has no usual up
# Of the felt acceleration, the share that driving must explain. A multicopter's is less.
LEAST_EXPLAINED = 0.4
_RIGHT_ANGLE = 0.5 * math.pi


class Forward(NamedTuple):
    yaw: float  # of the levelled IMU's x axis, from forward
    std: float
    explained: float
    source: str
    signed: bool  # wheels tell forward from reverse, and fixes don't


def _squared(angle: float, within: float = SQUARE) -> float:
    nearest = round(angle / _RIGHT_ANGLE) * _RIGHT_ANGLE
    return nearest if abs(angle - nearest) < within else angle


def _fit_forward(imu: Inertial, t: Array, speed: Array, span: float) -> Vector | None:
    """The yaw that turns the felt acceleration into that of driving, its sigma, and the fit.

    Level vectors are complex numbers. A vehicle accelerates by v̇ + i v ω, and a point off its axis
    by (i ω̇ − ω²) r more. Changes over `span` are compared, which leaves out biases; and the share
    of gravity that comes from tilting is taken off by the gyro.
    """
    at = signals.ticks(t, 0.5 * span)
    at = at[signals.covered(imu.t, at, 3.0 * span) & signals.covered(t, at, 3.0 * span, 2.5)]
    if len(at) < 16:
        return None

    def step(values: Array) -> Array:
        after, before = (signals.mean(imu.t, values, at + k * span, span) for k in (0.5, -0.5))
        return after - before

    def step_of_rate(times: Array, values: Array) -> Array:
        after, before = (signals.change(times, values, at + k * span, span) for k in (0.5, -0.5))
        return (after - before) / span

    turn_rate = imu.gyro[:, 2]
    tilt = signals.integral(imu.t, 1j * imu.gyro[:, 0] - imu.gyro[:, 1])
    felt = step(imu.accel[:, 0] + 1j * imu.accel[:, 1] - STANDARD_GRAVITY * tilt)
    driven = step_of_rate(t, speed) + 1j * step(np.interp(imu.t, t, speed) * turn_rate)
    swung = 1j * step_of_rate(imu.t, turn_rate) - step(turn_rate**2)
    others = np.column_stack([swung, np.ones(len(at))])
    felt, driven = (v - others @ np.linalg.lstsq(others, v, rcond=None)[0] for v in (felt, driven))
    power = float(np.vdot(driven, driven).real)
    gain = np.vdot(driven, felt) / max(power, 1e-9)
    if not 0.3 < abs(gain) < 2.0:
        return None
    # Windows overlap, so about one in four is new; half of the misfit lies across the gain.
    variance = 2.0 * np.mean(np.abs(felt - gain * driven) ** 2) / power
    explained = abs(gain) ** 2 * power / float(np.vdot(felt, felt).real)
    return -float(np.angle(gain)), math.sqrt(variance) / abs(gain), explained


def _forward(case: Case, imu: Inertial) -> Forward | None:
    if (wheels := case.odometry()) and len((series := case.series(wheels)).t) > 20:
        fit = _fit_forward(imu, series.t, series.rows[:, s.VECTOR], 1.0)
        if fit and fit[1] < 2.0 * SQUARE:
            return Forward(*fit, wheels.topic, signed=True)
    for fixes in case.receivers:
        if not (track := track_of(case, fixes)):
            continue
        t = track.t[signals.covered(track.t, track.t, track.span, 2.5)]
        speed = np.abs(track.velocity(t))
        fit = _fit_forward(imu, t, speed, 2.0 * track.span) if len(t) > 20 else None
        if fit and fit[1] < 2.0 * SQUARE and fit[2] > LEAST_EXPLAINED:
            return Forward(*fit, fixes.topic, signed=False)
    return None


def _axis(direction: Array) -> str:
    index = int(np.argmax(np.abs(direction)))
    off = math.degrees(math.acos(min(abs(direction[index]), 1.0)))
    name = f"{'+' if direction[index] > 0 else '-'}{'xyz'[index]}"
    return name if off < 0.5 else f"{off:.0f}° from {name}"


def _level(imu: Inertial, up: Array, sway: float) -> tuple[Array, float]:
    """The rotation that mends the tilt, keeping x forward if it can; and the tilt.

    A tilt that the ground, or the robot's own swaying, could explain is left as it is.
    """
    turned = np.ptp(signals.integral(imu.t, imu.gyro @ up)) > math.pi
    tilt = math.acos(np.clip(up[2], -1.0, 1.0))
    if tilt < (min(max(SQUARE, 2.0 * sway), MOST_SLOPE) if turned else MOST_SLOPE):
        return np.eye(3), tilt
    roll, pitch = map(_squared, tilt_angles(up))
    return matrix_from_euler((0.0 if abs(pitch) == _RIGHT_ANGLE else roll, pitch, 0.0)), tilt


def as_rpy(base_from_sensor: Array) -> list[float]:
    angles = euler_from_matrix(np.round(base_from_sensor, 12))
    return [round(float(angle), 4) + 0.0 for angle in angles]


def check_mounting(case: Case, stream: Stream) -> None:
    if not stream.has_accel:
        return None
    imu, present, topic = case.inertial(stream), case.base_from(stream), stream.topic
    name = stream.sensor.name
    up = up_of(imu)
    force = np.column_stack([signals.mean(imu.t, axis, imu.t, 1.0) for axis in imu.accel.T])
    leaning = np.arctan2(np.linalg.norm(np.cross(force, up), axis=1), force @ up)
    if (sway := float(np.percentile(leaning, 75))) > MOST_SWAY:
        return case.note(UNSURE, f"{topic} is turned every way, so its mounting can't be told.")
    level, tilt = _level(imu, up, sway)
    exact = matrix_from_euler((*tilt_angles(level @ up), 0.0)) @ level
    forward = _forward(case, Inertial(imu.t, imu.gyro @ exact.T, imu.accel @ exact.T))
    yaw = _squared(forward.yaw, max(SQUARE, 2.0 * forward.std)) if forward else 0.0
    correction = matrix_from_euler((0.0, 0.0, yaw)) @ level
    found = correction @ present

    text = f"The mounting of {topic}: up is its {_axis(found[2])} axis, by gravity"
    if forward:
        text += f"; forward is its {_axis(found[0])} axis, by driving as seen on {forward.source}"
        text += (
            f" (measured {math.degrees(forward.yaw - yaw):+.0f}° ± {math.degrees(forward.std):.0f}°"
        )
        text += " from that)." if forward.signed else " from that, if it mostly drove forwards)."
    else:
        text += f". Forward is taken to be its {_axis(found[0])} axis; to check that takes driving"
        text += " forwards, with changes of speed and turns, and with wheels or fixes."
    certainty = SURE if forward and forward.signed and forward.std < 0.5 * SQUARE else LIKELY
    if np.allclose(correction, np.eye(3)):
        slope = f" The robot leans by {math.degrees(tilt):.0f}°." * (tilt > SQUARE)
        return case.fine(certainty if forward else UNSURE, text + slope)
    if not np.allclose(present, np.eye(3)):
        text += " That is not what /tf_static or the settings say."
    if found[2, 2] < -0.9 and not forward:
        text += (
            f" If it is not upside down, its driver negates acceleration (`{name}.accel_scale`)."
        )
    return case.problem(certainty, text, {f"{name}.rotation_rpy": as_rpy(found)})
