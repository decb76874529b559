"""Tables of recordings, and a filter's run over a copy of some."""

from __future__ import annotations

import functools
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from fusion_ros.fusion import Estimates, Fusion
from fusion_ros.logs import open_log
from fusion_ros.settings import load_settings

Table = dict[str, np.ndarray]


@dataclass(frozen=True)
class Method:
    filter: str
    smooth: bool

    def __str__(self) -> str:
        return self.filter + " --smooth" * self.smooth


@functools.cache
def read(path: Path) -> Table:
    rows = np.atleast_1d(np.genfromtxt(path, delimiter=",", names=True))
    return {name: rows[name].astype(float) for name in rows.dtype.names or ()}


def take(table: Table, rows: np.ndarray) -> Table:
    return {name: column[rows] for name, column in table.items()}


def replay(
    method: Method, files: list[Path], tables: dict[str, Table] | None = None, wheeled: bool = False
) -> Estimates:
    """What `fusion-ros replay` makes of a folder with these files and tables, and no truth."""
    settings = load_settings({"platform": "wheeled"} if wheeled else {})
    with tempfile.TemporaryDirectory() as scratch:
        for path in filter(Path.exists, files):
            Path(scratch, path.name).symlink_to(path.resolve())
        for sensor, table in (tables or {}).items():
            path, values = Path(scratch, f"{sensor}.csv"), np.column_stack(list(table.values()))
            np.savetxt(path, values, "%.13g", ",", header=",".join(table), comments="")
        with open_log(scratch, settings=settings) as log:
            fusion = Fusion(log.settings, method.filter, log.topics)
            parts = list(fusion.smooth(log) if method.smooth else map(fusion.feed, log))
    fusion.finish()
    return Estimates.concatenate(parts)
