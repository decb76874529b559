"""Which sources vouch for each quantity, and so whether another may reset it."""

from __future__ import annotations

from enum import IntEnum
from typing import NamedTuple

from fusion_ros.filter.state import NEVER
from fusion_ros.geometry.spatial import ZERO, Vector

PATIENCE_S = 4.5  # multipath passes within this; a sensor refused for longer is probably right
RECENT_S = 2.5  # a source that was fused within this still vouches
COMPASS_ODDS = 7.0  # the log of the odds on a compass, against each other heading
CLEARLY = 3.0  # a judge is precise enough if a disagreement is this many of its sigmas


class Quantity(IntEnum):
    """What a measurement tells. Sources are fused in this order."""

    YAW = 0
    TURN = 1  # a yaw against a zero of the sensor's own
    TILT = 2
    HORIZONTAL = 3  # position
    HEIGHT = 4
    CLIMB = 5  # a height against a zero of the sensor's own
    VELOCITY = 6  # in the world's axes
    PLACE = 7  # a position in a map of the sensor's own
    ODOMETRY = 8  # the same, in a frame that drifts
    BODY_VELOCITY = 9
    OTHER = 10  # nothing that can be reset


class Witness(NamedTuple):
    """A source's last fused measurement of a quantity."""

    time: float
    std: float


