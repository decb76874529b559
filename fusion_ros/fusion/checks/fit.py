"""How well one sensor has lately agreed with the estimate, by its measurement statuses.

The filter learns noise and inflates its covariance until almost anything passes its gates. So the
innovations are held here against the accuracy that the sensor states.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from fusion_ros.core.track import MeasurementStatus, Outcome

TRAVEL, HEIGHT, TURN, TILT = "motion", "height", "turning", "tilt"
_SUBJECTS = dict.fromkeys(("z", "vu"), HEIGHT) | dict.fromkeys(("yaw", "yaw_rate"), TURN)
_SUBJECTS |= dict.fromkeys(("roll", "pitch"), TILT)

# How long an outcome must outweigh acceptance before it is a fault and not a passing event.
PERSISTENT_S = {
    Outcome.OUTLIER: 5.0,
    Outcome.RESET: 15.0,
    Outcome.DISTURBED: 20.0,  # passing steel is no fault; a magnet trips the check sooner
    Outcome.DISAGREES: 5.0,
    Outcome.WRONG_SIGN: 2.0,  # wheels that brake hard on grass turn backwards for less
    Outcome.WRONG_FRAME: 0.5,
}
RESET_WEIGHT_S = 10.0
KEPT = 64  # statuses, for the parity checks
MEMORY_S, LONG_MEMORY_S = 5.0, 15.0
# In standard deviations of the innovation. Real sensors state too good an accuracy, by up to three.
MOST_MEAN, MOST_LONG_MEAN, MOST_RMS, CLIP, USUAL = 2.2, 1.2, 3.5, 6.0, 3.0
FITTING = 0.5  # a misfit below this is none
LEAP = 8.0  # from one sample to the next, which the IMU would have felt


@dataclass
class _Row:
    """Fading means of one row's innovations, in standard deviations."""

    subject: str
    last: float = 0.0
    mean: float = 0.0
    long_mean: float = 0.0
    square: float = 0.0

    def add(self, size: float, seconds: float) -> None:
        most = USUAL if abs(self.last) < USUAL else CLIP  # a lone spike is the gate's business
        self.last, size = size, min(max(size, -most), most)
        self.mean += (size - self.mean) * seconds / MEMORY_S
        self.square += (size**2 - self.square) * seconds / MEMORY_S
        self.long_mean += (min(max(size, -USUAL), USUAL) - self.long_mean) * seconds / LONG_MEMORY_S

    def misfit(self) -> float:
        lasting = min(abs(self.long_mean), abs(self.mean)) / MOST_LONG_MEAN
        return max(abs(self.mean) / MOST_MEAN, lasting, self.square / MOST_RMS**2)


class Fit:
    def __init__(self, quantities: Sequence[str]) -> None:
        self.time = self.used_at = self.reset_at = -math.inf
        self.interval_s = math.inf  # before the last status
        self.tested_at: dict[str, float] = {}  # by subject
        self.lasting: set[Outcome] = set()
        self.misfit = 0.0  # of the worst row; above 1 it is biased or scatters
        self.subject = TRAVEL  # of that row
        self.is_biased = False
        self.fitted_at = 0.0  # when it last had no trouble at all
        self.leapt_at = -math.inf
        self.changed_at, self.is_blank = -math.inf, True  # blank: every reading has been zero
        self.tested: deque[MeasurementStatus] = deque(maxlen=KEPT)
        self._doubt_s: dict[Outcome, float] = {}
        self._rows = [_Row(_SUBJECTS.get(name, TRAVEL)) for name in quantities]
        self._reading: list[float] = []
        self._is_following = True  # else the estimate may have moved since the last innovation

    @property
    def held_s(self) -> float:
        """For how long a reading other than zero has stayed the same."""
        return self.time - self.changed_at if any(self._reading) else 0.0

    @property
    def has_leapt(self) -> bool:
        """Whether its trouble began with a leap, which no error of the estimate can feign."""
        return self.leapt_at > self.fitted_at - 0.5 * MEMORY_S

    def since(self, time: float) -> Iterator[MeasurementStatus]:
        """The tested statuses after this time, but for any that came out of order."""
        for status in self.tested:
            if status.time > time:
                time = status.time
                yield status

    def take(self, status: MeasurementStatus) -> None:
        self.interval_s, self.time = abs(status.time - self.time), status.time
        seconds = min(self.interval_s, 1.0)
        if status.outcome <= Outcome.RESET:
            self.used_at = self.time
        if status.outcome == Outcome.RESET:
            self.reset_at = self.time
        if status.outcome or self._doubt_s:
            self._weigh(Outcome(status.outcome), seconds)
        reading = [value for value in status.reading if value == value]
        if reading != self._reading:
            self._reading, self.changed_at = reading, self.time
        self.is_blank &= bool(reading) and not any(reading)
        if status.outcome != Outcome.UNUSED:
            self._follow(status, seconds)
        else:
            self._is_following = False
        if self.misfit < FITTING and not self._doubt_s:
            self.fitted_at = self.time

    def _follow(self, status: MeasurementStatus, seconds: float) -> None:
        may_leap, self._is_following = self._is_following and self.misfit < FITTING, True
        if status.stds:
            self.tested.append(status)
        for index, row in enumerate(self._rows):
            std, size = status.stds[index] if index < len(status.stds) else math.inf, 0.0
            if 0.0 < std < math.inf and math.isfinite(status.innovation[index]):
                size, self.tested_at[row.subject] = status.innovation[index] / std, self.time
            if abs(row.last) < USUAL and abs(size) > LEAP and may_leap:
                self.leapt_at = self.time
            row.add(size, seconds)
        worst = max(self._rows, key=_Row.misfit)
        self.misfit, self.subject = worst.misfit(), worst.subject
        self.is_biased = worst.mean**2 > 0.25 * worst.square

    def _weigh(self, outcome: Outcome, seconds: float) -> None:
        doubt_s = self._doubt_s
        if outcome == Outcome.ACCEPTED:
            for doubted in list(doubt_s):
                doubt_s[doubted] -= 0.2 * seconds if doubted == Outcome.RESET else seconds
                if doubt_s[doubted] <= 0.0:
                    del doubt_s[doubted]
                    self.lasting.discard(doubted)
        elif outcome in PERSISTENT_S:
            limit = PERSISTENT_S[outcome]
            doubt = doubt_s.get(outcome, 0.0)
            doubt += RESET_WEIGHT_S if outcome == Outcome.RESET else min(seconds, 0.5 * limit)
            doubt_s[outcome] = min(doubt, 1.01 * limit)
            if doubt > limit:
                self.lasting.add(outcome)
