"""What a calibration takes from a log, and what it gives back."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from fusion_ros.commands.terminal import progress
from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.fusion.mounting import Mounting
from fusion_ros.logs import Log

LONGEST_PAUSE_S = 0.5  # between two samples of an unbroken recording

_WIDTHS = {s.IMU: 6, s.MAG: 3, s.FIX: 3}  # from the column VECTOR on
_ABSURD = 1e9


class Result(NamedTuple):
    values: dict[str, object]  # settings, by dotted name
    lines: list[str]  # for the terminal; the first is the summary
    figure: Any


class Series(NamedTuple):
    stamp_ns: IntArray
    values: Array


class Readings:
    """A log's valid samples, in each sensor's own axes, with the settings' scales applied."""

    def __init__(self, log: Log) -> None:
        self.log, self.settings, self.mounting = log, log.settings, Mounting(log.settings)
        parts, imu_samples = defaultdict(list), 0
        with progress("calibrate") as shown:
            for item in log:
                shown.show(log.recording.progress)
                if not isinstance(item, s.Samples):
                    self.mounting.add(item)
                    continue
                if self.settings.constant_dt:  # the IMU's samples are then the only clock
                    ticks = imu_samples + np.cumsum(item.rows[:, s.KIND] == s.IMU)
                    imu_samples = int(ticks[-1]) if len(ticks) else imu_samples
                    item = s.Samples(ticks * round(self.settings.constant_dt * 1e9), item.rows)
                for kind in _WIDTHS:
                    parts[kind].append(_valid(item, kind))
        self.imu, self.mag, self.fixes = (_joined(parts[kind], kind) for kind in _WIDTHS)
        if not self.settings.constant_dt:
            self.imu.stamp_ns[:] += round(self.settings.imu.time_offset * 1e9)
            self.mag.stamp_ns[:] += round(self.settings.mag.time_offset * 1e9)
        self.imu.values[:, :3] *= self.settings.imu.gyro_scale
        self.imu.values[:, 3:] *= self.settings.imu.accel_scale
        self.mag.values[:] *= self.settings.mag.scale


def rounded(values: Array | float) -> Any:
    """To five digits, which is more than any calibration knows."""
    return np.vectorize(lambda value: float(f"{value:.5g}"))(values).tolist()


def _valid(samples: s.Samples, kind: int) -> Series:
    own = samples[samples.rows[:, s.KIND] == kind]
    values = own.rows[:, s.VECTOR : s.VECTOR + _WIDTHS[kind]]
    if kind == s.FIX:
        values[:, 2] = np.nan_to_num(values[:, 2])
        values[~values[:, :2].any(axis=1)] = np.nan  # (0°, 0°) is a receiver with no fix
    valid = (np.abs(values) < _ABSURD).all(axis=1) & values.any(axis=1)
    valid &= own.rows[:, s.STATUS] != -1
    return Series(own.stamp_ns[valid], values[valid])


def _joined(parts: list[Series], kind: int) -> Series:
    nothing = Series(np.empty(0, np.int64), np.empty((0, _WIDTHS[kind])))
    return Series(*map(np.concatenate, zip(nothing, *parts, strict=True)))
