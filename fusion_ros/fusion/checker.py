"""Each sensor's own check of its samples, which needs no other sensor and no clock."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from fusion_ros.core import reasons
from fusion_ros.core.arrays import Array, IntArray, Mask
from fusion_ros.core.samples import KIND, Samples
from fusion_ros.core.track import Fault
from fusion_ros.fusion.screen import REASON
from fusion_ros.sensors.instance import Instance
from fusion_ros.sensors.registry import BUILT_IN, plugin_error, raised
from fusion_ros.sensors.sensor import Sensor
from fusion_ros.settings import Settings

UNKNOWN_KIND = -1


class News(NamedTuple):
    """A sensor's fault has begun, or with None has ended."""

    kind: int
    key: str
    fault: Fault | None


class Checker:
    """`unusable` holds the kinds of the sensors that the filter can't use."""

    def __init__(self, settings: Settings, unusable: Collection[int]) -> None:
        self.instances = {it.kind: it for it in settings.instances}
        self.sensors: dict[int, Sensor] = {}
        self.failures: dict[int, Fault] = {}  # of plugins
        self._unusable = unusable
        self._inertial = {it.kind for it in settings.instances if it.type.inertial} - {*unusable}
        self._wanted = {
            kind for kind, it in self.instances.items() if settings.use_mag or not it.type.magnetic
        }
        for kind, it in self.instances.items():
            try:
                self.sensors[kind] = it.type(it.name, it.settings)
                self.sensors[kind].owner = it.owner and it.owner.settings
            except Exception as error:
                self.sensors[kind] = Sensor(it.name, it.settings)
                self._fail(it, error)

    def enable(self, instances: Sequence[Instance]) -> None:
        """Take the same instances again, with their live settings changed."""
        self.instances = {it.kind: it for it in instances}
        for it in instances:
            self.sensors[it.kind].settings = it.settings

    def check(self, samples: Samples) -> list[Samples | News]:
        """A checked copy, with REASON filled in, and cut where there is news.

        So the user is told things in one order, however the samples are split among calls.
        """
        kinds = samples.rows[:, KIND]
        present = set(kinds.tolist())
        if present <= self._inertial:
            return [samples]
        checked, found = Samples(samples.stamp_ns, samples.rows.copy()), list[tuple[int, News]]()
        with np.errstate(all="ignore"):  # any number may come in
            for kind in (present & self._wanted) - self._inertial:
                own = (kinds == kind).nonzero()[0]
                rows = checked.rows.take(own, axis=0)
                news = self._check(self.instances[kind], samples.stamp_ns[own], rows)
                checked.rows[own] = rows
                found += [(int(own[row]), it) for row, it in news]
        if not found and present <= self._wanted:
            return [checked]
        unknown = np.flatnonzero(~np.isin(kinds, list(self.instances)))
        found += [(row, News(UNKNOWN_KIND, "unknown", None)) for row in unknown[:1].tolist()]
        return cut(checked, np.isin(kinds, list(self._wanted)), found)

    def _check(self, it: Instance, stamp_ns: IntArray, rows: Array) -> list[tuple[int, News]]:
        """Check one sensor's rows in place; returns the news, by row."""
        sensor, kind = self.sensors[it.kind], it.kind
        if not it.settings.enabled:
            rows[:, REASON] = reasons.DISABLED
            return []
        if kind not in self.failures:
            try:
                said = sensor.clean(stamp_ns, rows)
                if it.type_name not in BUILT_IN:
                    said = _as_reasons(said, it, rows)
                if kind in self._unusable:
                    said = np.where(said, said, reasons.UNUSED)
                    sensor.news.clear()  # its faults do the estimate no harm
                rows[:, REASON] = said
                news, sensor.news = sensor.news, []
                return [(row, News(kind, key, fault)) for row, key, fault in news]
            except Exception as error:
                self._fail(it, error)
        rows[:, REASON] = reasons.FAILED
        return [(0, News(kind, "failed", self.failures[kind]))]

    def _fail(self, it: Instance, error: Exception) -> None:
        if it.type_name in BUILT_IN:
            raise error
        cause = f"failed, so the samples on {{topic}} are dropped. {raised(error)}"
        self.failures[it.kind] = Fault("failed", str(plugin_error(it.type_name, cause)), "error")


def cut(samples: Samples, kept: Mask, found: list[tuple[int, News]]) -> list[Samples | News]:
    """The samples that are kept, with each piece of news just after its row."""
    pieces: list[Samples | News] = []
    first = 0
    for row, news in sorted(found, key=itemgetter(0)):
        pieces += samples[first : row + 1][kept[first : row + 1]], news
        first = row + 1
    return [*pieces, samples[first:][kept[first:]]]


def _as_reasons(said: object, it: Instance, rows: Array) -> IntArray:
    """What a plugin's check said. No NaN that it let pass may reach the estimator."""
    found = np.zeros(len(rows), np.int64) if said is None else np.asarray(said)
    if found.shape != (len(rows),) or found.dtype.kind not in "biu":
        raise TypeError(
            f"`check` must return None, or a flag for each of the {len(rows)} samples, not "
            f"{found.dtype} of shape {found.shape}"
        )
    if found.min() < 0 or found.max() >= reasons.COUNT:
        raise ValueError("`check` must return flags or reasons, not other numbers")
    required = [it.type.places[it.type.columns.index(name)] for name in it.type.required()]
    return np.where(found, found, ~np.isfinite(rows[:, required]).all(axis=1)).astype(np.int64)
