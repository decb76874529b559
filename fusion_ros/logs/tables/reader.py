"""A file, opened by what it holds, and read as one sensor or another."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from types import SimpleNamespace

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.tables import fixes, ros_fields, rtklib, stamps
from fusion_ros.logs.tables.columns import (
    NANOSECONDS,
    Column,
    Wanted,
    by_mapping,
    by_synonyms,
    lacking,
    listed,
    names_of,
    quantity_of,
    with_conventions,
    with_odd_unit,
)
from fusion_ros.logs.tables.interleaved import INSTANCE, device_column
from fusion_ros.logs.tables.joined import ACCEL, GYRO, PARTS, Joined
from fusion_ros.logs.tables.lines import Lines
from fusion_ros.logs.tables.nmea import Nmea, sentences_at_top
from fusion_ros.logs.tables.receiver import Receiver
from fusion_ros.logs.tables.source import Source, TableSource, Teller
from fusion_ros.logs.tables.table import Table
from fusion_ros.logs.tables.vocabulary import DERIVED, DEVICES, Quantity, is_column, squashed
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings
from fusion_ros.settings.csv import by_key

_WXYZ = ("qw", "qx", "qy", "qz")
_A_WORD = re.compile(r"(?!nan|inf)[a-z ]+", re.IGNORECASE)
_LIKE_ACCEL = re.compile(r"acc|^[af]_?[xyz]", re.IGNORECASE)


class Absent(FusionError):
    """The file has nothing of this sensor, as against something that can't be read."""


def cause_of(error: FusionError, path: Path) -> str:
    """The error, to follow the file's name."""
    return str(error).replace(f"{path}, ", "in ").replace(str(path), "it")


