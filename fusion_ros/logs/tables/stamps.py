"""What a column of stamps means: its unit, or its dates, and whose clock it is on."""

from __future__ import annotations

import datetime
import functools
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array, IntArray

MAX_STAMP_S = 9e9  # nanoseconds in 64 bits reach the year 2262
DAY_NS = 86_400 * 10**9
UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}

_EXACT_AS_FLOAT_S = 1e6  # up to here a float64 resolves a nanosecond
_EPOCH_S = (9.4e8, 4.1e9)  # the years 2000 to 2100
_FEW_ROWS = 10


class Periods(NamedTuple):
    """Between a sensor's samples, in seconds. `usual` spans less than the step between units."""

    usual: tuple[float, float]
    possible: tuple[float, float]


IMU_PERIODS = Periods((4e-4, 0.21), (1e-5, 2.1))
FIX_PERIODS = Periods((0.015, 3.5), (1e-3, 300.0))
OTHER_PERIODS = Periods((4e-3, 3.5), (4e-4, 300.0))


class Clock(NamedTuple):
    unit_s: float
    start_s: float  # of the first row
    duration_s: Callable[[], float]  # roughly; it takes a pass over the file
    is_daily: bool = False  # it gives the time of day, and no date

    @property
    def is_epoch(self) -> bool:
        return _within(self.start_s, _EPOCH_S)


def _within(value: float, bounds: tuple[float, float]) -> bool:
    return bounds[0] <= value <= bounds[1]


