"""One sensor's readings in a text file, as stamps and columns in our units."""

from __future__ import annotations

import pickle
import re
import tempfile
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from types import MappingProxyType
from typing import NamedTuple, Protocol

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.logs.messages import is_variance
from fusion_ros.logs.recording import BATCH_ROWS
from fusion_ros.logs.tables import fixes, stamps
from fusion_ros.logs.tables.columns import NANOSECONDS, Column, listed, quantity_of
from fusion_ros.logs.tables.interleaved import INSTANCE, DeviceColumn
from fusion_ros.logs.tables.lines import Lines
from fusion_ros.logs.tables.stamps import MAX_STAMP_S, Clock, Periods
from fusion_ros.logs.tables.table import Rows, Table
from fusion_ros.logs.tables.vocabulary import TICKS, size_of, spellings

_HEAD_ROWS = 256


class Batch(NamedTuple):
    stamp_ns: IntArray
    columns: dict[str, Array]  # NaN for an empty cell

    def part(self, index: slice | np.ndarray) -> Batch:
        return Batch(self.stamp_ns[index], {k: v[index] for k, v in self.columns.items()})


class Teller(Protocol):
    def warn(self, text: str) -> None: ...
    def note(self, text: str) -> None: ...


class Source(ABC):
    """Beyond its header, nothing is read until `clock` or `batches` is asked for."""

    format = "CSV"
    files: list[Lines]
    fields: Mapping[str, str] = MappingProxyType({})  # of the message that it was made from
    peer: Source | None = None  # the log's first sensor, whose clock the others' should fit

    @property
    def name(self) -> str:
        return " + ".join(dict.fromkeys(it.path.name for it in self.files))

    @property
    def parts(self) -> Sequence[Source]:
        return [self]

    @property
    @abstractmethod
    def clock(self) -> Clock | None:
        """None if there are no rows."""

    @abstractmethod
    def batches(self) -> Iterator[Batch]:
        """The oldest first."""


