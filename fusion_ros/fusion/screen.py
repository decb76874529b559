"""The one pass over the rows as they came: compare their clocks and values, and sort by time."""

from __future__ import annotations

from collections.abc import Sequence

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import inline, lean_kernel, readable, writable
from fusion_ros.core.products import copy_into
from fusion_ros.core.reasons import DISABLED, FAILED, INVALID, OK, STRAY_STAMP, TOO_LATE
from fusion_ros.core.samples import DT, IMU, KIND, LACKS, NOBODY, SOURCE, TALLY, TIME
from fusion_ros.fusion.checks.alarms import CLOCK_BEHIND
from fusion_ros.fusion.checks.clocks import ON_ARRIVAL, judge_clock
from fusion_ros.fusion.checks.stamps import HOLD, HOLD_TOO, STAMP_LIMIT_NS
from fusion_ros.fusion.checks.tally import arrive, count
from fusion_ros.fusion.clean_imu import clean_imu
from fusion_ros.fusion.compare import compare
from fusion_ros.fusion.state import CAPACITY, Channel, State, channel_of
from fusion_ros.fusion.waiting import release, wait

# Why the pass stopped, beside the codes of `judge_stamp` and `compare`.
DONE, NEWS, ASIDE = 0, 1, 2
SCRATCH_IMU, SCRATCH_AID = CAPACITY, CAPACITY + 1  # spare rows of the waiting table
REASON = TIME  # until a measurement has its time, that place holds what its sensor's check said


@lean_kernel
def screen(
    box: Sequence[State],
    channels: Sequence[Channel],
    table: Array,
    stamps: IntArray,
    rows: Array,
    first: int,
    out: Array,
    out_stamps: IntArray,
) -> tuple[int, int, int, int, int, int, int]:
    """Work through `rows` from `first`, until they end or something needs attention.

    Writes clean rows to `out`, and the stamps of the IMU rows among them to `out_stamps`. Returns
    why it stopped, the next row, how many rows it wrote, how many of them are the IMU's, how many
    are late, how many measurements wait, and the stamp at which TIME is zero.
    """
    s, imu = box[0], channels[IMU]
    why, index, written, imu_rows, late = DONE, first, 0, 0, 0
    while index < len(stamps) and why == DONE:
        raw, stamp = readable(rows[index]), int(stamps[index])
        index += 1
        kind, before = int(raw[KIND]), s.pace.used
        source = int(raw[SOURCE]) if kind <= IMU and raw[SOURCE] == raw[SOURCE] else kind
        own = imu if source <= IMU else channel_of(channels, source)
        was_ticking = s.is_ticking
        if kind == TALLY:
            reason = int(raw[REASON])
        else:
            reason = _clean(s, channels, imu if kind == IMU else own, table, stamp, raw)
        if reason < OK and reason not in (HOLD, HOLD_TOO):
            why, index = reason, index - 1
            break
        if kind == IMU and reason == OK:
            clean = table[SCRATCH_IMU]
            if s.waiting.size:
                is_seen = was_ticking or clean[LACKS] > 0.0  # a kinematic prediction has no gaps
                span = before, before if is_seen else s.pace.time - float(clean[DT]), s.pace.time
                written, overdue = release(s.waiting, table, channels, s.stamps, span, out, written)
                late += overdue
            copy_into(out[written], clean)
            out_stamps[imu_rows] = s.stamps.now
            written, imu_rows = written + 1, imu_rows + 1

        if source != NOBODY:
            arrive(own.tally, s.stamps.now if s.stamps.useless else stamp, s.pace.time)
            count(own.tally, own.alarms, STRAY_STAMP if reason < OK else reason, own.needs_sky)
        if reason < OK:
            why = reason
        elif reason == TOO_LATE and kind != TALLY and not own.alarms.active[CLOCK_BEHIND]:
            why = ASIDE  # it may be the first sign that a bag has looped
        elif own.alarms.changed or imu.alarms.changed or s.place.field_due:
            why = NEWS
    return why, index, written, imu_rows, late, s.waiting.size, s.stamps.epoch


@inline
def _clean(
    s: State, channels: Sequence[Channel], own: Channel, table: Array, stamp: int, raw: Array
) -> int:
    if not -STAMP_LIMIT_NS < stamp < STAMP_LIMIT_NS:
        return INVALID
    if stamp != 0 or s.stamps.constant_ns == 0:
        stamp += own.offset_ns
    if not -STAMP_LIMIT_NS < stamp < STAMP_LIMIT_NS:
        return INVALID
    if own.kind == IMU:
        return clean_imu(s, channels, stamp, raw, writable(table[SCRATCH_IMU]))
    checked = int(raw[REASON])
    if checked in (DISABLED, FAILED):
        return checked

    row = table[SCRATCH_AID]
    copy_into(row, raw)
    previous = own.clock.previous
    if own.by_hand:  # it is meant for now, whichever clock RViz runs on
        reason, stamp = OK, ON_ARRIVAL
    else:
        reason, stamp = judge_clock(own.clock, s.stamps, own.alarms, stamp, s.tick_s * s.is_ticking)
    if reason == OK:
        reason = checked
    if reason == OK:
        on_the_clock = s.stamps.started and stamp != ON_ARRIVAL
        time = (stamp - s.stamps.epoch) / 1e9 if on_the_clock else s.pace.time
        reason = compare(s, channels, own, time, row)
    if reason == OK:
        s.has_company |= not (own.magnetic or own.by_hand)
        wait(s.waiting, table, channels, row, stamp)
    elif reason < OK:
        own.clock.previous = previous  # it comes again, and is then no duplicate
    return reason
