"""`fusion-ros calibrate imu`."""

from __future__ import annotations

from typing import Any

import numpy as np

from fusion_ros.commands.calibrate.allan import NoiseTerms, allan_variance, fit_noise, shows_walk
from fusion_ros.commands.calibrate.readings import Readings, Result, rounded
from fusion_ros.commands.figures import new_figure
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU
from fusion_ros.geometry.level import STANDARD_GRAVITY

_LEAST_REST_S = 30.0
_LONGEST_PAUSE_S = 0.5
# For the gyro and the accelerometer, within a second of rest:
_MOST_SHAKING = np.repeat([0.05, 0.5], 3)
_LEAST_CHANGE = np.repeat([0.002, 0.02], 3)  # of the mean, that counts as motion
_MOST_RATE = 0.15  # rad/s; more than any gyro's bias
_UNITS = {"gyro": ("rad/s", "rad/s²"), "accel": ("m/s²", "m/s³")}


def calibrate_imu(readings: Readings) -> Result:
    rest, dt = _longest_rest(readings)
    values: dict[str, object] = {}
    lines = [f"At rest for {len(rest) * dt:.0f} s, at {1.0 / dt:.0f} Hz."]
    figure = new_figure("Allan deviation", 11.0, 4.5)
    for (name, (unit, rate_unit)), axes, panel in zip(
        _UNITS.items(), np.hsplit(rest, 2), figure.subplots(1, 2), strict=True
    ):
        if not np.ptp(axes, axis=0).any():
            raise FusionError(
                f"the {name} readings never change, so they show no noise to measure."
            )
        tau, variances = allan_variance(axes, dt)
        terms = fit_noise(tau, variances.mean(axis=1))  # the filters take one figure for all axes
        values[f"imu.{name}_noise"] = rounded(terms.density)
        lines.append(f"{f'imu.{name}_noise':21}{terms.density:.3g} {unit}/√Hz")
        walk = f"not reached in this log, so not set; record {_hours(len(rest) * dt)} to find it"
        if shows_walk(terms, tau):
            values[f"imu.{name}_bias_walk"] = rounded(terms.walk)
            walk = f"{terms.walk:.3g} {rate_unit}/√Hz"
        lines.append(f"{f'imu.{name}_bias_walk':21}{walk}")
        scale = getattr(readings.settings.imu, f"{name}_scale")
        if scale != (1.0,):
            values[f"imu.{name}_scale"] = list(scale)
        _draw(panel, f"{name} ({unit})", tau, variances, terms)
    return Result(values, lines, figure)


def _longest_rest(readings: Readings) -> tuple[Array, float]:
    """The samples of the longest unbroken rest, and their period."""
    (stamp_ns, values), topic = readings.imu, readings.log.topics[IMU]
    if len(values) < 100:
        raise FusionError(f"{topic} has only {len(values)} valid samples. Record a long rest.")
    gravity = float(np.median(np.linalg.norm(values[:, 3:], axis=1)))
    if abs(gravity / STANDARD_GRAVITY - 1.0) > 0.15:
        raise FusionError(
            f"{topic} reads {gravity:.3g} where gravity is 9.8 m/s². Set `imu.accel_scale`; "
            "`fusion-ros inspect` finds it."
        )
    steps = np.diff(stamp_ns, prepend=stamp_ns[0]) / 1e9
    if readings.settings.constant_dt:
        steps[:] = readings.settings.constant_dt
    paused = np.abs(steps) > _LONGEST_PAUSE_S
    dt = float(np.mean(steps[~paused]))
    if not dt > 1e-6:
        raise FusionError(f"the stamps of {topic} give it no steady rate. Set `constant_dt`.")

    size = min(max(round(1.0 / dt), 10), len(values))
    count = len(values) // size
    still = _still(values[: count * size].reshape(count, size, 6))
    still &= ~paused[: count * size].reshape(count, size).any(axis=1)
    edges = np.flatnonzero(np.diff(still, prepend=False, append=False)) * size
    first, end = max(edges.reshape(-1, 2), key=np.ptp, default=(0, 0))
    if (end - first) * dt < _LEAST_REST_S:
        raise FusionError(
            f"the longest rest on {topic} lasts {(end - first) * dt:.0f} s, and {_LEAST_REST_S:g} s "
            "are needed. Record the robot standing still with its motors off, for an hour or "
            "more. If it did, check that the rates are in rad/s (`imu.gyro_scale`)."
        )
    return values[first:end], float(np.mean(steps[first + 1 : end]))


def _still(blocks: Array) -> np.ndarray:
    """Which blocks are quiet, and have the mean of the blocks on either side."""
    means, spreads = blocks.mean(axis=1), blocks.std(axis=1)
    still = (spreads < _MOST_SHAKING).all(axis=1) & (np.abs(means[:, :3]) < _MOST_RATE).all(axis=1)
    changes = np.abs(np.diff(means, axis=0))
    quiet = still[1:] & still[:-1]
    if not quiet.any():
        return np.zeros(len(blocks), bool)
    usual_change = np.median(changes[quiet], axis=0)
    steady = (changes < np.maximum(_LEAST_CHANGE, 9.0 * usual_change)).all(axis=1)  # 6 sigma
    unshaken = (spreads < np.maximum(_LEAST_CHANGE, 3.0 * np.median(spreads[still], axis=0))).all(1)
    return still & unshaken & np.append(steady, True) & np.append(True, steady)


def _hours(seconds: float) -> str:
    return "3 hours" if seconds < 7200.0 else "longer"


def _draw(panel: Any, label: str, tau: Array, variances: Array, terms: NoiseTerms) -> None:
    for axis, variance in zip("xyz", variances.T, strict=True):
        panel.loglog(tau, np.sqrt(np.where(variance > 0.0, variance, np.nan)), label=axis)
    panel.loglog(tau, np.sqrt(terms.parts(tau).sum(axis=1)), "k--", label="fit")
    panel.set(xlabel="averaging time (s)", ylabel=label)
    panel.grid(which="both", alpha=0.3)
    panel.legend()