class Reader:
    """`source` only tries a file. What is then taken with `use` is no other sensor's."""

    def __init__(self, settings: Settings, tell: Teller) -> None:
        self._settings, self._tell = settings, tell
        self._mapping = by_key(settings.csv.columns)
        self._opened: dict[Path, Table | Receiver] = {}
        self.used: dict[Path, list[TableSource]] = defaultdict(list)

    def open(self, path: Path) -> Table | Receiver:
        if path not in self._opened:
            if not path.is_file():
                raise FusionError(f"can't read {path}: it is not a file.")
            self._opened[path] = self._by_content(Lines(path, self._tell.warn))
        return self._opened[path]

    def _by_content(self, lines: Lines) -> Table | Receiver:
        if header := rtklib.header_of(lines):
            return rtklib.Solution(lines, self._tell, *header)
        types = [it.type for it in self._settings.instances]
        also = [*(name for text in self._mapping.values() for name in names_of(text))]
        also += [name for it in types for name in it.columns]
        also += [name for it in types for names in it.synonyms.values() for name in names]
        table = Table(lines, also)
        if sum(map(is_column, table.header[:100])) < 3 and sentences_at_top(lines):
            return Nmea(lines, self._tell)
        return table

    def source(self, path: Path, sensor: Instance, part: str = "") -> Source:
        """The file as this sensor, or as one of the `PARTS` of an IMU."""
        table = self.open(path)
        if isinstance(table, Receiver):
            if sensor.type.geodetic or (sensor.type.owner_type == "gnss" and table.has_velocity):
                return table
            raise Absent(f"{path} is a receiver's {table.format}, which has nothing for it.")
        ros_fields.name_bare_columns(table, [sensor.type])
        source = self._table_source(table, sensor, part)
        if sensor.type.inertial and not part and _are_apart(table, source.columns):
            gyro, accel = (self._table_source(table, sensor, it) for it in ("gyro", "accel"))
            accel.host = gyro
            return Joined(gyro, [accel], 1.0, self._tell)
        return source

    def use(self, source: Source) -> None:
        for it in source.parts:
            if isinstance(it, TableSource):
                self.used[it.table.path].append(it)

    def _taken(self, table: Table, device: str | None = None) -> set[int]:
        """Another device's rows have the same columns again."""
        used = [it for it in self.used[table.path] if device in (None, it.chosen_device)]
        return {place for it in used for place in it.places}

    def unused(self, table: Table) -> list[str]:
        taken = self._taken(table)
        return [name for place, name in enumerate(table.header) if name and place not in taken]

    def _table_source(self, table: Table, sensor: Instance, part: str) -> TableSource:
        host = next(iter(self.used[table.path]), None)
        wanted = _wanted(sensor, part)
        export = None if part else self._export(table, sensor, is_guest=bool(host))
        columns = dict(export.columns) if export else {}
        mapped = by_mapping(table, wanted, self._mapping)
        if "t" in mapped:
            columns.pop(NANOSECONDS, None)
        settled = {*columns, *mapped}
        columns = {name: it for name, it in {**columns, **mapped}.items() if it}
        taken = {it.place for it in columns.values()}
        device = device_column(table, sensor, part, self._mapping, taken)
        taken |= self._taken(table, device.chosen if device else None)
        taken -= {it.columns["t"].place for it in self.used[table.path]}
        rest = {name: it for name, it in wanted.quantities.items() if name not in settled}
        found = by_synonyms(table, wanted._replace(quantities=rest), taken, is_shared=bool(host))
        if "t" in settled or "t" not in found or not _is_whole_seconds(table, found["t"]):
            found.pop(NANOSECONDS, None)
        for name in {*sensor.type.optional} & found.keys() - {*table.header, "status"}:
            if any(map(_A_WORD.fullmatch, table.cells(found[name].place))):  # accuracy: "high"
                del found[name]
        remarks = list(dict.fromkeys(with_conventions(table, found)))
        columns |= found
        self._check(table, sensor, part, columns)
        if sensor.type.geodetic:
            fixes.complete(table, columns, taken)
        if host and sensor.type.owner_type and not export:  # it is void where the fix is
            own = [it.columns for it in self.used[table.path] if it.has_fixes]
            columns |= {k: v for it in own[:1] for k, v in it.items() if k in fixes.GRADES}

        kind = sensor.type
        periods = stamps.FIX_PERIODS if kind.geodetic else stamps.OTHER_PERIODS
        periods = stamps.IMU_PERIODS if kind.inertial else periods
        source = TableSource(table, columns, self._tell, periods, self._settings.csv.time_unit)
        source.remarks, source.host, source.has_fixes = remarks, host, kind.geodetic
        if device and device.place not in source.places:
            source.device = device
        source.fields = export.paths if export else {}
        source.needs = [name for name in PARTS.get(part) or kind.required() if name in columns]
        source.may_be_held = bool(host and host.is_imu) and not (kind.rolling or kind.inertial)
        return source

    def _export(self, table: Table, sensor: Instance, is_guest: bool) -> ros_fields.Export | None:
        """Of several topics, the sensor's. A twist or an Odometry may be anything's."""
        found = ros_fields.exports(table, sensor.type)
        asked = [it for it in found if it.topic.strip("/") == sensor.settings.topic.strip("/")]
        if asked and sensor.settings.topic:
            return asked[0]
        if is_guest or found[1:]:
            words = DEVICES.get(sensor.type.owner_type or sensor.type_name, sensor.name)
            is_plain = sensor.type.inertial or sensor.type.magnetic or sensor.type.geodetic
            found = [it for it in found if is_plain or re.search(words, it.topic, re.IGNORECASE)]
            found = [it for it in found if not DERIVED.search(it.topic)]
        if found[1:]:
            topics = listed([it.topic for it in found])
            raise table.error(f"{topics} all fit. Choose one with `{sensor.name}.topic`")
        return found[0] if found else None

    def _check(self, table: Table, sensor: Instance, part: str, columns: dict[str, Column]) -> None:
        """A slip in the header must not pass for a lack of attitude or acceleration."""
        kind = sensor.type
        required = PARTS.get(part) or kind.required()
        if kind.rolling and {"x", "y", "yaw"} <= columns.keys():
            required = []
        used = {it.place for it in columns.values()}
        if missing := [name for name in ("t", *required) if name not in columns]:
            own = {*required, *(kind.optional if kind.inertial else ())}
            is_there = own & columns.keys() or any(with_odd_unit(table, it) for it in required)
            error = table.error(lacking(table, missing))
            raise error if is_there and table.header else Absent(str(error))
        missing = [name for name in _WXYZ if name in kind.optional and name not in columns]
        if 0 < len(missing) < len(_WXYZ):
            raise table.error(lacking(table, missing, f"; {', '.join(_WXYZ)} go together"))
        if part or not kind.inertial or "accel" not in sensor.quantities:
            return
        spare = [name for place, name in enumerate(table.header) if name and place not in used]
        missing = [name for name in ACCEL if name not in columns]
        is_misspelt = len(spare) >= len(ACCEL) or any(map(_LIKE_ACCEL.search, spare))
        if missing and (is_misspelt or len(missing) < len(ACCEL)):
            advice = f"; for a gyro alone, set `{sensor.name}.use` to [gyro]"
            raise table.error(lacking(table, missing, advice))

    def idle_mappings(self) -> list[str]:
        """The keys of `csv.columns` that no file in use has followed."""
        sources = [it for sources in self.used.values() for it in sources]
        applied = {
            name for it in sources for name, column in it.columns.items() if column.is_mapped
        }
        applied |= {INSTANCE for it in sources if it.chosen_device}
        return [k for k, v in self._mapping.items() if v and k.rpartition(".")[2] not in applied]


