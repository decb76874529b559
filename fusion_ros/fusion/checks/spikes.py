"""A rate that no body can reach from the last one, as a corrupt read on the sensor's bus gives."""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.reasons import OK, SPIKE
from fusion_ros.core.record import block
from fusion_ros.geometry.spatial import Vector, length, put, subtract, vector_at

MAX_STEP = 20.0  # rad/s; a sensor whirled by hand changes by under 4 in a sample
PATIENCE = 100.0  # rad/s²; so that a rate which stays is believed within half a second


class Spikes:
    rate: Array = block(3)  # the last that was believed
    time: float = -1e9


@inline
def judge_spike(s: Spikes, rate: Vector, time: float) -> int:
    if length(subtract(rate, vector_at(s.rate, 0))) > MAX_STEP + PATIENCE * (time - s.time):
        return SPIKE
    put(s.rate, 0, rate)
    s.time = time
    return OK
