"""Samples as a folder of CSV files, which `open_log` reads back unchanged."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import SENSOR_NAMES, Samples
from fusion_ros.logs.atomic import atomic_output
from fusion_ros.logs.columns import SHEETS
from fusion_ros.logs.writers import text


def _columns(kind: int, samples: Samples) -> dict[str, Array]:
    sheet = SHEETS[kind]
    columns = {name: samples.rows[:, place] for name, place in sheet.columns.items()}
    return {
        name: values
        for name, values in columns.items()
        if name in sheet.required
        or not np.all(values == 0 if name == "status" else np.isnan(values))
    }


def write_csv_log(folder: str | Path, samples: Samples) -> None:
    """Write a file for each kind of sample. Velocities join the fixes if they share the stamps."""
    kinds = {kind: samples[samples.rows[:, s.KIND] == kind] for kind in SHEETS}
    tables = {kind: _columns(kind, own) for kind, own in kinds.items() if len(own)}
    if s.FIX in tables and np.array_equal(kinds[s.FIX].stamp_ns, kinds[s.VELOCITY].stamp_ns):
        tables[s.FIX] |= tables.pop(s.VELOCITY)
    for kind, columns in tables.items():
        cells = [
            text.scaled_integers(kinds[kind].stamp_ns, 9),
            *map(text.general, columns.values()),
        ]
        with atomic_output(Path(folder, f"{SENSOR_NAMES[kind]}.csv")) as path:
            path.write_bytes(",".join(["t", *columns]).encode() + b"\n" + text.lines(cells, ","))
