"""The state of the intake, as kernels read it: one record for the run, and one for each sensor."""

from __future__ import annotations

import math
from collections.abc import Sequence

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline
from fusion_ros.core.record import block
from fusion_ros.core.samples import SET_POSE
from fusion_ros.fusion.checks.alarms import Alarms
from fusion_ros.fusion.checks.clipping import Clipping
from fusion_ros.fusion.checks.clocks import Clock
from fusion_ros.fusion.checks.degrees import Degrees
from fusion_ros.fusion.checks.frozen import Frozen
from fusion_ros.fusion.checks.gravity import Gravity
from fusion_ros.fusion.checks.motion import Motion
from fusion_ros.fusion.checks.pace import Pace
from fusion_ros.fusion.checks.spikes import Spikes
from fusion_ros.fusion.checks.stamps import Stamps
from fusion_ros.fusion.checks.tally import Tally
from fusion_ros.fusion.checks.turns import Turns
from fusion_ros.fusion.checks.twist import Twist
from fusion_ros.fusion.checks.upright import Upright
from fusion_ros.fusion.place import Place

CAPACITY = 4096  # of measurements that wait


class Calibration:
    constant_dt: float = 0.0
    # Matrices, row by row, from what the IMU gives to SI units in base_link's axes.
    gyro: Array = block(9)
    accel: Array = block(9)
    gyro_scale: Array = block(3)
    accel_scale: Array = block(3)
    bias: Array = block(6)  # as the settings give it, in base_link's axes
    needs_both: bool = False  # the filter can't do with a gyro alone
    is_gyro_alone: bool = False  # by the settings
    base_lever: Array = block(3)  # from the IMU to base_link's origin
    origin_position: Array = block(3)  # the origin's pose in `map`
    origin_wxyz: Array = block(4)


class Waiting:
    """A ring. Its rows are in a table of their own; `slots` orders them."""

    first: int = 0
    size: int = 0
    slots: IntArray = block(CAPACITY, 0)
    stamps: IntArray = block(CAPACITY, 0)
    rewound: float = -1e9


class State:
    calibration: Calibration
    place: Place
    waiting: Waiting

    stamps: Stamps
    pace: Pace
    gravity: Gravity
    motion: Motion
    degrees: Degrees
    spikes: Spikes
    clipping: Clipping
    upright: Upright

    # As the IMU gave them last.
    raw_gyro: Array = block(3)
    raw_accel: Array = block(3)
    has_company: bool = False  # a sensor that shows motion has been heard, beside the IMU
    is_ticking: bool = False  # the last IMU row only gave the time
    tick_s: float = 0.0  # the longest that the next is then expected to take
    has_aside: bool = False  # samples have been set aside since the IMU's last good stamp


TRAITS = ("magnetic", "geodetic", "in_map", "rolling", "odometer", "by_hand", "needs_sky", "slow")


class Channel:
    """One sensor. The IMU's is the first."""

    kind: int = 0
    offset_ns: int = 0
    lever: Array = block(3)  # from the IMU to the point that it measures
    owner: int = -1  # for a receiver's velocity, the index of the channel of its fixes

    # `TRAITS`, as `Sensor` explains them.
    magnetic: bool = False
    geodetic: bool = False
    in_map: bool = False
    rolling: bool = False
    odometer: bool = False
    by_hand: bool = False
    needs_sky: bool = False
    slow: bool = False

    tally: Tally
    alarms: Alarms
    clock: Clock
    frozen: Frozen
    turns: Turns
    twist: Twist
    last_vector: Array = block(3)  # of a receiver's velocity
    altitude: float = math.nan  # the last that a receiver gave


@inline
def channel_of(channels: Sequence[Channel], kind: int) -> Channel:
    index = min(kind, SET_POSE)  # the standard sensors stand at their kinds
    while channels[index].kind != kind:
        index += 1
    return channels[index]
