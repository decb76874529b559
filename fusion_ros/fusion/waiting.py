"""Clean measurements that wait, in order of stamp, for the IMU to reach their time."""

from __future__ import annotations

from collections.abc import Sequence

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.products import copy_into
from fusion_ros.core.reasons import NO_IMU, OK, OVERFLOW, TOO_EARLY
from fusion_ros.core.samples import KIND, TIME
from fusion_ros.fusion.checks.clocks import ON_ARRIVAL
from fusion_ros.fusion.checks.stamps import MAX_STEP_NS, Stamps
from fusion_ros.fusion.checks.tally import recount
from fusion_ros.fusion.state import CAPACITY, Channel, Waiting, channel_of

STALE_S = 0.25  # this long before the IMU's interval, a measurement fell into a gap
REWIND_EVERY_S = 0.05  # late measurements that come faster share a rewind
# Up to these, the estimator allows for a measurement's age without going back.
PROMPT_S, PROMPT_SLOW_S = 0.03, 0.1


@inline
def wait(w: Waiting, table: Array, channels: Sequence[Channel], row: Array, stamp: int) -> None:
    if w.size == CAPACITY:
        _drop(channels, table[w.slots[w.first]], OVERFLOW)
        w.first, w.size = (w.first + 1) % CAPACITY, w.size - 1
    at = (w.first + w.size) % CAPACITY
    slot = w.slots[at]
    copy_into(table[slot], row)
    while at != w.first and w.stamps[at - 1] > stamp:
        w.slots[at], w.stamps[at] = w.slots[at - 1], w.stamps[at - 1]
        at = (at - 1) % CAPACITY
    w.slots[at], w.stamps[at] = slot, stamp
    w.size += 1


@inline
def release(
    w: Waiting,
    table: Array,
    channels: Sequence[Channel],
    clock: Stamps,
    span: tuple[float, float, float],
    out: Array,
    count: int,
) -> tuple[int, int]:
    """Append to the `count` rows of `out` those that are due before an IMU sample.

    `span` is the time of the IMU sample before, and the start and the end of this one's interval.
    Returns the new count, and how many of the rows are late.
    """
    before, start, now = span
    while w.size and w.stamps[(w.first + w.size - 1) % CAPACITY] - clock.now > MAX_STEP_NS:
        w.size -= 1
        _drop(channels, table[w.slots[(w.first + w.size) % CAPACITY]], TOO_EARLY)
    bridged = start - STALE_S > before and _has_odometry(w, table, channels, clock, before, start)
    late = 0
    while w.size:
        stamp, row = w.stamps[w.first], table[w.slots[w.first]]
        time = now if stamp == ON_ARRIVAL else (stamp - clock.epoch) / 1e9
        if time > now:
            break
        own = channel_of(channels, int(row[KIND]))
        overdue = is_late(own.slow, time, before)
        if overdue and now - w.rewound < REWIND_EVERY_S:
            break
        w.first, w.size = (w.first + 1) % CAPACITY, w.size - 1
        in_gap = before < time < start - STALE_S and not bridged
        if (in_gap or time < -STALE_S) and not own.by_hand:
            _drop(channels, row, NO_IMU)
            continue
        copy_into(out[count], row)
        out[count, TIME] = time
        count += 1
        late += int(overdue)
    if late:
        w.rewound = now
    return count, late


@inline
def _has_odometry(
    w: Waiting, table: Array, channels: Sequence[Channel], clock: Stamps, start: float, end: float
) -> bool:
    """Whether a sample of an odometer waits between two times."""
    for step in range(w.size):
        at = (w.first + step) % CAPACITY
        is_between = start < (w.stamps[at] - clock.epoch) / 1e9 < end
        if is_between and channel_of(channels, int(table[w.slots[at], KIND])).odometer:
            return True
    return False


@inline
def _drop(channels: Sequence[Channel], row: Array, reason: int) -> None:
    recount(channel_of(channels, int(row[KIND])).tally, OK, reason)


@inline
def is_late(slow: bool, time: float, imu_time: float) -> bool:
    return time < imu_time - (PROMPT_SLOW_S if slow else PROMPT_S)
