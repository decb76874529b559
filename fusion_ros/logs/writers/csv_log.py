"""Samples as a folder of CSV files, which `open_log` reads back unchanged."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.atomic import atomic_output
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import KIND, STATUS, Samples
from fusion_ros.logs.writers import text
from fusion_ros.sensors.sensor import Sensor
from fusion_ros.settings import Settings


def _columns(sensor: type[Sensor], samples: Samples) -> dict[str, Array]:
    """Without the optional ones that say nothing."""
    columns = {}
    for name, place in zip(sensor.columns, sensor.places, strict=True):
        values = samples.rows[:, place]
        if sensor.inertial and name in sensor.optional:  # a file has no flag for what is absent
            values = np.where(samples.rows[:, STATUS] < 0, np.nan, values)
        blank = values == sensor.defaults[place] if place in sensor.defaults else np.isnan(values)
        if name not in sensor.optional or not blank.all():
            columns[name] = values
    return columns


def write_csv_log(folder: str | Path, samples: Samples, settings: Settings | None = None) -> None:
    """Write a file for each sensor. Velocities join the fixes if they share the stamps.

    `settings` are needed for the samples of sensors that they add.
    """
    sensors = {it.kind: it for it in (settings or Settings()).instances}
    if not np.isin(samples.rows[:, KIND], list(sensors)).all():
        raise FusionError("Some samples are of an added sensor. Pass the `settings` that add it.")
    kinds = {kind: samples[samples.rows[:, KIND] == kind] for kind in sensors}
    logged = [it for kind, it in sensors.items() if len(kinds[kind]) and not it.type.by_hand]
    tables = {it.kind: _columns(it.type, kinds[it.kind]) for it in logged}
    for it in logged:
        if it.owner and np.array_equal(kinds[it.owner.kind].stamp_ns, kinds[it.kind].stamp_ns):
            tables[it.owner.kind] |= tables.pop(it.kind)
    for kind, columns in tables.items():
        cells = [
            text.scaled_integers(kinds[kind].stamp_ns, 9),
            *map(text.general, columns.values()),
        ]
        with atomic_output(Path(folder, f"{sensors[kind].name}.csv")) as path:
            path.write_bytes(",".join(["t", *columns]).encode() + b"\n" + text.lines(cells, ","))
