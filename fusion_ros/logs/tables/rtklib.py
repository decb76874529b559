"""Fixes from RTKLIB's solution files, `.pos`. Its manual's appendix B gives the format."""

from __future__ import annotations

import itertools
import re
from decimal import Decimal

import numpy as np

from fusion_ros.geometry.earth import lla_from_ecef
from fusion_ros.logs.tables.lines import Lines
from fusion_ros.logs.tables.receiver import GPS_EPOCH_NS, WEEK_NS, Receiver
from fusion_ros.logs.tables.source import Batch, Teller
from fusion_ros.logs.tables.stamps import from_date
from fusion_ros.logs.tables.table import MAX_TITLE_LINES
from fusion_ros.sensors.gnss import STATUS_NO_FIX

_HEADER = re.compile(r".{0,20}?%\s*(GPST|UTC|JST)[\s,;]+((?:latitude|x-ecef|e-baseline)\(.*)", re.I)
_SEPARATOR = re.compile(r"[\s,;]+")
_COLUMNS = {
    **{"latitude": "lat", "longitude": "lon", "height": "alt"},
    **{"sde": "std_e", "sdn": "std_n", "sdu": "std_u", "ve": "ve", "vn": "vn", "vu": "vu"},
    **{"sdve": "std_ve", "sdvn": "std_vn", "sdvu": "std_vu"},
}
_STATUS = {1: 2.0, 2: 2.0, 3: 1.0, 4: 2.0, 5: 0.0, 6: 0.0}  # fix, float, SBAS, DGPS, single, PPP
_ECEF = ("x-ecef", "y-ecef", "z-ecef")
_JST_NS = 9 * 3600 * 10**9
_LATEST_NS = 4 * 10**18


def header_of(lines: Lines) -> tuple[int, re.Match[str]] | None:
    """The line that names the time system and the columns, with its number."""
    top = enumerate(itertools.islice(lines, MAX_TITLE_LINES + 1), 1)
    return next(((at, match) for at, line in top if (match := _HEADER.match(line))), None)


class Solution(Receiver):
    format = "RTKLIB"

    def __init__(self, lines: Lines, tell: Teller, line: int, header: re.Match[str]) -> None:
        super().__init__(lines, tell)
        self._header_line, self._system = line, header[1].upper()
        self._names = []  # of the cells after the two of the time
        for word in _SEPARATOR.split(header[2].strip(" ,;").lower()):
            name, _, unit = word.partition("(")
            self._names += [name, f"{name}'", f'{name}"'] if unit.startswith("d'") else [name]
        if not any({*it} <= {*self._names} for it in (("latitude", "longitude"), _ECEF)):
            cause = "these are no places on the Earth. Have RTKLIB write latitude and longitude"
            raise lines.error(line, cause)
        self.has_velocity = {"ve", "vn"} <= {*self._names}

    def _read(self) -> Batch:
        stamps, rows = [], []
        for number, line in enumerate(self._lines, 1):
            if "WGS84/geodetic" in line:
                self._tell.note(f"{self.name}: heights are above sea level, as are the estimates'.")
            cells = _SEPARATOR.split(line.strip(" \t\n,;\0\x1a\ufeff"))
            if (again := _HEADER.match(line)) and again[1].upper() != self._system:
                raise self._lines.error(number, "the time system changes. Split the file")
            if number <= self._header_line or not cells[0] or cells[0][0] in "%#":
                continue
            try:
                if len(cells) != len(self._names) + 2:
                    raise ValueError
                stamp_ns, row = _stamp_ns(*cells[:2]), np.array(cells[2:], np.float64)
            except (ValueError, ArithmeticError):
                if line.endswith("\n"):
                    cause = (
                        f"a time and {len(self._names)} numbers with decimal points are expected"
                    )
                    raise self._lines.error(number, cause) from None
                self._tell.warn(f"{self.name} is cut short in line {number}, which is left out.")
                continue
            stamps.append(stamp_ns)
            rows.append(row)
        cells_by_name = zip(self._names, np.reshape(rows, (-1, len(self._names))).T, strict=True)
        ahead_ns = self._ahead_of_utc_ns(stamps[0]) if stamps else 0
        with np.errstate(all="ignore"):
            return Batch(np.array(stamps, np.int64) - ahead_ns, _columns(dict(cells_by_name)))

    def _ahead_of_utc_ns(self, stamp_ns: int) -> int:
        ahead_ns = {"UTC": 0, "JST": _JST_NS}.get(self._system)
        ahead_ns = self._leap_ns(stamp_ns) if ahead_ns is None else ahead_ns
        less = f"; UTC is {ahead_ns // 10**9} s less" * bool(ahead_ns)
        self._tell.note(f"{self.name}: the stamps are in {self._system}{less}.")
        return ahead_ns


def _stamp_ns(first: str, second: str) -> int:
    """From a date and a time, or a week and its seconds."""
    if first.isdigit():
        stamp_ns = GPS_EPOCH_NS + int(first) * WEEK_NS + round(float(second) * 1e9)
    else:
        stamp_ns = round(Decimal(from_date(f"{first} {second}")).scaleb(9))
    if not GPS_EPOCH_NS <= stamp_ns < _LATEST_NS:
        raise ValueError
    return stamp_ns


def _columns(cells: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    for name in ("latitude", "longitude"):
        if f"{name}'" in cells:
            fraction = cells[f"{name}'"] / 60.0 + cells[f'{name}"'] / 3600.0
            cells[name] = cells[name] + np.copysign(fraction, cells[name])
    if {*_ECEF} <= cells.keys():
        lla = lla_from_ecef(np.column_stack([cells[name] for name in _ECEF]))
        cells |= dict(zip(("latitude", "longitude", "height"), lla.T, strict=True))
        if stds := [cells[name] for name in ("sdx", "sdy", "sdz") if name in cells]:
            cells |= dict.fromkeys(("sde", "sdn", "sdu"), np.max(stds, axis=0))
    columns = {ours: cells[name] for name, ours in _COLUMNS.items() if name in cells}
    if "q" in cells:
        columns["status"] = np.array([_STATUS.get(it, STATUS_NO_FIX) for it in cells["q"].tolist()])
    return columns
