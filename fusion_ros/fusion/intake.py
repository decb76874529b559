"""From raw samples to runs of clean rows. This deals with all that the screening kernel can't."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Generator, Iterator
from typing import NamedTuple, get_type_hints

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.samples import IMU, KIND, MAG, ORIGIN, VECTOR, WHEEL, WIDTH, Samples
from fusion_ros.fusion import wording
from fusion_ros.fusion.calibration import calibrate
from fusion_ros.fusion.checks import reasons
from fusion_ros.fusion.checks.alarms import (
    BLOCKING,
    GYRO_UNITS,
    KINDS,
    STAMPS_STUCK,
    TWIST_FRAME,
    silence,
    sound,
    sounding,
)
from fusion_ros.fusion.checks.clocks import judge_spans
from fusion_ros.fusion.checks.gravity import name_the_cause
from fusion_ros.fusion.checks.stamps import HOLD, JUMPED, MAX_STEP_NS
from fusion_ros.fusion.clean_aids import NEEDS_ORIGIN
from fusion_ros.fusion.mounting import Mount
from fusion_ros.fusion.notices import Notice, Notices
from fusion_ros.fusion.place import field_row, origin_in_map, settle
from fusion_ros.fusion.record import boxed, record
from fusion_ros.fusion.screen import DONE, NEWS, screen
from fusion_ros.fusion.state import State
from fusion_ros.fusion.waiting import CAPACITY
from fusion_ros.geometry.earth import lla_from_enu
from fusion_ros.geometry.spatial import Vector
from fusion_ros.settings import Settings

MAX_ASIDE = 1024


class Rows(NamedTuple):
    """Clean rows, in time order but for the late measurements."""

    rows: Array
    imu_stamps: IntArray
    has_late: bool
    epoch_ns: int  # the stamp at which TIME is zero


class Announcement(NamedTuple):
    """An ORIGIN or FIELD row, which holds from now on."""

    row: Array


class Restart(NamedTuple):
    """The estimate can't go on."""

    new_run: bool  # the clock and the place have started again too
    turned: bool = False  # the IMU's mounting has changed


Step = Rows | Announcement | Restart


