"""What an estimator gives back: a row of estimates per IMU sample, a status per measurement."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple, Protocol

from fusion_ros.core.arrays import Array

# The first column of each block. Estimators write the IMU's own position, in the origin's ENU;
# `Fusion` turns that into base_link's, in `map`. Velocity, attitude and all covariances are in
# the level ENU axes at the robot. A covariance is its upper triangle: xx, xy, xz, yy, yz, zz.
TIME = 0
POSITION = 1  # NaN, with POSITION_COV, while it is not known
VELOCITY = 4  # NaN, with VELOCITY_COV, while it is not known
QUATERNION = 7  # w, x, y, z; body to world
RATE = 11  # body axes, bias removed
ACCEL = 14  # specific force in body axes, bias removed
GYRO_BIAS = 17
ACCEL_BIAS = 20
POSITION_COV = 23
VELOCITY_COV = 29
ATTITUDE_COV = 35  # about the world's axes
UNAIDED_S = 41  # since position was last aided by a fix or a pose; infinite if it never was
ODOM_POSITION = 42  # base_link as dead reckoned, in any level frame; NaN leaves that to `Fusion`
ODOM_QUATERNION = 45
WIDTH = 49

UNKNOWN_YAW_VARIANCE = 3.29  # that of a uniform angle, π²/3


class Outcome(IntEnum):
    """What became of a measurement."""

    ACCEPTED = 0
    RESET = 1  # accepted, and the estimate was moved onto it
    OUTLIER = 2  # too far from the prediction
    UNUSED = 3  # of no use to this estimator, or not yet
    DISTURBED = 4  # a magnetic field of the wrong strength or dip
    DISAGREES = 5  # a compass that contradicts the heading from motion
    WRONG_SIGN = 6  # a wheel speed that fits only when negated
    WRONG_FRAME = 7  # a wheel twist that fits only as a velocity in the odom frame


class Fault(NamedTuple):
    """What is wrong with a sensor, and the remedy.

    In `text`, `{topic}` and `{name}` stand for the sensor's, and `{imu}` for the IMU's topic.
    """

    key: str  # the user is told once for each sensor and key
    text: str
    level: str = "warning"  # with "error" the sensor is out of use for good


class MeasurementStatus(NamedTuple):
    """The record of one measurement, or of several samples that were averaged into one."""

    kind: int
    time: float  # that of the (last) sample
    outcome: Outcome
    test_ratio: float  # above 1 fails the gate; NaN if no test was made
    innovation: tuple[float, ...]  # measured minus predicted
    samples: int = 1
    fault: Fault | None = None  # that the estimator has found in the sensor, while it lasts
    stds: tuple[float, ...] = ()  # of the innovation, by the stated noise; infinite if unmeasured
    reading: tuple[float, ...] = ()  # the first three numbers of the sample


class Track(NamedTuple):
    rows: Array
    statuses: list[MeasurementStatus]


class Estimator(Protocol):
    """Turns clean sample rows into estimates. It is built from `Settings` alone.

    A measurement comes just before the first IMU row that is not older than it, or, if it arrived
    late by a few hundredths of a second, a little after. The first IMU row starts the estimate.

    Results don't depend on how the rows are split among calls, and all state can be pickled:
    that is how `Fusion` goes back in time for a late measurement.
    """

    def run(self, rows: Array) -> Track:
        """Take in `rows`, unchanged, and return one estimate for each IMU row."""

    def smooth(self, rows: Array) -> Iterator[Track]:
        """As `run` on a new estimator, for a whole log, in pieces; estimates use later rows too."""

    def learned(self) -> dict[str, float]:
        """What has been learned of the sensors, by a name that ends in its unit."""
