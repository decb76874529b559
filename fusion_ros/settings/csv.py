"""Settings of how a log's text files are read. A live node takes them, and has no use for them."""

from __future__ import annotations

from dataclasses import dataclass

from fusion_ros.core.setting import setting


@dataclass(frozen=True)
class CsvSettings:
    time_unit: str = setting(
        "auto", "The unit of stamps whose header gives none.",
        choices=("auto", "s", "ms", "us", "ns"),
    )  # fmt: skip
    columns: tuple[str, ...] = setting(
        (), "The header of a column, as in `csv.columns.gx: Rate 1 (deg/s)`.", pairs=True
    )
    files: tuple[str, ...] = setting(
        (), "The file of a sensor, as in `csv.files.gnss: rover.txt`.", pairs=True
    )


def by_key(pairs: tuple[str, ...]) -> dict[str, str]:
    return {key: value for key, _, value in (pair.partition("=") for pair in pairs)}
