"""Steering along straight legs, with a turn on the spot at each waypoint."""

from __future__ import annotations

import cmath
from collections.abc import Iterable

SPEED, YAW_RATE = 0.6, 0.8  # the most, in m/s and rad/s
GAIN = 2.0  # 1/s, of the speed by the distance left and of the yaw rate by the bearing
LOOK_AHEAD_M = 1.5
ARRIVED_M = 0.03
# rad. A robot that sets off in mid-turn has no grip left to end it, and on ice weaves for good.
SPIN_BEYOND, SPIN_UNTIL = 0.8, 0.05


class Follower:
    """A place is x + iy, in whichever frame the poses are."""

    def __init__(self, waypoints: Iterable[complex]) -> None:
        self._waypoints = list(waypoints)
        self._start = self._waypoints[-1]  # it is a loop
        self._is_spinning = False

    @property
    def is_done(self) -> bool:
        return not self._waypoints

    def steer(self, place: complex, yaw: float) -> tuple[float, float]:
        """The speed and the yaw rate to ask for."""
        goal = self._waypoints[0]
        along = (goal - self._start) / abs(goal - self._start)
        left_m = ((goal - place) / along).real
        if left_m < ARRIVED_M:
            self._start = self._waypoints.pop(0)
            return 0.0, 0.0
        aim = goal + (LOOK_AHEAD_M - left_m) * along
        bearing = cmath.phase((aim - place) / cmath.rect(1.0, yaw))
        self._is_spinning = abs(bearing) > (SPIN_UNTIL if self._is_spinning else SPIN_BEYOND)
        speed = 0.0 if self._is_spinning else min(SPEED, GAIN * left_m)
        return speed, min(max(GAIN * bearing, -YAW_RATE), YAW_RATE)
