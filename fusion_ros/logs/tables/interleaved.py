"""Several devices of one type whose rows take turns in a file, and a column that says whose."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from fusion_ros.logs.tables.columns import listed
from fusion_ros.logs.tables.table import Rows, Table
from fusion_ros.logs.tables.vocabulary import DEVICE_ID, IMU_ID, squashed
from fusion_ros.sensors.instance import Instance

INSTANCE = "instance"  # in `csv.columns`, as `HEADER=VALUE`
MOST_DEVICES = 16  # a column with more values counts rows or packets


class DeviceColumn:
    """Keeps the rows of the device that is `chosen`. With none, it refuses a mixture."""

    def __init__(self, table: Table, place: int, sensor: Instance, chosen: str | None) -> None:
        self.place, self.chosen = place, chosen
        self._table, self._sensor = table, sensor
        self._numbers = {} if chosen is None else {chosen: 0}

    def number_of(self, cell: str) -> str:
        """A `Converter`: the values are counted as they first appear."""
        if len(self._numbers) <= MOST_DEVICES:
            self._numbers.setdefault(cell, len(self._numbers))
        return str(self._numbers.get(cell, MOST_DEVICES))

    def own(self, rows: Rows) -> Rows:
        """Of rows whose last column is this one, without it."""
        rows = rows.where(np.asarray(~np.isnan(rows.values[:, :-1]).all(axis=1)))
        numbers, rows = rows.values[:, -1], rows._replace(values=rows.values[:, :-1])
        if self.chosen is not None:
            return rows.where(numbers == 0)
        numbers = numbers[np.isfinite(numbers)].astype(int)
        found, turns = np.unique(numbers), np.count_nonzero(np.diff(numbers))
        if turns >= 2 * len(found) > 2 and len(self._numbers) <= MOST_DEVICES:
            raise self._table.error(self._mixed([[*self._numbers][it] for it in found]))
        return rows

    def check_found(self, count: int) -> None:
        if self.chosen is not None and not count and (others := [*self._numbers][1:]):
            header = self._table.header[self.place][:40]
            raise self._table.error(
                f"`{self._sensor.name}` has no row with {self.chosen!r} in {header!r}, which holds"
                f" {listed(others)}. Give one of those in `csv.columns.{INSTANCE}`"
            )

    def _mixed(self, values: Sequence[str]) -> str:
        header, sensor = self._table.header[self.place], self._sensor
        # Where other sensors have rows of their own, the choice must not hold for them.
        scope = "" if {*self._table.cells(self.place)} <= {*values} else f"{sensor.name}."
        first, second = (
            shlex.quote(f"csv.columns.{name}{INSTANCE}={header}={value[:80]}")
            for name, value in zip((scope, f"{sensor.name}2."), values, strict=False)
        )
        further = f", and add another with --set {second}" * (sensor.name == sensor.type_name)
        return (
            f"by {header[:40]!r}, the rows of several devices take turns: {listed(values)}. Choose"
            f" one with --set {first}{further}. If they are one device, give"
            f" --set \"csv.columns.{INSTANCE}=''\""
        )


def device_column(
    table: Table, sensor: Instance, part: str, mapping: Mapping[str, str], taken: Collection[int]
) -> DeviceColumn | None:
    """The one that `csv.columns` names, or else one that is named like it and is not `taken`."""
    keys = (f"{part}.{INSTANCE}", f"{sensor.name}.{INSTANCE}", INSTANCE)
    key = next((it for it in keys if it in mapping), None)
    names = {at: squashed(it) for at, it in enumerate(table.header) if at not in taken}

    def best(pattern: str) -> int | None:
        places = [at for at, it in names.items() if re.fullmatch(pattern, it)]
        counts = {at: count for at in places if (count := len({*table.cells(at)})) <= MOST_DEVICES}
        return max(counts, key=counts.__getitem__, default=None)

    if key and not mapping[key]:
        return None
    header, equals, value = mapping[key].partition("=") if key else ("", "", "")
    if key and (place := best(re.escape(squashed(header)))) is not None:
        if not equals:
            raise table.error(f"`csv.columns.{key}` needs a value too, as in {header}=0")
        return DeviceColumn(table, place, sensor, value.strip())
    place = best(f"{DEVICE_ID}|{IMU_ID}" if sensor.type.inertial else DEVICE_ID)
    return None if place is None else DeviceColumn(table, place, sensor, None)
