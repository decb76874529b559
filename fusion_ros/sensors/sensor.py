"""What a type of sensor declares, and how its samples are checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from fusion_ros.core.arrays import Array, IntArray, Mask
from fusion_ros.core.samples import LEVER, VECTOR, WIDTH
from fusion_ros.core.setting import Numbers, setting
from fusion_ros.core.track import Fault
from fusion_ros.filter.model import Model
from fusion_ros.geometry.spatial import IDENTITY, Quaternion, rotate

FREE_PLACES = (*range(VECTOR, LEVER), *range(LEVER + 3, WIDTH))


def position_setting(whose: str) -> Any:
    return setting(
        (), f"The {whose} place in base_link; overrides /tf_static.", "m",
        lengths=(0, 3), low=-500.0, high=500.0,
    )  # fmt: skip


def rotation_setting(whose: str) -> Any:
    return setting(
        (), f"The {whose} axes in base_link; overrides /tf_static.", "rad",
        lengths=(0, 3), low=-6.3, high=6.3,
    )  # fmt: skip


@dataclass(frozen=True)
class SensorSettings:
    """What every instance has. A type adds its own in a subclass."""

    time_offset: float = setting(0.0, "Added to each stamp.", "s", low=-4e9, high=4e9)
    position: Numbers = position_setting("sensor's")
    topic: str = setting("", "The topic to read, in place of the usual one.")
    type: str = setting("", "The type of sensor, where the name does not give it.")
    enabled: bool = setting(True, "Use its samples.", live=True)
    use: tuple[str, ...] = setting((), "The quantities to take; all if unset.", words=True)


class Sensor:
    """The class is a type of sensor, and an object is one instance of it."""

    # What is promised to plugins, with `name`, `settings`, `rotation` and `check`.
    Settings: ClassVar[type[SensorSettings]] = SensorSettings
    columns: ClassVar[Sequence[str]]  # the numbers of a sample, by their names in a CSV file
    optional: ClassVar[Sequence[str]] = ()  # those of them that may be left out, and are then NaN
    synonyms: ClassVar[Mapping[str, Sequence[str]]] = {}  # a column's other headers in a CSV file
    units: ClassVar[Mapping[str, str]] = {}  # a column's SI unit, into which a header's is turned
    # Message type: column: field, such as `pose.covariance[0]`. A column `std_*` that is taken from
    # a variance or a covariance is its square root.
    messages: ClassVar[Mapping[str, Mapping[str, str]]] = {}
    quantities: ClassVar[Sequence[str]]  # the rows of its measurement, which `NAME.use` picks from
    model: ClassVar[type[Model]]

    # The traits of the built-in types. First, what the intake does with a checked sample.
    places: ClassVar[Sequence[int]]  # where each column lies in a row of `Samples`
    defaults: ClassVar[Mapping[int, float]] = {}  # by place, what stands there if nothing is given
    inertial = False  # an IMU
    on_imu = False  # it is most often on the IMU's chip
    magnetic = False  # it needs the Earth's field
    geodetic = False  # latitude, longitude and altitude, to be turned into the origin's ENU
    in_map = False  # a position in `map`, likewise
    rolling = False  # a planar twist, to be compared with the gyro
    odometer = False  # it can carry the estimate across a gap of the IMU
    by_hand = False  # it comes now and then, holds for the moment it arrives, and is in no log
    at_base_link = False  # whatever frame its messages name
    needs_sky = False  # it sends NaN as a matter of course while it sees no satellites
    slow = False  # what it measures changes so slowly that a late sample seldom needs a rewind
    owner_type: ClassVar[str] = ""  # of the device that it is a part of, with one clock and place

    # How it is found.
    topic: ClassVar[str] = ""  # of the instance that is named as the type
    topic_pattern: ClassVar[str | None] = ""  # in a bag, a topic so named is used unasked
    first_message_only = False  # on its usual topic, a node reads only the first of `messages`

    # How it is spoken of.
    title: ClassVar[str] = ""
    unit: ClassVar[str] = ""  # of what it measures
    advice: ClassVar[str] = "Check its settings, its mounting and its clock (`{name}.time_offset`)."
    faults: ClassVar[Mapping[str, str]] = {}  # the text of each, by its key

    def __init_subclass__(cls) -> None:
        columns = vars(cls).get("columns")
        if isinstance(columns, Sequence) and "places" not in vars(cls):
            cls.places = FREE_PLACES[: len(columns)]

    def __init__(self, name: str, settings: SensorSettings) -> None:
        self.name, self.settings = name, settings
        self.mount(IDENTITY)
        self.owner: Any = None  # the settings of its instance of `owner_type`, if there is one
        self.news: list[tuple[int, str, Fault | None]] = []  # at a row, a fault began or ended
        self._standing: set[str] = set()

    @classmethod
    def required(cls) -> list[str]:
        return [name for name in cls.columns if name not in cls.optional]

    @classmethod
    def model_for(cls, settings: Any) -> type[Model]:
        return cls.model

    def check(self, values: Array) -> IntArray | Mask | None:
        """Mend samples in place, to SI units in base_link's axes, and say which to drop.

        `values` has a row for each sample, in the order of `columns`. The answer has for each a
        flag that is true to drop it, or one of `core.reasons`; None keeps them all.
        """
        needed = [name not in self.optional for name in self.columns]
        return np.asarray(~np.isfinite(values[:, needed]).all(axis=1))

    def mount(self, wxyz: Quaternion) -> None:
        """`mounting` and, as a matrix, `rotation` turn the sensor's axes into base_link's."""
        self.mounting = wxyz
        axes = [rotate(wxyz, (x, y, z)) for x, y, z in np.eye(3).tolist()]
        self.rotation: Array = np.transpose(axes)

    def clean(self, stamp_ns: IntArray, rows: Array) -> Any:
        """`check`, on whole rows. A type that needs the stamps, or further places, extends this."""
        values = rows.take(self.places, axis=1)
        reasons = self.check(values)
        rows[:, self.places] = values
        return reasons

    def fault(self, key: str, figure: float) -> Fault:
        """One of `faults`, with the figure that shows it."""
        return Fault(key, self.faults[key].format_map(Blanks(figure=figure)))

    def watch(self, key: str, shown: Mask, refuted: Mask, figures: Array | None = None) -> None:
        """A fault stands from a row that shows it until one that refutes it."""
        if not np.count_nonzero(refuted if key in self._standing else shown):
            return
        for row in np.flatnonzero(shown | refuted).tolist():
            if shown[row] != (key in self._standing):
                self._standing ^= {key}
                figure = 0.0 if figures is None else float(figures[row])
                self.news.append((row, key, self.fault(key, figure) if shown[row] else None))

    # An entry of `messages` that is no column is a field for these two to deal with.

    @classmethod
    def from_message(cls, fields: Mapping[str, Array], rows: Array) -> None:
        """Finish rows that have been filled from messages."""

    @classmethod
    def to_message(cls, row: Sequence[float], fields: dict[str, float]) -> None:
        """Finish the fields of a message that have been filled from a row."""


class Blanks(dict[str, object]):
    """Values for `format_map` that leave the other names, such as `{topic}`, for later."""

    def __missing__(self, name: str) -> str:
        return f"{{{name}}}"
