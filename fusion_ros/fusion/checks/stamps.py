"""IMU stamps that repeat, go back, leap or are missing. They are the clock for all the rest."""

from __future__ import annotations

from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import DUPLICATE, NO_STAMP, OK, OUT_OF_ORDER
from fusion_ros.fusion.checks.alarms import STAMPS_STUCK, Alarms, silence, sound

STAMP_LIMIT_NS = 4_400_000_000_000_000_000  # the year 2109; differences still fit 64 bits
MAX_REORDER_NS = 1_000_000_000  # further back than this, time has started again
MAX_STEP_NS = 60_000_000_000  # a longer gap counts as this long
CLOCK_SET_NS = 86_400_000_000_000  # no IMU pauses for a day: the clock was set, and no time lost
NUDGE_NS = 1000  # the least step that a float64 of today's seconds still shows
MAX_ZEROS, MAX_REPEATS = 25, 100  # more equal stamps than a driver puts in one bunch

# One sample can't tell a stray stamp from a jump of the clock, so it is held until the next.
HOLD, HOLD_TOO, JUMPED = -1, -2, -3


class Stamps:
    constant_ns: int = 0
    started: bool = False
    epoch: int = 0  # the stamp at which TIME is zero
    now: int = 0  # the last stamp given out
    step: int = NUDGE_NS  # from the one before, as it was counted
    given: int = 0  # that stamp as the driver gave it
    previous: int = -STAMP_LIMIT_NS  # the last stamp that came, fitting or not
    repeats: int = 0
    holding: bool = False
    held: int = 0
    expect_jump: bool = False
    useless: bool = False  # `constant_ns` stands in for the stamps


@inline
def judge_stamp(s: Stamps, alarms: Alarms, stamp: int, same_values: bool, gap_ns: int) -> int:
    """A reason, or what to do about a jump. With `OK`, `s.now` is the sample's stamp."""
    s.repeats = s.repeats + 1 if stamp == s.previous else 0
    s.previous = stamp
    step = stamp - s.given
    stuck = s.repeats >= (MAX_ZEROS if stamp == 0 else MAX_REPEATS)

    if s.constant_ns > 0 and (stamp == 0 or (s.started and -MAX_REORDER_NS < step <= 0)):
        s.useless = stamp == 0 or s.repeats >= MAX_ZEROS
        s.now += s.constant_ns if s.started else 0
        s.started = True
        return OK
    if stuck:
        sound(alarms, STAMPS_STUCK, float(stamp))
        s.holding = False
        return NO_STAMP
    if s.expect_jump:
        return _take(s, alarms, stamp)
    if not s.started:
        # Zero is a fair first stamp only if the next ones go on from there.
        if stamp == 0:
            return _hold(s, stamp)
        return JUMPED if _confirms(s, stamp, gap_ns) else _take(s, alarms, stamp)
    if 0 <= step <= gap_ns:
        return DUPLICATE if step == 0 and same_values else _take(s, alarms, stamp)
    if -MAX_REORDER_NS < step < 0:
        return OUT_OF_ORDER
    return JUMPED if _confirms(s, stamp, gap_ns) else _hold(s, stamp)


@inline
def _confirms(s: Stamps, stamp: int, gap_ns: int) -> bool:
    return s.holding and stamp != 0 and 0 <= stamp - s.held <= max(2 * MAX_REORDER_NS, gap_ns)


@inline
def _hold(s: Stamps, stamp: int) -> int:
    again = s.holding and stamp == s.held
    s.holding, s.held = True, stamp
    return HOLD_TOO if again else HOLD


@inline
def _take(s: Stamps, alarms: Alarms, stamp: int) -> int:
    if s.started:
        now = max(stamp, s.now + NUDGE_NS) if stamp <= s.now else stamp
        if now - s.now < CLOCK_SET_NS:
            s.step = min(now - s.now, MAX_STEP_NS)
        s.epoch += now - s.now - s.step
    else:
        now = s.epoch = stamp
    s.now, s.given, s.started = now, stamp, True
    s.holding = s.expect_jump = s.useless = False
    silence(alarms, STAMPS_STUCK)
    return OK
