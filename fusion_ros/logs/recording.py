"""What bags and CSV folders have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from fusion_ros.core.arrays import IntArray
from fusion_ros.core.samples import Input
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings

BATCH_ROWS = 4096

Timed = tuple[Input, IntArray | None]  # for `Samples`, the time at which each arrived


class Topic(NamedTuple):
    """A bag's topic, or a file of a CSV folder."""

    name: str
    msgtype: str
    kinds: tuple[int, ...]  # of the sensors that it could be read as


class Recording(ABC):
    """A log, before any topic is chosen."""

    def __init__(self, path: Path, settings: Settings) -> None:
        self.path = path
        self.files: list[Path] = []  # all that no output may replace
        self.available: list[Topic] = []
        self.warnings: list[str] = []
        self.notes: list[str] = []
        self.progress = 0.0  # the share that the latest `read` has got through
        self.configure(settings)

    def configure(self, settings: Settings) -> None:
        """Take settings that have any sensor which the log itself adds."""
        self.settings = settings
        self.sensors = {it.kind: it for it in settings.instances if not it.type.by_hand}

    @abstractmethod
    def read(self, topics: Mapping[int, str], settings: Settings) -> Iterator[Timed]:
        """Stream one topic for each sensor, in the order of arrival, by these settings' clocks."""

    def concurrent(self, topics: Mapping[int, str], settings: Settings) -> dict[int, str]:
        """Those of `topics` that can be fed to one filter. Each that can't gets a warning."""
        return dict(topics)

    def stated_variances(self, topic: str, sensor: Instance) -> dict[str, float]:
        """What the first message of an IMU or a magnetometer says of its noise."""
        return {}

    def close(self) -> None:  # noqa: B027
        """Remove any scratch files."""

    def warn(self, text: str) -> None:
        if text not in self.warnings:
            self.warnings.append(text)

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
