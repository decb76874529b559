"""The one pass over raw rows: check and clean each, and put them in the order of time."""

from __future__ import annotations

from collections.abc import Sequence

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import DT, IMU, KIND, MAG, SET_POSE
from fusion_ros.fusion.checks.alarms import CLOCK_BEHIND, KINDS
from fusion_ros.fusion.checks.clocks import ON_ARRIVAL, judge_clock
from fusion_ros.fusion.checks.reasons import INVALID, OK, STRAY_STAMP, TOO_LATE
from fusion_ros.fusion.checks.stamps import HOLD, HOLD_TOO, STAMP_LIMIT_NS
from fusion_ros.fusion.checks.tally import arrive, count
from fusion_ros.fusion.clean_aids import clean_aid
from fusion_ros.fusion.clean_imu import clean_imu
from fusion_ros.fusion.state import State
from fusion_ros.fusion.waiting import CAPACITY, copy_row, release, wait

# Why the pass stopped, beside the codes of `judge_stamp` and `clean_aid`.
DONE, NEWS, ASIDE = 0, 1, 2
SCRATCH_IMU, SCRATCH_AID = CAPACITY, CAPACITY + 1  # spare rows of the waiting table


@kernel
def screen(
    box: Sequence[State],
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
    s = box[0]
    why, index, written, imu_rows, late = DONE, first, 0, 0, 0
    while index < len(stamps) and why == DONE:
        raw, stamp = rows[index], int(stamps[index])
        index += 1
        if not 0.0 <= raw[KIND] < KINDS or (raw[KIND] == MAG and not s.calibration.use_mag):
            continue
        kind, before = int(raw[KIND]), s.pace.used
        reason = _clean(s, table, kind, stamp, raw)
        if reason < OK and reason not in (HOLD, HOLD_TOO):
            why, index = reason, index - 1
            break
        if kind == IMU and reason == OK:
            clean = table[SCRATCH_IMU]
            if s.waiting.size:
                span = before, s.pace.time - float(clean[DT]), s.pace.time
                written, overdue = release(s.waiting, table, s.tally, s.stamps, span, out, written)
                late += overdue
            copy_row(clean, out[written])
            out_stamps[imu_rows] = s.stamps.now
            written, imu_rows = written + 1, imu_rows + 1

        arrive(s.tally, kind, s.stamps.now if s.stamps.useless else stamp, s.pace.time)
        count(s.tally, s.alarms, kind, STRAY_STAMP if reason < OK else reason)
        if reason < OK:
            why = reason
        elif reason == TOO_LATE and not s.alarms.active[CLOCK_BEHIND * KINDS + kind]:
            why = ASIDE  # it may be the first sign that a bag has looped
        elif s.alarms.changed or s.place.field_due:
            why = NEWS
    return why, index, written, imu_rows, late, s.waiting.size, s.stamps.epoch


@kernel
def _clean(s: State, table: Array, kind: int, stamp: int, raw: Array) -> int:
    if not -STAMP_LIMIT_NS < stamp < STAMP_LIMIT_NS:
        return INVALID
    if stamp != 0 or s.stamps.constant_ns == 0:
        stamp += s.calibration.offsets_ns[kind]
    if not -STAMP_LIMIT_NS < stamp < STAMP_LIMIT_NS:
        return INVALID
    if kind == IMU:
        return clean_imu(s, stamp, raw, table[SCRATCH_IMU])

    row = table[SCRATCH_AID]
    copy_row(raw, row)
    previous = s.clocks.previous[kind]
    if kind == SET_POSE:  # it is meant for now, whichever clock RViz runs on
        reason, stamp = OK, ON_ARRIVAL
    else:
        reason, stamp = judge_clock(s.clocks, s.stamps, s.alarms, kind, stamp)
    if reason == OK:
        on_the_clock = s.stamps.started and stamp != ON_ARRIVAL
        time = (stamp - s.stamps.epoch) / 1e9 if on_the_clock else s.pace.time
        reason = clean_aid(s, kind, time, row)
    if reason == OK:
        wait(s.waiting, table, s.tally, row, stamp)
    elif reason < OK:
        s.clocks.previous[kind] = previous  # it comes again, and is then no duplicate
    return reason
