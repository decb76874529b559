"""Making and saving a plot, with no display."""

from __future__ import annotations

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from fusion_ros.core.atomic import atomic_output
from fusion_ros.core.errors import FusionError

_FORMATS = (".png", ".svg", ".pdf")


def new_figure(title: str, width: float, height: float) -> Any:
    """A matplotlib figure; the size is in inches."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        raise FusionError(
            "Plots need matplotlib. Run: apt install python3-matplotlib; or in a virtual "
            "environment: pip install matplotlib"
        ) from None
    figure = Figure(figsize=(width, height), constrained_layout=True)
    figure.suptitle(title)
    return figure


def check_plot_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise FusionError(f"{path}: a plot's name ends in {' or '.join(_FORMATS)}.")


def save_figure(figure: Any, path: Path, inputs: Iterable[Path | None] = ()) -> None:
    check_plot_name(path)
    with atomic_output(path, inputs) as scratch:
        figure.savefig(scratch, dpi=110)
