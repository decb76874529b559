"""How well one sensor has lately agreed with the estimate, by its measurement statuses.

The filter learns noise and inflates its covariance until almost anything passes its gates. So the
innovations are held here against the accuracy that the sensor states.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import takewhile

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
_RESET, _UNUSED = Outcome.RESET, Outcome.UNUSED  # an enum is slow to look up
LATEST_S = 1.0  # by which a status may be out of order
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

    def add(self, size: float, seconds: float) -> float:
        """Returns the misfit: above 1 the innovations are biased, or scatter."""
        last, self.last, usual = self.last, size, size
        if abs(size) > USUAL:  # a lone spike is the gate's business
            usual = math.copysign(USUAL, size)
            size = usual if abs(last) < USUAL else min(max(size, -CLIP), CLIP)
        self.mean += (size - self.mean) * seconds / MEMORY_S
        self.square += (size * size - self.square) * seconds / MEMORY_S
        self.long_mean += (usual - self.long_mean) * seconds / LONG_MEMORY_S
        mean, long_mean = abs(self.mean), abs(self.long_mean)
        lasting = mean if mean < long_mean else long_mean
        return max(mean / MOST_MEAN, lasting / MOST_LONG_MEAN, self.square / MOST_RMS**2)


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
        self._reading: tuple[float, ...] = ()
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
        oldest = time - LATEST_S
        recent = [*takewhile(lambda it: it.time > oldest, reversed(self.tested))]
        for status in reversed(recent):
            if status.time > time:
                time = status.time
                yield status

    def take(self, status: MeasurementStatus) -> None:
        self.interval_s, self.time = abs(status.time - self.time), status.time
        seconds, outcome = self.interval_s if self.interval_s < 1.0 else 1.0, status.outcome
        if outcome <= _RESET:
            self.used_at = self.time
        if outcome == _RESET:
            self.reset_at = self.time
        if outcome or self._doubt_s:
            self._weigh(Outcome(outcome), seconds)
        reading = status.reading
        if math.isnan(sum(reading)):
            reading = tuple(value for value in reading if not math.isnan(value))
        if reading != self._reading:
            self._reading, self.changed_at = reading, self.time
        if self.is_blank:
            self.is_blank = bool(reading) and not any(reading)
        if outcome != _UNUSED:
            self._follow(status, seconds)
        else:
            self._is_following = False
        if self.misfit < FITTING and not self._doubt_s:
            self.fitted_at = self.time

    def _follow(self, status: MeasurementStatus, seconds: float) -> None:
        may_leap, self._is_following = self._is_following and self.misfit < FITTING, True
        if status.stds:
            self.tested.append(status)
        elif not self.tested:  # this estimator gives no sigmas
            return
        stds, worst, self.misfit = status.stds, self._rows[0], -1.0
        for index, row in enumerate(self._rows):
            std, size = stds[index] if index < len(stds) else math.inf, 0.0
            if 0.0 < std < math.inf and math.isfinite(status.innovation[index]):
                size, self.tested_at[row.subject] = status.innovation[index] / std, self.time
            if may_leap and abs(size) > LEAP and abs(row.last) < USUAL:
                self.leapt_at = self.time
            if (misfit := row.add(size, seconds)) > self.misfit:
                worst, self.misfit = row, misfit
        self.subject, self.is_biased = worst.subject, worst.mean**2 > 0.25 * worst.square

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
