"""A gyro that is stuck, and each further IMU against the first."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.commands.inspect import signals
from fusion_ros.commands.inspect.case import LIKELY, SURE, UNSURE, Case
from fusion_ros.commands.inspect.mounting import SQUARE, as_rpy
from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array
from fusion_ros.geometry.level import STANDARD_GRAVITY

LEAST_STUCK = 0.1  # rad/s; more than a bias
MOST_APART = 0.1  # RMS, in rad/s or in g, on top of a share of the motion
_SPAN_S = 0.5
_PRIOR = 1e-5  # keeps the mounting about an axis that no motion shows


def check_stuck(case: Case, imu: Stream) -> None:
    """An axis that stays at a large rate. Left in, it would be taken for deg/s."""
    rows = case.series(imu).rows
    if len(rows) < 50:
        return
    gyro = rows[:, s.GYRO : s.GYRO + 3] * case.settings_of(imu).gyro_scale
    low, usual, high = np.percentile(gyro, [5, 50, 95], axis=0)
    axis = int(np.argmax(np.abs(usual)))
    size, others = abs(usual[axis]), np.arange(3) != axis
    is_exact = high[axis] == low[axis] and np.all(high[others] > low[others])
    is_steady = max(high[axis] - low[axis], *np.abs(usual[others])) < 0.2 * size
    if imu.has_accel and not is_exact:  # a true turn about a level axis would move gravity
        force = rows[:, s.ACCEL : s.ACCEL + 3]
        up = force.mean(axis=0) / max(np.linalg.norm(force, axis=1).mean(), 1e-9)
        is_exact = is_steady and np.linalg.norm(up[others]) > 0.9
    if size > LEAST_STUCK and is_exact:
        text = f"The rate about {'xyz'[axis]} on {imu.topic} is stuck at {usual[axis]:.3g}."
        case.give_up(imu, f"{text} Mend the sensor or its driver.")


def check_agreement(case: Case, imu: Stream) -> None:
    if imu is case.clock:
        return None
    first, (own, other) = case.clock.topic, _motions(case, imu, case.clock)
    if len(own) < 8:
        return case.note(UNSURE, f"{imu.topic} runs too briefly beside {first} to compare them.")
    # Kabsch's fit. The mean rates are biases, and the mean force is gravity.
    a, b = (np.vstack(np.hsplit(it - it.mean(axis=0), it.shape[1] // 3)) for it in (other, own))
    gravities = np.outer(*(it[:, 3:].mean(axis=0) for it in (other, own))) if own[0, 3:].size else 0
    u, _, vt = np.linalg.svd(a.T @ b / len(own) + gravities + _PRIOR * np.eye(3))
    turn = u @ np.diag([1.0, 1.0, np.linalg.det(u @ vt)]) @ vt
    turned = np.hstack([part @ turn.T for part in np.hsplit(own, own.shape[1] // 3)])
    before, after = (np.sqrt(np.mean((it - other) ** 2, axis=0)) for it in (own, turned))
    allowed = MOST_APART + 0.3 * other.std(axis=0)
    angle = math.acos(np.clip(0.5 * (np.trace(turn) - 1.0), -1.0, 1.0))
    if angle > SQUARE and np.all(after < allowed) and after.sum() < 0.5 * before.sum():
        text = f"{imu.topic} is turned by {math.degrees(angle):.0f}° against {first}."
        remedy = {f"{imu.sensor.name}.rotation_rpy": as_rpy(turn @ case.base_from(imu))}
        return case.problem(LIKELY, text, dict(remedy))
    if np.all(before < allowed):
        return case.fine(SURE, f"{imu.topic} feels the same motion as {first}.")
    worst = int(np.argmax(before / allowed))
    what, unit = ("rate about", "rad/s") if worst < 3 else ("acceleration along", "g")
    return case.problem(
        SURE,
        f"{imu.topic} and {first} differ in the {what} {'xyz'[worst % 3]} by"
        f" {before[worst]:.2f} {unit} RMS. One is faulty, or they are not on one rigid body.",
    )


def _motions(case: Case, *imus: Stream) -> list[Array]:
    """The mean rates, and the forces in g if all have them, at the same times."""
    series = [case.inertial(it) for it in imus]
    at = signals.ticks(series[0].t, 0.5 * _SPAN_S)
    for it in series:
        at = at[signals.covered(it.t, at, _SPAN_S)]
    width = 6 if all(it.has_accel for it in imus) else 3
    tables = [np.hstack([it.gyro, it.accel / STANDARD_GRAVITY])[:, :width] for it in series]
    return [
        np.column_stack([signals.mean(it.t, column, at, _SPAN_S) for column in table.T])
        for it, table in zip(series, tables, strict=True)
    ]
