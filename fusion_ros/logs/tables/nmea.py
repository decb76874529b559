"""Fixes from the NMEA 0183 sentences GGA, RMC and GST. pynmeagps parses them."""

from __future__ import annotations

import datetime
import itertools
import math
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from fusion_ros.logs.tables.lines import Lines
from fusion_ros.logs.tables.receiver import Receiver
from fusion_ros.logs.tables.source import Batch, Teller
from fusion_ros.logs.tables.stamps import DAY_NS, past_midnight
from fusion_ros.sensors.gnss import STATUS_NO_FIX

# Loggers put stamps of their own, or binary messages, around a sentence.
_SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|RMC|GST),[-+.,\w]{0,200}(\*[0-9A-Fa-f]{2})?", re.ASCII)
_TOP_LINES = 500
_COLUMNS = ("lat", "lon", "alt", "std_e", "std_n", "std_u", "status", "ve", "vn")
# NavSatStatus, by GGA's quality. Dead reckoning (6) and a place that was typed in (7) are no fix.
_STATUS = {1: 0.0, 2: 1.0, 3: 0.0, 4: 2.0, 5: 2.0, 8: 0.0, 9: 1.0}
_RTK_STD = {4: 0.03, 5: 0.5}  # m, fixed and float, where there is no GST
_KNOT = 1852 / 3600
_STANDING = 0.25  # m/s; under this a receiver may give no course


def sentences_at_top(lines: Lines) -> list[re.Match[str]]:
    return [*_SENTENCE.finditer("".join(itertools.islice(lines, _TOP_LINES)))]


class Nmea(Receiver):
    format = "NMEA"

    def __init__(self, lines: Lines, tell: Teller) -> None:
        super().__init__(lines, tell)
        top = sentences_at_top(lines)
        self.has_velocity = any(it[1] == "RMC" for it in top)
        self._has_checksums = any(it[2] for it in top)

    def _count(self, lines: list[str]) -> int:
        text = "".join(lines)
        return max(text.count("GGA,"), text.count("RMC,"))

    def _messages(self) -> Iterator[Any]:
        library, spoilt = self._library(), 0
        errors = (library.NMEAParseError, library.NMEAMessageError, library.NMEATypeError)
        for match in (it for line in self._lines for it in _SENTENCE.finditer(line)):
            try:
                if self._has_checksums and not match[2]:
                    raise ValueError("cut short")
                text = f"{match[0]}{'*00' * (not match[2])}\r\n".upper().encode()
                message = library.NMEAReader.parse(text, validate=int(self._has_checksums))
            except (*errors, ValueError):
                spoilt += 1
                continue
            if isinstance(getattr(message, "time", None), datetime.time):
                yield message
        if spoilt:
            self._tell.warn(
                f"{self.name}: {spoilt} sentences fail their checksum or are garbled, and are left"
                " out. Check the link to the receiver."
            )

    def _read(self) -> Batch:
        parts = []
        for time, messages in itertools.groupby(self._messages(), lambda message: message.time):
            epoch = {message.msgID: message for message in messages}
            if epoch.keys() - {"GST"}:
                date = getattr(epoch.get("RMC"), "date", None)
                is_dated = isinstance(date, datetime.date) and epoch["RMC"].status == "A"
                day = (date - datetime.date(1970, 1, 1)).days if date and is_dated else math.nan
                of_day_s = 3600 * time.hour + 60 * time.minute + time.second
                parts.append(np.array([day, of_day_s * 1e6 + time.microsecond, *self._fix(epoch)]))
        rows = np.reshape(parts, (-1, 2 + len(_COLUMNS)))
        if len(rows):  # until its first fix, a receiver's time may be anything
            rows = rows[np.argmax(rows[:, 2 + _COLUMNS.index("status")] >= 0) :]
        days, stamp_ns = rows[:, 0], rows[:, 1].astype(np.int64) * 1000
        stamp_ns = past_midnight(stamp_ns, int(stamp_ns[0])) if len(rows) else stamp_ns
        if len(dated := np.flatnonzero(~np.isnan(days))):
            latest = dated[(np.searchsorted(dated, np.arange(len(rows)), "right") - 1).clip(0)]
            stamp_ns += DAY_NS * (days[latest].astype(np.int64) - stamp_ns[latest] // DAY_NS)
        dates = "" if len(dated) else ", with no date"
        self._tell.note(f"{self.name}: the stamps are the receiver's, in UTC{dates}.")
        return Batch(stamp_ns, dict(zip(_COLUMNS, rows[:, 2:].T, strict=True)))

    def _fix(self, epoch: dict[str, Any]) -> list[float]:
        """The values of `_COLUMNS`."""
        gga, rmc, gst = (epoch.get(name) for name in ("GGA", "RMC", "GST"))
        lat, lon = _numbers(gga or rmc, "lat", "lon")
        above_geoid, geoid, quality = _numbers(gga, "alt", "sep", "quality")
        if math.isnan(geoid) and not math.isnan(above_geoid):
            self._tell.note(f"{self.name} gives no geoid separation; heights are above sea level.")
            geoid = 0.0
        is_valid = getattr(rmc, "status", "") == "A" and getattr(rmc, "posMode", "") not in (
            *"EMN",
        )
        grade = int(quality) if math.isfinite(quality) else int(is_valid and not gga)
        std = _numbers(gst, "stdLong", "stdLat", "stdAlt")
        if math.isnan(std[0]) and grade in _RTK_STD:
            std = [_RTK_STD[grade] * it for it in (1.0, 1.0, 2.0)]
        knots, course_deg = _numbers(rmc if is_valid else None, "spd", "cog")
        speed, course = knots * _KNOT, math.radians(course_deg)
        velocity = [speed * math.sin(course), speed * math.cos(course)]
        if math.isnan(course) and speed < _STANDING:
            velocity = [0.0, 0.0]
        return [lat, lon, above_geoid + geoid, *std, _STATUS.get(grade, STATUS_NO_FIX), *velocity]


def _numbers(message: Any, *names: str) -> list[float]:
    """NaN for a field that is empty or absent."""
    values = [getattr(message, name, "") for name in names]
    return [it if isinstance(it, int | float) and abs(it) < 1e9 else math.nan for it in values]
