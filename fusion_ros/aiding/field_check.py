"""Tells the Earth's magnetic field from a disturbed one, by its strength and dip."""

from __future__ import annotations

import math

from fusion_ros.aiding.source import Step
from fusion_ros.geometry.spatial import Vector

EARTHLY_T = (18e-6, 80e-6)  # the Earth's field lies within 22 to 67 µT
# Against the model, which knows nothing of the sensor's gain or the building's steel.
MODEL_STRENGTH, MODEL_DIP = 0.3, 0.3
# Against the field as it was seen here.
SEEN_STRENGTH, SEEN_DIP = 0.1, 0.15
FOLLOW_S = 30.0
CALM_S = 0.5  # a disturbance's edge can look right, so wait this long after one
# Another field is the Earth's if it holds this long, and through this much turning.
ADOPT_S, ADOPT_TURN = 15.0, 3.0


class Field:
    """A running mean of strength and dip."""

    def __init__(self, field: Vector) -> None:
        self.strength = math.hypot(*field)
        self.dip = math.atan2(-field[2], math.hypot(field[0], field[1]))
        self.age_s = self.turned = 0.0

    def near(self, other: Field, strength: float, dip: float) -> bool:
        return (
            abs(other.strength - self.strength) <= strength * self.strength
            and abs(other.dip - self.dip) <= dip
        )

    def follow(self, other: Field, step: Step) -> None:
        self.age_s += step.dt
        self.turned += math.sqrt(step.shaking.rate_square) * step.dt * step.shaking.restless
        gain = step.dt / min(self.age_s, FOLLOW_S) if step.dt else 0.0
        self.strength += gain * (other.strength - self.strength)
        self.dip += gain * (other.dip - self.dip)


class FieldCheck:
    def __init__(self) -> None:
        self.usual: Field | None = None
        self.rival: Field | None = None
        self.disturbed_at = -math.inf

    def passes(self, field_world: Vector, tilt_std: float, step: Step) -> bool:
        now, slack = Field(field_world), 2.0 * tilt_std
        if not (self._earthly(now, slack, step) and self._familiar(now, slack, step)):
            self.disturbed_at = step.time
        return step.time - self.disturbed_at > CALM_S

    @staticmethod
    def _earthly(now: Field, slack: float, step: Step) -> bool:
        if step.field is None or step.field_is_bearing_only:
            return EARTHLY_T[0] < now.strength < EARTHLY_T[1]
        return Field(step.field).near(now, MODEL_STRENGTH, MODEL_DIP + slack)

    def _familiar(self, now: Field, slack: float, step: Step) -> bool:
        self.usual = self.usual or now
        if self.usual.near(now, SEEN_STRENGTH, SEEN_DIP + slack):
            self.usual.follow(now, step)
            self.rival = None
            return True
        if self.rival is None or not self.rival.near(now, SEEN_STRENGTH, SEEN_DIP + slack):
            self.rival = now
        self.rival.follow(now, step)
        if self.rival.age_s > min(ADOPT_S, self.usual.age_s) and self.rival.turned > ADOPT_TURN:
            self.usual = self.rival
        return False