def plain_source(path: Path, names: Sequence[str], warn: Callable[[str], None]) -> TableSource:
    """A table that is no sensor's: its stamps, and those columns of these names that it has."""
    table = Table(Lines(path, warn), names)
    columns = by_synonyms(table, Wanted((), {name: quantity_of(name) for name in ("t", *names)}))
    if "t" not in columns:
        raise table.error(f"it needs the column t, and has {listed(table.header) or 'none'}")
    tell = SimpleNamespace(warn=warn, note=lambda _: None)
    return TableSource(table, columns, tell, time_unit="s")


def _wanted(sensor: Instance, part: str) -> Wanted:
    kind, quantities = sensor.type, {}
    extras = [*fixes.LEAST_FOR_A_FIX] if kind.geodetic else []
    for name in ("t", NANOSECONDS, *(PARTS.get(part) or kind.columns), *extras):
        unit, synonyms = quantity_of(name)
        if name in (*GYRO, *ACCEL, "mx", "my", "mz") and (part or kind.magnetic):
            synonyms = (*(() if part == "gravity" else synonyms), f"({part})?{name[-1]}(axis)?")
        own = tuple(re.escape(squashed(it)) for it in kind.synonyms.get(name, ()))
        quantities[name] = Quantity(kind.units.get(name, unit), own + synonyms)
    devices = [squashed(sensor.name), DEVICES.get(kind.owner_type or sensor.type_name, "")]
    devices += ["imu"] * (kind.magnetic or kind.on_imu)
    return Wanted((part, sensor.name), quantities, "|".join(filter(None, devices)))


def _is_whole_seconds(table: Table, column: Column) -> bool:
    return bool(re.search(r"sec(ond)?s?$", table.header[column.place], re.IGNORECASE))


def _are_apart(table: Table, columns: dict[str, Column]) -> bool:
    """Whether the gyro and the accelerometer fill different rows."""
    places: Sequence[int] = [columns[name].place for name in ("gx", "ax") if name in columns]
    filled = [[bool("".join(row[at : at + 1])) for at in places] for row in table.sample]
    return filled.count([False, True]) > 0 and filled.count([True, False]) > filled.count(
        [True] * 2
    )
