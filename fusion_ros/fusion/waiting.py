"""Clean measurements that wait, in order of stamp, for the IMU to reach their time."""

from __future__ import annotations

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import KIND, MAG, SET_POSE, TIME, WHEEL, WIDTH
from fusion_ros.fusion.checks.clocks import ON_ARRIVAL
from fusion_ros.fusion.checks.reasons import NO_IMU, OK, OVERFLOW, TOO_EARLY
from fusion_ros.fusion.checks.stamps import MAX_STEP_NS, Stamps
from fusion_ros.fusion.checks.tally import Tally, recount
from fusion_ros.fusion.record import block

CAPACITY = 4096
STALE_S = 0.25  # this long before the IMU's interval, a measurement fell into a gap
REWIND_EVERY_S = 0.05  # late measurements that come faster share a rewind
# Up to these, the estimator allows for a measurement's age without going back.
PROMPT_S, PROMPT_SLOW_S = 0.03, 0.1


class Waiting:
    """A ring. Its rows are in a table of their own; `slots` orders them."""

    first: int = 0
    size: int = 0
    slots: IntArray = block(CAPACITY, 0)
    stamps: IntArray = block(CAPACITY, 0)
    rewound: float = -1e9


@kernel
def copy_row(source: Array, target: Array) -> None:
    for column in range(WIDTH):
        target[column] = source[column]


@kernel
def wait(w: Waiting, table: Array, tally: Tally, row: Array, stamp: int) -> None:
    if w.size == CAPACITY:
        recount(tally, int(table[w.slots[w.first], KIND]), OK, OVERFLOW)
        w.first, w.size = (w.first + 1) % CAPACITY, w.size - 1
    at = (w.first + w.size) % CAPACITY
    slot = w.slots[at]
    copy_row(row, table[slot])
    while at != w.first and w.stamps[at - 1] > stamp:
        w.slots[at], w.stamps[at] = w.slots[at - 1], w.stamps[at - 1]
        at = (at - 1) % CAPACITY
    w.slots[at], w.stamps[at] = slot, stamp
    w.size += 1


@kernel
def release(
    w: Waiting,
    table: Array,
    tally: Tally,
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
        recount(tally, int(table[w.slots[(w.first + w.size) % CAPACITY], KIND]), OK, TOO_EARLY)
    late = 0
    while w.size:
        stamp, row = w.stamps[w.first], table[w.slots[w.first]]
        time = now if stamp == ON_ARRIVAL else (stamp - clock.epoch) / 1e9
        if time > now:
            break
        kind = int(row[KIND])
        overdue = is_late(kind, time, before)
        if overdue and now - w.rewound < REWIND_EVERY_S:
            break
        w.first, w.size = (w.first + 1) % CAPACITY, w.size - 1
        if kind != SET_POSE and (before < time < start - STALE_S or time < -STALE_S):
            recount(tally, kind, OK, NO_IMU)
            continue
        copy_row(row, out[count])
        out[count, TIME] = time
        count += 1
        late += int(overdue)
    if late:
        w.rewound = now
    return count, late


@kernel
def is_late(kind: int, time: float, imu_time: float) -> bool:
    return time < imu_time - (PROMPT_SLOW_S if kind in (MAG, WHEEL) else PROMPT_S)
