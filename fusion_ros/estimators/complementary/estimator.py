"""The complementary filter as an `Estimator`."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.track import Track
from fusion_ros.estimators.attitude import compass, iron, statuses, two_way
from fusion_ros.estimators.attitude.settings import AttitudeSettings
from fusion_ros.estimators.attitude.state import for_kernels
from fusion_ros.estimators.complementary import (
    bias,
    blend,
    channel,
    heading,
    motion,
    places,
    smoother,
    steps,
    strapdown,
    tilt,
)
from fusion_ros.geometry.level import STANDARD_GRAVITY

_NEVER = (
    *(compass.LAST_TIME, heading.LED_TIME, heading.COMPASS_TIME, motion.LAST_TIME),
    *(blend.AIDED_TIME, blend.PLACED_TIME, places.FIX_TIME, places.SEEN_TIME),
)
_NOT_FAILING = (
    *(places.FIX_FAILING, places.VELOCITY_FAILING),
    *(motion.WHEEL_FAILING, motion.ODOMETRY_FAILING),
)


class Complementary:
    """Attitude from an IMU and, where there are fixes, position and velocity too."""

    def __init__(self, settings: AttitudeSettings) -> None:
        self._x = for_kernels(_first_state(settings))
        self._z = for_kernels(np.zeros(channel.SIZE, complex))
        self._loop, self._iron = tilt.new_loop(self._x), iron.new_belief()

    def run(self, rows: Array) -> Track:
        return self._run(rows, track.WIDTH)

    def smooth(self, rows: Array) -> Iterator[Track]:
        first = np.array(self._x)

        def turn_round() -> two_way.Pass:
            x = first.copy()
            bias.carry_back(x, np.array(self._x))
            tilt.carry_back(self._loop)
            self._iron = iron.new_belief()
            x[heading.FULL_BIAS : heading.FULL_BIAS + 3] = x[bias.FULL : bias.FULL + 3]
            self._x, self._z = for_kernels(x), for_kernels(np.zeros(channel.SIZE, complex))
            return lambda piece: self._run(piece, steps.WIDE)

        return two_way.smooth(rows, self.run, turn_round, smoother.combine)

    def learned(self) -> dict[str, float]:
        x, found = self._x, {}
        if x[compass.LEARNED_S] > 0.0:
            found = iron.learned(x) | {"compass_deviation_rad": float(x[heading.DEVIATION])}
        if x[blend.LOCATED]:
            found["gnss_excess_noise_m"] = math.sqrt(x[places.EXCESS])
        return found

    def _run(self, rows: Array, width: int) -> Track:
        out, table = np.empty((len(rows), width)), statuses.new_table(len(rows) + 1)
        out[:, track.ODOM_POSITION : track.WIDTH] = np.nan
        count = steps.run(self._x, self._z, self._loop, self._iron, for_kernels(rows), out, table)
        return Track(out[:count], statuses.read(table))


def _first_state(settings: AttitudeSettings) -> Array:
    own, x = settings.complementary, np.zeros(steps.END)
    x[list(_NEVER)], x[list(_NOT_FAILING)] = -math.inf, math.inf
    x[steps.EARLY_FIELD] = x[blend.ORIGIN] = math.nan
    x[strapdown.ATTITUDE] = x[blend.FROM_ANCHOR] = 1.0
    x[blend.GRAVITY] = STANDARD_GRAVITY
    x[heading.ALPHA] = own.alpha if own.form == "classic" else math.nan
    x[heading.TIME_CONSTANT] = own.heading_time_constant
    x[tilt.TIME_CONSTANT], x[tilt.GYRO_NOISE] = own.tilt_time_constant, settings.imu.gyro_noise
    x[motion.USE_COURSE], x[motion.LEAST_SPEED] = own.use_course, own.course_min_speed
    x[motion.WHEELED] = settings.platform == "wheeled"
    x[steps.EXTERNAL_IS_POSE] = settings.external.mode == "pose"
    bias.start(x, own.learn_bias and own.form != "classic", settings.imu.gyro_bias_walk)
    iron.start(x)
    return x
