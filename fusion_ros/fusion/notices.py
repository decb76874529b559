"""What the user is told, each thing once."""

from __future__ import annotations

from collections.abc import Container, Hashable
from typing import NamedTuple


class Notice(NamedTuple):
    level: str  # "info", "warning" or "error"
    text: str


class Notices:
    """Keys come from a fixed set of causes and sensors, so the store is bounded."""

    def __init__(self) -> None:
        self._told: dict[Hashable, Notice] = {}
        self._new: list[Notice] = []

    def tell(self, key: Hashable, notice: Notice) -> None:
        if key not in self._told:
            self._told[key] = notice
            self._new.append(notice)

    def take(self) -> list[Notice]:
        new, self._new = self._new, []
        return new

    def warnings(self, but: Container[Hashable] = ()) -> list[Notice]:
        return [it for key, it in self._told.items() if it.level != "info" and key not in but]
