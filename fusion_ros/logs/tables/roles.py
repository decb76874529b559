"""Which file, or which columns of a file, each sensor is read from.

In turn: the files that bear a sensor's own name; those that are named for one in other words, or
plainly hold an IMU's or a receiver's readings; those in `csv.files`; further devices' rows in the
first one's file; and further sensors' columns in the IMU's file.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import SENSOR_NAMES
from fusion_ros.logs.survey import HIGHEST_AIR_PA
from fusion_ros.logs.tables import file_names
from fusion_ros.logs.tables.columns import listed
from fusion_ros.logs.tables.file_names import BY_CONTENT, TEXT_FILE, stem_of
from fusion_ros.logs.tables.guests import is_plainly_its
from fusion_ros.logs.tables.interleaved import INSTANCE
from fusion_ros.logs.tables.joined import PARTS, imu_of_parts
from fusion_ros.logs.tables.reader import Absent, Reader, cause_of
from fusion_ros.logs.tables.receiver import Receiver
from fusion_ros.logs.tables.source import Source, TableSource, Teller
from fusion_ros.logs.tables.table import Table
from fusion_ros.logs.tables.vocabulary import DERIVED, DEVICES
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import BUILT_IN, type_named_by
from fusion_ros.settings import Settings
from fusion_ros.settings.csv import by_key
from fusion_ros.settings.instances import with_instance

_OF_ESTIMATES = "odom_qw"  # a column that only `replay` writes


class Roles:
    """`sources` has each sensor's by its name, and `settings` has the sensors that they add."""

    def __init__(self, path: Path, settings: Settings, tell: Teller) -> None:
        self.path, self.is_one_file, self._tell = path, not path.is_dir(), tell
        folder = path.parent if self.is_one_file else path
        self.asked = {name: folder / file for name, file in by_key(settings.csv.files).items()}
        mapped = [key.partition(".")[0] for key in by_key(settings.csv.columns) if "." in key]
        for name in (name for name in (*self.asked, *mapped) if name not in PARTS):
            if not file_names.is_sensor(name, settings):
                raise FusionError(f"`csv` names `{name}`, which is no sensor. Set `{name}.type`.")
            settings = with_instance(settings, name)
        self.settings, self.sources = settings, dict[str, Source]()
        self.reader = Reader(settings, tell)
        self.flaws: dict[Path, str] = {}  # why a file that was tried is not read
        self.plain: list[Source] = []  # named as we name them, file and columns

        own = {} if self.is_one_file else file_names.own_files(folder, settings)
        own = {name: file for name, file in own.items() if name not in self.asked}
        if "imu" in self.asked:
            self._take("imu", self.reader.source(self.asked["imu"], self.sensor("imu")))
        self._take_own({k: v for k, v in own.items() if k == "imu" or v not in self.asked.values()})
        listing = [path] if self.is_one_file else sorted(filter(Path.is_file, folder.iterdir()))
        self.others = [it for it in listing if it not in own.values()]
        tables = [it for it in self.others if self.may_be_a_sensors(it)]
        self._take_by_name(tables)
        for name, file in self.asked.items():
            if name not in (*PARTS, *self.sources):
                self._take(name, self.reader.source(file, self.sensor(name)))
        self._take_further_devices()
        self._take_guests(tables if len(tables) == 1 and not own else [])
        self._take_parts()

    def sensor(self, role: str) -> Instance:
        name = "imu" if role in PARTS else role
        return next(it for it in with_instance(self.settings, name).instances if it.name == name)

    @property
    def files(self) -> list[Path]:
        """Those that are read."""
        return [*dict.fromkeys(file.path for it in self.sources.values() for file in it.files)]

    def may_be_a_sensors(self, path: Path) -> bool:
        is_named_so = TEXT_FILE.fullmatch(path.name) and not DERIVED.search(stem_of(path))
        return bool(self.is_one_file or is_named_so) and not self._holds_estimates(path)

    def _holds_estimates(self, path: Path) -> bool:
        try:
            opened = self.reader.open(path)
        except FusionError as error:
            self.flaws[path] = cause_of(error, path)
            return False
        return isinstance(opened, Table) and _OF_ESTIMATES in opened.header

    def _take(self, name: str, source: Source) -> None:
        self.settings, self.sources[name] = with_instance(self.settings, name), source
        self.reader.use(source)

    def _take_own(self, own: Mapping[str, Path]) -> None:
        """Such a name as pose.csv may be chance, unless the settings have that sensor."""
        expected = [
            *SENSOR_NAMES,
            *(it.name for it in self.settings.instances if it.settings.enabled),
        ]
        for name in sorted(own, key=lambda name: [*expected, name].index(name)):
            path = own[name]
            if name != "imu" and name in expected and path.is_file() and not path.stat().st_size:
                self._tell.warn(f"{path.name} is empty, and is left out.")
                continue
            try:
                if name not in expected and self._holds_estimates(path):
                    raise FusionError("it holds a filter's estimates.")
                source = self.reader.source(path, self.sensor(name))
            except FusionError as error:
                if name in expected:
                    raise
                self._tell.warn(f"{path.name} is left out: {cause_of(error, path)}")
                continue
            self._take(name, source)
            if isinstance(source, TableSource) and source.has_own_names:
                self.plain.append(source)
                source.skips_empty_rows = path in self.asked.values()

    def _take_by_name(self, paths: list[Path]) -> None:
        named = {path: file_names.named_in(path, self.settings) for path in paths}
        parts = {}
        for role in dict.fromkeys([*DEVICES, *(role for it in named.values() for role in it)]):
            is_of_imu = role == "imu" or role in PARTS
            if ("imu" if is_of_imu else role) in self.sources:
                continue
            if role in self.asked or (role == "imu" and "gyro" in self.asked):
                if role in PARTS:
                    parts[role] = self.reader.source(self.asked[role], self.sensor(role), role)
                continue
            ranks = {it: BY_CONTENT for it in paths if self._may_hold(role, it, named[it])}
            ranks |= {path: it[role] for path, it in named.items() if role in it}
            if not is_of_imu:  # odom.csv is `external`'s only if it is not the wheels'
                taken = [*self.asked.values(), *self.files * (role == "external")]
                ranks = {path: rank for path, rank in ranks.items() if path not in taken}
            if (source := self._best(role, ranks)) and role in PARTS:
                parts[role] = source
            elif source:
                self._take(role, source)
            if role == [*PARTS][-1] and "gyro" in parts:
                self._take("imu", imu_of_parts(parts, self._tell))

    def _may_hold(self, role: str, path: Path, named: Mapping[str, int]) -> bool:
        """Any table with a gyro is an IMU's, but latitudes may be a map's or a filter's."""
        if path in self.flaws or any(type_named_by(it) == role for it in named):
            return False
        if role == "gnss":
            return isinstance(self.reader.open(path), Receiver)
        is_a_part = len(named.keys() & PARTS.keys()) == 1
        return role == "imu" and (self.is_one_file or not is_a_part)

    def _best(self, role: str, ranks: Mapping[Path, int]) -> Source | None:
        fitting = {}
        for path, rank in ranks.items():
            try:
                fitting[path] = self.reader.source(path, self.sensor(role), role * (role in PARTS))
            except FusionError as error:
                if self.is_one_file and not isinstance(error, Absent):
                    raise
                if rank < BY_CONTENT or not isinstance(error, Absent):
                    self.flaws.setdefault(path, cause_of(error, path))
        best = [path for path in fitting if ranks[path] == min(ranks[it] for it in fitting)]
        if best[1:]:
            names = listed([it.name for it in best], 6)
            cause = f"{names} may each be `{role}`'s. Choose one with `csv.files.{role}`."
            self.flaws |= dict.fromkeys(best, cause)
        return fitting[best[0]] if len(best) == 1 else None

    def _take_further_devices(self) -> None:
        mapping = by_key(self.settings.csv.columns)
        for it in self.settings.instances:
            first = self.sources.get(it.type_name)
            if first and it.name not in self.sources and mapping.get(f"{it.name}.{INSTANCE}"):
                source = self.reader.source(first.files[0].path, it)
                self._take(it.name, source)

    def _take_guests(self, alone: list[Path]) -> None:
        """Further sensors in the IMU's file, or in a file that is `alone`."""
        imu = self.sources.get("imu")
        hosts = [it.path for it in imu.files] if imu and imu not in self.plain else []
        has_pressure = any("pressure" in it.type.columns for it in self.settings.instances)
        names = [it.name for it in self.settings.instances if not it.type.by_hand]
        for path in dict.fromkeys([*hosts, *alone]):
            for name in names + ["baro"] * (not has_pressure):
                is_open = name not in self.sources and not self.sensor(name).type.owner_type
                if not (is_open and (source := self.guest(path, name))):
                    continue
                is_deep = name not in names and _share_above(source, HIGHEST_AIR_PA) > 0.02
                self._take("depth" if is_deep else name, source)

    def _take_parts(self) -> None:
        """A part of a device may stand in its file, as `velocity` does in that of `gnss`."""
        for it in [it for it in self.settings.instances if it.name in self.sources]:
            for type_name, part in BUILT_IN.items():
                name = type_name + it.name.removeprefix(it.type_name)
                is_its = part.owner_type == it.type_name and it.name.startswith(it.type_name)
                is_open = is_its and type_named_by(name) and name not in self.sources
                if is_open and (source := self.guest(self.sources[it.name].files[0].path, name)):
                    self._take(name, source)

    def guest(self, path: Path, name: str) -> Source | None:
        """The sensor's columns in a file that is not named for it, if they plainly are its."""
        sensor = self.sensor(name)
        try:
            source = self.reader.source(path, sensor)
        except Absent:
            return None
        except FusionError as error:
            if "qw" in sensor.type.required() and sensor.is_standard:
                return None  # it would not have been taken anyway
            self.flaws.setdefault(path, cause_of(error, path))
            if path in self.files:
                self._tell.warn(f"{path.name} is not read as `{name}`: {cause_of(error, path)}")
            return None
        if not isinstance(source, TableSource):
            return source
        return (
            source if is_plainly_its(source, sensor, self.reader.used[path], self._tell) else None
        )


def _share_above(source: Source, pressure: float) -> float:
    """In the whole log, since a dive may come late."""
    flags = [batch.columns["pressure"] > pressure for batch in source.batches()]
    return float(np.hstack(flags).mean()) if flags else 0.0
