"""Whether a source of position goes the way that a source of velocity adds up to.

It is a parity check, with no filter between the two. A level vector is x + iy, so a complex gain
is a scale and a turn.
"""

from __future__ import annotations

import cmath
import math
from collections import deque

import numpy as np

from fusion_ros.core import samples, track
from fusion_ros.fusion.evidence.felt import DELAY_S, LEVER_M, MOST_SCALE
from fusion_ros.fusion.evidence.fit import Fit
from fusion_ros.fusion.evidence.looks import Look

TRACK_S, LEAST_POINTS = 24, 8
SILENT_S, LEAP_S = 2.5, 3.0
# The reckoning's errors, in metres and as a share of the way. Samples of a velocity miss a sway.
ROLLING_ERRORS, SAMPLING_ERRORS = (0.07, 0.03), (0.25, 0.01)
MOUNTING_STD, LEAST_ANGLE = 0.05, math.radians(15.0)
MOST_GAP = 2.7  # the median, in sigmas; real receivers reach 2.3
HELD_M = 3.0  # more than the step of rounded coordinates, or of a localiser's updates


class Reckoning:
    """What a source of velocity adds up to. The gyro steers one that is in the body's axes."""

    def __init__(self, is_rolling: bool) -> None:
        self.is_rolling, self.is_whole = is_rolling, False
        self.place, self.velocity, self.facing = 0j, 0j, 1 + 0j  # at the last look
        self._time, self._reading = -math.inf, 0j  # the last
        self._ahead = 0j  # the way from that to the look

    def take(self, look: Look, fit: Fit) -> None:
        way, was_heard = -self._ahead, look.time - self._time < SILENT_S
        for status in fit.since(self._time):
            reading = complex(*status.reading[:2])
            way += (reading + self._reading) / 2.0 * min(status.time - self._time, SILENT_S)
            self._time, self._reading = status.time, reading
        self._ahead = self._reading * min(look.time - self._time, SILENT_S)
        rates, dt = look.imu[:, samples.GYRO + 2] - look.gyro_bias[2], look.imu[:, samples.DT]
        half_turn = cmath.exp(0.5j * float(rates @ dt))
        midway, self.facing = self.facing * half_turn, self.facing * half_turn**2
        self.place += (way + self._ahead) * (midway if self.is_rolling else 1.0)
        self.velocity = self._reading * (self.facing if self.is_rolling else 1.0)
        self.is_whole = was_heard and look.is_whole


class Tracks:
    def __init__(self, reckoning: Reckoning, has_north: bool) -> None:
        self.cause, self.figure = "", 0.0  # of the dispute that stands, if one does
        self.gain: complex | None = None  # that lays the reckoning on the track, if any does
        self._reckoning, self._has_north = reckoning, has_north
        self._points: deque[tuple[complex, ...]] = deque(maxlen=TRACK_S)

    def take(self, look: Look, placing: Fit) -> None:
        """A position that leaps begins a new track, since that may be a loop closure."""
        status, by = placing.tested[-1], self._reckoning
        age_s, place = look.time - status.time, complex(*status.reading[:2])
        variance = status.stds[0] * status.stds[1]
        is_usable = cmath.isfinite(place + variance) and look.time - placing.leapt_at > LEAP_S
        if by.is_whole and is_usable and age_s < SILENT_S:
            reckoned = by.place - by.velocity * age_s
            self._points.append((place, variance + 1e-6, reckoned, by.velocity, by.facing))
        else:
            self._points.clear()

    def compare(self, look: Look, lever_m: float) -> None:
        self.cause, self.figure, self.gain = "", 0.0, None
        if len(self._points) < LEAST_POINTS:
            return
        table, is_rolling = np.array(self._points).T, self._reckoning.is_rolling
        held, variance = table[2, table[0] == table[0, -1]], table[1].real.copy()
        table -= (table @ (1.0 / variance) / (1.0 / variance).sum())[:, None]
        place, _, reckoned, velocity, facing = table
        least_m, share = ROLLING_ERRORS if is_rolling else SAMPLING_ERRORS
        spread = np.vdot(reckoned, reckoned).real / len(reckoned)
        stds = np.sqrt(2.0 * variance + least_m**2 + share**2 * spread)

        # Take out what a lever arm or a delay explains. Errors last, so all points count as one.
        turn, turn_std = self._turn(look)
        X = np.array([place, turn * reckoned]) / stds
        nuisances = np.array([(LEVER_M + lever_m) * facing, DELAY_S * velocity])
        nuisances /= stds * math.sqrt(len(stds))
        normal = np.eye(2) + nuisances.conj() @ nuisances.T
        left = X - np.linalg.solve(normal, nuisances.conj() @ X.T).T @ nuisances

        gain = complex(np.vdot(X[1], left[0]) / max(np.vdot(X[1], left[1]).real, 1e-9))
        (scale, angle), most = cmath.polar(gain), MOST_SCALE if is_rolling else 1.0
        likely_angle = min(max(angle, -3.0 * turn_std), 3.0 * turn_std)
        likely = cmath.rect(min(max(scale, 1.0 / most), most), likely_angle)
        gaps = np.abs(left[0] - np.outer((gain, likely), left[1]))
        least_gap, likely_gap = np.sort(gaps)[:, len(stds) // 2].tolist()
        self.gain = gain if least_gap < 1.0 else None
        is_rigid = self.gain is not None and 1.0 / MOST_SCALE < scale < MOST_SCALE
        if abs(held[-1] - held[0]) > HELD_M:
            self.cause = "held"
        elif likely_gap > MOST_GAP and is_rigid and abs(angle) > LEAST_ANGLE:
            self.cause, self.figure = "turned", math.degrees(angle)
        elif likely_gap > MOST_GAP:
            self.cause = "apart"

    def _turn(self, look: Look) -> tuple[complex, float]:
        """From the reckoning's axes to the position's, and one sigma of that angle."""
        if not self._has_north:
            return 1.0, math.inf
        if not self._reckoning.is_rolling:
            return 1.0, 0.0
        variance = look.estimate[track.ATTITUDE_COV + 5] + MOUNTING_STD**2
        return cmath.exp(1j * look.yaw) / self._reckoning.facing, math.sqrt(variance)
