"""One Kalman filter with what aiding needs of it: added states, tests, resets, learned noise."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.products import add_to_diagonal, fade
from fusion_ros.filter import algebra, history
from fusion_ros.filter.algebra import Test, Transition
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.eskf import Eskf, Measure, Measurement
from fusion_ros.filter.memory import Learned, Memory, recalled
from fusion_ros.filter.motion import transition_of
from fusion_ros.filter.noise import NoiseScale
from fusion_ros.filter.state import (
    CORE,
    GYRO_BIAS,
    MOVING,
    SPARE,
    VELOCITY,
    YAW,
    State,
    attitude,
    block,
)
from fusion_ros.geometry.spatial import UP, Vector, unrotate

LEARNING_WINDOW_S = 10.0  # long enough to show how an error of the IMU builds up
TAILS = 8.0  # degrees of freedom of the Student's t by which a likelihood is counted
NO_INDICES = np.empty(0, np.int64)
_as_test = functools.partial(tuple.__new__, Test)  # `Test._make`, at a third of its cost


class Innovation(NamedTuple):
    """A measurement held against the filter, and not yet taken in."""

    measurement: Measurement  # of the error state, with its noise as learned
    residual: list[float]  # the same, for Python to read
    stated: list[float]  # the variances that its model gave
    predicted: list[float]  # the diagonal of H P Hᵀ
    gates: IntArray  # for each row, which of the tests it is in
    tests: list[Test]
    scales: Sequence[NoiseScale]  # for each row, where the evidence of its noise goes


@functools.cache
def _as_indices(indices: tuple[int, ...]) -> IntArray:
    return np.array(indices)


@functools.cache
def _unit_rows(indices: tuple[int, ...], size: int) -> Array:
    return np.eye(size)[list(indices)]


class Filter:
    def __init__(self, method: type[Eskf], state: Array, learns: bool) -> None:
        size = len(state)
        self.method = method(state, np.zeros((size, size)))
        self.time = 0.0
        self.density = np.zeros(size)  # of each error's process noise, per second
        self.fading = np.zeros(size)  # one over each error's correlation time
        self.memory: Memory = {}
        self.latency = SPARE  # the state that is the delay of the position's first source, if any
        self.position_sources = 0
        self.history = history.History(size)
        self.log_likelihood = 0.0
        self.calibrations: tuple[int, ...] = ()  # the states that need a reference
        self.held: tuple[int, ...] = ()  # consider states, for the measurements at hand
        self.has_had_reference = False
        self._blocks: dict[str, int] = {}
        self._priors: list[float] = []  # the variances of the added states, for any sensor
        self._first_variances: list[float] = []  # and for these, by what is remembered
        self._lasting: dict[str, slice] = {}  # the blocks that are worth remembering
        self._changed, self._rates = np.arange(MOVING), NO_INDICES
        self._scales: list[NoiseScale] = []
        self._learns = learns
        self._learned_at = 0.0

    @property
    def state(self) -> Array:
        return self.method.state

    @property
    def speed(self) -> float:
        entry = self.method.state.item
        return math.hypot(entry(VELOCITY), entry(VELOCITY + 1), entry(VELOCITY + 2))

    @property
    def least_speed(self) -> float:
        """What is left of the speed after three sigma of doubt."""
        return max(self.speed - 3.0 * math.sqrt(self.variance(VELOCITY, 3)), 0.0)

    def variance(self, first: int, size: int = 1) -> float:
        """The summed variance of some errors."""
        entry = self.method.covariance.item
        total = entry(first, first)
        for i in range(first + 1, first + size):
            total += entry(i, i)
        return 0.0 if total < 0.0 else total

    def add_states(self, name: str, added: State) -> int:
        """The first index of the block `name`, which is appended unless it is there."""
        if name not in self._blocks:
            self._blocks[name] = first = len(self.state)
            ones = np.ones(added.size)
            covariance = np.pad(self.method.covariance, (0, added.size))
            self._priors += [added.std**2] * added.size
            values, variances = recalled(self.memory, name, added.size, added.std)
            self._first_variances += variances.tolist()
            if added.std and added.correlation_s == math.inf:
                self._lasting[name] = block(first, added.size)
            if self.has_had_reference or not added.needs_reference:
                covariance[first:, first:] = np.diag(variances)
            self.method.move(np.append(self.state, values), covariance)
            self.density = np.append(self.density, added.walk**2 * ones)
            self.fading = np.append(self.fading, ones / added.correlation_s)
            self.calibrations += tuple(range(first, len(self.state))) * added.needs_reference
            self.history.start_window(len(self.state))
        return self._blocks[name]

    def open_calibrations(self) -> None:
        """Until a reference first comes they are taken as exact, which a consider state is not:
        its doubt would let the accelerometer's errors into the track."""
        if not self.has_had_reference:
            self.has_had_reference = True
            priors = enumerate(self._first_variances, CORE)
            self.inflate(CORE, [prior * (i in self.calibrations) for i, prior in priors])

    def forget_what_was_learned(self) -> None:
        """Put the added states and the noise scales back to what is assumed of any sensor."""
        state, exact = self.state.copy(), () if self.has_had_reference else self.calibrations
        state[CORE:], priors = 0.0, enumerate(self._priors, CORE)
        self.reset(CORE, [prior * (i not in exact) for i, prior in priors], state)
        for scale in self._scales:
            scale.forget()
        self.history.start_window(len(state))

    def remember(self) -> dict[str, Learned]:
        """The added states that last, but for those that are still taken as exact."""
        stds = np.sqrt(self.method.covariance.diagonal().clip(0.0))
        return {
            name: Learned(self.state[states].tolist(), stds[states].tolist())
            for name, states in self._lasting.items()
            if stds[states].all()
            and (self.has_had_reference or states.start not in self.calibrations)
        }

    def link_rate(self, index: int, rate: int) -> None:
        """Make one added state the integral of another."""
        self._changed, self._rates = np.append(self._changed, index), np.append(self._rates, rate)

    def noise_scale(self, low: float, high: float, states: Sequence[int] = ()) -> NoiseScale:
        """A new learned factor: on the process noise of `states`, or else on a measurement's."""
        self._scales.append(NoiseScale(list(states) or [-2 - len(self._scales)], low, high))
        return self._scales[-1]

    def predict(self, imu: Preintegrated, earth_rate: Vector) -> None:
        transition = transition_of(
            self.state, imu, self._changed, self._rates, self.fading, self.density
        )
        self.method.predict(imu, transition, earth_rate)
        self.history.record_transition(transition, history.STEP)

    def test(
        self,
        measure: Measure,
        motion: Array,
        J: Array,
        gates: IntArray,
        scales: Sequence[NoiseScale],
    ) -> Innovation:
        residual, H, stated = self.method.linearise(measure, motion, J)
        P, variance = self.method.covariance, np.array([it.scale for it in scales])
        H, predicted, tests = algebra.assess(P, H, J, residual, stated, variance, gates)
        lists = residual.tolist(), stated.tolist(), predicted.tolist()
        judged = list(map(_as_test, tests.tolist()))
        return Innovation(Measurement(residual, H, variance), *lists, gates, judged, scales)

    def accept(self, innovation: Innovation, consider: tuple[int, ...] = ()) -> None:
        """Take a measurement in, with Huber's weight on rows that are far from the prediction.

        The states `consider` keep their value and variance. With the yaw goes the gyro's bias
        about the vertical, unless the bias is named itself.
        """
        measurement = innovation.measurement
        for gate, test in enumerate(innovation.tests):
            if test.doubt > 1.0:
                rows = innovation.gates == gate
                total = (measurement.variance + innovation.predicted)[rows]
                measurement.variance[rows] += (math.sqrt(test.doubt) - 1.0) * total
        consider = tuple({*consider, *self.held}) if self.held else consider
        directions = _unit_rows(consider, len(self.density))
        if YAW in consider and GYRO_BIAS not in consider:
            directions = _unit_rows((*consider, GYRO_BIAS), len(self.state)).copy()
            directions[-1, block(GYRO_BIAS)] = unrotate(attitude(self.state), UP)
        # The position can be kept on the clock of one source, but not of two.
        latency = self.latency if self.position_sources <= 1 else SPARE
        done = self.method.correct(measurement, directions, latency)
        channels = _as_indices(tuple([it.columns[0] for it in innovation.scales]))
        self.history.record_update(measurement, done, channels, latency)

    def score(self, test: Test, weight: float = 1.0) -> None:
        """Count a test towards this filter's likelihood, with heavy tails."""
        misfit = (TAILS + test.size) * math.log1p(test.distance / TAILS)
        self.log_likelihood -= 0.5 * weight * (misfit + test.log_det)

    def inflate(self, first: int, variances: Sequence[float]) -> None:
        """Admit that some errors may be larger than was thought."""
        self._jump(self.state, block(first, len(variances)), 1.0, variances)

    def reset(self, first: int, variances: Sequence[float], state: Array | None = None) -> None:
        """Forget all about some errors, and perhaps move to another state."""
        errors = block(first, len(variances))
        self._jump(self.state if state is None else state, errors, 0.0, variances)

    def transform(self, state: Array, changed: IntArray, rows: Array) -> None:
        """Move to a state that is a function of this one, with these rows in its Jacobian."""
        covariance, size = self.method.covariance.copy(), len(state)
        algebra.transform(covariance, changed, rows)
        self.method.move(state, covariance)
        jump = Transition(changed, rows, np.ones(size), np.zeros(size))
        self.history.record_transition(jump, history.JUMP)

    def _jump(self, state: Array, errors: slice, kept: float, variances: Sequence[float]) -> None:
        covariance, size = self.method.covariance.copy(), len(state)
        jump = Transition(NO_INDICES, np.empty((0, size)), np.ones(size), np.zeros(size))
        jump.decay[errors], jump.noise[errors] = kept, variances
        fade(covariance, jump.decay)
        add_to_diagonal(covariance, jump.noise, 1.0)
        self.method.move(state, covariance)
        self.history.record_transition(jump, history.JUMP)

    def no_evidence(self) -> Array:
        return np.zeros((2, len(self.state) + len(self._scales) + 1))

    def learn(self) -> None:
        """At the end of each window, look back over it and mend the noise scales."""
        # Windows start short, so that a scale that is far out is mended soon.
        if self.time - self._learned_at < min(LEARNING_WINDOW_S, max(2.0, 0.25 * self.time)):
            return
        size = len(self.state)
        if self._learns:
            evidence, lines = self.no_evidence(), self.history.written()
            history.run_back(lines, np.zeros(size), np.zeros((size, size)), evidence, False)
            sums = evidence.tolist()
            for scale in self._scales:
                scale.learn(sums)
        self.history.start_window(size)
        self._learned_at = self.time
