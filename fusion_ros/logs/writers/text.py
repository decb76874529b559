"""Numbers as text, a whole table at a time.

Formatting each number in Python would take longer than the filter takes to compute it. Here a
column is a matrix of characters with a row for each value, padded with zero bytes.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fusion_ros.core.arrays import Array, IntArray

Characters = NDArray[np.uint8]

_FOUR_DIGITS = np.array([b"%04d" % number for number in range(10_000)]).view(np.uint32)
_LARGEST_UNITS = 9e18


def _digits(units: IntArray, count: int) -> Characters:
    groups = np.empty((len(units), -(-count // 4)), np.uint32)
    for place in reversed(range(groups.shape[1])):
        higher = units // 10_000
        groups[:, place] = _FOUR_DIGITS[units - 10_000 * higher]
        units = higher
    return groups.view(np.uint8)[:, -count:]


def scaled_integers(units: IntArray, decimals: int) -> Characters:
    """`units` / 10**`decimals`, exactly."""
    size = np.abs(units)
    whole = max(len(str(size.max(initial=0))) - decimals, 1)
    digits = _digits(size, whole + decimals)
    text = np.empty((len(units), whole + decimals + 2), np.uint8)
    text[:, 0] = (units < 0) * ord("-")
    text[:, 1 : whole + 1] = digits[:, :whole]
    text[:, whole + 1] = ord(".") if decimals else 0
    text[:, whole + 2 :] = digits[:, whole:]
    for place in range(1, whole):  # no leading zeros
        text[:, place] *= size >= 10 ** (whole + decimals - place)
    return text


def fixed(values: Array, decimals: int) -> Characters:
    """As "%.{decimals}f"; nothing for a value that is not finite."""
    known = np.isfinite(values)
    values = np.where(known, values, 0.0)
    if np.abs(values).max(initial=0.0) < _LARGEST_UNITS / 10.0**decimals:
        text = scaled_integers(np.rint(values * 10.0**decimals).astype(np.int64), decimals)
    else:
        text = general(values)
    text[~known] = 0
    return text


def general(values: Array) -> Characters:
    """The shortest text that reads back as the same float; nothing for NaN. Slower."""
    texts = np.array([b"" if value != value else b"%r" % value for value in values.tolist()], "S24")
    return texts.view(np.uint8).reshape(len(values), 24)


def lines(columns: Sequence[Characters], delimiter: str) -> bytes:
    """The columns side by side, a line for each row."""
    ends = np.cumsum([column.shape[1] + 1 for column in columns])
    table = np.empty((len(columns[0]), ends[-1]), np.uint8)
    for column, end in zip(columns, ends, strict=True):
        table[:, end - 1 - column.shape[1] : end - 1] = column
        table[:, end - 1] = ord(delimiter)
    table[:, -1] = ord("\n")
    return table.tobytes().replace(b"\0", b"")
