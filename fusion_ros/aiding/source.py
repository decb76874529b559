"""What a source of aiding is, and what it is given.

A source builds a `Measurement` from a model, which gives residual and Jacobian, and its noise.
`Solution.test` and `Solution.fuse` do the rest, alike for the EKF, the ESKF and the UKF.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

from fusion_ros.aiding.frame import LocalFrame
from fusion_ros.aiding.vibration import Shaking
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.estimators.inertial.solution import Innovation, Solution
from fusion_ros.geometry.spatial import Vector
from fusion_ros.settings import Settings

MOST_PER_STEP = 4  # a faster sensor adds nothing but correlated errors, and work
PATIENCE_S = 4.5  # a sensor that is refused for longer than multipath lasts is probably right


@dataclass
class Step:
    """The run of IMU samples that has just been integrated, and what arrived during it."""

    time: float
    dt: float
    trail: Array
    rows: dict[int, Array]  # clean sample rows by kind; only kinds that have some
    frame: LocalFrame
    shaking: Shaking
    base_lever: Vector  # from the IMU to base_link
    field: Array | None  # the latest FIELD row
    searching: bool  # several headings are being tried
    unaccelerated: bool  # at rest or in a straight cruise, where fixes say nothing of the heading

    def thinned(self, kind: int, most: int = MOST_PER_STEP) -> Iterator[tuple[Array, int]]:
        """A few rows of a kind, each with the number of rows that it stands for."""
        rows = self.rows[kind]
        stride = math.ceil(len(rows) / most)
        for first in range(0, len(rows), stride):
            count = min(stride, len(rows) - first)
            yield rows[first + count - 1], count


class Source:
    """One kind of aiding for one solution. A subclass sets up its own states and noise levels."""

    kind: int | None = None  # of the rows that it takes; with None it is asked at every step

    def __init__(self, settings: Settings, solution: Solution) -> None:
        self.solution = solution

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        """Fuse what the step brings, and say what became of each measurement."""
        raise NotImplementedError

    def learned(self) -> dict[str, float]:
        return {}


class Lockout:
    """Notices when a sensor has been refused for so long that the filter is the likelier fault."""

    def __init__(self) -> None:
        self.refusals = 0
        self.since = 0.0

    def note(self, time: float, outcome: Outcome) -> None:
        if outcome in (Outcome.ACCEPTED, Outcome.RESET):
            self.refusals = 0
        else:
            self.since = self.since if self.refusals else time
            self.refusals += 1

    def exceeds(self, time: float, patience_s: float = PATIENCE_S) -> bool:
        return self.refusals >= 2 and time - self.since >= patience_s


def status(
    row: Array, outcome: Outcome, innovation: Innovation | None, count: int
) -> MeasurementStatus:
    kind, time = int(row.item(samples.KIND)), row.item(samples.TIME)
    if innovation is None:
        return MeasurementStatus(kind, time, outcome, math.nan, (), count)
    residual = tuple(innovation.linear.residual.tolist())
    return MeasurementStatus(kind, time, outcome, innovation.test_ratio, residual, count)


def variances(row: Array) -> list[float]:
    return [std * std for std in row[samples.STD : samples.STD + 3].tolist()]
