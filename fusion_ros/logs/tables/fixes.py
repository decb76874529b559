"""The forms in which receivers write their fixes into tables."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.logs.tables.columns import Column, quantity_of
from fusion_ros.logs.tables.table import Converter, Table
from fusion_ros.logs.tables.vocabulary import squashed
from fusion_ros.sensors.gnss import STATUS_NO_FIX

LEAST_FOR_A_FIX = {"fix_type": 2, "fix_quality": 1}
GRADES = ("status", *LEAST_FOR_A_FIX)
_SIDES = {
    "lat_side": ("NS", "northsouth|lat(itude)?(dir(ection)?|hem(isphere)?|ref)"),
    "lon_side": ("EW", "ew|eastwest|lon(gitude)?(dir(ection)?|hem(isphere)?|ref)"),
}
_HIGHEST_M = 2e4  # a greater height in whole numbers is in millimetres


def complete(table: Table, found: dict[str, Column], taken: Collection[int]) -> None:
    """Add the columns of N or S, and of E or W. One column is enough to tell of no fix."""
    if "status" in found:
        for name in LEAST_FOR_A_FIX:
            found.pop(name, None)
        if any(
            cell[0].isalpha() and cell.lower() != "nan"
            for cell in table.cells(found["status"].place)
        ):
            found["fix_quality"] = found.pop("status")
    for name, (letters, pattern) in _SIDES.items():
        for place, header in enumerate(table.header):
            cells = {cell.upper() for cell in table.cells(place)}
            is_named = re.fullmatch(pattern, squashed(header)) or header in ("NS", "N/S")
            if place not in taken and (cells <= set(letters) if cells else is_named):
                found.setdefault(name, Column(place))


def _side(cell: str) -> str:
    if cell.upper() not in ("N", "S", "E", "W"):
        raise ValueError("N, S, E or W")
    return "-1" if cell.upper() in "SW" else "1"


def _grade(cell: str) -> str:
    """Such as 3, "3D", "RTK fixed" or "No Fix"."""
    if re.match(r"-|no|nf$|invalid|false|void|v$|time|dead|dr$", cell, re.IGNORECASE):
        return "0"
    is_a_grade = re.fullmatch(r"\d([.,]0*|\D.*)?", cell) and not re.match(r".[.,]0*[1-9]", cell)
    return cell[0] if is_a_grade else "3"


CONVERTERS: dict[str, Converter] = {
    **dict.fromkeys(_SIDES, _side),
    **dict.fromkeys(LEAST_FOR_A_FIX, _grade),
}


def form_of(lat: Array, lon: Array) -> str:
    """One of "degrees", "swapped", "ddmm.mmmm" and "degrees × 10⁷"; empty if it can't be told."""
    lat, lon = np.abs(lat), np.abs(lon)
    if not len(lat) or np.mean((lat <= 90.0) & (lon <= 360.0)) >= 0.5:
        return "degrees"
    if np.mean((lat <= 180.0) & (lon <= 90.0)) > 0.9:
        return "swapped"
    if np.mean((lat <= 9e3) & (lon <= 18e3) & (lat % 100 < 60) & (lon % 100 < 60)) > 0.9:
        return "ddmm.mmmm"
    # Within 9° of the equator and 18° of Greenwich, it may as well be × 10⁶.
    if np.mean((lat <= 9e8) & (lon <= 36e8) & ((lat > 9e7) | (lon > 18e7))) > 0.9:
        return "degrees × 10⁷"
    return ""


def whole_number_sizes(
    first: Mapping[str, Array], columns: Mapping[str, Column]
) -> dict[str, float]:
    """Beside degrees × 10⁷, whole numbers are often mm or mm/s. Their sizes; NaN if unclear."""
    sizes = {}
    for name, values in first.items():
        values = values[np.isfinite(values)]
        is_bare = quantity_of(name).unit in ("m", "m/s") and not columns[name].unit
        if is_bare and values.any() and not np.any(values % 1.0):
            sizes[name] = 1e-3 if np.median(np.abs(values)) > _HIGHEST_M else np.nan
    return sizes


def finish(values: dict[str, Array], form: str) -> None:
    """To signed degrees and a status, in place."""
    for name in ("lat", "lon"):
        if form == "ddmm.mmmm":
            degrees = np.trunc(values[name] / 100.0)
            values[name] = degrees + (values[name] - 100.0 * degrees) / 60.0
        elif form == "degrees × 10⁷":
            values[name] = values[name] / 1e7
        if (side := values.pop(f"{name}_side", None)) is not None:
            values[name] = np.where(side < 0, -np.abs(values[name]), values[name])
    for name, least in LEAST_FOR_A_FIX.items():
        if name in values:
            status = values.get("status", 0.0)
            values["status"] = np.where(values.pop(name) < least, STATUS_NO_FIX, status)
