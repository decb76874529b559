"""One inertial filter with all that aiding needs of it: gating, restarts, and learned noise."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Outcome
from fusion_ros.estimators.inertial import algebra, tape
from fusion_ros.estimators.inertial.eskf import Eskf, Linear, Model
from fusion_ros.estimators.inertial.motion import Transition, transition_rows
from fusion_ros.estimators.inertial.noise import Level
from fusion_ros.estimators.inertial.state import (
    ATTITUDE,
    POSITION,
    SIZE,
    VELOCITY,
    WANDER,
    attitude,
    block,
    plus,
    put_turning,
    unchanged,
)
from fusion_ros.estimators.inertial.trail import AXES, Increment
from fusion_ros.geometry.spatial import Quaternion, Vector, multiply, rotate, vector_at

# Limits on νᵀ S⁻¹ ν, by the number of rows tested.
DOUBTFUL = (0.0, 6.6, 9.2, 11.3)  # χ² at 99 %: beyond it a measurement counts for less
GATE = (0.0, 25.0, 28.0, 31.0)  # five sigma: beyond it, for nothing
LEARNING_WINDOW_S = 10.0  # long enough to show how an error of the IMU builds up
NEVER = -math.inf


class Measurement(NamedTuple):
    """What a source knows: a model that gives residual and Jacobian, and independent noises."""

    model: Model
    data: tuple[Any, ...]
    variance: Sequence[float]  # infinite for a row that was not measured
    levels: Sequence[Level | None]  # for each row, any learned factor on that variance
    tested: int  # these first rows pass or fail together; a later one can only count for less


class Innovation(NamedTuple):
    """A measurement held against the filter, and not yet taken in."""

    linear: Linear
    channels: tuple[int, int, int]
    tested: int
    distance: float  # νᵀ S⁻¹ ν of the tested rows
    log_det: float
    predicted: Array  # the diagonal of H P Hᵀ

    @property
    def test_ratio(self) -> float:
        return self.distance / GATE[self.tested]

    @property
    def doubtful(self) -> bool:
        return not self.distance <= DOUBTFUL[self.tested]


@kernel
def _weigh(
    residual: Array, variance: Array, predicted: Array, distance: float, tested: int
) -> None:
    for row in range(len(residual)):
        spread, excess = predicted[row] + variance[row], distance / DOUBTFUL[tested]
        if row >= tested:
            excess = residual[row] ** 2 / spread / DOUBTFUL[1]
            excess *= max(1.0, excess * DOUBTFUL[1] / GATE[1])  # beyond the gate it fades
        if excess > 1.0:
            variance[row] += (math.sqrt(excess) - 1.0) * spread


class Solution:
    def __init__(self, method: type[Eskf], state: Array, learns: bool) -> None:
        self.filter = method(state, np.zeros((SIZE, SIZE)))
        self.time = 0.0
        self.density = np.zeros(SIZE)  # of each error's process noise, per second
        self.fading = np.zeros(SIZE)  # one over each error's correlation time
        self.tape = tape.Tape()
        self.log_likelihood = 0.0

        self.placed = False  # the position means something, if only against the start
        self.oriented = False  # the heading means something
        self.heading_checked = False  # by motion or a heading sensor, not only by a compass
        self.trusts_compass = True
        self.unaccelerated = True  # at rest, or in a straight cruise
        self.fix_std: Vector = (0.0, 0.0, 0.0)  # as last stated: the unit of wander and drift
        self.shared_variance: Vector = (0.0, 0.0, 0.0)  # the error that no averaging removes
        self.antenna: Vector = (0.0, 0.0, 0.0)  # from the IMU to the point whose place is known
        self.wheels_still_at = NEVER
        self.reset_at = self.turned_at = NEVER
        self.height_aided_at = NEVER
        self.position_aided_at = NEVER  # in the world's axes
        self.position_age = 0.0  # of the measurement, then
        self.course_aided_at = NEVER  # position or velocity, in the world's axes
        self.velocity_aided_at = NEVER  # in any axes

        self._levels: list[Level] = []
        self._learns = learns
        self._learned_at = 0.0

    @property
    def state(self) -> Array:
        return self.filter.state

    @property
    def speed(self) -> float:
        return math.hypot(*self.state[VELOCITY : VELOCITY + 3].tolist())

    @property
    def least_speed(self) -> float:
        """What is left of the speed after three sigma of doubt."""
        return max(self.speed - 3.0 * math.sqrt(self.variance(VELOCITY, 3)), 0.0)

    def note_position(self, taken_at: float, with_height: bool = True) -> None:
        self.position_age = max(self.time - taken_at, 0.0)
        self.height_aided_at = self.time if with_height else self.height_aided_at
        self.position_aided_at = self.course_aided_at = self.velocity_aided_at = self.time

    def note_heading(self) -> None:
        self.oriented = self.heading_checked = True

    def variance(self, first: int, size: int = 1) -> float:
        """The summed variance of some errors."""
        P = self.filter.covariance
        return sum([P.item(i, i) for i in range(first, first + size)])

    def level(self, low: float, high: float, states: Sequence[int] = ()) -> Level:
        """A new learned factor: on the process noise of `states`, or else on a measurement's."""
        self._levels.append(Level(list(states) or [SIZE + 1 + len(self._levels)], low, high))
        return self._levels[-1]

    def predict(self, step: Increment, earth_rate: Vector) -> None:
        transition = Transition(
            transition_rows(self.state, step),
            np.exp(self.fading * -step.dt),
            self.density * step.dt,
        )
        self.filter.predict(step, transition, earth_rate)
        self.tape.record_transition(transition, tape.STEP)

    def test(self, measurement: Measurement) -> Innovation:
        model, data, variance, levels, tested = measurement
        scaled, channels = list(variance), [0, 0, 0]
        for row, level in enumerate(levels):
            if level is not None:
                scaled[row] *= level.scale
                channels[row] = level.columns[0] - SIZE
        residual, H, noise = linear = self.filter.linearise(model, data, np.array(scaled))
        judged = algebra.assess(self.filter.covariance, H, residual, noise, tested)
        return Innovation(linear, (channels[0], channels[1], channels[2]), tested, *judged)

    def accept(self, innovation: Innovation, spared: Array | None = None) -> None:
        """Take a measurement in, with Huber's weight on rows that are far from the prediction.

        Along the unit directions `spared` the error stays as it was, as in Schmidt's filter.
        """
        linear, tested = innovation.linear, innovation.tested
        _weigh(linear.residual, linear.variance, innovation.predicted, innovation.distance, tested)
        done = self.filter.correct(linear)
        self.tape.record_update(linear, done, innovation.channels)
        if spared is not None:
            P = self.filter.covariance
            part = algebra.take_back(P, done.correction, done.gains, done.spreads, spared)
            self.filter.move(plus(self.state, -part), P)

    def fuse(self, innovation: Innovation) -> Outcome:
        if not innovation.test_ratio <= 1.0:
            return Outcome.OUTLIER
        self.accept(innovation)
        return Outcome.ACCEPTED

    def score(self, innovation: Innovation) -> None:
        """Count a measurement towards this solution's likelihood, with heavy tails."""
        tails = 8.0  # degrees of freedom of a Student's t
        misfit = (tails + innovation.tested) * math.log1p(innovation.distance / tails)
        self.log_likelihood -= 0.5 * (misfit + innovation.log_det)

    def widen(self, first: int, variances: Sequence[float]) -> None:
        """Admit that some errors may be larger than was thought."""
        self._jump(self.state, unchanged(), np.ones(SIZE), first, variances)

    def restart(self, first: int, variances: Sequence[float], state: Array | None = None) -> None:
        """Forget all about some errors, and perhaps move to another state."""
        rows, decay = unchanged(), np.ones(SIZE)
        if first >= WANDER:
            rows[block(first - WANDER, len(variances))] = 0.0
        else:
            decay[block(first, len(variances))] = 0.0
        self._jump(self.state if state is None else state, rows, decay, first, variances)

    def turn(self, rotation: Quaternion, with_velocity: bool) -> None:
        """Rotate the attitude about the world's axes, and its error with it."""
        state, rows = self.state.copy(), unchanged()
        matrix = np.array([rotate(rotation, axis) for axis in AXES]).T
        state[ATTITUDE:] = multiply(rotation, attitude(state))
        rows[block(ATTITUDE - WANDER), block(ATTITUDE)] = matrix
        if with_velocity:
            state[block(VELOCITY)] = rotate(rotation, vector_at(state, VELOCITY))
            rows[block(VELOCITY - WANDER), block(VELOCITY)] = matrix
        self._jump(state, rows, np.ones(SIZE), 0, ())
        self.turned_at = self.time

    def shift(self, offset_body: Vector) -> None:
        """Make the position that of another point of the body."""
        state, rows, arm = self.state.copy(), unchanged(), rotate(attitude(self.state), offset_body)
        state[block(POSITION)] += arm
        put_turning(rows, POSITION - WANDER, arm)
        self._jump(state, rows, np.ones(SIZE), 0, ())

    def _jump(
        self, state: Array, rows: Array, decay: Array, first: int, variances: Sequence[float]
    ) -> None:
        noise, covariance = np.zeros(SIZE), self.filter.covariance.copy()
        noise[block(first, len(variances))] = variances
        algebra.propagate(covariance, rows, decay, np.zeros(SIZE))
        algebra.add_to_diagonal(covariance, noise, 1.0)
        self.filter.move(state, covariance)
        self.tape.record_transition(Transition(rows, decay, noise), tape.JUMP)

    def no_evidence(self) -> Array:
        return np.zeros((2, SIZE + 1 + len(self._levels)))

    def learn(self) -> None:
        """At the end of each window, look back over it and mend the noise levels."""
        # Windows start short, so that a level that is far out is mended soon.
        if self.time - self._learned_at < min(LEARNING_WINDOW_S, max(2.0, 0.25 * self.time)):
            return
        if self._learns:
            evidence = self.no_evidence()
            tape.run_back(
                self.tape.written(), np.zeros(SIZE), np.zeros((SIZE, SIZE)), evidence, False
            )
            sums = evidence.tolist()
            for level in self._levels:
                level.learn(sums)
        self.tape.turn_page()
        self._learned_at = self.time
