"""Whether the IMU feels the changes of velocity, and the turns, that the wheels give.

The filter bends its tilt, biases and noise until a wrong sensor fits. This parity check has no
filter between the two, so such a sensor keeps showing. A level vector is x + iy.
"""

from __future__ import annotations

import cmath
import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.fusion.evidence.fit import TURN, Fit
from fusion_ros.fusion.evidence.looks import Look
from fusion_ros.geometry.level import STANDARD_GRAVITY

SPAN_S, EVERY_S = 4, 2  # a cheap IMU keeps the velocity no longer
LEAST_READINGS, LEAST_IMU_HZ = 8, 10.0
MEMORY_S = 60.0

# One sigma of all else that parts the two.
LEVER_M, DELAY_S = 0.5, 0.1  # that the user has not set
GRAVITY_STD, TILTING_STD, BIAS_STD = 10.0, 0.02, 0.2  # m/s², m/s³, m/s²
SPEED_STD, SPEED_SHARE, SPEED_WALK = 0.02, 0.02, 0.04  # m/s, of the speed, m/s/√s

MANOEUVRE, LEAP = 8.0, 25.0  # the χ² of a change of velocity
LEAST_STEP, UNFELT = 0.3, 0.25  # m/s from one reading to the next, and the share that was felt
LATEST_S = 0.45
COHERENT = 0.7  # the squared correlation of one motion, seen twice; a slide has less
MOST_SCALE = 1.25  # as far as the filter mends the wheels' scale in silence
MOST_ANGLE = math.radians(30.0)
LEAST_VEER, VEER_S, CURVATURE = math.radians(1.5), 8, 0.03  # rad/s, and rad/m by unequal wheels
LEAST_TURN_SCALE = 0.67  # wheels skid, but can't turn the robot by much more than they roll
MOST_MISFIT, ALIKE = 4.0, 0.1  # for plain agreement: in variances, and as a share of a turn


class FeltMotion:
    def __init__(self) -> None:
        self.cause, self.figure = "", 0.0  # of the dispute that stands, if one does
        self.leapt_at = self.differed_at = -math.inf  # the latter: short of plain agreement
        self._sums = np.zeros((2, 2), complex)  # of `_products`, over the manoeuvres
        self._noise = 1.0  # a running median, in times the assumed variance
        self._imu_noise = deque([0.0], maxlen=5)  # each is an upper bound
        self._veered_s = 0
        self._has_felt = False  # a manoeuvre; a simulator's accelerometer may give only gravity

    def compare(self, looks: Sequence[Look], wheels: Fit, lever_m: float) -> None:
        """From the first of the looks to the last."""
        first, *later = looks
        imu, end = np.concatenate([look.imu for look in later]), later[-1].time
        readings = [(it.time, *it.reading) for it in wheels.tested if first.time < it.time <= end]
        readings.sort()
        is_covered = len(readings) >= LEAST_READINGS and len(imu) >= LEAST_IMU_HZ * SPAN_S
        is_covered = is_covered and readings[-2][0] - readings[1][0] > 0.4 * SPAN_S
        if not (is_covered and all(look.is_whole for look in later)):
            self.cause, self._veered_s, self.differed_at = "", 0, end
            return
        table, rates = np.array(readings), imu[:, samples.GYRO : samples.ACCEL] - first.gyro_bias
        times, (forward, left, turning) = table[1:-1, 0], _median_of_three(table[:, 1:]).T
        at = imu[:-1, samples.TIME].searchsorted(times)
        products = _products(imu, rates, at, forward + 1j * left, lever_m) / self._noise
        (felt, both), (_, rolled) = products.tolist()
        misfit = (felt + rolled - 2.0 * both).real / len(at)
        self._has_felt |= both.real > max(MANOEUVRE, 0.5 * rolled.real)
        self._learn(products, misfit, len(at))

        gyro, turned = rates[at[0] : at[-1] + 1, 2].mean(), (turning[1:] + turning[:-1]).mean() / 2
        has_turning = end - wheels.tested_at.get(TURN, -math.inf) < SPAN_S
        veer = _veer(gyro, turned, abs(forward.mean())) * has_turning
        self._veered_s = self._veered_s + EVERY_S if veer > LEAST_VEER else 0

        is_unfelt = rolled.real > LEAP and max(abs(both), felt.real) < UNFELT * rolled.real
        if is_unfelt and self._has_felt and _steps(times, forward):
            self.cause, self.leapt_at = "leap", end
        elif self._veered_s >= VEER_S:
            self.cause, self.figure = "veers", math.degrees(veer)
        else:
            self.cause, self.figure = self._misreading()
        is_alike = has_turning and abs(gyro - turned) < LEAST_VEER + ALIKE * abs(gyro)
        if self.cause or misfit > MOST_MISFIT or not is_alike:
            self.differed_at = end

    def scales(self) -> tuple[float, float]:
        """Bounds on the IMU's velocity over the wheels'.

        Noise in the wheels makes one regression too low, and noise in the IMU the other too high.
        """
        (felt, both), (_, rolled) = np.abs(self._sums).tolist()
        if both < MANOEUVRE:
            return 0.0, math.inf
        doubt = 2.0 / math.sqrt(rolled)
        return both / rolled - doubt, felt / both + doubt

    def _learn(self, products: Array, misfit: float, count: int) -> None:
        self._imu_noise.append(min(products[0, 0].real, count) * self._noise)
        self._sums *= 1.0 - EVERY_S / MEMORY_S
        if np.abs(products[1]).max() > MANOEUVRE:
            products[0, 0] -= min(self._imu_noise) / self._noise
            self._sums += products * (EVERY_S / SPAN_S)
        self._noise = max(self._noise * (1.2 if misfit > 1.0 else 1.0 / 1.2), 1.0)

    def _misreading(self) -> tuple[str, float]:
        (felt, both), (_, rolled) = np.abs(self._sums).tolist()
        (low, high), angle = self.scales(), cmath.phase(self._sums[1, 0])
        if low <= 0.0 or both**2 < COHERENT * felt * rolled:
            return "", 0.0
        if abs(angle) > MOST_ANGLE:
            return "felt_askew", math.degrees(angle)
        if low > MOST_SCALE or high < 1.0 / MOST_SCALE:
            return "felt_scale", math.sqrt(rolled / felt)
        return "", 0.0


