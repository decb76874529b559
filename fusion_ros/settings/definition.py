"""How a setting is defined. ROS parameters, YAML, `--set` and the docs all come from this."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Rule:
    """All that is known of a setting beside its name, type and default."""

    help: str
    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    choices: tuple[str, ...] = ()
    lengths: tuple[int, ...] = ()  # for a list; with 0 it may be left empty, with 1 a lone number
    live: bool = False  # may change while a node runs

    @property
    def range(self) -> str:
        return f"from {self.low:g} to {self.high:g} {self.unit}".rstrip()


@dataclass(frozen=True)
class Definition:
    default: Any
    rule: Rule
    type: type  # bool, int, float, str, or tuple for a list of numbers


def setting(default: Any, help: str, unit: str = "", **rule: Any) -> Any:
    return field(default=default, metadata={"rule": Rule(help, unit, **rule)})
