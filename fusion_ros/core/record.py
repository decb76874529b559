"""Named state that kernels can read and change."""

from __future__ import annotations

import functools
import typing
from collections.abc import Sequence
from typing import Any, TypeVar, cast

import numpy as np

from fusion_ros.core.kernel import COMPILED

Layout = TypeVar("Layout")


def block(size: int, value: float = 0.0) -> Any:
    """The default of a field that holds `size` numbers of the type of `value`."""
    return (value,) * size


def record(layout: type[Layout]) -> Layout:
    """New state with the fields and defaults of a class; a field with no default is a record.

    It is a numpy record where numba is to read it, and else a plain object, which Python reads
    many times faster.
    """
    kind: type = layout
    return cast(Layout, _blank(kind).copy()[0] if COMPILED else _filled(layout(), kind))


def records(layout: type[Layout], count: int) -> Sequence[Layout]:
    """Several of `record`, in a sequence that kernels take."""
    kind: type = layout
    if COMPILED:
        return cast(Sequence[Layout], np.asarray(_blank(kind)).repeat(count))
    return [record(layout) for _ in range(count)]


def boxed(state: Layout) -> Sequence[Layout]:
    """The same state as a sequence of one, which numba takes in ten times faster than a record."""
    return np.asarray(cast(np.record, state).base) if COMPILED else [state]  # type: ignore[return-value]


@functools.cache
def _blank(layout: type) -> np.ndarray:
    blank = np.zeros(1, _dtype(layout)).view(np.recarray)
    _filled(blank[0], layout)
    return blank


def _filled(state: Any, layout: type) -> Any:
    for name, default in _fields(layout).items():
        if isinstance(default, type):
            default = record(default)
        setattr(state, name, list(default) if isinstance(default, tuple) else default)
    return state


@functools.cache
def _fields(layout: type) -> dict[str, Any]:
    hints = typing.get_type_hints(layout)
    return {name: getattr(layout, name, hint) for name, hint in hints.items()}


@functools.cache
def _dtype(layout: type) -> np.dtype:
    fields = [
        (name, _dtype(default))
        if isinstance(default, type)
        else (name, np.array(default).dtype, np.shape(default))
        for name, default in _fields(layout).items()
    ]
    return np.dtype((np.record, fields), align=True)
