"""Sensor samples, as rows of one table.

A row is a kind, a time and that kind's columns; the rest is NaN. The kind is the id of one sensor
of the robot, and further sensors of a type lay their rows out as the first does. A table lets one
kernel call work through a whole run of samples, and a live node passes a table of one row.

Readers and nodes fill in what the sensor said (*raw*). `Fusion` checks it and hands the estimator
*clean* rows: finite, in SI units and base_link's axes, in time order.

| Kind     | Raw                                      | Clean                                    |
|----------|------------------------------------------|------------------------------------------|
| IMU      | GYRO, ACCEL, STATUS (-1: flagged absent) | the same, LEVER, DT, GAP, CLIPPED, LACKS |
| MAG      | VECTOR, tesla                            | VECTOR                                   |
| FIX      | VECTOR (lat, lon, alt), STD, STATUS      | VECTOR in the origin's ENU, STD, LEVER   |
| VELOCITY | VECTOR in ENU, STD                       | VECTOR, STD, LEVER                       |
| HEADING  | QUATERNION, YAW_STD                      | YAW of base_link in ENU, YAW_STD         |
| WHEEL    | VECTOR (forward, left, yaw rate), STD,   | VECTOR, STD, LEVER                       |
|          | PLANAR_POSE                              |                                          |
| EXTERNAL | VECTOR, STD, QUATERNION, YAW_STD, TWIST  | the same, and LEVER                      |
| SET_POSE | VECTOR, STD, QUATERNION, YAW_STD in map  | the same in the origin's ENU, and LEVER  |
| ORIGIN   |                                          | VECTOR (lat, lon, alt) of the origin     |
| FIELD    |                                          | VECTOR: the Earth's field in ENU, tesla  |

Every clean row of a sensor has TIME and LEVER.
A raw STD that the sensor did not give is NaN. A clean STD is positive, and infinite for an axis
that was not measured. A clean fix whose receiver stated no accuracy has STATUS `ASSUMED_STD`.
A FIELD row has STATUS `AZIMUTH_ONLY` if it comes from a set declination, with no strength or dip.
"""

from __future__ import annotations

import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError

# Kinds are plain integers, since kernels compare them for every row.
IMU, MAG, FIX, VELOCITY, HEADING, WHEEL, EXTERNAL, SET_POSE, ORIGIN, FIELD = range(10)
SENSOR_NAMES = ("imu", "mag", "gnss", "velocity", "heading", "wheel", "external", "set_pose")

# The first column of each block.
KIND = 0
TIME = 1  # clean rows only: seconds from the start of the run
VECTOR = GYRO = YAW = 2
STD = ACCEL = 5
LEVER = 8  # from the IMU to the point that was measured; for an IMU row, to base_link's origin
STATUS = 11
QUATERNION = 12  # w, x, y, z
DT = 12  # the interval, ending at TIME, that an IMU sample is integrated over
RESOLUTION = 12  # of a fix: the step in metres to which it was rounded, or 0
GAP = 13  # seconds before that interval of which the IMU said nothing
CLIPPED = 14  # 1 if the sample hit the end of the sensor's range, else 0
GYRO_CLIPPED = 17  # 1 if it was the gyro that did
LACKS = 15  # of an IMU row: 0, ACCELEROMETER or BOTH; what it lacks reads as at a level rest
YAW_STD = 16
SOURCE = 16  # of a raw row that stands in for `imu`'s: the kind that it came from, or NOBODY
TWIST = 17  # linear velocity in the child frame
PLANAR_POSE = 17  # x, y and yaw by the wheels, in a frame of their own
WIDTH = 20

TALLY = -2  # as a kind: a row that is only counted, for its SOURCE
NOBODY = -1
NO_READING = -2.0  # as the STATUS of a raw IMU row: it only gives the time, and in DT the period
ACCELEROMETER, BOTH = 1, 2
ASSUMED_STD = -10.0
AZIMUTH_ONLY = -11.0
UNKNOWN = (np.nan, np.nan, np.nan)


def kind_of(name: str) -> int:
    """The id of the sensor of this name, whichever others the robot has."""
    if name in SENSOR_NAMES:
        return SENSOR_NAMES.index(name)
    return FIELD + 1 + zlib.crc32(name.encode()) % 1_000_000


