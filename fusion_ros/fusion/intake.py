"""From raw samples to runs of clean rows. This deals with all that the screening kernel can't."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Collection, Generator, Iterator
from typing import NamedTuple, cast, get_type_hints

import numpy as np

from fusion_ros.core import reasons
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.record import boxed, record, records
from fusion_ros.core.samples import (
    IMU,
    KIND,
    NO_READING,
    NOBODY,
    ORIGIN,
    SOURCE,
    STATUS,
    VECTOR,
    WIDTH,
    Samples,
)
from fusion_ros.fusion.checker import UNKNOWN_KIND, Checker, News
from fusion_ros.fusion.checks.alarms import (
    AGAINST_THE_IMU,
    BLOCKING,
    GYRO_UNITS,
    KEYS,
    STAMPS_STUCK,
    TWIST_FRAME,
    silence,
    sound,
    sounding,
)
from fusion_ros.fusion.checks.clocks import judge_span
from fusion_ros.fusion.checks.gravity import name_the_cause
from fusion_ros.fusion.checks.stamps import HOLD, JUMPED, MAX_STEP_NS
from fusion_ros.fusion.compare import NEEDS_ORIGIN
from fusion_ros.fusion.imu_vote import ImuVote
from fusion_ros.fusion.metronome import Metronome
from fusion_ros.fusion.mounting import Mount
from fusion_ros.fusion.notices import Notice, Notices
from fusion_ros.fusion.place import field_row, origin_in_map, settle
from fusion_ros.fusion.screen import DONE, NEWS, screen
from fusion_ros.fusion.state import CAPACITY, TRAITS, Channel, State
from fusion_ros.fusion.wording import Words
from fusion_ros.geometry.earth import lla_from_enu
from fusion_ros.geometry.spatial import ZERO, Vector, subtract
from fusion_ros.sensors.imu import Imu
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
    """`unusable` holds the kinds of the sensors that the filter can't use."""

    def __init__(
        self,
        settings: Settings,
        unusable: Collection[int],
        needs_imu: bool,
        mounts: dict[int, Mount],
        words: Words,
        notices: Notices,
    ) -> None:
        self._settings, self._unusable, self._mounts = settings, unusable, mounts
        self._words, self._notices, self._needs_imu = words, notices, needs_imu
        self._table = np.full((CAPACITY + 2, WIDTH), np.nan)
        self.chosen_datum: Vector | None = None
        self.reset()

    def reset(self) -> None:
        self.checker = Checker(self._settings, self._unusable)
        self._faults: dict[tuple[int, str], Notice] = {}  # that the sensors' own checks have found
        instances, sensors = self._settings.instances, self.checker.sensors
        usable = [it for it in instances if it.kind not in self._unusable]
        self._imus = {it.kind: cast(Imu, sensors[it.kind]) for it in usable if it.type.inertial}
        self._vote = ImuVote(self._imus, [it.kind for it in usable if it.type.rolling])
        self._metronome = Metronome(instances)
        self._start_run()
        for kind, fault in self.checker.failures.items():
            self._hear(News(kind, fault.key, fault))

    def reconfigure(self, settings: Settings) -> None:
        self._settings = settings
        self.checker.enable(settings.instances)

    @property
    def has_imu(self) -> bool:
        """Whether the latest estimate came from one."""
        return not self.state.is_ticking

    def _start_run(self) -> None:
        """The sensors' own checks go on, since they may be ahead of the sample that starts it."""
        self.state = state = record(State)
        self._boxed = boxed(state)
        state.waiting.slots[:] = range(CAPACITY)
        state.stamps.constant_ns = round(self._settings.constant_dt * 1e9)
        state.pace.period = self._settings.constant_dt or state.pace.period
        kinds = list(self.checker.instances)
        self._channels = records(Channel, len(kinds))
        self.channels = dict(zip(kinds, self._channels, strict=True))
        for kind, it in self.checker.instances.items():
            channel = self.channels[kind]
            channel.kind, channel.offset_ns = kind, round(it.time_offset * 1e9)
            channel.owner = kinds.index(it.owner.kind) if it.owner else -1
            channel.clock.history = self._settings.history
            for trait in TRAITS:
                setattr(channel, trait, getattr(self.checker.sensors[kind], trait))
        self._waiting = 0
        self._aside: list[Samples] = []
        self.origin: Vector | None = None
        self._alarms: list[tuple[int, Notice]] = []
        self.blocked: Notice | None = None
        self.is_imu_reversed = False  # another sensor turns the other way
        self.mount(self._mounts, turned=False)
        self._place_map()

    @property
    def datum(self) -> Vector | None:
        return self.chosen_datum or self.origin

    @property
    def troubles(self) -> list[tuple[int, Notice]]:
        """What is wrong now, with the kind of the sensor at fault."""
        return self._alarms + [(kind, notice) for (kind, _), notice in self._faults.items()]

    def reach_of(self, kind: int) -> float:
        """A sensor's distance from the IMU."""
        return math.dist(self._mounts[kind].position, self._mounts[IMU].position)

    def mount(self, mounts: dict[int, Mount], turned: bool) -> None:
        self._mounts, state = mounts, self.state
        for kind, (position, wxyz) in mounts.items():
            self.checker.sensors[kind].mount(wxyz)
            self.channels[kind].lever = np.array(subtract(position, mounts[IMU].position)).tolist()
        self._vote.mount(mounts)
        imu, (gyro, accel) = self._settings.imu, self._imus[IMU].matrices
        self.biases = self._imus[IMU].biases
        blocks = {
            "gyro": gyro,
            "accel": accel,
            "bias": self.biases,
            "gyro_scale": np.ones(3) * imu.gyro_scale,
            "accel_scale": np.ones(3) * imu.accel_scale,
            "base_lever": np.array(subtract(ZERO, mounts[IMU].position)),
        }
        for name, values in blocks.items():
            setattr(state.calibration, name, np.ravel(values).tolist())
        state.calibration.constant_dt = self._settings.constant_dt
        state.calibration.needs_both = self._needs_imu
        state.calibration.is_gyro_alone = all(it.is_gyro_alone for it in self._imus.values())
        if turned:  # what was gathered in base_link's axes is void
            _renew(state, State, "motion", "degrees", "spikes", "upright")
            for channel in self.channels.values():
                _renew(channel, Channel, "turns", "twist", "frozen")
                silence(channel.alarms, TWIST_FRAME)
            state.degrees.refused = bool(self.channels[IMU].alarms.active[GYRO_UNITS])

    def choose_datum(self, datum: Vector | None) -> Iterator[Announcement]:
        self.chosen_datum = datum
        if datum and not self.origin:
            yield from self._set_origin(datum)
        self._place_map()

    def take(self, samples: Samples) -> Iterator[Step]:
        rows, is_plain = samples.rows, len(self._imus) == 1 and self._settings.imu.enabled
        if is_plain and len(rows) == 1 and self._metronome.hears_plainly(samples):
            return self._screen(samples)  # a node's usual case
        return self._check_and_screen(_unmarked(samples))

    def _check_and_screen(self, samples: Samples) -> Iterator[Step]:
        is_voted = len(self._imus) > 1 or not self._settings.imu.enabled
        for checked in self.checker.check(samples):
            is_due = is_voted and isinstance(checked, Samples)
            for piece in self._vote.select(cast(Samples, checked)) if is_due else [checked]:
                if isinstance(piece, News):
                    self._hear(piece)
                else:
                    yield from self._screen(
                        piece if self._needs_imu else self._metronome.keep_time(piece)
                    )

    def _hear(self, news: News) -> None:
        kind, key, fault = news
        if kind == UNKNOWN_KIND:
            self._notices.tell("unknown sensor", self._words.unknown_sensor())
        elif fault is None:
            self._faults.pop((kind, key), None)
        else:
            notice = self._words.notice(kind, fault)
            self._notices.tell((kind, fault.key), notice)
            if fault.level != "info":
                self._faults[kind, key] = notice

    def _screen(self, samples: Samples) -> Iterator[Step]:
        todo = deque([(samples, 0)])
        while todo:
            samples, first = todo.popleft()
            given, rows = samples.stamp_ns, samples.rows
            size = len(given) - first
            out, stamps = np.empty((size + self._waiting, WIDTH)), np.empty(size, np.int64)
            why, index, written, imu_rows, late, self._waiting, epoch = screen(
                self._boxed, self._channels, self._table, given, rows, first, out, stamps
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
        state, imu = self.state, self.channels[IMU]
        for own in self.channels.values():
            if self.checker.instances[own.kind].settings.enabled and not own.by_hand:
                judge_span(own.tally, imu.tally, int(own.offset_ns - imu.offset_ns), own.alarms)
        if not state.stamps.started and state.stamps.repeats:
            sound(imu.alarms, STAMPS_STUCK, 0.0)
        elif state.gravity.odd_share > 0.5 and not ever_used:
            name_the_cause(state.gravity, imu.alarms)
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
        stamps, channels = self.state.stamps, self.channels
        step_ns = int(stamps.held) - int(stamps.given) if stamps.started else 0
        again = [sample for sample in self._aside if step_ns < 0 or sample.rows[0, KIND] == IMU]
        for sample in again:
            kind = int(sample.rows[0, KIND])
            counted_as = reasons.STRAY_STAMP if kind == IMU else reasons.TOO_LATE
            source = sample.rows.item(0, SOURCE) if kind == IMU else math.nan
            if source != NOBODY:
                channels[kind if math.isnan(source) else int(source)].tally.counts[counted_as] -= 1
        self._aside = []
        if step_ns < 0:
            self._notices.tell(
                "loop", self._words.loop(-step_ns / 1e9, self._metronome.leader or IMU)
            )
            self._start_run()
            for kind, channel in channels.items():
                self.channels[kind].tally = channel.tally
            yield Restart(new_run=True)
            yield from self.choose_datum(self.chosen_datum)
            return again
        if step_ns > MAX_STEP_NS:
            # If no sensor's own stamps span it, one on another clock has taken over the time.
            spans = {k: int(it.tally.latest) - int(it.tally.earliest) for k, it in channels.items()}
            if leapers := [kind for kind, span_ns in spans.items() if span_ns > 0.99 * step_ns]:
                self._notices.tell("leap", self._words.leap(step_ns / 1e9, min(leapers)))
        elif self.state.pace.bunches > 0.0 and self.state.pace.since_gap > 0 and self.has_imu:
            self._notices.tell("gap", self._words.gap(step_ns / 1e9))
        stamps.expect_jump, stamps.repeats, stamps.previous = True, 0, int(stamps.held) - 1
        return again

    def _attend(self) -> Iterator[Step]:
        if any(channel.alarms.changed for channel in self.channels.values()):
            was_blocked = self.blocked
            self._read_alarms()
            if was_blocked and not self.blocked:
                yield Restart(new_run=False)
        if self.state.place.field_due:
            yield from self._look_up_field()

    def _read_alarms(self) -> None:
        self._alarms, self.blocked, self.is_imu_reversed = [], None, False
        for kind, channel in self.channels.items():
            channel.alarms.changed = False
            for alarm, figure in sounding(channel.alarms):
                self.is_imu_reversed |= alarm in AGAINST_THE_IMU
                about = IMU if alarm in AGAINST_THE_IMU else kind
                fault = self._words.fault(about, self.checker.sensors[about], KEYS[alarm], figure)
                notice = self._words.notice(kind, fault)
                if alarm in BLOCKING:
                    notice = notice._replace(level="error")
                    self.blocked = self.blocked or notice
                self._notices.tell((about, fault.key), notice)
                self._alarms.append((about, notice))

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
        compasses = [it for it in self._settings.instances if it.type.magnetic]
        stamp_ns = max(int(self.channels[it.kind].tally.last_stamp) for it in compasses)
        declinations = (getattr(it.settings, "declination", ()) for it in compasses)
        row = field_row(lla, stamp_ns, next(filter(None, declinations), ()))
        if row is not None:
            yield Announcement(row)
        elif self.origin:
            self._notices.tell("no model", self._words.no_magnetic_model())


def _unmarked(samples: Samples) -> Samples:
    """Without the marks that only the vote and the metronome may put on an IMU row."""
    rows = samples.rows
    is_marked = (rows[:, SOURCE] == rows[:, SOURCE]) | (rows[:, STATUS] == NO_READING)
    is_marked &= rows[:, KIND] == IMU
    if not is_marked.any():
        return samples
    rows = rows.copy()
    rows[is_marked, SOURCE], rows[is_marked, STATUS] = np.nan, 0.0
    return Samples(samples.stamp_ns, rows)


def _renew(state: object, layout: type, *names: str) -> None:
    for name in names:
        setattr(state, name, record(get_type_hints(layout)[name]))