class Arbiter:
    def __init__(self) -> None:
        self._witnesses: list[dict[str, Witness]] = [{} for _ in Quantity]
        self._dissent: list[dict[str, float]] = [{} for _ in Quantity]  # when last refused
        self.aided_at = [NEVER] * len(Quantity)
        self.course_aided_at = NEVER  # by a position or a velocity in the world's axes
        self.reckoned_at = NEVER  # by odometry of any kind
        self.driven_at = NEVER  # by odometry that shows the velocity in the body's axes
        self.position_age = 0.0  # of the last measurement of position, when it was fused
        self.antenna: Vector = ZERO  # from the IMU to the point that it measured
        self.placed = False  # the position means something, if only against the start
        self.yaw_known = False
        self.yaw_checked = False  # by motion or a heading sensor, not only by a compass
        self.trusts_compass = True
        self.yaw_giver = ""  # the source whose north the heading was taken from
        self.yaw_odds = COMPASS_ODDS  # on that heading
        self.is_on_earth = False  # a receiver has been heard, so `map` is ENU
        self.left_map_at = NEVER  # until then the axes were those of a pose's map
        self.is_searching = False  # several headings are being tried
        self.is_guessing = False  # neither an IMU nor wheels say how the motion changes
        self.set_by_hand_at = self.rested_at = NEVER
        self.unaccelerated = True  # at rest, or in a straight cruise
        self.gave_way_at = NEVER  # when the position was last reset onto a refused source
        self.turned_at = NEVER  # when the yaw was last reset
        self.jumps = 0  # how often position or yaw has been put somewhere else
        self.height_resets = self.yaw_resets = 0  # and how often these two

    @property
    def position_aided_at(self) -> float:
        return max(self.aided_at[Quantity.HORIZONTAL], self.set_by_hand_at)

    @property
    def tilt_aided_at(self) -> float:
        return self.aided_at[Quantity.TILT]

    @property
    def velocity_aided_at(self) -> float:
        return max(self.course_aided_at, self.reckoned_at, self.rested_at)

    def vouch(self, quantity: Quantity, source: str, time: float, std: float) -> None:
        self._witnesses[quantity][source] = Witness(time, std)
        self._note_aided(quantity, time)
        if quantity == Quantity.YAW:
            self.yaw_known = self.yaw_checked = True

    def withdraw(self, source: str) -> None:
        """What a source has vouched for was in a frame of its own after all."""
        for quantity, witnesses in zip(Quantity, self._witnesses, strict=True):
            if witnesses.pop(source, None):
                self._note_aided(
                    quantity, max((it.time for it in witnesses.values()), default=NEVER)
                )
                if quantity == Quantity.YAW and not witnesses:
                    self.yaw_known = self.yaw_checked = False

    def _note_aided(self, quantity: Quantity, time: float) -> None:
        self.aided_at[quantity] = time
        _, _, _, horizontal, _, _, velocity, place, odometry, body_velocity, _ = self.aided_at
        self.course_aided_at = horizontal if horizontal > velocity else velocity
        self.driven_at = odometry if odometry > body_velocity else body_velocity
        self.reckoned_at = place if place > self.driven_at else self.driven_at

    def dissent(self, quantity: Quantity, source: str, time: float) -> bool:
        """Note that a source is refused. Returns whether more are than fit the filter."""
        dissent = self._dissent[quantity]
        dissent[source] = time
        fitting = self.fitting(quantity, time)
        against = [
            name for name, at in dissent.items() if time - at < RECENT_S and name not in fitting
        ]
        return len(against) > max(len(fitting), 1)

    def fitting(self, quantity: Quantity, time: float) -> set[str]:
        """The sources that were lately fused, and have not been refused since."""
        dissent = self._dissent[quantity]
        return {
            name
            for name, witness in self._witnesses[quantity].items()
            if witness.time > max(time - RECENT_S, dissent.get(name, NEVER))
        }

    def least_std(self, quantity: Quantity) -> float:
        return min(witness.std for witness in self._witnesses[quantity].values())

    def has_witness(self, quantity: Quantity, time: float, within_s: float = RECENT_S) -> bool:
        return time - self.aided_at[quantity] < within_s

    def unsettle(self) -> None:
        """Every source with a frame or a zero of its own must find that again."""
        self.jumps += 1
        self.height_resets += 1
        self.yaw_resets += 1

    def is_vacant(self, quantity: Quantity, time: float) -> bool:
        """Whether a source that starts may set the quantity, with no test."""
        if quantity == Quantity.YAW:
            return not self.yaw_checked
        if quantity == Quantity.VELOCITY:
            return self.course_aided_at == NEVER
        if quantity == Quantity.BODY_VELOCITY:
            return self.velocity_aided_at == NEVER
        if quantity in (Quantity.HORIZONTAL, Quantity.HEIGHT):
            return time - self.aided_at[quantity] > PATIENCE_S
        return quantity == Quantity.ODOMETRY

    def has_judge(
        self, quantity: Quantity, source: str, time: float, size: float, speed: float
    ) -> bool:
        """Whether another source fits the filter, and would not if that were wrong by `size`."""
        effects = {quantity: size}  # of such an error, on each quantity that would show it
        if quantity in (Quantity.TURN, Quantity.TILT, Quantity.CLIMB, Quantity.PLACE):
            return False  # it is the sensor's own zero that gives way
        if quantity == Quantity.YAW:
            effects[Quantity.VELOCITY] = size * speed
            effects[Quantity.HORIZONTAL] = size * speed * PATIENCE_S
        elif quantity == Quantity.VELOCITY:
            effects[Quantity.HORIZONTAL] = size * PATIENCE_S
        elif quantity == Quantity.BODY_VELOCITY:  # a second is as long as odometry may wait
            effects |= dict.fromkeys(_SHOW_SPEED, size)
        return any(
            name != source and time - witness.time < RECENT_S and effect > CLEARLY * witness.std
            for shown, effect in effects.items()
            for name, witness in self._witnesses[shown].items()
        )

    def is_reckoned(self, time: float) -> bool:
        """Whether odometry ties the track to the heading."""
        return time - self.reckoned_at < RECENT_S

    def is_adrift(self, time: float) -> bool:
        """Whether neither an accelerometer nor odometry does."""
        return self.is_guessing and not self.is_reckoned(time)

    def has_reference(self, time: float) -> bool:
        """Whether the robot's course in the world is being measured."""
        return time - self.course_aided_at < RECENT_S


_SHOW_SPEED = (Quantity.HORIZONTAL, Quantity.VELOCITY, Quantity.PLACE, Quantity.ODOMETRY)
