"""`fusion-ros calibrate imu`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fusion_ros.commands.calibrate.allan import NoiseTerms, allan_variance, fit_noise, shows_walk
from fusion_ros.commands.calibrate.readings import LONGEST_PAUSE_S, Readings, Result, rounded
from fusion_ros.commands.calibrate.rest import seconds_of, still
from fusion_ros.commands.figures import new_figure
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU
from fusion_ros.core.setting import Numbers
from fusion_ros.geometry.level import STANDARD_GRAVITY, normal_gravity

_LEAST_REST_S = 30.0
# m/s²; how far gravity is from the standard, and from the normal gravity of a known place.
_GRAVITY_RANGE, _GRAVITY_ANOMALY = 0.04, 0.005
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
        bias, remark = _bias(name, axes.mean(axis=0), readings.settings.datum)
        if bias is not None:
            values[f"imu.{name}_bias"] = rounded(bias)
            remark = f"[{', '.join(f'{it:.3g}' for it in bias)}] {unit}{remark}"
        lines.append(f"{f'imu.{name}_bias':21}{remark}")
        scale = getattr(readings.settings.imu, f"{name}_scale")
        if scale != (1.0,):
            values[f"imu.{name}_scale"] = list(scale)
        _draw(panel, f"{name} ({unit})", tau, variances, terms)
    return Result(values, lines, figure)


def _bias(name: str, mean: Array, datum: Numbers) -> tuple[Array | None, str]:
    """The bias as far as one rest shows it, and a remark. Across gravity it looks like a tilt."""
    if name == "gyro":
        return mean, ""
    size = float(np.linalg.norm(mean))
    gravity = normal_gravity(math.radians(datum[0]), datum[2]) if datum else STANDARD_GRAVITY
    excess = size - gravity
    if abs(excess) < (_GRAVITY_ANOMALY if datum else _GRAVITY_RANGE):
        return None, "too small to tell from the local gravity, so not set"
    return mean * excess / size, ", along gravity only"


def _longest_rest(readings: Readings) -> tuple[Array, float]:
    """The samples of the longest unbroken rest, and their period."""
    if IMU not in readings.log.topics:
        raise FusionError(
            f"{readings.log.recording.path} has no imu.csv, or no Imu topic with rates in it."
            " Record the raw IMU through a long rest."
        )
    (stamp_ns, values), topic = readings.imu, readings.log.topics[IMU]
    if len(values) < 100:
        raise FusionError(
            f"{topic} has {len(values)} samples with valid rates and accelerations. Record the raw "
            "IMU through a long rest."
        )
    gravity = float(np.median(np.linalg.norm(values[:, 3:], axis=1)))
    if abs(gravity / STANDARD_GRAVITY - 1.0) > 0.15:
        raise FusionError(
            f"{topic} reads {gravity:.3g} where gravity is 9.8 m/s². Set `imu.accel_scale`; "
            "`fusion-ros inspect` finds it."
        )
    steps = np.diff(stamp_ns, prepend=stamp_ns[0]) / 1e9
    paused = np.abs(steps) > LONGEST_PAUSE_S
    dt = float(np.mean(steps[~paused]))
    if not dt > 1e-6:
        raise FusionError(f"the stamps of {topic} give it no steady rate. Set `constant_dt`.")

    blocks = seconds_of(values, dt)
    resting = still(blocks) & ~seconds_of(paused, dt).any(axis=1)
    edges = np.flatnonzero(np.diff(resting, prepend=False, append=False)) * blocks.shape[1]
    first, end = max(edges.reshape(-1, 2), key=np.ptp, default=(0, 0))
    if (end - first) * dt < _LEAST_REST_S:
        raise FusionError(
            f"the longest rest on {topic} lasts {(end - first) * dt:.0f} s, and {_LEAST_REST_S:g} "
            "are needed. Record the robot standing still with its motors off, for an hour or "
            "more. If it did, check that the rates are in rad/s (`imu.gyro_scale`)."
        )
    return values[first:end], float(np.mean(steps[first + 1 : end]))


def _hours(seconds: float) -> str:
    return "3 hours" if seconds < 7200.0 else "longer"


def _draw(panel: Any, label: str, tau: Array, variances: Array, terms: NoiseTerms) -> None:
    for axis, variance in zip("xyz", variances.T, strict=True):
        panel.loglog(tau, np.sqrt(np.where(variance > 0.0, variance, np.nan)), label=axis)
    panel.loglog(tau, np.sqrt(terms.parts(tau).sum(axis=1)), "k--", label="fit")
    panel.set(xlabel="averaging time (s)", ylabel=label)
    panel.grid(which="both", alpha=0.3)
    panel.legend()
