"""An IMU whose gyro and accelerometer have stamps of their own, as a phone's have."""

from __future__ import annotations

import csv
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.logs.tables.lines import Lines
from fusion_ros.logs.tables.source import Batch, Source, Teller
from fusion_ros.logs.tables.stamps import Clock

GYRO, ACCEL = ("gx", "gy", "gz"), ("ax", "ay", "az")
PARTS = {"gyro": GYRO, "accel": ACCEL, "gravity": ACCEL}  # of an IMU, with their columns
_FARTHEST_S = 0.25  # from the nearest reading, for an acceleration to be known
_MOST_LOST = 0.05


def imu_of_parts(parts: Mapping[str, Source], tell: Teller) -> Source:
    """From the files of the gyro and, if they are there, of the other `PARTS`."""
    gyro, accel, gravity = parts["gyro"], parts.get("accel"), parts.get("gravity")
    if not accel:
        return gyro
    if not (gravity and _strength(accel) < 0.5 * _strength(gravity)):
        return Joined(gyro, [accel], 1.0, tell)
    tell.note(f"{accel.name} lacks gravity, so {gravity.name} is added to it.")
    if is_negated := _is_of_ios(accel.files[0].path.parent):
        tell.note(f"{accel.name}: iOS's acceleration is negated.")
    return Joined(gyro, [accel, gravity], -1.0 if is_negated else 1.0, tell)


def _strength(source: Source) -> float:
    """Of the first accelerations."""
    for _, columns in source.batches():
        return float(np.median(np.hypot.reduce(np.nan_to_num([columns[it] for it in ACCEL]))))
    return 0.0


def _is_of_ios(folder: Path) -> bool:
    """Sensor Logger says beside its tables whose signs they have."""
    for path in folder.glob("[Mm]etadata.csv"):
        lines = next(Lines(path, lambda _: None).batches(2), [])
        for row in csv.DictReader(it.lower().replace("\0", "") for it in lines):
            return row.get("platform") == "ios" and row.get("standardisation") != "true"
    return False


class Joined(Source):
    """The gyro's samples, each with the acceleration at its stamp: the sum of the `parts`."""

    def __init__(self, gyro: Source, parts: Sequence[Source], sign: float, tell: Teller) -> None:
        self._gyro, self._parts, self._sign, self._tell = gyro, parts, sign, tell
        self.files = [file for it in (gyro, *parts) for file in it.files]
        for part in parts:
            part.peer = gyro

    @property
    def parts(self) -> Sequence[Source]:
        return [self._gyro, *self._parts]

    @property
    def clock(self) -> Clock | None:
        return self._gyro.clock

    def batches(self) -> Iterator[Batch]:
        self._tell.note(f"{self.name}: the acceleration is interpolated to the gyro's stamps.")
        followers, count, lost = [_Follower(it.batches()) for it in self._parts], 0, 0
        for stamp_ns, columns in self._gyro.batches():
            accel = self._sign * np.sum([it.at(stamp_ns) for it in followers], axis=0)
            known = ~np.isnan(accel).any(axis=1)
            count, lost = count + len(known), lost + int(np.sum(~known))
            if known.any():
                yield Batch(stamp_ns, columns | dict(zip(ACCEL, accel.T, strict=True))).part(known)
        cause = f"{self.name}: {lost} of the gyro's {count} samples have no acceleration near them"
        if lost == count > 0:
            raise FusionError(f"{cause}. Both must be of one run, and stamped by one clock.")
        if lost > _MOST_LOST * count:
            self._tell.warn(f"{cause}, and are left out. Are both stamped by one clock?")


class _Follower:
    """Reads on as far as it is asked, and forgets what lies behind."""

    def __init__(self, batches: Iterator[Batch]) -> None:
        self._batches = batches
        self._stamp_ns, self._values = np.empty(0, np.int64), np.empty((0, len(ACCEL)))

    def at(self, stamp_ns: IntArray) -> Array:
        # A stray stamp must not take it to the end of the file.
        ordered = np.sort(stamp_ns[-5:])
        while np.sum(self._stamp_ns[-5:] > ordered[len(ordered) // 2] + 10**9) < 5:
            if (batch := next(self._batches, None)) is None:
                break
            values = np.column_stack([batch.columns[name] for name in ACCEL])
            kept = np.isfinite(values).all(axis=1)
            recent = self._stamp_ns > np.median(stamp_ns[:5]) - 2e9
            self._stamp_ns = np.concatenate([self._stamp_ns[recent], batch.stamp_ns[kept]])
            self._values = np.concatenate([self._values[recent], values[kept]])
        if not len(self._stamp_ns):
            return np.full((len(stamp_ns), len(ACCEL)), np.nan)
        order = np.argsort(self._stamp_ns, kind="stable")
        asked, given = ((it - stamp_ns[0]) / 1e9 for it in (stamp_ns, self._stamp_ns[order]))
        found = np.column_stack([np.interp(asked, given, it) for it in self._values[order].T])
        after = np.searchsorted(given, asked).clip(max=len(given) - 1)
        apart_s = np.minimum(*(np.abs(given[it] - asked) for it in (after, (after - 1).clip(0))))
        return np.where(apart_s[:, None] <= _FARTHEST_S, found, np.nan)
