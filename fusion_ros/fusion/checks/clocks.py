"""Measurements whose stamps don't fit the IMU's clock."""

from __future__ import annotations

from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import DUPLICATE, OK, TOO_EARLY, TOO_LATE
from fusion_ros.fusion.checks.alarms import (
    CLOCK_AHEAD,
    CLOCK_BEHIND,
    UNSTAMPED,
    Alarms,
    silence,
    sound,
)
from fusion_ros.fusion.checks.stamps import STAMP_LIMIT_NS, Stamps
from fusion_ros.fusion.checks.tally import Tally

ON_ARRIVAL = -STAMP_LIMIT_NS  # as a stamp: that of the next IMU sample
MAX_LEAD_S = 1.0  # an IMU's driver is never this much slower than another sensor's
STEADY_S = 0.5  # an offset between clocks varies by less than this, a backlog by more
SURE_S, SURE_SAMPLES = 2.0, 3


class Clock:
    history: float = 1.0
    previous: int = ON_ARRIVAL
    # The run of samples that are all off by about the same.
    count: int = 0
    offset: float = 0.0
    since: int = 0


@inline
def judge_clock(
    c: Clock, imu: Stamps, alarms: Alarms, stamp: int, period_s: float
) -> tuple[int, int]:
    """A reason, and the stamp to use. A slow sensor that gives the time leads by `period_s`."""
    repeated = stamp == c.previous
    c.previous = stamp
    if imu.useless:
        return OK, ON_ARRIVAL
    if repeated and stamp == 0 and abs(imu.now) > SURE_S * 1e9:
        sound(alarms, UNSTAMPED, 0.0)
        return OK, ON_ARRIVAL
    if repeated:
        return DUPLICATE, stamp
    if not imu.started:
        return OK, stamp
    silence(alarms, UNSTAMPED)

    lead = (stamp - imu.now) / 1e9
    if -c.history <= lead <= MAX_LEAD_S + period_s:
        c.count = 0
        silence(alarms, CLOCK_BEHIND)
        silence(alarms, CLOCK_AHEAD)
        return OK, stamp
    sure = _is_offset(c, lead, imu.now)
    if sure:
        sound(alarms, CLOCK_AHEAD if lead > 0.0 else CLOCK_BEHIND, c.offset)
    if lead < 0.0:
        return TOO_LATE, stamp
    return TOO_EARLY if sure else OK, stamp


@inline
def _is_offset(c: Clock, lead: float, now: int) -> bool:
    if c.count == 0 or abs(lead - c.offset) > STEADY_S:
        c.count, c.offset, c.since = 0, lead, now
    c.count += 1
    c.offset += (lead - c.offset) / min(c.count, 100)
    return c.count >= SURE_SAMPLES and now - c.since >= SURE_S * 1e9


def judge_span(own: Tally, imu: Tally, offset_ns: int, alarms: Alarms) -> None:
    """At the end of a log that was sorted by stamp: name a sensor that never met the IMU."""
    first, last = int(own.earliest) + offset_ns, int(own.latest) + offset_ns
    imu_first, imu_last = int(imu.earliest), int(imu.latest)
    if first < last and imu_first < imu_last and (last < imu_first or first > imu_last):
        lead = (first - imu_first) / 1e9
        sound(alarms, CLOCK_AHEAD if lead > 0.0 else CLOCK_BEHIND, lead)
