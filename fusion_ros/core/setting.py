"""How a setting is defined. ROS parameters, YAML, `--set` and the docs all come from this."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

Numbers = tuple[float, ...]
TYPES = (bool, int, float, str, tuple)


@dataclass(frozen=True)
class Rule:
    """All that is known of a setting beside its name, type and default."""

    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # for a list; with 0 it may be left empty, with 1 a lone number
    words: bool = False  # a list of `choices`, not of numbers
    pairs: bool = False  # a list of KEY=VALUE; the setting NAME.KEY gives one of them
    nonzero: bool = False
    live: bool = False  # may change while a node runs

    @property
    def range(self) -> str:
        return f"from {self.low:g} to {self.high:g} {self.unit}".rstrip()


@dataclass(frozen=True)
class Definition:
    default: Any
    rule: Rule
    type: type  # one of `TYPES`; tuple for a list


def setting(default: Any, help: str, unit: str = "", **rule: Any) -> Any:
    """A field of a dataclass of settings. `rule` takes the further fields of `Rule`."""
    return field(default=default, metadata={"rule": Rule(help, unit, **rule)})