def step_of(stamps: Array) -> float:
    """The mean step, whatever strays, gaps and bunches there are; 0 if they stand still."""
    if len(stamps) < 2:
        return 0.0
    lag = min(max(len(stamps) // 3, 1), 32)
    steps = np.sort(np.abs(stamps[lag:] - stamps[:-lag])) / lag
    step = steps[(len(steps) - 1) // 2]
    inner = np.sort(stamps)[len(stamps) // 10 : len(stamps) - len(stamps) // 10]
    return float(step or np.ptp(inner) / len(inner))


def likely_units(
    stamps: Array,
    units: Sequence[float],
    periods: Periods,
    rows: Callable[[], float],
    peer: Clock | None,
) -> list[float]:
    """Those of `units` that a file's first stamps may be in. Only a single one is an answer.

    The evidence is, in turn: a date in this century, a duration like that of the log's first
    sensor, and a rate that such a sensor has.
    """
    middle, step = float(np.median(stamps)), step_of(stamps)
    in_range = [it for it in units if abs(middle) * it < MAX_STAMP_S]
    fitting = [it for it in in_range if not step or _within(step * it, periods.possible)]
    if dated := [it for it in fitting if _within(middle * it, _EPOCH_S)]:
        return dated
    as_peer = [it for it in in_range if peer and it == peer.unit_s]
    fitting = sorted({*fitting, *as_peer}, reverse=True)
    if not step:
        return as_peer or fitting[:1]
    if as_peer == [1.0] and step <= periods.usual[1]:
        return as_peer
    if peer and len(fitting) > 1 and (duration_s := peer.duration_s()):
        share = step * rows() / duration_s
        if alike := [it for it in fitting if _within(share * it, (1 / 30, 10.0))] or as_peer:
            return alike
    if 1.0 in units and abs(middle) < MAX_STAMP_S:
        # A step of 1 may be seconds, milliseconds or a count. One far smaller is in seconds.
        is_fine = periods.possible[0] / 10 < step < 0.3
        if is_fine or (len(stamps) < _FEW_ROWS and step < 2.1):
            return [1.0]
        if step < 1.5:
            return [it for it in fitting if it == 1.0 or periods is not FIX_PERIODS]
    return [it for it in fitting if _within(step * it, periods.usual)] or fitting


def unit_name(unit_s: float) -> str:
    names = {size: name.replace("u", "µ") for name, size in UNITS.items()}
    return names.get(unit_s, f"units of {unit_s:g} s")


def nanoseconds(texts: list[str], values: Array, unit_s: float) -> IntArray:
    if np.abs(values).max() * unit_s < _EXACT_AS_FLOAT_S:
        return np.rint(values * (unit_s * 1e9)).astype(np.int64)
    unit_ns = Decimal(repr(unit_s)).scaleb(9)
    return np.array([round(Decimal(text) * unit_ns) for text in texts], np.int64)


def past_midnight(of_day_ns: IntArray, before_ns: int) -> IntArray:
    """Times of day that count on through midnight, from the stamp before them."""
    steps = np.diff(of_day_ns, prepend=before_ns)
    return np.asarray(of_day_ns - DAY_NS * np.cumsum(np.rint(steps / DAY_NS).astype(np.int64)))


def whole_days_ns(own: Clock, peer: Clock) -> int:
    """What puts a file on its peer's day, where one of them has no date."""
    if (own.is_daily or peer.is_daily) and all(it.is_daily or it.is_epoch for it in (own, peer)):
        return round((peer.start_s - own.start_s) * 1e9 / DAY_NS) * DAY_NS
    return 0


# Dates. Some loggers put a colon before the milliseconds.
_TIME = (
    r"(?P<h>\d\d?):(?P<m>\d\d?):(?P<s>\d\d?)(?:[.,](?P<fraction>\d+)|:(?P<ms>\d{1,3}))?"
    r"(?: ?(?P<half>[AP])M)?"
)
_ZONE = r" ?(?P<zone>Z|UTC|GMT|(?:UTC|GMT)?(?P<sign>[-+])(?P<zh>\d\d):?(?P<zm>\d\d)?)?"
_ISO = re.compile(rf"(?P<date>\d{{4}}[-/.]\d\d?[-/.]\d\d?)[T _]+{_TIME}{_ZONE}", re.IGNORECASE)
# In 01/02/2024 the day can't be told from the month, so only the time is taken.
_UNCLEAR_DATE = r"\d\d?[-/.]\d\d?[-/.]\d{2,4}"
_OF_DAY = re.compile(rf"(?:{_UNCLEAR_DATE},? +)?{_TIME}{_ZONE}(?: +{_UNCLEAR_DATE})?", re.I)
_PACKED = re.compile(r"(\d\d)(\d\d)(\d\d(?:\.\d+)?)")  # as in NMEA


@functools.lru_cache(64)
def _midnight_s(date: str) -> int:
    year, month, day = map(int, re.split(r"\D", date))
    return (datetime.date(year, month, day) - datetime.date(1970, 1, 1)).days * 86_400


def _seconds(match: re.Match[str], midnight_s: int) -> str:
    hours, minutes, seconds = int(match["h"]), int(match["m"]), int(match["s"])
    if hours > 23 or minutes > 59 or seconds > 60:
        raise ValueError
    if match["half"]:
        hours = hours % 12 + 12 * (match["half"].upper() == "P")
    if match["sign"]:
        minutes -= int(match["sign"] + "1") * (60 * int(match["zh"]) + int(match["zm"] or 0))
    fraction = match["fraction"] or (match["ms"] or "").zfill(3)
    whole = midnight_s + 3600 * hours + 60 * minutes + seconds
    return f"{whole if midnight_s > 0 else whole % 86_400}.{fraction}"


def from_date(cell: str) -> str:
    """Seconds since 1970."""
    try:
        if match := _ISO.fullmatch(cell):
            return _seconds(match, _midnight_s(match["date"]))
        raise ValueError
    except ValueError:
        raise ValueError("a date and time like 2025-06-15T12:00:00.5Z") from None


def from_time_of_day(cell: str) -> str:
    """Seconds since midnight."""
    try:
        packed = _PACKED.fullmatch(cell)
        if match := _OF_DAY.fullmatch(":".join(packed.groups()) if packed else cell):
            return _seconds(match, 0)
        raise ValueError
    except ValueError:
        raise ValueError("a time of day like 12:00:00.5") from None


def _is_packed(header: str, cells: list[str]) -> bool:
    """Whether they are hhmmss: by the header, or by the leap from 59 to 100."""
    if not (cells and all(map(_PACKED.fullmatch, cells))):
        return False
    values = np.array(cells, np.float64)
    if np.any((values % 100 >= 60) | (values % 10**4 >= 6000) | (values >= 24e4)):
        return False
    leaps = (values[:-1] % 100 >= 59) & (values[1:] % 100 < 1) & (np.diff(values) < 42)
    is_said = re.search("utc|hhmmss", header, re.IGNORECASE)
    return header != "t" and bool(is_said or leaps.any())


def date_form(header: str, cells: list[str]) -> tuple[Callable[[str], str] | None, str]:
    """How to read a column that starts with these, and what to say of it; None for numbers."""
    cell = "".join(cells[:1])
    if match := _ISO.fullmatch(cell):
        return from_date, "dates" if match["zone"] else "dates with no time zone, taken as UTC"
    if _is_packed(header, cells) or _OF_DAY.fullmatch(cell):
        return from_time_of_day, "times of day"
    return None, ""


def is_newest_first(stamps: Array) -> bool:
    steps = np.diff(stamps)
    return bool(np.sum(steps < 0) > max(9 * int(np.sum(steps > 0)), 1))