def _products(imu: Array, rates: Array, at: IntArray, twists: Array, lever_m: float) -> Array:
    """XᴴC⁻¹X, where X has the velocity by the IMU and by the wheels, and C all else that parts
    them. Both are taken `at` these rows of the IMU, in axes that the gyro holds still."""
    dt = imu[:, samples.DT]
    facing = np.exp(1j * (rates[:, 2] * dt).cumsum())
    tilt = (facing * (rates[:, 0] + 1j * rates[:, 1]) * dt).cumsum()
    force = facing * (imu[:, samples.ACCEL] + 1j * imu[:, samples.ACCEL + 1])
    felt = ((force - 1j * STANDARD_GRAVITY * tilt) * dt).cumsum()
    rolled, t = twists * facing[at], imu[at, samples.TIME] - imu[at[0], samples.TIME]
    padded = np.concatenate([rolled[:1], rolled, rolled[-1:]])
    nuisances = np.array([
        np.full(len(t), 100.0),  # the velocity at the start
        GRAVITY_STD * t,
        TILTING_STD * t**2 / 2.0,
        BIAS_STD * (facing * dt).cumsum()[at],
        (LEVER_M + lever_m) * rates[at, 2] * facing[at],
        DELAY_S * (padded[2:] - padded[:-2]) * len(t) / (2.0 * SPAN_S),
    ])  # fmt: skip
    C = nuisances.T @ nuisances.conj() + SPEED_WALK**2 * np.minimum.outer(t, t)
    # Wheels that are late, or hold their reading, may not yet show a change that is under way.
    coming = np.abs(twists[t.searchsorted(t + LATEST_S).clip(max=len(t) - 1)] - twists) / 2.0
    C.flat[:: len(t) + 1] += SPEED_STD**2 + (SPEED_SHARE * np.abs(twists).max()) ** 2 + coming**2
    X = np.array([felt[at], rolled]).T
    return np.asarray(X.conj().T @ np.linalg.solve(C, X))


def _median_of_three(values: Array) -> Array:
    """It leaves a step, and takes out a lone spike."""
    before, now, after = values[:-2], values[1:-1], values[2:]
    return np.asarray(now.clip(np.minimum(before, after), np.maximum(before, after)))


def _steps(times: Array, speeds: Array) -> bool:
    """At once, and for good. Early in the span, the IMU may have felt it before late wheels."""
    changes = np.abs(np.diff(speeds))
    step = int(changes.argmax()) + 1
    lasting = abs(speeds[step:].mean() - speeds[:step].mean())
    is_inside = times[step - 1] - times[0] > LATEST_S and step < len(speeds) - 1
    *_, second, first = np.sort(changes)
    is_alone = first > 2.0 * second  # a held reading climbs a ramp by many steps
    return bool(is_inside and is_alone and min(first, lasting) > LEAST_STEP)


def _veer(gyro: float, wheels: float, speed: float) -> float:
    """How much of the gyro's rate no skidding explains."""
    most = wheels / LEAST_TURN_SCALE
    return max(gyro - max(most, 0.0), min(most, 0.0) - gyro) - CURVATURE * speed
