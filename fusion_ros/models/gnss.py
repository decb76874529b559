from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Fault, MeasurementStatus
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.latency import LATENCY_STD, likely_delay
from fusion_ros.filter.life_cycle import PLAUSIBLE_STDS, Gate
from fusion_ros.filter.model import MOST_PER_STEP, Host, Model, Source, thinned
from fusion_ros.filter.state import POSITION, VELOCITY
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import Vector
from fusion_ros.models import receiver

PLAUSIBLE_M = 0.4  # a false RTK solution is off by decimetres at least
LATENCY_WALK = 3e-4  # s/√s
HEIGHT_NAMED_S = 2.0


@kernel
def fix_model(x: Array, measured: Vector, std: Vector) -> tuple[Array, Array]:
    """The antenna's position, plus the correlated error in units of `std`."""
    residual, H = np.empty(3), np.zeros((3, len(x)))
    for i in range(3):
        residual[i] = measured[i] - x[POSITION + i] - std[i] * x[OWN + i]
        H[i, POSITION + i], H[i, OWN + i] = 1.0, std[i]
    return residual, H


class GnssModel(Model):
    states = receiver.STATES
    gates = (
        Gate((0, 1), Quantity.HORIZONTAL, floor=PLAUSIBLE_M, noise=receiver.WHITE_RANGE),
        Gate((2,), Quantity.HEIGHT, floor=2.0 * PLAUSIBLE_M, noise=receiver.WHITE_RANGE),
    )
    delay_std = LATENCY_STD
    sets_pace = True

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.filter.density[self.delays] = LATENCY_WALK**2
        self.errors = receiver.ReceiverErrors(self.filter, self.first, self.cycles)

    def measure(self, values: Array, at: Motion) -> Measurement:
        east, north, up = values[:3].tolist()
        residual, H = fix_model(at.x, at.frame.from_origin((east, north, up)), self.errors.std)
        return Measurement(residual, H, values[3:6] ** 2)

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        last = rows[-1].tolist()
        is_assumed = last[samples.STATUS] == samples.ASSUMED_STD
        self.errors.follow(last[samples.STD : samples.STD + 3], is_assumed)
        for row, count in thinned(rows, 1 if self._are_alike(rows) else MOST_PER_STEP):
            yield self.status(row, *self.fuse(self.sample(row, step), step), count)

    def _are_alike(self, rows: Array) -> bool:
        """Whether the fixes lie on one course with one error, so that the last tells all."""
        if self.cycles[0].failures or not self.errors.is_smooth:
            return False
        *earlier, (end, x, y, _, std) = rows[:, samples.TIME : samples.STD + 1].tolist()
        east, north, _ = self.filter.state[VELOCITY : VELOCITY + 3].tolist()
        reach = math.hypot(PLAUSIBLE_STDS * std, PLAUSIBLE_M)
        return all(
            math.hypot(x - then_x - east * (end - time), y - then_y - north * (end - time)) < reach
            for time, then_x, then_y, _, _ in earlier
        )

    def consider(self, step: Step) -> tuple[int, ...]:
        return receiver.unobservable(self, step)

    def shared_variance(self) -> Vector:
        return self.errors.shared_variance

    def fault(self) -> Fault | None:
        height, delay_s = self.cycles[1], self.delay_s
        if height.failures and height.tested_at - height.failing_since > HEIGHT_NAMED_S:
            return Fault(
                "height",
                "The height on {topic} has stepped, and is refused; if it stays there, it is taken. "
                "Check whether the driver changes between the geoid and the ellipsoid.",
            )
        if abs(delay_s) > 0.5 and self.filter.variance(self.delays[0]) < 0.03**2:
            return Fault(
                "late",
                f"The fixes on {{topic}} are stamped {delay_s:.2f} s late against {{imu}}. That is "
                f"allowed for, but better set `{{name}}.time_offset` to "
                f"{self.settings.time_offset - delay_s:.2f}.",
            )
        return None

    def learned(self) -> dict[str, float]:
        variance = self.filter.variance(self.delays[0]) if self.delays else 0.0
        return {
            f"{self.source.name}_latency_s": likely_delay(self.delay_s, variance),
            f"{self.source.name}_wander_m": self.errors.correlated_m,
        }
