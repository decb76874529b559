"""What came from one sensor and what was dropped, and whether it sends nothing but NaN."""

from __future__ import annotations

from fusion_ros.core.arrays import IntArray
from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import COUNT as REASONS
from fusion_ros.core.reasons import INVALID
from fusion_ros.core.record import block
from fusion_ros.fusion.checks.alarms import NOT_NUMBERS, Alarms, silence, sound
from fusion_ros.fusion.checks.stamps import STAMP_LIMIT_NS

SURE_SAMPLES = 50


class Tally:
    counts: IntArray = block(REASONS, 0)
    invalid_run: int = 0
    last_stamp: int = 0
    earliest: int = STAMP_LIMIT_NS  # of all the stamps but zero
    latest: int = -STAMP_LIMIT_NS
    arrived: float = 0.0  # when the last sample came, in the IMU's time
    # Fading sums that give the rate.
    steps: float = -1.0
    seconds: float = 0.0


@inline
def arrive(t: Tally, stamp: int, time: float) -> None:
    if not -STAMP_LIMIT_NS < stamp < STAMP_LIMIT_NS:
        return
    if stamp != 0:
        t.earliest, t.latest = min(t.earliest, stamp), max(t.latest, stamp)
    step = (stamp - t.last_stamp) / 1e9
    t.last_stamp, t.arrived = stamp, time
    if t.steps < 0.0:
        t.steps = 0.0
    elif 0.0 <= step < 10.0:
        kept = 1.0 - 0.1 * step
        t.steps = kept * t.steps + 1.0
        t.seconds = kept * t.seconds + step


@inline
def count(t: Tally, alarms: Alarms, reason: int, needs_sky: bool) -> None:
    t.counts[reason] += 1
    if reason == INVALID:
        t.invalid_run += 1
        if t.invalid_run >= SURE_SAMPLES * (10 if needs_sky else 1):
            sound(alarms, NOT_NUMBERS, 0.0)
    elif t.invalid_run:
        t.invalid_run = 0
        silence(alarms, NOT_NUMBERS)


@inline
def recount(t: Tally, was: int, reason: int) -> None:
    t.counts[was] -= 1
    t.counts[reason] += 1