class Intake:
    def __init__(
        self, settings: Settings, mounts: dict[int, Mount], words: wording.Words, notices: Notices
    ) -> None:
        self._settings, self._mounts, self._words, self._notices = settings, mounts, words, notices
        self._table = np.full((CAPACITY + 2, WIDTH), np.nan)
        self.chosen_datum: Vector | None = None
        self.reset()

    def reset(self) -> None:
        self.state = state = record(State)
        self._boxed = boxed(state)
        state.waiting.slots[:] = range(CAPACITY)
        state.stamps.constant_ns = round(self._settings.constant_dt * 1e9)
        state.pace.period = self._settings.constant_dt or state.pace.period
        state.clocks.history = self._settings.history
        state.fixes.accept_unknown = self._settings.gnss.accept_unknown_status
        self._waiting = 0
        self._aside: list[Samples] = []
        self.origin: Vector | None = None
        self.troubles: list[tuple[int, Notice]] = []  # by kind of sample
        self.blocked: Notice | None = None
        self.mount(self._mounts, turned=False)
        self._place_map()

    @property
    def datum(self) -> Vector | None:
        return self.chosen_datum or self.origin

    def mount(self, mounts: dict[int, Mount], turned: bool) -> None:
        self._mounts, state = mounts, self.state
        calibrate(state.calibration, self._settings, mounts)
        if turned:  # what was gathered in base_link's axes is void
            for name in ("motion", "degrees", "spikes", "upright", "turns", "twist", "frozen"):
                setattr(state, name, record(get_type_hints(State)[name]))
            silence(state.alarms, TWIST_FRAME, WHEEL)
            state.degrees.refused = bool(state.alarms.active[GYRO_UNITS * KINDS + IMU])

    def choose_datum(self, datum: Vector | None) -> Iterator[Announcement]:
        self.chosen_datum = datum
        if datum and not self.origin:
            yield from self._set_origin(datum)
        self._place_map()

    def take(self, samples: Samples) -> Iterator[Step]:
        todo = deque([(samples, 0)])
        while todo:
            samples, first = todo.popleft()
            size = len(samples) - first
            out, stamps = np.empty((size + self._waiting, WIDTH)), np.empty(size, np.int64)
            why, index, written, imu_rows, late, self._waiting, epoch = screen(
                self._boxed, self._table, samples.stamp_ns, samples.rows, first, out, stamps
            )
            if written:
                yield Rows(out[:written], stamps[:imu_rows], late > 0, epoch)
            if why == DONE:
                continue
            todo.appendleft((samples, index))
            if why == JUMPED:
                again = yield from self._jump()
                todo.extendleft((sample, 0) for sample in reversed(again))
            elif why == NEEDS_ORIGIN:
                lat, lon, alt = samples.rows[index, VECTOR : VECTOR + 3].tolist()
                origin = lat, math.remainder(lon, 360.0), 0.0 if math.isnan(alt) else alt
                yield from self._set_origin(origin)
            elif why != NEWS:
                self._set_aside(samples[np.array([index - 1])], replaces_imu=why == HOLD)
            yield from self._attend()

    def conclude(self, ever_used: bool) -> None:
        """Name what was wrong all along, but shows only now that the log has ended."""
        state = self.state
        judge_spans(state.tally, state.calibration.offsets_ns, state.alarms)
        if not state.stamps.started and state.stamps.repeats:
            sound(state.alarms, STAMPS_STUCK, IMU, 0.0)
        elif state.gravity.odd_share > 0.5 and not ever_used:
            name_the_cause(state.gravity, state.alarms)
        self._read_alarms()

    def _set_aside(self, sample: Samples, replaces_imu: bool) -> None:
        """Keep a sample that doesn't fit the clock, in case the clock turns out to have jumped."""
        if not self.state.has_aside:
            self._aside.clear()
        elif replaces_imu:
            self._aside = [other for other in self._aside if other.rows[0, KIND] != IMU]
        self.state.has_aside = True
        if len(self._aside) < MAX_ASIDE or sample.rows[0, KIND] == IMU:
            self._aside.append(sample)

    def _jump(self) -> Generator[Step, None, list[Samples]]:
        """Follow a jump of the IMU's clock; returns the samples that are to be given again."""
        stamps, tally = self.state.stamps, self.state.tally
        step_ns = int(stamps.held) - int(stamps.given) if stamps.started else 0
        again = [sample for sample in self._aside if step_ns < 0 or sample.rows[0, KIND] == IMU]
        for sample in again:
            kind = int(sample.rows[0, KIND])
            counted_as = reasons.STRAY_STAMP if kind == IMU else reasons.TOO_LATE
            tally.counts[kind * reasons.COUNT + counted_as] -= 1
        self._aside = []
        if step_ns < 0:
            self._notices.tell("loop", self._words.loop(-step_ns / 1e9))
            self.reset()
            self.state.tally = tally
            yield Restart(new_run=True)
            yield from self.choose_datum(self.chosen_datum)
            return again
        if step_ns > MAX_STEP_NS:
            self._notices.tell("leap", self._words.leap(step_ns / 1e9))
        elif self.state.pace.bunches > 0.0 and self.state.pace.since_gap > 0:
            self._notices.tell("gap", self._words.gap(step_ns / 1e9))
        stamps.expect_jump, stamps.repeats, stamps.previous = True, 0, int(stamps.held) - 1
        return again

    def _attend(self) -> Iterator[Step]:
        if self.state.alarms.changed:
            was_blocked = self.blocked
            self._read_alarms()
            if was_blocked and not self.blocked:
                yield Restart(new_run=False)
        if self.state.place.field_due:
            yield from self._look_up_field()

    def _read_alarms(self) -> None:
        self.state.alarms.changed = False
        self.troubles, self.blocked = [], None
        for alarm, kind, figure in sounding(self.state.alarms):
            about, notice = self._words.alarm(alarm, kind, figure)
            self._notices.tell((alarm, about), notice)
            self.troubles.append((about, notice))
            if alarm in BLOCKING:
                self.blocked = self.blocked or notice

    def _set_origin(self, origin: Vector) -> Iterator[Announcement]:
        self.origin = origin
        settle(self.state.place, origin)
        self._place_map()
        yield Announcement(Samples.of(ORIGIN, 0, {(VECTOR, 3): origin}).rows)
        if self.state.place.has_mag:
            yield from self._look_up_field()

    def _place_map(self) -> None:
        self.origin_in_map = position, wxyz = origin_in_map(self.origin, self.datum)
        self.state.calibration.origin_position = np.array(position).tolist()
        self.state.calibration.origin_wxyz = np.array(wxyz).tolist()

    def _look_up_field(self) -> Iterator[Announcement]:
        place = self.state.place
        place.field_due, place.field_time = False, self.state.pace.time
        place.field_position = place.position.copy()
        lla = lla_from_enu(place.position, self.origin) if self.origin else None
        stamp_ns = int(self.state.tally.last_stamp[MAG])
        row = field_row(lla, stamp_ns, self._settings.mag.declination)
        if row is not None:
            yield Announcement(row)
        elif self.origin:
            self._notices.tell("no model", self._words.no_magnetic_model())
