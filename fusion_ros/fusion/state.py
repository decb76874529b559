"""The state of all the checks, as one record."""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.fusion.calibration import Calibration
from fusion_ros.fusion.checks.alarms import Alarms
from fusion_ros.fusion.checks.clipping import Clipping
from fusion_ros.fusion.checks.clocks import Clocks
from fusion_ros.fusion.checks.degrees import Degrees
from fusion_ros.fusion.checks.field import Field
from fusion_ros.fusion.checks.fixes import Fixes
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
from fusion_ros.fusion.record import block
from fusion_ros.fusion.waiting import Waiting


class State:
    calibration: Calibration
    place: Place
    waiting: Waiting
    alarms: Alarms
    tally: Tally

    stamps: Stamps
    pace: Pace
    clocks: Clocks
    gravity: Gravity
    motion: Motion
    degrees: Degrees
    spikes: Spikes
    clipping: Clipping
    upright: Upright
    turns: Turns
    twist: Twist
    field: Field
    fixes: Fixes
    frozen: Frozen

    # As the sensors gave them last.
    raw_gyro: Array = block(3)
    raw_accel: Array = block(3)
    raw_velocity: Array = block(3)
    has_aside: bool = False  # samples have been set aside since the IMU's last good stamp
