"""What came and what was dropped, and a sensor that sends nothing but NaN."""

from __future__ import annotations

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import FIX, HEADING
from fusion_ros.fusion.checks.alarms import KINDS, NOT_NUMBERS, Alarms, silence, sound
from fusion_ros.fusion.checks.reasons import COUNT as REASONS
from fusion_ros.fusion.checks.reasons import INVALID
from fusion_ros.fusion.checks.stamps import STAMP_LIMIT_NS
from fusion_ros.fusion.record import block

SURE_SAMPLES = 50


class Tally:
    counts: IntArray = block(KINDS * REASONS, 0)
    invalid_run: IntArray = block(KINDS, 0)
    last_stamp: IntArray = block(KINDS, 0)
    earliest: IntArray = block(KINDS, STAMP_LIMIT_NS)  # of all the stamps but zero
    latest: IntArray = block(KINDS, -STAMP_LIMIT_NS)
    arrived: Array = block(KINDS)  # when the last sample came, in the IMU's time
    # Fading sums that give the rate.
    steps: Array = block(KINDS, -1.0)
    seconds: Array = block(KINDS)


@kernel
def arrive(t: Tally, kind: int, stamp: int, time: float) -> None:
    if not -STAMP_LIMIT_NS < stamp < STAMP_LIMIT_NS:
        return
    if stamp != 0:
        t.earliest[kind], t.latest[kind] = min(t.earliest[kind], stamp), max(t.latest[kind], stamp)
    step = (stamp - t.last_stamp[kind]) / 1e9
    t.last_stamp[kind], t.arrived[kind] = stamp, time
    if t.steps[kind] < 0.0:
        t.steps[kind] = 0.0
    elif 0.0 <= step < 10.0:
        kept = 1.0 - 0.1 * step
        t.steps[kind] = kept * t.steps[kind] + 1.0
        t.seconds[kind] = kept * t.seconds[kind] + step


@kernel
def count(t: Tally, alarms: Alarms, kind: int, reason: int) -> None:
    t.counts[kind * REASONS + reason] += 1
    if reason == INVALID:
        t.invalid_run[kind] += 1
        # A receiver sends NaN as a matter of course while it can't see the sky.
        if t.invalid_run[kind] >= SURE_SAMPLES * (10 if kind in (FIX, HEADING) else 1):
            sound(alarms, NOT_NUMBERS, kind, 0.0)
    elif t.invalid_run[kind]:
        t.invalid_run[kind] = 0
        silence(alarms, NOT_NUMBERS, kind)


@kernel
def recount(t: Tally, kind: int, was: int, reason: int) -> None:
    t.counts[kind * REASONS + was] -= 1
    t.counts[kind * REASONS + reason] += 1
