"""One pass of a log through `Fusion`, with what the summary says of it."""

from __future__ import annotations

import math
import textwrap
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from fusion_ros.commands.terminal import Progress
from fusion_ros.core.errors import FusionError
from fusion_ros.core.kernel import compile_seconds
from fusion_ros.core.samples import KIND, Input, Samples
from fusion_ros.fusion import Estimates, Fusion
from fusion_ros.fusion.guard import is_sound
from fusion_ros.fusion.verdict import with_warnings
from fusion_ros.logs import Log
from fusion_ros.settings import changed_values


def _cpu_seconds() -> float:
    return time.process_time() - compile_seconds()


class Replay:
    """Iterate over it for the estimates. `watch` sees the samples on their way in."""

    def __init__(
        self,
        log: Log,
        filter_name: str,
        smooth: bool,
        shown: Progress,
        watch: Callable[[Samples], None] | None = None,
        is_quiet: bool = False,
    ) -> None:
        self._log, self._filter_name, self._smooth = log, filter_name, smooth
        self._shown, self._watch = shown, watch
        self._say: Callable[[str], None] = (lambda _: None) if is_quiet else shown.say
        self._fusion = Fusion(log.settings, filter=filter_name, topics=dict(log.topics))
        self._warnings: list[str] = []
        self._notes_said = 0
        self._imu = next((it.kind for it in log.sensors if it.type.inertial), -1)  # the first
        self._imu_samples = self._estimates = self._duration_ns = 0
        self._last_stamp_ns: int | None = None
        self._filter_seconds = 0.0

    def __iter__(self) -> Iterator[Estimates]:
        is_sound(Estimates.empty().rows)  # numba sets itself up at a kernel's first call
        fusion, items = self._fusion, self._items()
        results = fusion.smooth(items) if self._smooth else map(fusion.feed, items)
        while True:
            self._filter_seconds -= _cpu_seconds()
            estimates = next(results, None)
            self._filter_seconds += _cpu_seconds()
            if estimates is None:
                break
            self._count(estimates.stamp_ns)
            yield estimates
        fusion.finish()
        self._check()

    def _items(self) -> Iterator[Input]:
        """The log's items. `Fusion` pulls them, so the stopwatch is paused while they are read."""
        self._filter_seconds += _cpu_seconds()
        for item in self._log:
            if isinstance(item, Samples):
                self._imu_samples += int(np.count_nonzero(item.rows[:, KIND] == self._imu))
                if self._watch:
                    self._watch(item)
            self._filter_seconds -= _cpu_seconds()
            yield item
            self._filter_seconds += _cpu_seconds()
            self._check()
            self._shown.show(self._log.recording.progress)
        self._filter_seconds -= _cpu_seconds()

    def _check(self) -> None:
        if self._fusion.blocked:
            raise FusionError(self._fusion.blocked.text)
        notices = [("info", text) for text in self._log.notes[self._notes_said :]]
        self._notes_said = len(self._log.notes)
        notices += [("warning", text) for text in self._log.warnings]
        notices += [(notice.level, notice.text) for notice in self._fusion.take_notices()]
        for level, text in notices:
            if level == "info":
                self._say(f"note: {text}")
            elif text not in self._warnings:
                self._warnings.append(text)
                self._say(f"warning: {text}")

    def _count(self, stamp_ns: np.ndarray) -> None:
        if len(stamp_ns):
            previous = stamp_ns[0] if self._last_stamp_ns is None else self._last_stamp_ns
            self._duration_ns += int(np.diff(stamp_ns, prepend=previous).clip(0).sum())
            self._estimates += len(stamp_ns)
            self._last_stamp_ns = int(stamp_ns[-1])

    def summary(self) -> dict[str, Any]:
        """What /diagnostics would say at the end, with the run's own facts; ready for JSON."""
        facts = {
            "log": str(self._log.recording.path),
            "filter": self._filter_name,
            "smooth": self._smooth,
            "settings": changed_values(self._log.settings),
            "imu_samples": self._imu_samples,
            "estimates": self._estimates,
            "duration_s": self._duration_ns / 1e9,
            "filter_seconds": self._filter_seconds,
            "datum": self._fusion.datum,
            "log_notes": self._log.notes,
        }
        health = self._fusion.health(whole_run=True)
        verdict = with_warnings(health["verdict"], self._log.warnings)
        return dict(_finite(facts | health | {"verdict": verdict, "warnings": self._warnings}))


def told(verdict: dict[str, Any]) -> str:
    """The verdict as a terminal shows it."""
    how: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    how |= {"initial_indent": "  - ", "subsequent_indent": "    "}
    concerns = [textwrap.fill(text, 100, **how) for text in verdict["concerns"]]
    return "\n".join([f"Verdict: {verdict['message']}", *concerns])


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity; they become null."""
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
