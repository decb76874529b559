"""The tracks that each odometry source gives alone, and plain dead reckoning. A place is x + iy."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fusion_ros.core.arrays import Array

FITTED_SHARE = 0.2  # of a track's length, over which its direction is matched
LONGEST_STEP_S = 2.0
STILL = 0.01  # m/s and rad/s


class Path(NamedTuple):
    seconds: Array
    place: NDArray[Any]


class Integral:
    """The running integral of rates that come in pieces."""

    def __init__(self) -> None:
        self._time: float | None = None
        self._total: Array | float = 0.0

    def add(self, times: Array, rates: Array) -> Array:
        steps = np.diff(times, prepend=times[0] if self._time is None else self._time)
        rates = np.where(np.abs(rates) < 1e3, rates, 0.0)
        totals = self._total + np.cumsum(rates * steps.clip(0.0, LONGEST_STEP_S)[:, None], axis=0)
        self._time, self._total = float(times[-1]), totals[-1]
        return np.asarray(totals)


def wheel_paths(wheels: Array, gyro: Array) -> tuple[Path, Path | None]:
    """By the wheels alone; and by their speed and the gyro, less its mean while they stood still.

    `wheels` has seconds, the integrals of speed and yaw rate, and the driver's x, y and yaw.
    `gyro` has seconds and the integral of its z.
    """
    seconds, distance, yaw = wheels[:, :3].T
    steps = np.diff(distance, prepend=distance[0])
    if not distance.any() and np.isfinite(wheels[:, 3:]).all():  # the twist is left empty
        place, yaw = wheels[:, 3] + 1j * wheels[:, 4], np.unwrap(wheels[:, 5])
        steps = (np.diff(place, prepend=place[0]) * np.exp(-1j * yaw)).real
    alone = Path(seconds, np.cumsum(steps * np.exp(1j * yaw)))
    if not len(gyro):
        return alone, None
    turned = np.interp(seconds, *gyro.T)
    dt, turns, own_turns = (np.diff(it, prepend=it[0]) for it in (seconds, turned, yaw))
    is_rolling = np.maximum(np.abs(steps), np.abs(own_turns)) > STILL * dt
    is_still = seconds - np.maximum.accumulate(np.where(is_rolling, seconds, -np.inf)) > 0.5
    bias = np.cumsum(turns * is_still) / np.maximum(np.cumsum(dt * is_still), 1e-9)
    heading = np.cumsum((turns - bias * dt) * ~is_still)
    return alone, Path(seconds, np.cumsum(steps * np.exp(1j * heading)))


def laid_on(path: Path, estimate: Path) -> Path:
    """Moved to start where the estimate does, and turned to set off in the same direction."""
    shared = (path.seconds >= estimate.seconds[0]) & (path.seconds <= estimate.seconds[-1])
    if not shared.any():
        return path
    own, ours = path.place[shared], np.interp(path.seconds[shared], *estimate)
    reach = np.maximum.accumulate(np.abs(own - own[0]))
    early = reach <= FITTED_SHARE * reach[-1]
    turn = np.angle(np.vdot((own - own[0])[early], (ours - ours[0])[early]))
    return Path(path.seconds, ours[0] + (path.place - own[0]) * np.exp(1j * turn))
