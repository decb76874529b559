"""Scores in their order, and as a table."""

from __future__ import annotations

import math

from fusion_ros.commands.evaluate.metrics import Score

_RANKED_BY = ("horizontal_m", "attitude_deg")
_FAIR_COVERAGE = 0.8  # of the best: a filter must not win by leaving the hard parts out

# The heading's two lines, the score's name, the statistic, and the format.
_COLUMNS = (
    ("horizontal", "RMS m", "horizontal_m", "rmse", ".3f"),
    ("", "median", "horizontal_m", "median", ".3f"),
    ("", "max", "horizontal_m", "max", ".3f"),
    ("gap ends", "RMS m", "gap_end_m", "rmse", ".3f"),
    ("3-D", "RMS m", "position_m", "rmse", ".3f"),
    ("relative", "RMS m", "relative_m", "rmse", ".3f"),
    ("attitude", "RMS °", "attitude_deg", "rmse", ".2f"),
    ("tilt", "RMS °", "tilt_deg", "rmse", ".2f"),
    ("inside", "95 %", "inside_95", None, ".0%"),
    ("NEES", "position", "position_nees", None, ".2f"),
    ("NEES", "attitude", "attitude_nees", None, ".2f"),
    ("", "scored", "coverage", None, ".0%"),
    ("", "aligned", "alignment", None, "s"),
)


def is_measured(score: Score) -> bool:
    return any(score.get(name) for name in _RANKED_BY)


def ranked(scores: dict[str, Score]) -> list[Score]:
    """The best first: by horizontal error, and those with no position by attitude."""
    enough = _FAIR_COVERAGE * max(score["coverage"] for score in scores.values())

    def badness(score: Score) -> tuple[float, ...]:
        errors = [score[name]["rmse"] if score.get(name) else math.inf for name in _RANKED_BY]
        return (math.isinf(errors[0]), score["coverage"] < enough, *errors)

    return sorted(({"name": name, **score} for name, score in scores.items()), key=badness)


def table(scores: list[Score]) -> str:
    """Columns that are empty for everyone are left out."""
    names = ["", "", *(f"{rank}. {score['name']}" for rank, score in enumerate(scores, 1))]
    columns = [[name.ljust(max(map(len, names))) for name in names]]
    for first, second, name, statistic, layout in _COLUMNS:
        values = [score.get(name) for score in scores]
        if any(value is not None for value in values):
            cells = [first, second]
            cells += [
                "-" if value is None else format(value[statistic] if statistic else value, layout)
                for value in values
            ]
            columns.append([cell.rjust(max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))
