"""How the complementary filter's forward and backward estimates are combined."""

from __future__ import annotations

import cmath
import math

from fusion_ros.core import track
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline, kernel
from fusion_ros.estimators.attitude import two_way
from fusion_ros.estimators.attitude.state import complex_at
from fusion_ros.estimators.complementary.steps import AIDED, HEADING_P, LEAD, LEAD_COV
from fusion_ros.geometry.level import STANDARD_GRAVITY as G
from fusion_ros.geometry.spatial import Vector, scale, vector_at


@kernel
def combine(forward: Array, backward: Array) -> None:
    for index in range(len(forward)):
        ahead, back = forward[index], backward[index]
        righting, turn = two_way.difference(ahead, back)
        share = two_way.heading_share(ahead[HEADING_P], back[HEADING_P])
        two_way.merge(ahead, back, _weigh_tilt(ahead, back, righting, turn), share * turn)
        for axis, diagonal in enumerate((0, 3, 5)):
            _weigh(ahead, back, track.POSITION + axis, track.POSITION_COV + diagonal, 1.0)
            _weigh(ahead, back, track.VELOCITY + axis, track.VELOCITY_COV + diagonal, -1.0)
        for first in (track.POSITION_COV, track.VELOCITY_COV):  # zero, or NaN while unknown
            ahead[first + 1] = ahead[first + 2] = ahead[first + 4] = 0.0 * ahead[first]
        ahead[track.UNAIDED_S] = min(ahead[track.UNAIDED_S], back[track.UNAIDED_S])


@inline
def _weigh(ahead: Array, back: Array, value: int, variance: int, sign: float) -> None:
    if math.isnan(ahead[value]):
        ahead[value], ahead[variance] = sign * back[value], back[variance]
    elif not math.isnan(back[value]):
        share = ahead[variance] / (ahead[variance] + back[variance])
        ahead[value] += share * (sign * back[value] - ahead[value])
        ahead[variance] *= 1.0 - share


@inline
def _weigh_tilt(ahead: Array, back: Array, righting: Vector, turn: float) -> Vector:
    """Both tilt loops estimate one lead and one force error: x ← x + P (P + P′)⁻¹ (x′ − x).

    Reversing time negates the lead. An aided loop's lead is not that of an unaided one.
    """
    force = G * complex(-righting[1], righting[0])
    lead = complex_at(ahead, LEAD) + complex_at(back, LEAD) * cmath.rect(1.0, -turn)
    p_lead, p_cross, p_force = vector_at(ahead, LEAD_COV)
    back_lead, back_cross, back_force = vector_at(back, LEAD_COV)
    if ahead[AIDED] != back[AIDED]:
        return scale(righting, p_force / (p_force + back_force))
    a, b, c = p_lead + back_lead, p_cross - back_cross, p_force + back_force
    error = (p_cross * c - p_force * b) * lead + (p_force * a - p_cross * b) * force
    error /= G * (a * c - b * b)
    return error.imag, -error.real, 0.0
