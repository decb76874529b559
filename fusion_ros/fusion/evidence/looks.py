"""What the estimate and the IMU's readings show, at one look a second."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.core.arrays import Array
from fusion_ros.geometry.spatial import yaw_of

HEADING_KNOWN_STD = 0.5  # rad
NOISY_LOOKS, FROZEN_LOOKS = 3, 2
LEAST_SPIN, SPIN_STEADINESS = 0.005, 0.1  # rad/s, and the share of it by which it may vary
SETTLED_S, BIAS_MEMORY_S = 10, 20.0
MOVED_M, MOVED_STDS = 1.0, 4.0
FAST = 6.0  # m/s; more than a current carries a boat, or a robot backs at
ASKEW_M, ASKEW_ANGLE = 150.0, math.radians(45.0)
LEAST_DRAG = 0.05  # per second; a multicopter's is 0.2 to 0.5


class Look(NamedTuple):
    time: float
    estimate: list[float]
    imu: Array  # the clean rows since the look before, up to this one's
    is_whole: bool  # the IMU had no gap in them, lacked nothing, and was not clipped

    @property
    def gyro_bias(self) -> list[float]:
        bias = self.estimate[track.GYRO_BIAS : track.GYRO_BIAS + 3]
        return bias if math.isfinite(sum(bias)) else [0.0] * 3

    @property
    def yaw(self) -> float:
        w, x, y, z = self.estimate[track.QUATERNION : track.QUATERNION + 4]
        return yaw_of((w, x, y, z))


class Looks:
    """Picks the first estimate of each second, however the rows are split among calls."""

    def __init__(self) -> None:
        self._due = -math.inf
        self._unseen: list[Array] = []

    def pick(self, estimates: Array, clean: Array) -> Iterator[Look]:
        if not len(estimates):
            return
        self._unseen.append(clean.copy())
        if estimates.item(-1, track.TIME) < self._due:
            return
        rows, times = np.concatenate(self._unseen), estimates[:, track.TIME]
        imu, seen = rows[rows[:, samples.KIND] == samples.IMU], 0
        while (index := int(times.searchsorted(self._due))) < len(times):
            time, end = times.item(index), len(imu) - len(times) + index + 1
            self._due = math.floor(time) + 1.0
            flaws = imu[seen:end, samples.GAP : samples.LACKS + 1] > 0.0
            yield Look(time, estimates[index].tolist(), imu[seen:end], not flaws.any())
            seen = end
        self._unseen = [imu[seen:]]


class Progress:
    """What the looks add up to."""

    def __init__(self) -> None:
        self.seconds = 0
        self.frozen_s = self.absent_s = 0  # of the IMU
        self.unaided_s = math.inf
        self.has_imu = self.has_heading = self.has_moved = False
        self.searched_s = 0  # for the heading, since the robot moved
        self.spun, self.spun_s = 0.0, 0  # on the spot, at one rate, ever since the start
        self.was_absent_s = 0  # at the look before
        self.bias_shift = 0.0  # rad/s, of the gyro's learned bias from what it has lately been
        self._usual_bias = [0.0] * 3
        self._readings: list[float] = []
        self._noisy = 0
        self._first_place: list[float] | None = None
        self._yaw: float | None = None
        self._may_spin = True
        # Sums over the looks at speed: of the speed, the velocity in the body's axes, and the drag.
        self._fast_m, self._way, self._drag = 0.0, 0j, 0.0

    @property
    def askew(self) -> float:
        """The one direction other than forwards in which base_link has always sped, or else zero.

        A multicopter may do that, but it feels its rotors' drag.
        """
        is_steady = abs(self._way) > max(ASKEW_M, 0.8 * self._fast_m)
        is_coasting = self._drag < LEAST_DRAG * self._fast_m
        angle = cmath.phase(self._way)
        return angle if is_steady and is_coasting and abs(angle) > ASKEW_ANGLE else 0.0

    def take(self, look: Look) -> None:
        row = look.estimate
        self.seconds += 1
        self._follow_imu(look.imu[-1].tolist())
        self._follow_spin(look)
        shift = [now - usual for now, usual in zip(look.gyro_bias, self._usual_bias, strict=True)]
        is_settled = self.seconds > SETTLED_S
        kept = 1.0 - 1.0 / BIAS_MEMORY_S if is_settled else 0.0
        self._usual_bias = [now - kept * it for now, it in zip(look.gyro_bias, shift, strict=True)]
        self.bias_shift = math.hypot(*shift) * is_settled
        self.unaided_s = row[track.UNAIDED_S]
        self.has_heading = row[track.ATTITUDE_COV + 5] <= HEADING_KNOWN_STD**2
        if self.unaided_s < math.inf:
            place = row[track.POSITION : track.POSITION + 2]
            self._first_place = self._first_place or place
            std = math.sqrt(abs(row[track.POSITION_COV] + row[track.POSITION_COV + 3]))
            self.has_moved |= math.dist(place, self._first_place) > MOVED_M + MOVED_STDS * std
        self.searched_s = 0 if self.has_heading else self.searched_s + self.has_moved
        velocity = complex(*row[track.VELOCITY : track.VELOCITY + 2])
        if self.has_heading and self.has_imu and (speed := abs(velocity)) > FAST:
            way = velocity * cmath.exp(-1j * look.yaw)
            self._fast_m, self._way = self._fast_m + speed, self._way + way
            self._drag -= (row[track.ACCEL] * way.real + row[track.ACCEL + 1] * way.imag) / speed

    def _follow_imu(self, row: list[float]) -> None:
        """A real sensor's noise never stops; a simulator's may never have begun."""
        is_absent = row[samples.LACKS] == samples.BOTH
        self.has_imu, self.was_absent_s = not is_absent, self.absent_s
        self.absent_s = self.absent_s + 1 if is_absent and self._readings else 0
        if is_absent:
            self.frozen_s = 0
            return
        readings, before = row[samples.GYRO : samples.ACCEL + 3], self._readings
        self._readings = readings
        if readings == before:
            self.frozen_s += self._noisy >= NOISY_LOOKS
            return
        steps = [abs(now - then) for now, then in zip(readings, before, strict=False)]
        self._noisy = self._noisy + 1 if sum(step > 1e-6 for step in steps) >= 5 else 0
        self.frozen_s = 0

    def _follow_spin(self, look: Look) -> None:
        if not self._may_spin:
            return
        before, self._yaw = self._yaw, look.yaw
        if before is None:
            return
        turn = math.remainder(self._yaw - before, math.tau)
        usual = self.spun / self.spun_s if self.spun_s else turn
        is_steady = abs(turn) > LEAST_SPIN and abs(turn - usual) < SPIN_STEADINESS * abs(usual)
        self._may_spin = is_steady and not self.has_moved
        self.spun, self.spun_s = (self.spun + turn, self.spun_s + 1) if self._may_spin else (0.0, 0)
