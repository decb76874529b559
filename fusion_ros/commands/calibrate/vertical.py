"""Which way was up at each of the magnetometer's samples, by the IMU.

An error here comes back two or three times as large in the heading. An accelerometer leans into a
turn, so its force is carried into fixed axes by the gyro, where all but gravity averages out.
"""

from __future__ import annotations

import itertools
from typing import NamedTuple

import numpy as np
from scipy.signal import fftconvolve, windows
from scipy.spatial.transform import Rotation

from fusion_ros.commands.calibrate.readings import LONGEST_PAUSE_S, Readings
from fusion_ros.commands.calibrate.rest import seconds_of, still
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, MAG
from fusion_ros.geometry import quaternion, spatial

_STEP_S = 0.02
# The standard deviation of the average's window. It should be longer than a lap, but short
# enough for the gyro not to drift.
_AVERAGED_S = 30.0
_AVERAGED_WITH_BIAS_S = 7.0
_LEAST_S = 3.0
_SAME_RATE = 0.003  # rad/s


class Vertical(NamedTuple):
    points: Array  # the magnetometer's samples from the IMU's time
    ups: Array  # a unit vector for each, in the magnetometer's axes
    turned: Array  # the angle about up, by the gyro
    seconds: Array
    rested: bool  # so that the gyro's bias is known


def find_vertical(readings: Readings) -> Vertical:
    imu, mag = (readings.log.topics[kind] for kind in (IMU, MAG))
    stamp_ns, rows = np.unique(readings.imu.stamp_ns, return_index=True)
    steps = np.minimum(np.diff(stamp_ns, prepend=stamp_ns[0]) / 1e9, LONGEST_PAUSE_S)
    times = np.cumsum(steps)
    at = np.interp(readings.mag.stamp_ns, stamp_ns, times, left=np.nan, right=np.nan)
    shared = np.isfinite(at)
    if not shared.any() or np.ptp(at[shared]) < _LEAST_S:
        raise FusionError(
            f"by their stamps, {imu} and {mag} share less than {_LEAST_S:g} s. If the clocks "
            "differ, set `mag.time_offset`; if the stamps are useless, `constant_dt`."
        )
    edges = np.arange(0.0, times[-1], _STEP_S)
    integrals = np.cumsum(readings.imu.values[rows] * steps[:, None], axis=0)
    even = np.diff(_resampled(edges, times, integrals), axis=0) / _STEP_S
    bias = _gyro_bias(even)
    even[:, :3] -= 0.0 if bias is None else bias
    ups = _ups(even, _AVERAGED_WITH_BIAS_S if bias is None else _AVERAGED_S)
    sizes = np.linalg.norm(ups, axis=1, keepdims=True)
    if not sizes.all():
        raise FusionError(f"{imu} shows no gravity, which circles need. Record the raw IMU.")
    ups /= sizes
    at, middles = at[shared], edges[1:] - 0.5 * _STEP_S
    turned = np.interp(at, edges[1:], np.cumsum(np.sum(even[:, :3] * ups, axis=1)) * _STEP_S)
    ups = _resampled(at, middles, ups)
    ups /= np.linalg.norm(ups, axis=1, keepdims=True)
    base_from_imu, base_from_mag = (readings.mounting.of(kind).wxyz for kind in (IMU, MAG))
    mag_from_imu = quaternion.multiply(quaternion.conjugate(base_from_mag), base_from_imu)
    ups = Rotation.from_quat(np.roll(mag_from_imu, -1)).apply(ups)
    return Vertical(readings.mag.values[shared], ups, turned, at, bias is not None)


def _ups(imu: Array, averaged_s: float) -> Array:
    """In the middle of each step; not of unit length."""
    turns, width = imu[:, :3] * _STEP_S, averaged_s / _STEP_S
    between = 0.5 * (turns + np.roll(turns, 1, axis=0))
    wxyz = itertools.accumulate(map(spatial.exp, map(tuple, between.tolist())), spatial.multiply)
    fixed_from_imu = Rotation.from_quat(np.roll(list(wxyz), -1, axis=1))
    # Fading in and out keeps the speed at the log's ends from counting as a force.
    fading = windows.tukey(len(imu) + 2, min(2.0 * width / len(imu), 1.0))[1:-1]
    force = fixed_from_imu.apply(imu[:, 3:]) * fading[:, None]
    window = windows.gaussian(round(8.0 * width) + 1, width)
    gravity = fftconvolve(force, window[:, None], mode="same", axes=0)
    return fixed_from_imu.apply(gravity, inverse=True)


def _gyro_bias(imu: Array) -> Array | None:
    """The rate in the slowest of the still seconds, since a slow, steady turn is still too."""
    blocks = seconds_of(imu, _STEP_S)
    rates = blocks[still(blocks), :, :3].mean(axis=1)
    if len(rates) == 0:
        return None
    slowest = rates[np.argmin(np.linalg.norm(rates, axis=1))]
    rates = rates[np.linalg.norm(rates - slowest, axis=1) < _SAME_RATE]
    return rates.mean(axis=0) if len(rates) > 1 else None


def _resampled(at: Array, times: Array, values: Array) -> Array:
    return np.column_stack([np.interp(at, times, column) for column in values.T])
