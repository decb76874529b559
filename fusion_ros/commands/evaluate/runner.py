"""Running one filter after another over a log."""

from __future__ import annotations

from typing import Any, NamedTuple

from fusion_ros.commands.evaluate.poses import Poses
from fusion_ros.commands.replay_run import Replay
from fusion_ros.commands.terminal import Progress, progress
from fusion_ros.logs import Log


class Result(NamedTuple):
    poses: Poses
    summary: dict[str, Any]


class Runner(Progress):
    """Shows each run's progress, and says a warning only the first time that any run has it."""

    def __init__(self, smooth: bool) -> None:
        self._smooth = smooth
        self._said: set[str] = set()

    def run(self, log: Log, filter_name: str) -> Result:
        with progress(filter_name) as self._shown:
            replay = Replay(log, filter_name, self._smooth, self)
            return Result(Poses.collect(replay), replay.summary())

    def show(self, share: float) -> None:
        self._shown.show(share)

    def say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._shown.say(text)
