"""Whose fault a disagreement is.

The sensor that is refused need not be the wrong one, since the filter may follow that. So one is
named alone only on further evidence.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

from fusion_ros.core.samples import IMU
from fusion_ros.core.track import Outcome
from fusion_ros.fusion.evidence.fit import FITTING, HEIGHT, TRAVEL, TURN, Fit
from fusion_ros.sensors.instance import Instance

RECENT_S, HELD_S = 5.0, 2.0
APART_S = 20.0  # troubles that begin further apart have causes of their own
STUCK = ("held", "blank")
CONCLUSIVE = ("turned", "wrong_axes")  # a whole track that fits once it is turned


class Finding(NamedTuple):
    cause: str  # a key of the wording
    kind: int  # the sensor that shows it
    suspects: tuple[int, ...] = ()  # others that may be at fault in its place
    figure: float = 0.0
    subject: str = TRAVEL

    @property
    def key(self) -> tuple[int, str]:
        """The user is told of each once, and again when the doubt has gone."""
        return self.kind, self.cause + "?" * bool(self.suspects)

    def overrules(self, other: Finding) -> bool:
        """Whether it clears some of the sensors that the other, of the same time, names."""
        if other.cause in CONCLUSIVE or "disturbed" in (self.cause, other.cause):
            return False
        is_narrower = {self.kind, *self.suspects} < {other.kind, *other.suspects}
        return is_narrower or (self.cause in CONCLUSIVE and other.subject != HEIGHT)


def witnesses(fits: Mapping[int, Fit], subject: str, time: float) -> list[int]:
    """The sensors that have lately measured this."""
    return [
        kind
        for kind, fit in fits.items()
        if time - fit.tested_at.get(subject, -math.inf) < RECENT_S
    ]


def find_stuck(fits: Mapping[int, Fit], troubled: list[int], time: float) -> Finding | None:
    """A sensor whose reading stands still while what it measures is in dispute."""
    first = _first_of(fits, troubled)
    subject = fits[first].subject
    if fits[first].has_leapt and not fits[first].held_s:
        return None
    for kind in (*troubled, *witnesses(fits, subject, time)):
        if fits[kind].held_s > HELD_S:
            return Finding("held", kind)
        if fits[kind].is_blank:  # or else the robot has stood still
            return Finding("blank", kind, (IMU if kind == first else first,), subject=subject)
    return None


def blame(
    fits: Mapping[int, Fit],
    instances: Mapping[int, Instance],
    troubled: list[int],
    time: float,
    earlier: Finding | None,
) -> Finding:
    """An `earlier` finding of the same disagreement stands, unless that has spread."""
    imu = [IMU] * instances[IMU].settings.enabled
    spread = [it for it in troubled if not earlier or it not in (earlier.kind, *earlier.suspects)]
    if earlier and (spread != troubled or earlier.kind in _shaken(fits)):
        began = fits[earlier.kind].fitted_at
        spread = [it for it in spread if fits[it].fitted_at > began - APART_S]
        if not spread or earlier.cause in (*STUCK, "strays"):
            return earlier
        if fits[_first_of(fits, spread)].fitted_at < began + APART_S:
            is_sure = earlier.cause == "leap"
            return earlier if is_sure else Finding("strays", earlier.kind, (spread[0], *imu))

    kind = _first_of(fits, spread)
    fit = fits[kind]
    others = [it for it in witnesses(fits, fit.subject, time) if it != kind]
    shaken = [it for it in _shaken(fits) if it != kind]
    # Wheels skid too much to judge a turn.
    judges = [it for it in others if not (fit.subject == TURN and instances[it].type.rolling)]
    suspects = imu
    if not shaken and (fit.has_leapt or len(judges) + (fit.subject == TURN) > 1):
        suspects = []  # the IMU is a judge of a leap and of a turn
    elif judges:
        suspects = judges[:1] + imu * bool(shaken or fit.subject == TRAVEL)
    cause = "biased" if fit.is_biased else "scatter"
    if Outcome.DISAGREES in fit.lasting:
        cause = "disagrees"
    elif fit.has_leapt and fit.is_biased and not suspects:
        cause = "leap"
    elif Outcome.RESET in fit.lasting:
        cause = "reset"
    return Finding(cause, kind, tuple(suspects), subject=fit.subject)


def _shaken(fits: Mapping[int, Fit]) -> list[int]:
    return [kind for kind, fit in fits.items() if fit.misfit > FITTING]


def _first_of(fits: Mapping[int, Fit], troubled: list[int]) -> int:
    return min(troubled, key=lambda kind: fits[kind].fitted_at)
