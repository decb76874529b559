"""A magnetic field that is not in tesla, or that is not the Earth's anywhere."""

from __future__ import annotations

from fusion_ros.core.kernel import kernel
from fusion_ros.core.samples import MAG
from fusion_ros.fusion.checks.alarms import MAG_STRENGTH, MAG_UNITS, Alarms, silence, sound
from fusion_ros.fusion.checks.reasons import INVALID, OK, UNITS

POSSIBLE = (1e-6, 1e-2)  # tesla; the least is under any sensor's noise, the most over its range
EARTHLY = (18e-6, 75e-6)  # the Earth's field is 22 to 67 µT; a sensor's scale is off by some
SURE_SAMPLES = 5
SURE_S = 1.0


class Field:
    odd_samples: int = 0
    earthly_time: float = -1.0  # when the strength was last right; negative before any sample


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
    if EARTHLY[0] < strength < EARTHLY[1] or f.earthly_time < 0.0:
        f.earthly_time = time
        silence(alarms, MAG_STRENGTH, MAG)
    elif time - f.earthly_time > SURE_S:
        sound(alarms, MAG_STRENGTH, MAG, strength * 1e6)
    return OK
