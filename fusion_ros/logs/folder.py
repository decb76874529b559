"""A CSV file, or a folder of text files, as one stream of samples."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fusion_ros.core.samples import Samples
from fusion_ros.logs.arrival import in_arrival_order, offsets_ns
from fusion_ros.logs.recording import Recording, Timed, Topic
from fusion_ros.logs.tables.file_names import OWN_ENDINGS
from fusion_ros.logs.tables.leftovers import tell_of_columns, tell_of_files
from fusion_ros.logs.tables.overlap import LazySpan
from fusion_ros.logs.tables.roles import Roles
from fusion_ros.settings import Settings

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


class CsvFolder(Recording):
    """Its topics are its files. Each adds its sensors to the settings."""

    def __init__(self, path: Path, settings: Settings) -> None:
        super().__init__(path, settings)
        roles = Roles(path, settings, self)
        tell_of_columns(roles, self)
        tell_of_files(roles, self)
        self.configure(roles.settings)
        # An output under one of these names would be taken for a part of the log next time.
        names = [*(it.name for it in self.settings.instances), "truth"] * path.is_dir()
        self.files = [*roles.files, *(path / (it + end) for it in names for end in OWN_ENDINGS)]
        used = {kind: it for kind, it in self.sensors.items() if it.name in roles.sources}
        self._sources = {kind: roles.sources[it.name] for kind, it in used.items()}
        self._spans: dict[int, Span] = {}
        topics: dict[str, list[int]] = {}
        for kind, source in self._sources.items():
            speaker = used[kind].clock if self._is_guest(kind) else used[kind]
            # Where sensors share a file, a warning must still say which it means.
            is_taken = speaker.kind not in topics.get(source.name, [speaker.kind])
            topics.setdefault(source.name + f" ({speaker.name})" * is_taken, []).append(kind)
        for name, kinds in topics.items():
            self.available.append(Topic(name, self._sources[kinds[0]].format, tuple(kinds)))
        first = min(used, key=lambda kind: not used[kind].type.inertial, default=-1)
        for source in self._sources.values():
            if source.name != self._sources[first].name:
                source.peer = self._sources[first]

    def _is_guest(self, kind: int) -> bool:
        """Whether it stands in the file of its owner."""
        owner = self.sensors[kind].owner
        source = self._sources.get(owner.kind) if owner else None
        return bool(source and source.name == self._sources[kind].name)

    def read(self, topics: Mapping[int, str], settings: Settings) -> Iterator[Timed]:
        files = {file for kind in topics for file in self._sources[kind].files}
        size = sum(file.path.stat().st_size for file in files)
        for timed in in_arrival_order({kind: self._samples(kind) for kind in topics}, settings):
            self.progress = sum(file.bytes_read for file in files) / size
            yield timed
        self._compare_clocks(topics, settings)

    def concurrent(self, topics: Mapping[int, str], settings: Settings) -> dict[int, str]:
        """Merged by stamp, a file on another clock would pass for a leap in one long run."""
        offsets = offsets_ns(settings)
        kinds = [it.kind for it in settings.instances if it.kind in topics and it.settings.enabled]
        if len({self._sources[kind].name for kind in kinds}) < 2:
            return dict(topics)
        spans = {kind: LazySpan(self._sources[kind], offsets.get(kind, 0)) for kind in kinds}

        def rank(kind: int) -> tuple[bool, bool, float]:
            """The first IMU gives the time, or else the fastest sensor that shows motion."""
            it = self.sensors[kind].type
            return not it.inertial, it.magnetic, 0.0 if it.inertial else spans[kind].step_s

        first, *apart = sorted(kinds, key=rank)
        kept = [first]
        for kind in kept:  # which grows, since one file may bridge two others
            kept += [it for it in apart if spans[it].meets(spans[kind])]
            apart = [it for it in apart if it not in kept]
        for kind in {topics[kind]: kind for kind in reversed(apart)}.values():
            lead, clock = spans[kind].lead_s(spans[first]), self.sensors[kind].clock
            self.warn(
                f"{topics[kind]} is left out: it has no time in common with {topics[first]}, and"
                f" starts {abs(lead):.2f} s {'later' if lead > 0 else 'earlier'}. If they are of"
                f" one run, their clocks differ: set `{clock.name}.time_offset` to about"
                f" {clock.settings.time_offset - lead:.2f}."
            )
        return {kind: name for kind, name in topics.items() if kind not in apart}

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
            is_apart = self._sources[kind].name != self._sources[first].name
            if overlap and is_apart and (lead := own.lead_over(imu)):
                clock = self.sensors[kind].clock
                offset = clock.settings.time_offset - lead
                self.warn(
                    f"{topics[kind]} starts and ends {abs(lead):.2f} s"
                    f" {'later' if lead > 0 else 'earlier'} than {topics[first]}. If their clocks"
                    f" differ, set `{clock.name}.time_offset` to {offset:.2f}."
                )

    def _samples(self, kind: int) -> Iterator[Samples]:
        sensor, source = self.sensors[kind], self._sources[kind]
        is_guest = self._is_guest(kind)
        blank = dict.fromkeys(sensor.type.required(), np.nan)  # wheels may give only their pose
        self._spans.pop(kind, None)
        for stamp_ns, columns in source.batches():
            first, _, rows = self._spans.get(kind, Span(stamp_ns[0] / 1e9, 0.0, 0))
            self._spans[kind] = Span(first, stamp_ns[-1] / 1e9, rows + len(stamp_ns))
            own = {name: it for name, it in columns.items() if name in sensor.type.columns}
            samples = sensor.samples(stamp_ns, blank | own)
            if fields := {
                name: it for name, it in columns.items() if name in source.fields.keys() - own
            }:
                with np.errstate(all="ignore"):
                    sensor.type.from_message(fields, samples.rows)
            if is_guest:  # it is void where the fix is, and optional in each row
                kept = ~np.isnan(columns[sensor.type.columns[0]])
                samples = samples[kept & (columns.get("status", 0.0) != -1)]
            if len(samples):
                yield samples
        if kind not in self._spans and not is_guest:
            shared = sum(it.name == source.name for it in self._sources.values()) > 1
            self.warn(f"{source.name} has no rows{f' for `{sensor.name}`' * shared}.")