@dataclass(frozen=True)
class Samples:
    """Raw samples in their order of arrival. Stamps are integers, so that no precision is lost.

    Each constructor takes one sample, or an array of stamps with a row of values for each.
    """

    stamp_ns: IntArray
    rows: Array

    def __len__(self) -> int:
        return len(self.stamp_ns)

    def __getitem__(self, index: slice | np.ndarray) -> Samples:
        return Samples(self.stamp_ns[index], self.rows[index])

    @classmethod
    def of(
        cls, kind: int, stamp_ns: ArrayLike, blocks: dict[tuple[int, int], ArrayLike]
    ) -> Samples:
        """Samples of one kind; `blocks` maps (first column, width) to values."""
        stamps = np.atleast_1d(stamp_ns)
        if stamps.dtype.kind == "f" and np.any(stamps % 1.0 != 0.0):
            raise FusionError("Stamps are whole nanoseconds. For seconds, pass round(t * 1e9).")
        stamps = stamps.astype(np.int64, copy=False)
        rows = np.full((len(stamps), WIDTH), np.nan)
        rows[:, KIND] = kind
        for (first, width), values in blocks.items():
            rows[:, first : first + width] = np.reshape(values, (-1, width))
        return cls(stamps, rows)

    @classmethod
    def imu(cls, stamp_ns: ArrayLike, gyro: ArrayLike, accel: ArrayLike) -> Samples:
        """Angular rate in rad/s and specific force in m/s², in the IMU's axes."""
        return cls.of(IMU, stamp_ns, {(GYRO, 3): gyro, (ACCEL, 3): accel, (STATUS, 1): 0})

    @classmethod
    def mag(cls, stamp_ns: ArrayLike, field: ArrayLike) -> Samples:
        """The magnetic field in tesla."""
        return cls.of(MAG, stamp_ns, {(VECTOR, 3): field})

    @classmethod
    def fix(
        cls,
        stamp_ns: ArrayLike,
        lat_lon_alt: ArrayLike,
        std: ArrayLike = UNKNOWN,
        status: ArrayLike = 0,
    ) -> Samples:
        """Degrees and metres above the ellipsoid; `std` in ENU; `status` as in NavSatStatus."""
        return cls.of(FIX, stamp_ns, {(VECTOR, 3): lat_lon_alt, (STD, 3): std, (STATUS, 1): status})

    @classmethod
    def velocity(cls, stamp_ns: ArrayLike, enu: ArrayLike, std: ArrayLike = UNKNOWN) -> Samples:
        """The antenna's velocity in m/s."""
        return cls.of(VELOCITY, stamp_ns, {(VECTOR, 3): enu, (STD, 3): std})

    @classmethod
    def heading(cls, stamp_ns: ArrayLike, wxyz: ArrayLike, std: ArrayLike = np.nan) -> Samples:
        """The orientation from a dual-antenna receiver, of which only the yaw is used."""
        return cls.of(HEADING, stamp_ns, {(QUATERNION, 4): wxyz, (YAW_STD, 1): std})

    @classmethod
    def wheel(
        cls,
        stamp_ns: ArrayLike,
        twist: ArrayLike,
        std: ArrayLike = UNKNOWN,
        pose: ArrayLike = UNKNOWN,
    ) -> Samples:
        """Forward speed, leftward speed and yaw rate of base_link; the last two may be NaN.

        `pose` is x, y and yaw. Its changes stand in for a twist that is left zero or NaN.
        """
        return cls.of(WHEEL, stamp_ns, {(VECTOR, 3): twist, (STD, 3): std, (PLANAR_POSE, 3): pose})

    @classmethod
    def pose(
        cls,
        kind: int,
        stamp_ns: ArrayLike,
        position: ArrayLike,
        wxyz: ArrayLike,
        std: ArrayLike = UNKNOWN,
        yaw_std: ArrayLike = np.nan,
        twist: ArrayLike = UNKNOWN,
    ) -> Samples:
        """A pose of kind EXTERNAL or SET_POSE."""
        blocks = {(VECTOR, 3): position, (STD, 3): std, (QUATERNION, 4): wxyz}
        return cls.of(kind, stamp_ns, blocks | {(YAW_STD, 1): yaw_std, (TWIST, 3): twist})

    @classmethod
    def concatenate(cls, parts: Sequence[Samples]) -> Samples:
        return cls(
            np.concatenate([part.stamp_ns for part in parts]),
            np.concatenate([part.rows for part in parts]),
        )

    @classmethod
    def merge(cls, parts: Sequence[Samples]) -> Samples:
        """All the samples in order of stamp; at equal stamps the IMU's comes last."""
        whole = cls.concatenate(parts)
        return whole[np.lexsort((whole.rows[:, KIND] == IMU, whole.stamp_ns))]


@dataclass(frozen=True)
class SensorFrame:
    """The frame that a kind of sample is given in. It comes before the first such sample."""

    kind: int
    frame_id: str


@dataclass(frozen=True)
class StaticTransform:
    """The pose of `child` in `parent`, as on /tf_static."""

    parent: str
    child: str
    position: tuple[float, float, float]
    wxyz: tuple[float, float, float, float]


Input = Samples | SensorFrame | StaticTransform
