"""A folder of CSV files, one for each sensor, as one stream of samples."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Samples
from fusion_ros.logs.arrival import in_arrival_order, offsets_ns
from fusion_ros.logs.recording import Recording, Timed, Topic
from fusion_ros.logs.table import Table
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import BUILT_IN, type_named_by
from fusion_ros.settings import Settings
from fusion_ros.settings.instances import with_instance

_ENDINGS = (".csv", ".csv.gz")
_CLOCKS_APART_S = 1.0
_WXYZ = ("qw", "qx", "qy", "qz")
_LIKE_ACCEL = re.compile(r"acc|^[af]_?[xyz]")
_OF_ESTIMATES = "odom_qw"  # a column that only `replay` writes


class Span(NamedTuple):
    """When a file starts and ends, in seconds."""

    first: float
    last: float
    rows: int

    def shifted(self, seconds: float) -> Span:
        return Span(self.first + seconds, self.last + seconds, self.rows)

    def lead_over(self, other: Span) -> float:
        """How far its clock is ahead, if it starts and ends equally far off; else 0."""
        at_start, at_end = self.first - other.first, self.last - other.last
        period = max((it.last - it.first) / it.rows for it in (self, other))
        apart = min(abs(at_start), abs(at_end)) > _CLOCKS_APART_S + period
        return float(at_start) if apart and abs(at_start - at_end) < 2.0 * period else 0.0


def csv_files(folder: Path, settings: Settings) -> dict[str, Path]:
    """The file of each sensor, by its name: of those in the settings, or named by their types."""
    found: dict[str, Path] = {}
    for path in sorted(folder.iterdir()):
        name, dot, ending = path.name.lower().partition(".")
        if dot + ending in _ENDINGS and (name in dict(settings.added) or _is_logged(name)):
            if name in found:
                raise FusionError(f"{folder} has {found[name].name} and {path.name}. Keep one.")
            found[name] = path
    return found


def _is_logged(name: str) -> bool:
    type_name = type_named_by(name)
    return type_name is not None and not (type_name in BUILT_IN and BUILT_IN[type_name].by_hand)


class CsvFolder(Recording):
    """Each file adds its sensor to the settings. A part of a device may stand in its file."""

    def __init__(self, path: Path, files: Mapping[str, Path], settings: Settings) -> None:
        # Such a name as pose.csv may be chance, unless the settings have that sensor.
        expected = {it.name for it in settings.instances if it.is_standard or it.settings.enabled}
        flaws = {name: _flaw(name, files[name], settings) for name in files if name not in expected}
        used = {name: file for name, file in files.items() if not flaws.get(name)}
        for name in used:
            settings = with_instance(settings, name)
        for it in settings.instances:
            if it.name in used and it.name.startswith(it.type_name):
                used |= _parts_within(it, used)
        for name in used:
            settings = with_instance(settings, name)
        super().__init__(path, settings)
        # An output under one of these names would be taken for a part of the log next time.
        names = [*(it.name for it in settings.instances), "truth"]
        self.files = [*used.values(), *(path / (it + end) for it in names for end in _ENDINGS)]
        for name, flaw in flaws.items():
            if flaw:
                self.warn(f"{files[name].name} is left out: {flaw}")
        self._sources = {k: used[it.name] for k, it in self.sensors.items() if it.name in used}
        self._spans: dict[int, Span] = {}
        for file in dict.fromkeys(self._sources.values()):
            self._add(file, [kind for kind, source in self._sources.items() if source == file])

    def _add(self, file: Path, kinds: list[int]) -> None:
        if not file.is_file():
            raise FusionError(f"can't read {file}: it is not a file.")
        if s.IMU not in kinds and file.stat().st_size == 0:
            self.warn(f"{file.name} is empty, and is left out.")
            return
        tables = [self._table(kind) for kind in kinds]
        self.available.append(Topic(file.name, "CSV", tuple(kinds)))
        if unused := [it for it in tables[0].unused if all(it in one.unused for one in tables)]:
            listed = ", ".join(repr(name[:40]) for name in unused[:12])
            self.warn(f"{file.name}: these columns are not used: {listed}.")

    def _is_guest(self, kind: int) -> bool:
        """Whether it stands in the file of its owner."""
        owner = self.sensors[kind].owner
        return owner is not None and self._sources.get(owner.kind) == self._sources[kind]

    def _table(self, kind: int) -> Table:
        sensor = self.sensors[kind]
        optional = [*sensor.type.optional, *["status"] * self._is_guest(kind)]
        return _table_of(sensor, self._sources[kind], optional, self.warn)

    def read(self, topics: Mapping[int, str], settings: Settings) -> Iterator[Timed]:
        tables = {kind: self._table(kind) for kind in topics}
        size = sum(table.path.stat().st_size for table in tables.values())
        streams = {kind: self._samples(kind, table) for kind, table in tables.items()}
        for timed in in_arrival_order(streams, settings):
            self.progress = sum(table.bytes_read for table in tables.values()) / size
            yield timed
        self._compare_clocks(topics, settings)

    def _compare_clocks(self, topics: Mapping[int, str], settings: Settings) -> None:
        """Merging by stamp hides a clock's offset. It shows at a file's start and end."""
        kinds = [kind for kind in self.sensors if kind in topics and kind in self._spans]
        first = next((kind for kind in kinds if self.sensors[kind].type.inertial), None)
        if first is None:
            return
        offsets = offsets_ns(settings)
        imu = self._spans[first].shifted(offsets.get(first, 0) / 1e9)
        for kind in kinds:
            own = self._spans[kind].shifted(offsets.get(kind, 0) / 1e9)
            overlap = own.first < imu.last and imu.first < own.last  # or `Fusion` tells of it
            if overlap and (lead := own.lead_over(imu)):
                clock = self.sensors[kind].clock
                offset = clock.settings.time_offset - lead
                self.warn(
                    f"{topics[kind]} starts and ends {abs(lead):.2f} s"
                    f" {'later' if lead > 0 else 'earlier'} than {topics[first]}. If their clocks"
                    f" differ, set `{clock.name}.time_offset` to {offset:.2f}."
                )

    def _samples(self, kind: int, table: Table) -> Iterator[Samples]:
        sensor = self.sensors[kind]
        self._spans.pop(kind, None)
        for stamp_ns, columns in table:
            first, _, rows = self._spans.get(kind, Span(stamp_ns[0] / 1e9, 0.0, 0))
            self._spans[kind] = Span(first, stamp_ns[-1] / 1e9, rows + len(stamp_ns))
            if self._is_guest(kind):  # it is void where the fix is, and optional in each row
                kept = columns.pop("status", np.zeros(1)) != -1
                kept = kept & ~np.isnan(columns[sensor.type.columns[0]])
                samples = sensor.samples(stamp_ns, columns)[kept]
            else:
                samples = sensor.samples(stamp_ns, columns)
            if len(samples):
                yield samples
        if kind not in self._spans:
            self.warn(f"{table.path.name} has no rows.")


def _table_of(
    sensor: Instance, file: Path, optional: Sequence[str], warn: Callable[[str], None]
) -> Table:
    """A slip in the header must not pass for a sensor that lacks its attitude or acceleration."""
    table = Table(file, sensor.type.required(), optional, warn)
    if 0 < len(missing := [it for it in _WXYZ if it in optional and it not in table.names]) < 4:
        raise table.header_error(f"the header lacks {missing[0]}; {', '.join(_WXYZ)} go together")
    if not sensor.type.inertial or "accel" not in sensor.quantities:
        return table
    missing = [name for name in optional if name not in table.names]
    is_misspelt = len(table.unused) >= len(optional) or any(map(_LIKE_ACCEL.search, table.unused))
    if missing and (is_misspelt or len(missing) < len(optional)):
        raise table.header_error(
            f"the header lacks {', '.join(missing)}. Name the accelerometer's columns so, or, for a"
            f" gyro alone, set `{sensor.name}.use` to [gyro]"
        )
    return table


def _flaw(name: str, file: Path, settings: Settings) -> str:
    """Why a file is not that of the sensor whose name it has; empty if it is."""
    sensor = next(it for it in with_instance(settings, name).instances if it.name == name)
    if not file.is_file():
        return "it is not a file."
    try:
        table = _table_of(sensor, file, sensor.type.optional, lambda _: None)
    except FusionError as error:
        return str(error).replace(f"{file}, ", "in ").replace(str(file), "it")
    return "it holds a filter's estimates." * (_OF_ESTIMATES in table.unused)


def _parts_within(owner: Instance, files: Mapping[str, Path]) -> dict[str, Path]:
    """The sensors whose columns stand in their owner's file, as `velocity`'s may in gnss.csv."""
    file, found = files[owner.name], dict[str, Path]()
    for type_name, part in BUILT_IN.items():
        name = type_name + owner.name.removeprefix(owner.type_name)
        fits = part.owner_type == owner.type_name and type_named_by(name) and name not in files
        if fits and file.is_file() and file.stat().st_size:
            others = Table(file, owner.type.required()).unused
            found |= {name: file} if set(part.required()) <= set(others) else {}
    return found
