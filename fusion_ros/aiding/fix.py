"""Position fixes, with their latency and their slowly wandering error."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Iterator

from fusion_ros.aiding.models import position_model, velocity_then
from fusion_ros.aiding.recovery import jump_to, place
from fusion_ros.aiding.source import (
    PATIENCE_S,
    Lockout,
    Source,
    Step,
    accept_from_receiver,
    variances,
    verdict,
)
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Outcome, Verdict
from fusion_ros.estimators.inertial.solution import NEVER, Innovation, Measurement, Solution
from fusion_ros.estimators.inertial.state import DRIFT, LATENCY, VELOCITY, WANDER, block
from fusion_ros.estimators.inertial.trail import Past, look_back
from fusion_ros.geometry.spatial import Vector, vector_at
from fusion_ros.settings import Settings

LATENCY_STD = 0.15  # s; drivers that stamp on arrival are 0.05 to 0.3 s late
LATENCY_WALK = 3e-4  # s/√s
LONGEST_LATENCY_S = 0.8
WANDER_S = 60.0  # multipath and the satellites in view change over about a minute
DRIFT_S = 2.0  # a receiver's own filter smooths its error over this long
# A receiver states its whole error. These are shares of that variance, from which learning starts.
WHITE_SHARE = 0.5
ASSUMED_WHITE_SHARE = 0.05  # one that states nothing is a consumer part, which smooths its fixes
WANDER_SHARE = 0.25
DRIFT_SHARE = 0.25
LEAST_WHITE_SHARE = 0.3
LEAST_WANDER = 0.1
LEAST_DRIFT = 1.0
FIRST_DRIFT = 0.1
MANOEUVRE = 0.0
FADE_S = 15.0
SHARED = 0.75
PLAUSIBLE = 4.0
PLAUSIBLE_M = 0.4
BLAME = 0.3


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


def latency_of(solution: Solution) -> float:
    return min(max(float(solution.state[LATENCY]), -LONGEST_LATENCY_S), LONGEST_LATENCY_S)


class Fixes(Source):
    kind = samples.FIX

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        solution.widen(WANDER, [(WANDER_SHARE + DRIFT_SHARE) * FADE_S / WANDER_S] * 3)
        solution.widen(DRIFT, [FIRST_DRIFT**2] * 3)
        solution.fading[block(WANDER)] = 1.0 / FADE_S
        solution.fading[block(DRIFT)] = 1.0 / DRIFT_S
        if settings.inertial.estimate_latency:
            solution.widen(LATENCY, [LATENCY_STD**2])
            solution.density[LATENCY] = LATENCY_WALK**2
        self.white = solution.level(LEAST_WHITE_SHARE, 1e4)
        self.white_up = solution.level(LEAST_WHITE_SHARE, 1e4)
        self.wander = solution.level(LEAST_WANDER, 1e5, (WANDER, WANDER + 1))
        self.wander_up = solution.level(LEAST_WANDER, 1e5, (WANDER + 2,))
        self.drift = solution.level(LEAST_DRIFT, 1e5, (DRIFT, DRIFT + 1))
        self.drift_up = solution.level(LEAST_DRIFT, 1e5, (DRIFT + 2,))
        self.lockout = Lockout()
        self.heard_at = NEVER
        self.missed = (0.0, 0.0)  # the last fix's horizontal residual, after it was dealt with
        self.first_missed = (0.0, 0.0)  # of the first fix in this run of refusals
        self.jitters: deque[float] = deque(maxlen=9)

    def aid(self, step: Step) -> Iterator[Verdict]:
        solution = self.solution
        for row, count in step.thinned(samples.FIX):
            first = self.heard_at == NEVER
            if first and row[samples.STATUS] == samples.ASSUMED_STD:
                self.white.set(ASSUMED_WHITE_SHARE)
                self.white_up.set(ASSUMED_WHITE_SHARE)
            elif first:
                self.white.set(WHITE_SHARE)
                self.white_up.set(WHITE_SHARE)
            measurement = self._measurement(row, step)
            if first:
                innovation, outcome = place(solution, measurement), Outcome.ACCEPTED
            else:
                innovation = solution.test(measurement)
                outcome = self._judge(measurement, innovation, step)
            self.lockout.note(step.time, outcome)
            self.heard_at = step.time
            if outcome != Outcome.OUTLIER:
                solution.note_position()
            yield verdict(row, outcome, innovation, count)

    def _measurement(self, row: Array, step: Step) -> Measurement:
        stated = variances(row)
        solution, (east, north, up) = self.solution, vector_at(row, samples.STD)
        solution.fix_std = (east, north, up if up < math.inf else solution.fix_std[2])
        rough = 1.0 - min(self.white.scale, 0.9)
        wander, drift = (
            rough * 2.0 * WANDER_SHARE / WANDER_S,
            rough * 2.0 * DRIFT_SHARE / (WANDER_S * DRIFT_S**2),
        )
        drift *= 1.0 + MANOEUVRE * step.shaking.rate_square * solution.speed**2
        solution.density[block(WANDER)] = [wander * self.wander.scale] * 2 + [
            wander * self.wander_up.scale
        ]
        solution.density[block(DRIFT)] = [drift * self.drift.scale] * 2 + [
            drift * self.drift_up.scale
        ]
        level = (
            (wander * self.wander.scale + drift * self.drift.scale * DRIFT_S**2) * WANDER_S / 2.0
        )
        level_up = (
            (wander * self.wander_up.scale + drift * self.drift_up.scale * DRIFT_S**2)
            * WANDER_S
            / 2.0
        )
        solution.shared_variance = (
            SHARED * level * east**2,
            SHARED * level * north**2,
            SHARED * level_up * solution.fix_std[2] ** 2,
        )
        solution.antenna = vector_at(row, samples.LEVER)
        latency = latency_of(self.solution)
        data = (
            step.frame.from_origin(vector_at(row, samples.VECTOR)),
            look_back(step.trail, float(row[samples.TIME]) - latency),
            vector_at(row, samples.LEVER),
            latency,
            solution.fix_std,
        )
        return Measurement(fix_model, data, stated, (self.white, self.white, self.white_up), 2)

    def _judge(self, measurement: Measurement, innovation: Innovation, step: Step) -> Outcome:
        solution, lockout = self.solution, self.lockout
        if not step.unaccelerated:
            solution.score(innovation)
        east, north, _ = innovation.linear.residual.tolist()
        noise = float(innovation.linear.variance[0] + innovation.linear.variance[1])
        change = math.dist((east, north), self.missed)
        self.jitters.append(change**2 / (2.0 * noise + float(innovation.predicted[:2].sum())))
        # While it coasts the gate widens, and must not end by swallowing the same false position.
        same_fault = (
            lockout.refusals and innovation.doubtful and change < math.hypot(east, north) / 2
        )
        stated = math.sqrt(max(measurement.variance[:2]))
        plausible = math.hypot(east, north) < math.hypot(PLAUSIBLE * stated, PLAUSIBLE_M)
        if plausible or (not same_fault and innovation.test_ratio <= 1.0):
            if innovation.test_ratio > 1.0 and BLAME:
                solution.widen(VELOCITY, [BLAME * (east**2 + north**2)] * 3)
                innovation = solution.test(measurement)
            accept_from_receiver(solution, innovation, step)
            kept = noise / (noise + float(innovation.predicted[:2].sum()))
            self.missed = (east * kept, north * kept)
            return Outcome.ACCEPTED

        self.missed = (east, north)
        if not lockout.refusals:
            self.first_missed = self.missed
        if len(self.jitters) >= 5 and statistics.median(self.jitters) > 4.0:
            # Most fixes disagree with the one before: the receiver is noisier than it says.
            self.white.set(self.white.scale * statistics.median(self.jitters))
            self.white_up.set(max(self.white_up.scale, self.white.scale))
            self.jitters.clear()
        # After an outage the filter is the likelier fault.
        coasted = lockout.since - solution.position_aided_at > PATIENCE_S
        if not lockout.exceeds(step.time, 0.9 if coasted else PATIENCE_S):
            return Outcome.OUTLIER
        drift = math.dist(self.missed, self.first_missed) / (step.time - lockout.since)
        jump_to(solution, measurement, drift)
        self.missed = (0.0, 0.0)
        return Outcome.RESET

    def learned(self) -> dict[str, float]:
        if self.heard_at == NEVER:
            return {}
        return {
            "gnss_latency_s": latency_of(self.solution),
            "gnss_wander_m": self.solution.fix_std[0] * math.sqrt(self.solution.variance(WANDER)),
        }
