"""Position fixes, with their latency and their slowly wandering error."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Iterator

from fusion_ros.aiding import receiver
from fusion_ros.aiding.models import position_model, velocity_then
from fusion_ros.aiding.recovery import UPSET_SPEED, jump_to, place
from fusion_ros.aiding.source import (
    MOST_PER_STEP,
    PATIENCE_S,
    Lockout,
    Source,
    Step,
    status,
)
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.estimators.inertial.solution import Innovation, Measurement, Solution
from fusion_ros.estimators.inertial.state import LATENCY, VELOCITY, WANDER
from fusion_ros.estimators.inertial.trail import Past, look_back
from fusion_ros.geometry.spatial import Vector
from fusion_ros.settings import Settings

# A fix this close to the estimate is no outlier, however sure the filter is.
PLAUSIBLE_STDS = 4.0  # of those that the receiver states
PLAUSIBLE_M = 0.4  # a false RTK solution is off by decimetres at least
BLAME = 0.3  # per s²: the velocity's variance that such a miss, squared, admits to
JITTERY = 4.0  # times the expected variance from one fix to the next
RUNAWAY_S = 2.0  # patience with fixes that the estimate runs away from


@kernel
def fix_model(
    state: Array, measured: Vector, past: Past, lever: Vector, latency: float, wander_std: Vector
) -> tuple:
    """The antenna's position plus the wander. `past` is at the stamp less `latency`."""
    residual, H = position_model(state, measured, past, lever)
    velocity, _ = velocity_then(state, past, lever)
    for i in range(3):
        residual[i] += velocity[i] * (state[LATENCY] - latency) - wander_std[i] * state[WANDER + i]
        H[i, LATENCY], H[i, WANDER + i] = -velocity[i], wander_std[i]
    return residual, H


class Fixes(Source):
    kind = samples.FIX

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.errors = receiver.ReceiverErrors(settings, solution)
        self.lockout = Lockout()
        self.heard = False
        self.missed = (0.0, 0.0)  # the last fix's horizontal residual, after it was dealt with
        self.drift_from = (self.missed, 0.0)  # where and when refused fixes last jumped
        self.last_refused = ((0.0, 0.0), 0.0)  # its place and time
        self.jitters: deque[float] = deque(maxlen=9)  # from fix to fix, over what was expected

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution, last = self.solution, step.rows[samples.FIX][-1].tolist()
        self.errors.follow(
            last[samples.STD : samples.STD + 3], last[samples.STATUS] == samples.ASSUMED_STD
        )
        for row, count in step.thinned(samples.FIX, 1 if self._alike(step) else MOST_PER_STEP):
            time, measurement = row.item(samples.TIME), self._measurement(row, step)
            if self.heard:
                innovation = solution.test(measurement)
                outcome = self._judge(measurement, innovation, time, step)
            else:
                innovation, outcome, self.heard = (
                    place(solution, measurement),
                    Outcome.ACCEPTED,
                    True,
                )
            self.lockout.note(time, outcome)
            if outcome != Outcome.OUTLIER:
                solution.note_position(time, with_height=measurement.variance[2] < math.inf)
            yield status(row, outcome, innovation, count)

    def _alike(self, step: Step) -> bool:
        """Whether the step's fixes lie on one course with one error, so that the last tells all."""
        if self.lockout.refusals or not self.errors.smooth:
            return False
        *earlier, (end, x, y, _, std) = step.rows[samples.FIX][
            :, samples.TIME : samples.STD + 1
        ].tolist()
        east, north, _ = self.solution.state[VELOCITY : VELOCITY + 3].tolist()
        reach = math.hypot(PLAUSIBLE_STDS * std, PLAUSIBLE_M)
        return all(
            math.hypot(x - then_x - east * (end - time), y - then_y - north * (end - time)) < reach
            for time, then_x, then_y, _, _ in earlier
        )

    def _measurement(self, row: Array, step: Step) -> Measurement:
        solution, errors = self.solution, self.errors
        _, time, x, y, z, east, north, up, *lever = row[: samples.LEVER + 3].tolist()
        solution.antenna, latency = tuple(lever), receiver.latency_of(solution)
        past = look_back(step.trail, time - latency)
        data = (
            step.frame.from_origin((x, y, z)),
            past,
            solution.antenna,
            latency,
            solution.fix_std,
        )
        levels = (errors.level.white, errors.level.white, errors.up.white)
        return Measurement(fix_model, data, (east * east, north * north, up * up), levels, 2)

    def _judge(
        self, measurement: Measurement, innovation: Innovation, time: float, step: Step
    ) -> Outcome:
        solution = self.solution
        if step.searching and not step.unaccelerated:
            solution.score(innovation)
        east, north, _ = innovation.linear.residual.tolist()
        noise, predicted = (
            sum(innovation.linear.variance.tolist()[:2]),
            sum(innovation.predicted.tolist()[:2]),
        )
        miss, change = math.hypot(east, north), math.dist((east, north), self.missed)
        self.jitters.append(change**2 / (2.0 * noise + predicted))
        # While it coasts the gate widens, and must not end by swallowing the same false position.
        same_fault = self.lockout.refusals and innovation.doubtful and change < miss / 2.0
        plausible = miss < math.hypot(
            PLAUSIBLE_STDS * math.sqrt(max(measurement.variance[:2])), PLAUSIBLE_M
        )
        passes = innovation.test_ratio <= 1.0
        if not plausible and (same_fault or not passes):
            self.missed = (east, north)
            running_away = self._runs_away(measurement.data[0], change, time)
            if not self.lockout.refusals or change > miss / 2.0:
                self.drift_from = (self.missed, time)
            return self._refuse(measurement, running_away, time, step)
        if not passes:
            solution.widen(VELOCITY, [BLAME * miss**2] * 3)
            innovation = solution.test(measurement)
        receiver.accept(solution, innovation, step)
        kept = noise / (noise + predicted)
        self.missed = (east * kept, north * kept)
        return Outcome.ACCEPTED

    def _runs_away(self, place: Vector, change: float, time: float) -> bool:
        """Whether the miss still grows fast, and not because the receiver is frozen."""
        (before, then), self.last_refused = self.last_refused, (place[:2], time)
        return math.dist(place[:2], before) > 1e-3 and change > UPSET_SPEED * (time - then)

    def _refuse(
        self, measurement: Measurement, running_away: bool, time: float, step: Step
    ) -> Outcome:
        solution, lockout = self.solution, self.lockout
        jitter = sorted(self.jitters)[len(self.jitters) // 4]
        if len(self.jitters) >= 5 and jitter > JITTERY:
            # Nearly all fixes disagree with the one before: the receiver is noisier than it says.
            white, white_up = self.errors.level.white, self.errors.up.white
            white.set(white.scale * jitter)
            white_up.set(max(white_up.scale, white.scale))
            self.jitters.clear()
        # After an outage the filter is the likelier fault.
        coasted = lockout.since - solution.position_aided_at > PATIENCE_S
        first_missed, since = self.drift_from
        drift = math.dist(self.missed, first_missed) / max(time - since, 1.0)
        patience_s = RUNAWAY_S if running_away and drift > UPSET_SPEED else PATIENCE_S
        if not lockout.exceeds(time, 0.9 if coasted else patience_s):
            return Outcome.OUTLIER
        jump_to(solution, measurement, drift, step.shaking.force)
        self.missed = (0.0, 0.0)
        return Outcome.RESET

    def learned(self) -> dict[str, float]:
        if not self.heard:
            return {}
        return {
            "gnss_latency_s": receiver.latency_of(self.solution),
            "gnss_wander_m": self.errors.wander_m,
        }
