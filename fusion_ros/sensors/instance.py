"""One sensor of a robot, as the settings describe it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import SENSOR_NAMES, Samples
from fusion_ros.sensors.sensor import Sensor, SensorSettings


@dataclass(frozen=True)
class Instance:
    name: str
    kind: int  # its id, which its samples carry
    type: type[Sensor]
    settings: SensorSettings
    owner: Instance | None = None  # the device that it is a part of, as `velocity` is of `gnss`

    @property
    def type_name(self) -> str:
        return self.settings.type or self.name

    @property
    def is_standard(self) -> bool:
        """Whether it is one of those that exist without being asked for."""
        return self.name in SENSOR_NAMES

    @property
    def topic(self) -> str:
        """The name on which a node listens."""
        usual = self.type.topic if self.name == self.type_name else ""
        return self.settings.topic or usual or self.name

    @property
    def quantities(self) -> Sequence[str]:
        """Those that are taken."""
        return self.settings.use or self.type.quantities

    @property
    def time_offset(self) -> float:
        return self.settings.time_offset + (self.owner.time_offset if self.owner else 0.0)

    @property
    def clock(self) -> Instance:
        """The instance whose `time_offset` is the one to set."""
        return self.owner or self

    def samples(self, stamp_ns: ArrayLike, columns: Mapping[str, ArrayLike]) -> Samples:
        """Raw samples, from a value or an array for each column that is given."""
        places = dict(zip(self.type.columns, self.type.places, strict=True))
        required = self.type.required()
        if not set(required) <= columns.keys() <= places.keys():
            optional = f", and optionally {', '.join(self.type.optional)}" * bool(
                self.type.optional
            )
            raise FusionError(
                f"Samples of `{self.name}` take {', '.join(required)}{optional}; "
                f"not {', '.join(columns) or 'nothing'}."
            )
        for name, values in columns.items():
            if np.size(values) not in (1, np.size(stamp_ns)):
                raise FusionError(f"`{name}` needs one value, or one for each stamp.")
        given = {**self.type.defaults, **{places[name]: it for name, it in columns.items()}}
        return Samples.of(self.kind, stamp_ns, {(place, 1): it for place, it in given.items()})
