"""Estimates as files, in the format that the file's name asks for."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.fusion import Estimates
from fusion_ros.logs.writers import text
from fusion_ros.logs.writers.mcap import write_mcap
from fusion_ros.settings import Settings

Write = Callable[[Estimates], None]

GPX_PERIOD_NS = 100_000_000  # map viewers choke on the IMU's rate

_DIAGONAL = np.array([0, 3, 5])  # of an upper triangle


def roll_pitch_yaw(wxyz: Array) -> Array:
    """For a long table of quaternions at once."""
    w, x, y, z = wxyz.T
    roll = np.arctan2(2.0 * (w * x + y * z), 1.0 - 2.0 * (x * x + y * y))
    pitch = np.arcsin(np.clip(2.0 * (w * y - x * z), -1.0, 1.0))
    yaw = np.arctan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))
    return np.column_stack([roll, pitch, yaw])


def sigmas(rows: Array, covariance: int) -> Array:
    """The standard deviations on the three axes, of the covariance at that column."""
    return np.sqrt(rows[:, covariance + _DIAGONAL].clip(0.0))


# The names of each block of CSV columns, with the decimals of each.
_CSV_BLOCKS: list[tuple[str, tuple[int, ...], Callable[[Estimates], Array]]] = [
    ("lat,lon,alt", (12, 12, 8), lambda e: e.lla()),
    ("x,y,z", (8, 8, 8), lambda e: e.position),
    ("ve,vn,vu", (8, 8, 8), lambda e: e.velocity),
    ("qw,qx,qy,qz", (11,) * 4, lambda e: e.quaternion),
    ("std_e,std_n,std_u", (7, 7, 7), lambda e: sigmas(e.rows, track.POSITION_COV)),
    ("roll,pitch,yaw", (7, 7, 7), lambda e: roll_pitch_yaw(e.quaternion)),
    ("std_yaw", (7,), lambda e: sigmas(e.rows, track.ATTITUDE_COV)[:, 2:]),
    ("odom_x,odom_y,odom_z", (6, 6, 6), lambda e: e.odom_position),
    ("odom_qw,odom_qx,odom_qy,odom_qz", (7,) * 4, lambda e: e.odom_quaternion),
]


@contextmanager
def _csv(path: Path, _: Settings) -> Iterator[Write]:
    def write(estimates: Estimates) -> None:
        columns = [text.scaled_integers(estimates.stamp_ns, 9)]
        for _, decimals, block in _CSV_BLOCKS:
            columns += map(text.fixed, block(estimates).T, decimals)
        file.write(text.lines(columns, ","))

    with path.open("wb") as file:
        file.write(",".join(["t", *(names for names, _, _ in _CSV_BLOCKS)]).encode() + b"\n")
        yield write


class _Tum:
    """Poses in `map`; or, for a run that never knows its place there, with `odom`'s position."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._located = file, False

    def __call__(self, estimates: Estimates) -> None:
        known = np.isfinite(estimates.position[:, 0])
        if known.any() and not self._located:
            self._located = True
            if self._file.seekable():
                self._file.seek(0)
                self._file.truncate()
        position = estimates.position if self._located else estimates.odom_position
        poses = np.hstack([position, estimates.quaternion[:, [1, 2, 3, 0]]])
        kept = np.isfinite(poses).all(axis=1)
        columns = [text.fixed(column, 9) for column in poses[kept].T]
        stamps = text.scaled_integers(estimates.stamp_ns[kept], 9)
        self._file.write(text.lines([stamps, *columns], " "))


@contextmanager
def _tum(path: Path, _: Settings) -> Iterator[Write]:
    with path.open("wb") as file:
        yield _Tum(file)


@contextmanager
def _gpx(path: Path, _: Settings) -> Iterator[Write]:
    last_tick = None

    def write(estimates: Estimates) -> None:
        nonlocal last_tick
        lla = estimates.lla()
        known = np.flatnonzero(np.isfinite(lla).all(axis=1))
        ticks = estimates.stamp_ns[known] // GPX_PERIOD_NS
        new = np.diff(ticks, prepend=ticks[:1] - 1 if last_tick is None else last_tick) != 0
        last_tick = ticks[-1] if len(ticks) else last_tick
        times = estimates.stamp_ns[known[new]].astype("datetime64[ns]").astype("datetime64[us]")
        for (lat, lon, alt), time in zip(lla[known[new]].tolist(), times, strict=True):
            where = f'lat="{lat:.9f}" lon="{(round(lon, 9) + 180.0) % 360.0 - 180.0:.9f}"'
            file.write(f"<trkpt {where}><ele>{alt:.3f}</ele><time>{time}Z</time></trkpt>\n")

    with path.open("w", encoding="utf-8") as file:
        file.write(
            '<?xml version="1.0" encoding="UTF-8"?>\n<gpx version="1.1" creator="fusion_ros"'
        )
        file.write(' xmlns="http://www.topografix.com/GPX/1/1">\n<trk><trkseg>\n')
        yield write
        file.write("</trkseg></trk>\n</gpx>\n")
    if last_tick is None:
        raise FusionError(
            f"{path.name} needs latitudes and longitudes, and this run found none. It takes GNSS"
            " fixes and a filter that estimates position."
        )


WRITERS = {".csv": _csv, ".mcap": write_mcap, ".tum": _tum, ".txt": _tum, ".gpx": _gpx}


def format_of(path: Path) -> str:
    """The key in `WRITERS`. A device or a pipe, such as /dev/null, takes CSV."""
    if path.suffix.lower() in WRITERS:
        return path.suffix.lower()
    if path.is_char_device() or path.is_fifo():
        return ".csv"
    raise FusionError(f"can't tell a format from {path}; it must end in {', '.join(WRITERS)}.")
