"""Which of a table's columns are a sensor's, and in which units."""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fusion_ros.logs.tables import vocabulary
from fusion_ros.logs.tables.stamps import date_form
from fusion_ros.logs.tables.table import Table
from fusion_ros.logs.tables.vocabulary import Quantity, size_of, spellings, squashed

NANOSECONDS = "t_nanosec"  # where a stamp takes two columns

_FACTOR = re.compile(r"(.*?)\s*\*\s*([-+]?[\d.]+(?:e[-+]?\d+)?)", re.IGNORECASE)
_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


class Column(NamedTuple):
    place: int
    factor: float = 1.0  # to our unit
    unit: str = ""  # as it was stated, if it was
    is_mapped: bool = False  # by `csv.columns`
    has_device: bool = False  # the header names the sensor too, as `wheel_speed` does


class Wanted(NamedTuple):
    """What to look for."""

    names: Sequence[str]  # of the part and the sensor, as `csv.columns` may give them
    quantities: Mapping[str, Quantity]  # by column
    device: str = ""  # the pattern of the words that may stand before a column's name


def quantity_of(column: str) -> Quantity:
    """A standard deviation has the unit of what it is of."""
    plain = vocabulary.QUANTITIES.get(column.removeprefix("std_"), Quantity("", ()))
    return vocabulary.QUANTITIES.get(column, Quantity(plain.unit, ()))


def by_synonyms(
    table: Table, wanted: Wanted, taken: Collection[int] = (), is_shared: bool = False
) -> dict[str, Column]:
    """The best column for each quantity that has one, among those that are not `taken`."""
    found = {}
    spare = {it for place, it in enumerate(table.header) if place not in taken}
    is_ours = spare <= wanted.quantities.keys()  # then no synonym need be compiled
    for name, quantity in wanted.quantities.items():
        if is_ours and name not in spare:
            continue
        quantity = quantity._replace(synonyms=()) if is_ours else quantity
        ranked = sorted(_matches(table, name, quantity, wanted.device, taken, is_shared))
        if name == "t" and ranked[1:]:  # a column may be left empty, and T may be a temperature
            ranked = [it for it in ranked if _is_time(table, it[1].place)] or ranked
        best = {column.place: column for rank, column in ranked if rank == ranked[0][0]}
        if len(best) == 1:  # of two that fit alike, neither is taken
            found[name] = ranked[0][1]
        elif {table.header[place].lower() for place in best} == {name}:
            raise table.error(f"there are two columns named {name}. Rename one")
    return found


def _is_time(table: Table, place: int) -> bool:
    header, cells = table.header[place], table.cells(place)
    if header == "t" or (cells and date_form(header, cells)[0]):
        return True
    try:
        steps = np.diff([float(cell.replace(",", ".")) for cell in cells])
    except ValueError:
        return False
    back, on = sorted([np.sum(steps < 0), np.sum(steps > 0)])
    is_steady = on > 10 * back and (header != "T" or 2 * on > len(steps))
    return bool(is_steady) or len(cells) == 1


def _matches(
    table: Table, name: str, quantity: Quantity, device: str, taken: Collection[int], shared: bool
) -> Iterator[tuple[tuple[int, ...], Column]]:
    """Each with its rank. In a file that is shared, the device's name tells whose a column is."""
    for rank, pattern in enumerate((squashed(name), *quantity.synonyms)):
        whole = re.compile(f"(?P<device>{device or '(?!)'})??(?:{pattern.lstrip('-')})")
        sign = -1.0 if pattern.startswith("-") else 1.0
        for place, header in enumerate(table.header):
            for spelt, unit, is_guess in spellings(header) if place not in taken else ():
                if not (match := whole.fullmatch(spelt)):
                    continue
                size = size_of(unit, quantity.unit) if unit and quantity.unit else 1.0
                if name == "t" and not size and not is_guess:  # it may give a date's form
                    size, unit = 1.0, ""
                if size and (quantity.unit or not is_guess):
                    has_device = bool(match["device"])
                    is_second = has_device != (shared and name != "t")
                    order = (is_second, rank, is_guess, header.lower() != name)
                    yield order, Column(place, sign * size, unit, False, has_device)


