"""Measurements whose stamps don't fit the IMU's clock."""

from __future__ import annotations

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import IMU, SET_POSE
from fusion_ros.fusion.checks.alarms import (
    CLOCK_AHEAD,
    CLOCK_BEHIND,
    KINDS,
    UNSTAMPED,
    Alarms,
    silence,
    sound,
)
from fusion_ros.fusion.checks.reasons import DUPLICATE, OK, TOO_EARLY, TOO_LATE
from fusion_ros.fusion.checks.stamps import STAMP_LIMIT_NS, Stamps
from fusion_ros.fusion.checks.tally import Tally
from fusion_ros.fusion.record import block

ON_ARRIVAL = -STAMP_LIMIT_NS  # as a stamp: that of the next IMU sample
MAX_LEAD_S = 1.0  # an IMU's driver is never this much slower than another sensor's
STEADY_S = 0.5  # an offset between clocks varies by less than this, a backlog by more
SURE_S, SURE_SAMPLES = 2.0, 3


class Clocks:
    history: float = 1.0
    previous: IntArray = block(KINDS, ON_ARRIVAL)
    # The run of samples that are all off by about the same.
    count: IntArray = block(KINDS, 0)
    offset: Array = block(KINDS)
    since: IntArray = block(KINDS, 0)


@kernel
def judge_clock(c: Clocks, imu: Stamps, alarms: Alarms, kind: int, stamp: int) -> tuple[int, int]:
    """A reason, and the stamp to use."""
    repeated = stamp == c.previous[kind]
    c.previous[kind] = stamp
    if imu.useless:
        return OK, ON_ARRIVAL
    if repeated and stamp == 0 and abs(imu.now) > SURE_S * 1e9:
        sound(alarms, UNSTAMPED, kind, 0.0)
        return OK, ON_ARRIVAL
    if repeated:
        return DUPLICATE, stamp
    if not imu.started:
        return OK, stamp
    silence(alarms, UNSTAMPED, kind)

    lead = (stamp - imu.now) / 1e9
    if -c.history <= lead <= MAX_LEAD_S:
        c.count[kind] = 0
        silence(alarms, CLOCK_BEHIND, kind)
        silence(alarms, CLOCK_AHEAD, kind)
        return OK, stamp
    sure = _is_offset(c, kind, lead, imu.now)
    if sure:
        sound(alarms, CLOCK_AHEAD if lead > 0.0 else CLOCK_BEHIND, kind, c.offset[kind])
    if lead < 0.0:
        return TOO_LATE, stamp
    return TOO_EARLY if sure else OK, stamp


@kernel
def _is_offset(c: Clocks, kind: int, lead: float, now: int) -> bool:
    if c.count[kind] == 0 or abs(lead - c.offset[kind]) > STEADY_S:
        c.count[kind], c.offset[kind], c.since[kind] = 0, lead, now
    c.count[kind] += 1
    c.offset[kind] += (lead - c.offset[kind]) / min(c.count[kind], 100)
    return c.count[kind] >= SURE_SAMPLES and now - c.since[kind] >= SURE_S * 1e9


def judge_spans(t: Tally, offsets_ns: IntArray, alarms: Alarms) -> None:
    """At the end of a log that was sorted by stamp: name each sensor that never met the IMU."""
    first = [int(stamp) + int(shift) for stamp, shift in zip(t.earliest, offsets_ns, strict=True)]
    last = [int(stamp) + int(shift) for stamp, shift in zip(t.latest, offsets_ns, strict=True)]
    for kind in range(IMU + 1, SET_POSE):
        stamped = first[kind] < last[kind] and first[IMU] < last[IMU]
        if stamped and (last[kind] < first[IMU] or first[kind] > last[IMU]):
            lead = (first[kind] - first[IMU]) / 1e9
            sound(alarms, CLOCK_AHEAD if lead > 0.0 else CLOCK_BEHIND, kind, lead)
