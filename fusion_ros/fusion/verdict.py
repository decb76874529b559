"""The one verdict, which `health()`, `replay`, the report, `inspect` and /diagnostics all show."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from fusion_ros.fusion.notices import Notice

LEVELS = ("ok", "warning", "error")


def verdict_of(notices: Iterable[Notice]) -> dict[str, Any]:
    """Its level, a headline, and each concern once; fit for JSON."""
    levels = {text: level for level, text in notices}
    headline = f"{len(levels)} thing{'s' * (len(levels) > 1)} to check"
    return {
        "level": max(levels.values(), key=LEVELS.index, default="ok"),
        "message": headline if levels else "No faults found",
        "concerns": list(levels),
    }


def concerns_of(parts: Mapping[str, Mapping[str, Any]]) -> Iterator[Notice]:
    """What is wrong now, by the statuses of the inputs and of the estimate."""
    for part in parts.values():
        topic, text = part.get("topic", ""), part["message"]
        if part["level"] != "ok":
            yield Notice(part["level"], text if topic in text else f"{topic}: {text}")


def with_warnings(verdict: Mapping[str, Any], warnings: Iterable[str]) -> dict[str, Any]:
    """With what is known only outside of `Fusion`, such as a file that was passed over."""
    own = [Notice(verdict["level"], text) for text in verdict["concerns"]]
    return verdict_of([*(Notice("warning", text) for text in warnings), *own])