def with_conventions(table: Table, columns: dict[str, Column]) -> Iterator[str]:
    """Apply what the file's program leaves unsaid, and say what that changed."""
    names = [spellings(header)[0].name for header in table.header]
    for it in vocabulary.CONVENTIONS:
        if not any(re.fullmatch(it.mark, name) for name in names):
            continue
        for name, column in columns.items():
            for pattern, unit in it.units.items():
                if re.fullmatch(pattern, name) and not column.unit:
                    size = size_of(unit, quantity_of(name).unit) or 1.0
                    columns[name] = column = column._replace(factor=size, unit=unit)
            if re.fullmatch(it.negated, name):
                columns[name] = column._replace(factor=-column.factor)
                yield it.remark


def by_mapping(
    table: Table, wanted: Wanted, mapping: Mapping[str, str]
) -> dict[str, Column | None]:
    """What `csv.columns` gives for the headers that this table has; None for "leave it out"."""
    found: dict[str, Column | None] = {}
    for name, quantity in wanted.quantities.items():
        keys = [*(f"{it}.{name}" for it in wanted.names), name]
        if key := next((it for it in keys if it in mapping), None):
            column = _mapped(table, key, mapping[key], quantity.unit) if mapping[key] else None
            if column or not mapping[key]:
                found[name] = column
    return found


def names_of(text: str) -> list[str]:
    """The headers that a value of `csv.columns` may speak of."""
    return [name for name, *_ in _readings(text)]


def _readings(text: str) -> Iterator[tuple[str, float, str, str]]:
    """The ways to take `[-]HEADER [(unit)] [* factor]` apart: header, sign, unit and factor."""
    scaled = _FACTOR.fullmatch(text)
    text, factor = scaled.groups() if scaled else (text, "")
    for sign, rest in ((1.0, text), (-1.0, text.removeprefix("-").strip())):
        yield rest.lstrip("#% "), sign, "", factor
        if with_unit := _UNIT.fullmatch(rest):
            yield with_unit[1].lstrip("#% "), sign, with_unit[2], factor


def _is_called(header: str, name: str) -> bool:
    """With its unit or without."""
    plain = _UNIT.fullmatch(header) if spellings(header)[0].unit else None
    return name.lower() in (header.lower(), plain and plain[1].lower())


def _mapped(table: Table, key: str, text: str, ours: str) -> Column | None:
    headers = list(enumerate(table.header))
    found = [(at, *it[1:]) for it in _readings(text) for at, x in headers if _is_called(x, it[0])]
    if not found:
        return None
    place, sign, unit, factor = found[0]
    if factor:
        try:
            size: float | None = float(factor)
        except ValueError:
            size = None
        unit = f"units of {factor} {ours}".rstrip()
    else:
        guesses = [it.unit for it in spellings(table.header[place]) if size_of(it.unit, ours)]
        unit = unit or spellings(table.header[place])[0].unit or "".join(guesses[:1])
        size = size_of(unit, ours) if unit and ours else 1.0
    if not size or not math.isfinite(size):
        raise table.error(
            f"`csv.columns.{key}`: the size of {unit!r} is not known. Give the factor to"
            f" {ours or 'our unit'}, as in {_example(key, f'{table.header[place]} * 0.01')}"
        )
    return Column(place, sign * size, unit, True, True)


def _example(key: str, header: str) -> str:
    return f'--set "csv.columns.{key}={header}"'


def listed(headers: Sequence[str], most: int = 12) -> str:
    return ", ".join(repr(it[:40]) for it in headers[:most]) + ", ..." * (len(headers) > most)


def with_odd_unit(table: Table, name: str) -> str:
    """The header that would be this column, were its unit known."""
    patterns = "|".join([squashed(name), *(it.lstrip("-") for it in quantity_of(name).synonyms)])
    for header in table.header:
        spelt, unit, _ = spellings(header)[0]
        if unit and re.fullmatch(patterns, spelt) and not size_of(unit, quantity_of(name).unit):
            return header
    return ""


def lacking(table: Table, missing: Sequence[str], advice: str = "") -> str:
    """The cause for `Table.error`: what is not found, what is there, and the setting to add."""
    first, names = missing[0], ", ".join(missing)
    ours = quantity_of(first).unit
    if header := with_odd_unit(table, first):
        example = _example(first, f"{header} * 0.01")
        return f"the unit of {header!r} is not known. Give the factor to {ours}, as in {example}"
    unit = f" ({ours})" * bool(ours)
    if not table.header_line:
        example = _example(first, f"1{unit}")
        return f"add one that names {names}, or give each column's number, as in {example}"
    return (
        f"the header lacks {names}{advice}. It has {listed([it for it in table.header if it], 24)}."
        f" Say which column is which, as in {_example(first, f'HEADER{unit}')}"
    )
