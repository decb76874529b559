"""A magnetic field that is not in tesla, or whose strength is not the Earth's steady one."""

from __future__ import annotations

from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import MAG
from fusion_ros.fusion.checks.alarms import MAG_STRENGTH, MAG_UNITS, Alarms, silence, sound
from fusion_ros.fusion.checks.reasons import INVALID, OK, UNITS

POSSIBLE = (1e-6, 1e-2)  # tesla; the least is under any sensor's noise, the most over its range
EARTHLY = (18e-6, 75e-6)  # the Earth's field is 22 to 67 µT; a sensor's scale is off by some
STEADY = 0.2  # of the strength; the steel of a building changes it by less
MEMORY_S = 30.0
SURE_SAMPLES = 5
SURE_S = 1.0


class Field:
    odd_samples: int = 0
    samples: int = 0
    time: float = 0.0  # of the last sample
    usual: float = 0.0  # the mean strength
    earthly_time: float = 0.0  # when the strength was last right


@kernel
def judge_field(f: Field, alarms: Alarms, strength: float, time: float) -> int:
    if not 0.0 < strength < 1e12:
        return INVALID
    if not POSSIBLE[0] < strength < POSSIBLE[1]:
        f.odd_samples += 1
        if f.odd_samples >= SURE_SAMPLES:
            sound(alarms, MAG_UNITS, MAG, strength)
        return UNITS
    f.odd_samples = 0
    silence(alarms, MAG_UNITS, MAG)
    f.samples += 1
    weight = max(1.0 / f.samples, min((time - f.time) / MEMORY_S, 1.0))
    f.usual += (min(strength, EARTHLY[1]) - f.usual) * weight
    f.time = time
    earthly = EARTHLY[0] < strength < EARTHLY[1] and abs(strength - f.usual) < STEADY * f.usual
    if earthly or f.samples == 1:
        f.earthly_time = time
        silence(alarms, MAG_STRENGTH, MAG)
    elif time - f.earthly_time > SURE_S:
        sound(alarms, MAG_STRENGTH, MAG, strength * 1e6)
    return OK
