"""The page: the verdict and the tables as plain HTML, then the data and scripts of the plots."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import Any

from fusion_ros.commands.report.charts import Charts
from fusion_ros.commands.report.series import Series
from fusion_ros.core.errors import FusionError
from fusion_ros.settings import Settings

Summary = dict[str, Any]

_STATE_FIELDS = ("level", "state", "message", "dead_reckoning_s")
_NOTES = '<section id="notes"><h2>How the log was read</h2><ul class="quiet">{}</ul></section>'


class Report(Series):
    """Give it the samples and the estimates as they come, and then ask for the page."""

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings.instances)
        try:
            from plotly.offline import get_plotlyjs
        except ImportError:
            raise FusionError("--report needs Plotly. Run: pip install plotly") from None
        self._plotly, self._settings = get_plotlyjs, settings

    def page(self, summary: Summary) -> str:
        verdict = summary["verdict"]
        charts = Charts(self, summary["datum"], self._settings)
        return Template(_asset("page.html")).substitute(
            log=escape(summary["log"]),
            level="ok" if verdict["level"] == "ok" else "warning",
            headline=verdict["message"],
            outcome=escape(_outcome(summary)),
            concerns=_items(verdict["concerns"]),
            notes=_NOTES.format(_items(summary["log_notes"])) if summary["log_notes"] else "",
            inputs=_table(("Sensor", "Topic", "Rate", "Used", "Left out"), _inputs(summary)),
            learned=_table(("At the end", ""), _learned(summary)),
            settings=_table(("Setting", ""), summary["settings"].items()),
            data=json.dumps(charts.data()),
            plotly=self._plotly(),
            script=_asset("page.js"),
        )


def _asset(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _with_code(text: str) -> str:
    return re.sub(r"`([\w. -]+)`", r"<code>\1</code>", escape(text))


def _items(texts: Iterable[str]) -> str:
    return "".join(f"<li>{_with_code(text)}</li>" for text in texts)


def _outcome(summary: Summary) -> str:
    return (
        f"{summary['filter']}{', smoothed,' * summary['smooth']} gave {summary['estimates']:,}"
        f" estimates over {summary['duration_s']:,.0f} s. State at the end:"
        f" {summary['estimate']['state']}."
    )


def _inputs(summary: Summary) -> Iterable[Sequence[str]]:
    for name, status in summary["inputs"].items():
        if status["level"] == "ok" and not status["received"]:  # it is turned off
            continue
        rate = f"{status['rate_hz']:.1f} Hz" if status["rate_hz"] else ""
        used = f"{status['accepted']:,} of {status['received']:,}"
        reasons = [f"{n:,} {reason.replace('_', ' ')}" for reason, n in status["rejected"].items()]
        yield name, status["topic"], rate, used, ", ".join(reasons)


def _learned(summary: Summary) -> Iterable[Sequence[str]]:
    if summary["datum"]:
        yield "datum", "{:.7f}°, {:.7f}°, {:.1f} m".format(*summary["datum"])
    for name, value in summary["estimate"].items():
        if name not in _STATE_FIELDS and isinstance(value, float):
            yield name, f"{value:.3g}"


def _table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    def line(tag: str, cells: Sequence[object]) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(str(cell))}</{tag}>' for cell in cells)}</tr>"

    body = "".join(line("td", cells) for cells in rows)
    return f"<table>{line('th', heads)}{body}</table>" if body else ""
