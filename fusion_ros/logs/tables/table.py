"""Tables of numbers with a time column, from CSV as programs and spreadsheets save it."""

from __future__ import annotations

import csv
import gzip
import itertools
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import IO, NamedTuple, cast

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.core.text import as_text
from fusion_ros.logs.recording import BATCH_ROWS

MAX_LINE_CHARACTERS = 2**16
MAX_TITLE_LINES = 100
MAX_STAMP_S = 9e9  # nanoseconds in 64 bits reach the year 2262

_DELIMITERS = ",;\t| "
_EXACT_AS_FLOAT_S = 1e6  # up to here a float64 resolves a nanosecond
_NO_VALUE = ("", "na", "n/a", "#n/a", "null", "none")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # not a spreadsheet's #DIV/0! or #NAME?
_TIME_NAMES = ("time", "timestamp", "stamp")


class Batch(NamedTuple):
    stamp_ns: IntArray
    columns: dict[str, Array]  # NaN for an empty cell


class Table:
    """A CSV file, perhaps gzipped, of which the column `t` and the named columns are read."""

    def __init__(
        self,
        path: Path,
        required: Sequence[str],
        optional: Sequence[str] = (),
        warn: Callable[[str], None] = lambda _: None,
    ) -> None:
        self.path, self._warn = path, warn
        self.bytes_read = 0
        self._decimal_mark = ""  # the first that the file uses
        self._find_header(["t", *required])
        self.names = [name for name in (*required, *optional) if name in self._header]
        self.unused = [name for name in self._header if name and name not in ("t", *self.names)]
        for name in ("t", *self.names):
            if self._header.count(name) > 1:
                raise self.header_error(f"there are two columns named {name}")
        self._places = [self._header.index(name) for name in ("t", *self.names)]

    def header_error(self, cause: str) -> FusionError:
        return self._error(self._header_line, cause)

    def _error(self, line: int, cause: str) -> FusionError:
        return FusionError(f"{self.path}, line {line}: {cause}.")

    def _lines(self) -> Iterator[str]:
        try:
            with self.path.open("rb") as raw:
                packed = raw.peek(2).startswith(b"\x1f\x8b")
                text = as_text(cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if packed else raw)
                for number in itertools.count(1):
                    line = text.readline(MAX_LINE_CHARACTERS + 1)
                    if len(line) > MAX_LINE_CHARACTERS:
                        raise self._error(number, f"longer than {MAX_LINE_CHARACTERS} characters")
                    if number % BATCH_ROWS == 0 or not line:
                        self.bytes_read = raw.tell()
                    if not line:
                        return
                    yield line
        except EOFError:
            self._warn(f"{self.path.name} was cut short; it is read as far as it goes.")
        except (OSError, zlib.error, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise FusionError(f"can't read {self.path}: {cause}.") from error

    def _find_header(self, required: list[str]) -> None:
        """The first line that, cut at some delimiter, names all the required columns."""
        nearest: tuple[int, list[str]] = (0, required)
        for number, line in enumerate(itertools.islice(self._lines(), MAX_TITLE_LINES + 1), 1):
            for self._delimiter in _DELIMITERS:
                self._header, self._header_line = _names(self._cells(line, number)), number
                missing = [name for name in required if name not in self._header]
                if not missing:
                    return
                if len(missing) < len(nearest[1]):
                    nearest = (number, missing)
        need = f"it needs the columns {', '.join(required)}"
        if not nearest[0]:
            raise FusionError(f"{self.path} has no header line; {need}.")
        raise self._error(nearest[0], f"the header lacks {', '.join(nearest[1])}; {need}")

    def _cells(self, line: str, number: int) -> list[str]:
        if self._delimiter == " ":
            return line.lstrip("#% ").split()
        try:
            return next(csv.reader([line], delimiter=self._delimiter, skipinitialspace=True), [])
        except csv.Error as error:
            raise self._error(number, str(error)) from None

    def __iter__(self) -> Iterator[Batch]:
        number = self._header_line + 1
        lines = itertools.islice(self._lines(), self._header_line, None)
        while batch := list(itertools.islice(lines, BATCH_ROWS)):
            times, values = self._parse_plain(batch) or self._parse_each(batch, number)
            if times:
                columns = dict(zip(self.names, values[:, 1:].T, strict=True))
                yield Batch(_stamps_ns(times, values[:, 0]), columns)
            number += len(batch)

    def _parse_plain(self, lines: list[str]) -> tuple[list[str], Array] | None:
        """The quick way, for lines that are nothing but numbers with decimal points."""
        width = len(self._header)
        if self._decimal_mark == "," or {x.count(self._delimiter) for x in lines} != {width - 1}:
            return None
        text = self._delimiter.join(lines)
        cells = text.split(self._delimiter)
        try:
            values = np.array([cells[place::width] for place in self._places], np.float64).T
        except ValueError:
            return None
        if "_" in text or "#" in text or not np.all(np.abs(values[:, 0]) < MAX_STAMP_S):
            return None
        self._decimal_mark = "." if "." in text else self._decimal_mark
        return cells[self._places[0] :: width], values

    def _parse_each(self, lines: list[str], first_number: int) -> tuple[list[str], Array]:
        times, rows = [], []
        for number, line in enumerate(lines, first_number):
            line = line.replace("\ufeff", "")  # where files were joined
            if not line.strip(_DELIMITERS + '"\0\x1a\n\xa0') or _COMMENT.match(line):
                continue
            try:
                cells = self._row(line, number)
                if cells:
                    rows.append([self._number(cell, name, number) for name, cell in cells.items()])
                    times.append(cells["t"])
            except FusionError:
                if line.endswith("\n") or number == self._header_line + 1:
                    raise
                self._warn(f"{self.path.name} is cut short in line {number}, which is left out.")
        return times, np.array(rows)

    def _row(self, line: str, number: int) -> dict[str, str]:
        """The cells that are read, as Python writes numbers; none for a repeated header."""
        cells = self._cells(line, number)
        named = max(place for place, name in enumerate(self._header) if name) + 1
        if len(cells) <= max(self._places) or "".join(cells[len(self._header) :]).strip():
            cause = f"{len(cells)} cell{'s' * (len(cells) > 1)} under a header of {named}"
            if len(cells) > named and self._delimiter == ",":
                cause += ". With decimal commas, the cells must be separated by ';'"
            raise self._error(number, cause)
        if cells[self._places[0]].strip()[:1].isalpha() and _names(cells) == self._header:
            return {}
        pairs = zip(("t", *self.names), self._places, strict=True)
        return {name: self._with_point(cells[place], name, number) for name, place in pairs}

    def _with_point(self, cell: str, name: str, number: int) -> str:
        cell = cell.strip().replace("\N{MINUS SIGN}", "-")
        for mark in (mark for mark in ".," if mark in cell):
            # Among commas, "1,234" may as well have a separator of thousands.
            unclear = self._delimiter == "," and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
            if (self._decimal_mark or mark) != mark or (unclear and not self._decimal_mark):
                cause = f"{name} is {cell[:40]!r}, whose decimal mark is unclear"
                raise self._error(number, f"{cause}. Use one mark, and no separator of thousands")
            self._decimal_mark = mark
        return cell.replace(",", ".")

    def _number(self, cell: str, name: str, number: int) -> float:
        try:
            value = np.nan if cell.lower() in _NO_VALUE else float(cell.replace("_", " "))
        except ValueError:
            raise self._error(number, f"{name} is {cell[:40]!r}, which is not a number") from None
        if name == "t" and not abs(value) < MAX_STAMP_S:
            raise self._error(number, f"t is {cell[:40]!r}, but must be a time in seconds")
        return value


def _names(cells: list[str]) -> list[str]:
    names = [cell.strip().strip("#%'\"\ufeff ").lower() for cell in cells]
    names = [re.sub(r"[ -]", "_", name) for name in names]
    if "t" not in names:
        return ["t" if name in _TIME_NAMES else name for name in names]
    return names


def _stamps_ns(texts: list[str], seconds: Array) -> IntArray:
    if np.abs(seconds).max() < _EXACT_AS_FLOAT_S:
        return np.rint(seconds * 1e9).astype(np.int64)
    return np.array([round(Decimal(text).scaleb(9)) for text in texts], np.int64)
