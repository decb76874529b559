"""How base_link moves, over flat ground. `Truth` then bends that ground to the Earth."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.interpolate import CubicHermiteSpline, make_interp_spline
from scipy.spatial.transform import Rotation

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError

Triple = tuple[float, float, float]
Curve = Callable[[Array], Array]
# A constant; a function of time; or (time, value) knots, eased between and held beyond the ends.
Schedule = float | Curve | Sequence[tuple[float, float]]

ZERO: Triple = (0.0, 0.0, 0.0)
_KNOT_SPACING_S = 0.05
_MARGIN_S = 2.0  # the first IMU interval begins before time zero
_GRAVITY = np.array([0.0, 0.0, -9.81])
_ROTOR_DRAG_PER_S = 0.2


@dataclass(frozen=True)
class Trajectory:
    """Functions of an array of times. `velocity` is the exact derivative of `position`, in ENU."""

    duration_s: float
    position: Curve
    velocity: Curve
    attitude: Callable[[Array], Rotation]


def parked(duration_s: float, rpy: Triple = ZERO) -> Trajectory:
    """At rest, in any attitude."""
    return spin(duration_s, 0.0, rpy)


def spin(
    duration_s: float, rate: Schedule = 0.5, rpy: Triple = ZERO, axis: Triple = (0.0, 0.0, 1.0)
) -> Trajectory:
    """Turning on the spot about an `axis` of the world, starting from the attitude `rpy`."""
    angle = _integral(_curve(rate), duration_s)
    start, direction = Rotation.from_euler("xyz", rpy), np.divide(axis, np.linalg.norm(axis))
    return _on_the_spot(
        duration_s, lambda t: Rotation.from_rotvec(np.outer(angle(t), direction)) * start
    )


def tumble(duration_s: float, rate: Schedule = 1.0) -> Trajectory:
    """Turning on the spot through all attitudes, starting level, at about `rate` rad/s."""
    angle = _integral(_curve(rate), duration_s)
    shares = np.array([0.7, 0.7 / 1.618, 0.7 / 2.414])  # in no simple ratio, so nothing repeats
    return _on_the_spot(
        duration_s, lambda t: Rotation.from_euler("xyz", np.outer(angle(t), shares))
    )


def steady_turn(duration_s: float, rate: float = np.radians(3.0), speed: float = 0.0) -> Trajectory:
    """A turn that is slow enough to be mistaken for gyro bias."""
    return travel(duration_s, speed=speed, turn_rate=rate)


def travel(
    duration_s: float,
    speed: Schedule,
    turn_rate: Schedule = 0.0,
    *,
    heading: float = 0.0,
    slope: Schedule = 0.0,
    side_speed: Schedule = 0.0,
    climb_rate: Schedule = 0.0,
    current: Triple = ZERO,
    lean: Literal["none", "bank", "thrust"] = "none",
) -> Trajectory:
    """Motion from schedules. `speed` is along the nose, and negative in reverse.

    `heading` is the starting yaw and `slope` the nose's angle above the horizon. `side_speed`
    (leftwards), `climb_rate` and the `current` of water or air (ENU) add to the velocity. With
    `lean`, the body banks into turns like an aircraft, or tilts its thrust like a multicopter.
    """
    turned = _integral(_curve(turn_rate), duration_s)
    nose_up = _curve(slope)

    def path_axes(t: Array) -> Rotation:
        return Rotation.from_euler("yz", np.column_stack([-nose_up(t), heading + turned(t)]))

    knots = _knots(duration_s)
    through_medium = path_axes(knots).apply(
        np.column_stack([_curve(speed)(knots), _curve(side_speed)(knots), np.zeros(len(knots))])
    )
    through_medium[:, 2] += _curve(climb_rate)(knots)
    velocity = make_interp_spline(knots, through_medium + current)
    distance = velocity.antiderivative()

    def attitude(t: Array) -> Rotation:
        if lean == "none":
            return path_axes(t)
        force = velocity(t, 1) - _GRAVITY
        if lean == "thrust":
            force += _ROTOR_DRAG_PER_S * (velocity(t) - current)
        axes = path_axes(t)
        x, y, z = axes.apply(force, inverse=True).T
        pitch = np.arctan2(x, z) if lean == "thrust" else np.zeros(len(t))
        roll = np.arctan2(-y, z / np.cos(pitch))
        return axes * Rotation.from_euler("xy", np.column_stack([roll, pitch]))

    return Trajectory(duration_s, lambda t: distance(t) - distance(0.0), velocity, attitude)


def swaying(
    trajectory: Trajectory,
    frequency_hz: float,
    shift: Triple = ZERO,
    angles: Triple = ZERO,
    strength: Schedule = 1.0,
) -> Trajectory:
    """Add waves or a gait: amplitudes of a `shift` in ENU, and of `angles` about body axes."""
    knots = _knots(trajectory.duration_s)
    envelope = make_interp_spline(knots, _curve(strength)(knots)[:, None])
    pace = 2.0 * np.pi * frequency_hz

    def wave(t: Array, phases: Triple, order: int = 0) -> Array:
        phase = pace * t[:, None] + phases
        if order == 0:
            return envelope(t) * np.sin(phase)
        return envelope(t, 1) * np.sin(phase) + envelope(t) * pace * np.cos(phase)

    return Trajectory(
        trajectory.duration_s,
        lambda t: trajectory.position(t) + wave(t, ZERO) * shift,
        lambda t: trajectory.velocity(t) + wave(t, ZERO, order=1) * shift,
        lambda t: trajectory.attitude(t) * Rotation.from_rotvec(wave(t, (0.5, 1.6, 2.7)) * angles),
    )


def _on_the_spot(duration_s: float, attitude: Callable[[Array], Rotation]) -> Trajectory:
    def still(t: Array) -> Array:
        return np.zeros((len(t), 3))

    return Trajectory(duration_s, still, still, attitude)


def _curve(schedule: Schedule) -> Curve:
    if callable(schedule):
        return schedule
    knots = np.asarray(schedule, dtype=np.float64)
    if knots.shape in ((), (1, 2)):
        return lambda t: np.full(len(t), knots.flat[-1])
    if knots.ndim != 2 or knots.shape[1] != 2 or not np.all(np.diff(knots[:, 0]) > 0.0):
        raise FusionError("A schedule's knots are (time, value) pairs, in order of rising time.")
    eased = CubicHermiteSpline(knots[:, 0], knots[:, 1], np.zeros(len(knots)))
    return lambda t: eased(np.clip(t, knots[0, 0], knots[-1, 0]))


def _knots(duration_s: float) -> Array:
    if not 0.0 < duration_s < np.inf:
        raise FusionError(f"A trajectory lasts a positive time, not {duration_s} s.")
    return np.arange(-_MARGIN_S, duration_s + _MARGIN_S, _KNOT_SPACING_S)


def _integral(curve: Curve, duration_s: float) -> Curve:
    """The integral from time zero."""
    knots = _knots(duration_s)
    area = make_interp_spline(knots, curve(knots)).antiderivative()
    return lambda t: area(t) - area(0.0)
