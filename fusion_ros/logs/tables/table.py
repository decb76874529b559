"""A file of delimited text as a header and rows of numbers."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.errors import FusionError
from fusion_ros.logs.tables.lines import Lines
from fusion_ros.logs.tables.vocabulary import is_column, is_unit, spellings, squashed

MAX_TITLE_LINES = 100
MAX_COLUMNS = 4096

_DELIMITERS = ",;\t| "
_SAMPLE_LINES = _JUDGED_CELLS = 100
_NO_VALUE = ("", "na", "n/a", "#n/a", "null", "none")
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")  # not a spreadsheet's #DIV/0! or #NAME?
_LIKE_A_VALUE = re.compile(r"[-+−.,]*\d[-+−.,:/\d eETZ]*|nan", re.IGNORECASE)

# From a cell that is no number, such as a date, to the text of one. It raises a ValueError that
# says what the cell should be.
Converter = Callable[[str], str]


class Rows(NamedTuple):
    times: list[str]  # of the first column that was asked for, since a float would round them
    values: Array  # NaN for an empty cell
    lines: IntArray

    def where(self, kept: np.ndarray) -> Rows:
        if kept.all():
            return self
        return Rows([*itertools.compress(self.times, kept)], self.values[kept], self.lines[kept])


class _Candidate(NamedTuple):
    known: int  # how many of its cells name a column
    width: int
    delimiter: str


class Table:
    """With no header line, the columns are named "1", "2" and so on.

    `also` has further names by which a header is recognised.
    """

    def __init__(self, lines: Lines, also: Collection[str] = ()) -> None:
        self.lines, self.path = lines, lines.path
        self._decimal_mark = ""  # the first that the file uses
        top = list(itertools.islice(lines, MAX_TITLE_LINES + 1 + _SAMPLE_LINES))
        self.header_line, self._delimiter = self._find_header(top, {*map(squashed, also)} - {""})
        self._skipped = self.header_line
        cut = [self._cells(line, number) for number, line in enumerate(top, 1)]
        rows = [it for it in cut[self._skipped :] if _is_data(it)]
        self.sample = [[cell.strip() for cell in it] for it in rows]  # the first rows
        if self.header_line:
            self.header = self._names = _cleaned(cut[self.header_line - 1])
            self._take_units(cut[self.header_line : self.header_line + 1])
        else:
            self.header = self._names = [str(it + 1) for it in range(len(rows[0]) if rows else 0)]
            self._skipped = cut.index(rows[0]) if rows else 0

    def error(self, cause: str) -> FusionError:
        """Of the header."""
        if not self.path.stat().st_size:
            return FusionError(f"{self.path} is empty.")
        if not self.header_line:
            return FusionError(f"{self.path} has no header line: {cause}.")
        return self.lines.error(self.header_line, cause)

    def cells(self, place: int) -> list[str]:
        """Those of a column that are filled in the first rows."""
        found = [row[place] for row in self.sample if place < len(row)]
        return [cell for cell in found if cell.lower() not in _NO_VALUE]

    def _find_header(self, top: list[str], also: set[str]) -> tuple[int, str]:
        """Of the lines above the numbers, the last of those that name the most columns."""
        best, best_line, of_data = _Candidate(0, 0, ","), 0, ""
        for number, line in enumerate(top[: MAX_TITLE_LINES + 2], 1):
            cells = self._cells(line, number, best.delimiter)
            if _is_data(cells) and (best.known > 1 or len(cells) == best.width):
                return best_line, best.delimiter
            delimiters = [it for it in _DELIMITERS[:-1] if it in line] or [" "]
            cuts = {it: _cleaned(self._cells(line, number, it)) for it in delimiters}
            if _is_data(cuts[delimiters[-1]]):
                of_data = of_data or delimiters[-1]
            elif number <= MAX_TITLE_LINES + 1:
                own = max(_Candidate(_known(cut, also), len(cut), it) for it, cut in cuts.items())
                if own.width > 1 and own.known >= best.known:
                    best, best_line = own, number
        return (best_line, best.delimiter) if best.known > 1 else (0, of_data or ",")

    def _take_units(self, below: list[list[str]]) -> None:
        """Some loggers give the units in a second line."""
        units = [cell.strip("()[]- ") for row in below for cell in _cleaned(row)]
        given = [it for it in units if it]
        is_row = len(units) == len(self.header) and "".join(below[0]).strip()
        if is_row and not _is_data(below[0]) and 2 * sum(map(is_unit, given)) >= len(given):
            self.header = [
                f"{name} ({unit})" if unit and not spellings(name)[0].unit else name
                for name, unit in zip(self.header, units, strict=True)
            ]
            self._skipped += 1

    def _cells(self, line: str, number: int, delimiter: str = "") -> list[str]:
        delimiter = delimiter or self._delimiter
        try:
            if delimiter == " ":
                cells = line.lstrip("#% ").split()
            else:
                cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
        except csv.Error:  # before Python 3.11, a NUL
            cells = line.split(delimiter)
        if len(cells) > MAX_COLUMNS:
            raise self.lines.error(number, f"more than {MAX_COLUMNS} columns")
        return cells

    def rows(
        self, places: Mapping[str, int], converters: Mapping[str, Converter], count: int
    ) -> Iterator[Rows]:
        """Up to `count` at a time, of the columns at `places`."""
        number = self._skipped + 1
        for batch in self.lines.batches(count, self._skipped):
            rows = self._parse_plain(batch, number, places, converters)
            rows = rows or self._parse_each(batch, number, places, converters)
            if rows.times:
                yield rows
            number += len(batch)

    def _parse_plain(
        self,
        lines: list[str],
        number: int,
        places: Mapping[str, int],
        converters: Mapping[str, Converter],
    ) -> Rows | None:
        """The quick way, for whole lines of numbers with decimal points."""
        width = len(self.header)
        text = self._delimiter.join(lines)
        cells = text.split(self._delimiter)
        if self._decimal_mark == "," or len(cells) != width * len(lines):
            return None
        if "".join(cells[width - 1 : -1 : width]).count("\n") != len(lines) - 1:
            return None  # a short row and a long one
        columns = {name: cells[place::width] for name, place in places.items()}
        numbers = [column for name, column in columns.items() if name not in converters]
        if "#" in text or '"' in text or ("_" in text and "_" in "".join(map("".join, numbers))):
            return None
        try:
            for name, convert in converters.items():
                columns[name] = [convert(x.strip()) if x.strip() else "" for x in columns[name]]
            values = np.array([_floats(column) for column in columns.values()]).T
        except ValueError:
            return None
        if not self._decimal_mark and any("." in "".join(column) for column in numbers):
            self._decimal_mark = "."
        rows = Rows(next(iter(columns.values())), values, number + np.arange(len(lines)))
        blank = np.isnan(values).all(axis=1)
        return rows.where(~blank)

    def _parse_each(
        self,
        lines: list[str],
        first_number: int,
        places: Mapping[str, int],
        converters: Mapping[str, Converter],
    ) -> Rows:
        times, rows, numbers = [], [], []
        for number, line in enumerate(lines, first_number):
            line = line.replace("\ufeff", "")  # where files were joined
            if not line.strip(_DELIMITERS + '"\0\x1a\n\xa0') or _COMMENT.match(line):
                continue
            try:
                if cells := self._row(line, number, max(places.values())):
                    texts = [
                        self._number(cells[place], name, number, converters.get(name))
                        for name, place in places.items()
                    ]
                    rows.append([*map(float, texts)])
                    times.append(texts[0])
                    numbers.append(number)
            except FusionError:
                if line.endswith("\n") or number == self._skipped + 1:
                    raise
                self.lines.warn(
                    f"{self.path.name} is cut short in line {number}, which is left out."
                )
        values = np.reshape(rows, (-1, len(places)))
        return Rows(times, values, np.array(numbers, np.int64)).where(~np.isnan(values).all(axis=1))

    def _row(self, line: str, number: int, last_place: int) -> list[str]:
        """No cells for a repeated header."""
        cells = self._cells(line, number)
        if len(cells) <= last_place or "".join(cells[len(self.header) :]).strip():
            named = max(place for place, name in enumerate(self.header) if name) + 1
            cause = f"{len(cells)} cell{'s' * (len(cells) > 1)} under a header of {named}"
            if len(cells) > named and self._delimiter == ",":
                cause += ". With decimal commas, the cells must be separated by ';'"
            raise self.lines.error(number, cause)
        is_header = self.header_line and _cleaned(cells[:1])[0].lower() == self._names[0].lower()
        return (
            [] if is_header and str(_cleaned(cells)).lower() == str(self._names).lower() else cells
        )

    def _number(self, cell: str, name: str, number: int, convert: Converter | None) -> str:
        """The cell as Python writes a number."""
        cell = cell.strip().replace("\N{MINUS SIGN}", "-")
        if cell.lower() in _NO_VALUE:
            return "nan"
        try:
            text = convert(cell) if convert else self._with_point(cell, name, number)
            float(text.replace("_", " "))
        except ValueError as error:
            if isinstance(error, FusionError):
                raise
            wanted = error if convert else "a number" + " or an ISO 8601 date" * (name == "t")
            raise self.lines.error(
                number, f"{name} is {cell[:40]!r}, which is not {wanted}"
            ) from None
        return text

    def _with_point(self, cell: str, name: str, number: int) -> str:
        for mark in (mark for mark in ".," if mark in cell):
            # Among commas, "1,234" may as well have a separator of thousands.
            unclear = self._delimiter == "," and re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", cell)
            if (self._decimal_mark or mark) != mark or (unclear and not self._decimal_mark):
                cause = f"{name} is {cell[:40]!r}, whose decimal mark is unclear"
                raise self.lines.error(
                    number, f"{cause}. Use one mark, and no separator of thousands"
                )
            self._decimal_mark = mark
        return cell.replace(",", ".")


def _floats(cells: list[str]) -> Array:
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except ValueError:
        return np.array([cell.strip() or "nan" for cell in cells], np.float64)


def _cleaned(cells: list[str]) -> list[str]:
    return [cell.strip().strip("#%'\"\ufeff ")[:300] for cell in cells]


def _known(cells: list[str], also: set[str]) -> int:
    return sum(is_column(cell) or squashed(cell) in also for cell in cells[:_JUDGED_CELLS])


def _is_data(cells: list[str]) -> bool:
    filled = [cell.strip() for cell in cells if cell.strip()]
    values = sum(bool(_LIKE_A_VALUE.fullmatch(cell)) for cell in filled)
    return len(cells) > 1 and 2 * values >= len(filled) > 0