class TableSource(Source):
    def __init__(
        self,
        table: Table,
        columns: dict[str, Column],
        tell: Teller,
        periods: Periods = stamps.OTHER_PERIODS,
        time_unit: str = "auto",
    ) -> None:
        self.table, self.columns, self.files = table, columns, [table.lines]
        self._tell, self._periods, self._time_unit = tell, periods, time_unit
        self.remarks: list[str] = []  # on how it is read, told once it is
        self.host: TableSource | None = None  # the first sensor of a file that it shares
        self.device: DeviceColumn | None = None
        self.needs: Sequence[str] = ()  # the columns that it requires
        self.skips_empty_rows = True  # with none of those, a row is another sensor's
        self.may_be_held = False  # each reading may be repeated until the next
        self.has_fixes = False
        self._names = ["t", *(name for name in columns if name != "t")]
        self._time_header = table.header[columns["t"].place]
        first = table.cells(columns["t"].place)
        self._from_date, self._date_form = stamps.date_form(self._time_header, first)

    @property
    def is_imu(self) -> bool:
        return self._periods is stamps.IMU_PERIODS

    @property
    def chosen_device(self) -> str | None:
        return self.device.chosen if self.device else None

    @property
    def places(self) -> set[int]:
        """Of the columns that it uses."""
        places = {it.place for it in self.columns.values()}
        return places | {self.device.place} if self.device and self.chosen_device else places

    @property
    def has_own_names(self) -> bool:
        """Whether the columns that it needs are named as we name them."""
        needed = self.needs or self._names[1:2]
        own = all(self._header(name).lower() == name for name in needed)
        return own and self._time_header.lower() in ("t", "time", "timestamp", "stamp")

    def _rows(self, count: int) -> Iterator[Rows]:
        places = {name: self.columns[name].place for name in self._names}
        converters = {name: it for name, it in fixes.CONVERTERS.items() if name in places}
        converters |= {"t": self._from_date} if self._from_date else {}
        needed = [self._names.index(name) for name in self.needs if self.skips_empty_rows]
        if device := self.device:
            key = f"the {INSTANCE}"  # which no type's column is called
            places[key], converters[key] = device.place, device.number_of
        found = 0
        for rows in self.table.rows(places, converters, count):
            if needed:
                rows = rows.where(np.asarray(~np.isnan(rows.values[:, needed]).all(axis=1)))
            if device:
                rows = device.own(rows)
            if rows.times:
                self._check_stamps(rows, np.abs(rows.values[:, 0]) < 1e30)
                found += len(rows.times)
                yield rows
        if device:
            device.check_found(found)

    def _check_stamps(self, rows: Rows, are_valid: np.ndarray) -> None:
        if not are_valid.all():
            at = int(np.argmin(are_valid))
            cell = rows.times[at].strip()[:40].replace("nan", "")
            cause = f"t is {cell!r}, but must be a time like the others, before the year 2255"
            raise self.table.lines.error(int(rows.lines[at]), cause)

    def _values(self, rows: Rows) -> dict[str, Array]:
        values = dict(zip(self._names, rows.values.T, strict=True))
        del values["t"]
        for name, column in self.columns.items():
            if name != "t" and column.factor != 1.0:
                values[name] = values[name] * column.factor
        return values

    @cached_property
    def head(self) -> Rows | None:
        """The first rows; in a file that it shares, its own."""
        parts, count = list[Rows](), 0
        for rows in self._rows(_HEAD_ROWS):
            parts.append(rows)
            if (count := count + len(rows.times)) >= _HEAD_ROWS // 2:
                break
        if not parts:
            return None
        times, values, lines = zip(*parts, strict=True)
        return Rows([it for part in times for it in part], np.vstack(values), np.hstack(lines))

    def _row_count(self, head: Rows) -> float:
        lines = sum(map(len, self.table.lines.batches(BATCH_ROWS))) - self.table.header_line
        return float(len(head.times) * lines / (head.lines[-1] - self.table.header_line))

    @cached_property
    def clock(self) -> Clock | None:
        if not (head := self.head):
            return None
        own = head.values[:, 0]
        unit_s = self._unit_s(head)
        step_s = stamps.step_of(own) * unit_s
        is_daily = self._from_date is stamps.from_time_of_day
        start_s, near_s = float(own[0]) * unit_s, float(np.median(own[:5])) * unit_s
        start_s = start_s if is_daily or abs(start_s - near_s) <= 10 * step_s else near_s  # a stray
        return Clock(unit_s, start_s, lambda: step_s * self._row_count(head), is_daily)

    def _unit_s(self, head: Rows) -> float:
        column, host = self.columns["t"], self.host
        if host and host.columns["t"].place == column.place and host.clock:
            return host.clock.unit_s
        said = f"{self.name}: the stamps in {self._time_header[:40]!r} are"
        if re.fullmatch("gps_?t(ime)?", self._time_header, re.IGNORECASE):
            self._tell.note(f"{said} taken as they are. If they are GPS time, UTC is 18 s less.")
        if self._from_date:
            self._tell.note(f"{said} {self._date_form}.")
            return 1.0
        ticks = TICKS.get(spellings(self._time_header)[0].name, ())
        if column.unit or NANOSECONDS in self.columns:
            unit_s = column.factor
        elif self._time_unit != "auto" and not ticks:
            unit_s = stamps.UNITS[self._time_unit]
        else:
            unit_s = ticks[0] if len(ticks) == 1 else self._found_unit_s(head, ticks)
        if unit_s != 1.0 or not (column.unit or self._time_header.lower() == "t"):
            step_s = stamps.step_of(head.values[:, 0]) * unit_s
            is_whole = step_s and NANOSECONDS not in self.columns
            rate = f", which makes {1 / step_s:.4g} Hz" if is_whole else ""
            self._tell.note(f"{said} in {stamps.unit_name(unit_s)}{rate}.")
        return unit_s

    def _found_unit_s(self, head: Rows, ticks: Sequence[float]) -> float:
        own, peer = head.values[:, 0], self.peer.clock if self.peer else None
        units = ticks or list(stamps.UNITS.values())
        likely = stamps.likely_units(own, units, self._periods, lambda: self._row_count(head), peer)
        if len(likely) == 1:
            return likely[0]
        step = stamps.step_of(own)
        rates = [f"{1 / (step * it):.4g} Hz in {stamps.unit_name(it)}" for it in likely if step]
        cause = f"the stamps in {self._time_header[:40]!r} step by {step:.6g}, which is"
        cause += f" {' or '.join(rates) or 'no rate of such a sensor in s, ms, µs or ns'}"
        remedy = "Set `csv.time_unit` to s, ms, us or ns"
        # Our own column is in seconds, and whole milliseconds are written with no point.
        if self._time_header.lower() == "t" and 1.0 in likely and "." in head.times[0]:
            if self.is_imu:
                self._tell.warn(f"{self.name}: {cause}. They are taken as seconds. {remedy}.")
            return 1.0
        raise self.table.error(
            f"{cause}. {remedy}; or give the seconds in one of its steps, as in"
            f' --set "csv.columns.t={self._time_header[:40]} * 0.01"'
        )

    def batches(self) -> Iterator[Batch]:
        if not (self.head and self.clock):
            return
        batches = self._in_our_units(self.clock)
        if stamps.is_newest_first(self.head.values[:, 0]):
            self._tell.note(f"{self.name} has its newest row first, and is read from the end.")
            batches = _backwards(batches)
        if self.may_be_held and self._is_held(self.head):
            held = listed([self.table.header[self.columns[it].place] for it in self.needs])
            self._tell.note(f"{self.name}: rows that only repeat {held} are no new readings.")
            batches = _changes(batches, self.needs)
        yield from batches

    def _in_our_units(self, clock: Clock) -> Iterator[Batch]:
        form, sizes = self._form_of_fixes if self.has_fixes else ("", {})
        self._tell_of_units()
        peer = self.peer.clock if self.peer else None
        shift_ns, last_ns = stamps.whole_days_ns(clock, peer) if peer else 0, None
        for rows in self._rows(BATCH_ROWS):
            self._check_stamps(rows, np.abs(rows.values[:, 0]) * clock.unit_s < MAX_STAMP_S)
            stamp_ns = stamps.nanoseconds(rows.times, rows.values[:, 0], clock.unit_s)
            with np.errstate(all="ignore"):
                values = self._values(rows)
                if (fraction_ns := values.pop(NANOSECONDS, None)) is not None:
                    self._check_stamps(rows, np.abs(fraction_ns) < 2**32)
                    stamp_ns += fraction_ns.astype(np.int64)
                for name, path in self.fields.items():
                    if name in values and is_variance(name, path):
                        values[name] = np.sqrt(np.where(values[name] > 0.0, values[name], np.nan))
                values |= {name: values[name] * size for name, size in sizes.items()}
                fixes.finish(values, form)
            if clock.is_daily:
                stamp_ns = stamps.past_midnight(stamp_ns, last_ns or int(stamp_ns[0]))
                last_ns = int(stamp_ns[-1])
            yield Batch(stamp_ns + shift_ns, values)

    def _tell_of_units(self) -> None:
        by_unit = defaultdict[str, list[str]](list)
        for name, it in self.columns.items():
            if name != "t" and it.unit and size_of(it.unit, quantity_of(name).unit) != 1.0:
                by_unit[it.unit] += [name] * (abs(it.factor) != 1.0)
        said = [f"{', '.join(names)} in {unit}" for unit, names in by_unit.items() if names]
        if said:
            self._tell.note(f"{self.name}: converted {'; '.join(said)}.")
        for remark in self.remarks:
            self._tell.note(f"{self.name}: {remark}.")

    @cached_property
    def _form_of_fixes(self) -> tuple[str, dict[str, float]]:
        """As the first fixes show it, and the sizes of the columns that go with that form."""
        for rows in self._rows(_HEAD_ROWS):
            first = self._values(rows)
            is_fix = np.isfinite([first["lat"], first["lon"]]).all(axis=0) & (first["lat"] != 0.0)
            for name, least in ({"status": 0} | fixes.LEAST_FOR_A_FIX).items():
                is_fix &= ~(first[name] < least) | (first[name] == -2) if name in first else True
            if is_fix.any():
                break
        first = {name: values[is_fix] for name, values in first.items()}
        form, header = fixes.form_of(first["lat"], first["lon"]), self._header("lat")
        if not form:
            raise self.table.lines.error(
                int(rows.lines[is_fix][0]),
                f"{first['lat'][0]:.12g}, {first['lon'][0]:.12g} are not degrees. They may be"
                f' degrees × 10⁷ or × 10⁶: give the factor, as in --set "csv.columns.lat={header}'
                ' * 1e-7", and the same for lon',
            )
        if form == "swapped":
            self._tell.warn(f"{self.name}: {header!r} is beyond ±90°. Are lat and lon swapped?")
        elif form != "degrees":
            self._tell.note(f"{self.name}: latitude and longitude are converted from {form}.")
        if "msl" in self._header("alt").lower():
            self._tell.note(f"{self.name}: heights are above sea level, and so are the estimates'.")
        is_scaled = form.endswith("10⁷") or self.columns["lat"].factor == 1e-7
        sizes = fixes.whole_number_sizes(first, self.columns) if is_scaled else {}
        for name, size in sizes.items():
            if np.isnan(size):
                self._tell.warn(
                    f"{self.name}: {self._header(name)!r} is not used, since it may be in m or in"
                    f' mm. Say which, as in --set "csv.columns.{name}={self._header(name)}'
                    f' (m{quantity_of(name).unit})".'
                )
            else:
                self._tell.note(f"{self.name}: converted {name} in mm.")
        return form, sizes

    def _header(self, name: str) -> str:
        return self.table.header[self.columns[name].place][:40] if name in self.columns else ""

    def _is_held(self, head: Rows) -> bool:
        """Whether it is in every row, and yet often the same. A field may truly be constant."""
        own = head.values[:, [self._names.index(name) for name in self.needs]]
        repeats = np.all(own[1:] == own[:-1], axis=1)
        hosts = self.host.head if self.host and self.chosen_device else None
        is_dense = _density(head) > 0.9 * (_density(hosts) if hosts else 1.0)
        return is_dense and repeats.sum() > 0.3 * len(own) and (self.has_fixes or not repeats.all())


def _density(rows: Rows) -> float:
    """Their share of the lines that they span."""
    return len(rows.lines) / int(rows.lines[-1] - rows.lines[0] + 1)


def _backwards(batches: Iterator[Batch]) -> Iterator[Batch]:
    """By way of a scratch file, so that memory does not grow with the log."""
    with tempfile.TemporaryFile() as scratch:
        starts = []
        for batch in batches:
            starts.append(scratch.tell())
            pickle.dump(batch.part(slice(None, None, -1)), scratch)
        for start in reversed(starts):
            scratch.seek(start)
            yield pickle.load(scratch)


def _changes(batches: Iterator[Batch], names: Sequence[str]) -> Iterator[Batch]:
    last = np.full((1, len(names)), np.nan)
    for batch in batches:
        values = np.vstack([last, np.column_stack([batch.columns[name] for name in names])])
        last, is_new = values[-1:], np.any(values[1:] != values[:-1], axis=1)
        if is_new.any():
            yield batch.part(is_new)
