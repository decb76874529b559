"""Calibrating a further sensor, such as `mag2`, by letting it stand in for the first."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import KIND, Samples, SensorFrame, kind_of
from fusion_ros.logs import Log
from fusion_ros.logs.recording import Timed
from fusion_ros.settings import Settings


@dataclass(frozen=True)
class _StandIn(Log):
    source: Log
    own: int
    first: int

    def timed(self) -> Iterator[Timed]:
        for item, arrival_ns in self.source.timed():
            if isinstance(item, Samples):
                item.rows[item.rows[:, KIND] == self.own, KIND] = self.first
            elif isinstance(item, SensorFrame) and item.kind == self.own:
                item = replace(item, kind=self.first)
            yield item, arrival_ns


def standing_in(log: Log, name: str, type_name: str) -> Log:
    """The log, with the samples and settings of the sensor `name` as those of `type_name`."""
    if name == type_name:
        return log
    sensor = next((it for it in log.sensors if (it.name, it.type_name) == (name, type_name)), None)
    if sensor is None:
        raise FusionError(
            f"{log.recording.path} has no {type_name} named `{name}`. It takes {name}.csv, or in a "
            f"bag the setting `{name}.topic`; `fusion-ros inspect` lists the sensors."
        )
    first, changes = kind_of(type_name), {type_name: replace(sensor.settings, type="", topic="")}
    settings: Settings = replace(log.settings, **changes)  # type: ignore[arg-type]
    topics = {first if kind == sensor.kind else kind: it for kind, it in log.topics.items()}
    return _StandIn(log.recording, topics, settings, log, sensor.kind, first)


def renamed(text: str, name: str, type_name: str) -> str:
    """With the first sensor's settings, as in `mag.scale`, named as the further one's."""
    return re.sub(rf"(?<![\w/]){type_name}\.(?!csv)(?=[a-z])", f"{name}.", text)
