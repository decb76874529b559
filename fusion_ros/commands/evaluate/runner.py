"""Running one filter after another over a log."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from fusion_ros.commands.evaluate.poses import Poses
from fusion_ros.commands.replay_run import Replay
from fusion_ros.commands.terminal import Progress, progress
from fusion_ros.core.errors import FusionError
from fusion_ros.logs import Log


class Runner(Progress):
    """Shows each run's progress, and says a warning only the first time that any run has it."""

    def __init__(self, filters: Sequence[str], smooth: bool) -> None:
        self._filters, self._smooth = filters, smooth
        self._said: set[str] = set()

    def run(self, log: Log) -> Iterator[tuple[str, Poses]]:
        """If the first filter fails, the log is at fault; if a later one does, it is left out."""
        for name in self._filters:
            with progress(name) as self._shown:
                try:
                    poses = Poses.collect(Replay(log, name, self._smooth, self))
                except FusionError as error:
                    if name == self._filters[0]:
                        raise
                    self.say(f"note: {name} is left out. {error}")
                    continue
            yield name, poses

    def show(self, share: float) -> None:
        self._shown.show(share)

    def say(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._shown.say(text)
