"""A folder of CSV files, one for each sensor, as one stream of samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import SENSOR_NAMES, Samples
from fusion_ros.logs.arrival import clock_of, in_arrival_order, offset_ns
from fusion_ros.logs.columns import GNSS_VELOCITY, SHEETS, Sheet
from fusion_ros.logs.recording import Recording, Timed, Topic
from fusion_ros.logs.table import Table
from fusion_ros.settings import Settings

_ENDINGS = (".csv", ".csv.gz")
_CLOCKS_APART_S = 1.0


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


def csv_files(folder: Path) -> dict[int, Path]:
    """The file of each kind of sample."""
    found: dict[int, Path] = {}
    for path in sorted(folder.iterdir()):
        for kind in SHEETS:
            if path.name.lower() in [SENSOR_NAMES[kind] + ending for ending in _ENDINGS]:
                if kind in found:
                    raise FusionError(f"{folder} has {found[kind].name} and {path.name}. Keep one.")
                found[kind] = path
    return found


class CsvFolder(Recording):
    def __init__(self, path: Path, files: Mapping[int, Path]) -> None:
        super().__init__(path)
        # An output under one of these names would be taken for a part of the log next time.
        names = [name + ending for name in (*SENSOR_NAMES, "truth") for ending in _ENDINGS]
        self.files = [*files.values(), *(path / name for name in names)]
        self._sources: dict[int, tuple[Path, Sheet]] = {}
        self._spans: dict[int, Span] = {}
        for kind, file in sorted(files.items()):
            if not file.is_file():
                raise FusionError(f"can't read {file}: it is not a file.")
            if kind != s.IMU and file.stat().st_size == 0:
                self.warn(f"{file.name} is empty, and is left out.")
            else:
                self._add(kind, file, velocity_too=kind == s.FIX and s.VELOCITY not in files)

    def _add(self, kind: int, file: Path, velocity_too: bool) -> None:
        unused = self._table(file, SHEETS[kind]).unused
        self._sources[kind] = (file, SHEETS[kind])
        if velocity_too and set(GNSS_VELOCITY.required) <= set(unused):
            self._sources[s.VELOCITY] = (file, GNSS_VELOCITY)
            unused = [name for name in unused if name not in GNSS_VELOCITY.columns]
        kinds = tuple(kind for kind, (source, _) in self._sources.items() if source == file)
        self.available.append(Topic(file.name, "CSV", kinds))
        if unused:
            listed = ", ".join(repr(name[:40]) for name in unused[:12])
            self.warn(f"{file.name}: these columns are not used: {listed}.")

    def _table(self, file: Path, sheet: Sheet) -> Table:
        return Table(file, sheet.required, sheet.optional, self.warn)

    def read(self, topics: Mapping[int, str], settings: Settings) -> Iterator[Timed]:
        tables = {kind: self._table(*self._sources[kind]) for kind in topics}
        size = sum(table.path.stat().st_size for table in tables.values())
        streams = {kind: self._samples(kind, table) for kind, table in tables.items()}
        for timed in in_arrival_order(streams, settings):
            self.progress = sum(table.bytes_read for table in tables.values()) / size
            yield timed
        self._compare_clocks(topics, settings)

    def _compare_clocks(self, topics: Mapping[int, str], settings: Settings) -> None:
        """Merging by stamp hides a clock's offset. It shows at a file's start and end."""
        if s.IMU not in topics or s.IMU not in self._spans:
            return
        imu = self._spans[s.IMU].shifted(offset_ns(s.IMU, settings) / 1e9)
        for kind in topics.keys() & self._spans.keys() - {s.IMU}:
            offset = offset_ns(kind, settings) / 1e9
            own = self._spans[kind].shifted(offset)
            overlap = own.first < imu.last and imu.first < own.last  # or `Fusion` tells of it
            if overlap and (lead := own.lead_over(imu)):
                self.warn(
                    f"{topics[kind]} starts and ends {abs(lead):.2f} s"
                    f" {'later' if lead > 0 else 'earlier'} than {topics[s.IMU]}. If their clocks"
                    f" differ, set `{clock_of(kind)}.time_offset` to {offset - lead:.2f}."
                )

    def _samples(self, kind: int, table: Table) -> Iterator[Samples]:
        sheet = self._sources[kind][1]
        self._spans.pop(kind, None)
        for stamp_ns, columns in table:
            first, _, rows = self._spans.get(kind, Span(stamp_ns[0] / 1e9, 0.0, 0))
            self._spans[kind] = Span(first, stamp_ns[-1] / 1e9, rows + len(stamp_ns))
            blocks = {(sheet.columns[name], 1): values for name, values in columns.items()}
            status = {(s.STATUS, 1): np.zeros(1)} if kind in (s.IMU, s.FIX) else {}
            samples = Samples.of(kind, stamp_ns, {**status, **blocks})
            if sheet is GNSS_VELOCITY:  # it is void where the fix is, and optional in each row
                status_known = columns.get("status", np.zeros(1)) != -1
                samples = samples[status_known & ~np.isnan(columns["ve"])]
                samples.rows[:, s.STATUS] = np.nan
            if len(samples):
                yield samples
        if kind not in self._spans:
            self.warn(f"{table.path.name} has no rows.")
