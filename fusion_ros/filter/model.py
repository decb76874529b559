"""A sensor's measurement model, and the way from its samples into the filter.

A model declares its states and gates, and gives residual, H and R. All the rest is done here, alike
for every sensor and for the ESKF, the EKF and the UKF.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.filter import resets
from fusion_ros.filter.arbiter import Arbiter, Quantity
from fusion_ros.filter.buffer import Past, look_back
from fusion_ros.filter.eskf import Measure, Measurement
from fusion_ros.filter.filter import NO_INDICES, Filter, Innovation
from fusion_ros.filter.kinematics import Motion, sensed_motion
from fusion_ros.filter.life_cycle import Action, Gate, LifeCycle
from fusion_ros.filter.noise import NoiseScale
from fusion_ros.filter.odometer import Calibration
from fusion_ros.filter.options import Options
from fusion_ros.filter.state import NEVER, POSITION, SPARE, VELOCITY, State
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import ZERO, Vector, vector_at

MOST_PER_STEP = 4  # a faster sensor adds nothing but correlated errors, and work
LONGEST_DELAY_S = 0.8
LASTING_S = 1.5  # no bump or slip pushes odometry and the IMU apart for longer


class Source(NamedTuple):
    """An instance of a sensor, as the filter knows it."""

    name: str
    model: type[Model]
    kind: int = -1  # of its rows
    places: tuple[int, ...] = ()  # of its columns in them
    settings: Any = None
    unused: tuple[int, ...] = ()  # rows of its measurement that the user has left out
    owner: str = ""  # the source that is another part of the same device
    plugin: str = ""  # names the package that it is from, unless that is this one


class Host(NamedTuple):
    """The filter that a model aids."""

    filter: Filter
    arbiter: Arbiter
    options: Options
    models: Mapping[str, Model]  # of the sensors that have been heard, by name


class Sample(NamedTuple):
    values: Array  # in the order of the sensor's columns
    past: Past
    lever: Vector = ZERO  # from the IMU to the point that was measured
    time: float = math.nan  # as stamped


class Model:
    # A name with a dot in it is a block that several models share.
    states: Mapping[str, State] = {}
    gates: Sequence[Gate] = ()  # the first leads: if its rows are refused, so is the sample
    delay_std = 0.0  # s; with more than zero, how late the stamps are is learned

    # For the built-in sensors.
    is_urgent = False  # each sample brings on a step
    sets_pace = False  # steps wait a little for its samples
    is_on_earth = False  # once it is heard, `map` is ENU

    def __init__(self, source: Source, host: Host) -> None:
        self.source, self.settings = source, source.settings
        self.filter, self.arbiter, self.options, self.peers = host
        self.first = {name: self.add_states(name, added) for name, added in self.states.items()}
        blocks = [self.first[name] + np.arange(added.size) for name, added in self.states.items()]
        self.own = np.concatenate([np.empty(0, np.int64), *blocks])
        self.held = tuple(set(self.own.tolist()) & set(self.filter.calibrations))
        if self.gates[0].quantity in (Quantity.HORIZONTAL, Quantity.ODOMETRY):
            self.filter.position_sources += 1
        self.delays: tuple[int, ...] = ()  # the states whose sum is the samples' delay
        self._delays, self._places = NO_INDICES, np.array(source.places, np.int64)
        if self.delay_std and self.options.estimate_latency:
            self.add_delay("delay", self.delay_std)
            if self.gates[0].quantity == Quantity.HORIZONTAL and self.filter.latency == SPARE:
                self.filter.latency = self._delays.item(0)

        self.cycles = [
            LifeCycle(source.name, index, gate, self.filter.noise_scale(*gate.noise))
            for index, gate in enumerate(self.gates)
        ]
        by_row = sorted((row, index) for index, gate in enumerate(self.gates) for row in gate.rows)
        self.gate_of_row = np.array([index for _, index in by_row], np.int64)
        self.scales: list[NoiseScale] = [self.cycles[index].scale for _, index in by_row]
        on_circles = (it.rows for it in self.gates if it.quantity == Quantity.HORIZONTAL)
        self._ranges = [rows[0] for rows in on_circles if len(rows) == 1]
        self._inflating: tuple[float, Array] | None = None  # since when, and towards what

    def measure(self, values: Array, at: Motion) -> Measurement:
        """Residual, H and R of a sample. It may be called many times, and must change nothing."""
        raise NotImplementedError

    def learned(self) -> dict[str, float]:
        """What `health()` tells of the sensor, by names that end in their units."""
        name, state = self.source.name, self.filter.state
        learned = {f"{name}_latency_s": self.delay_s} if self.delays else {}
        for key, added in self.states.items():
            for i in range(added.size):
                learned[f"{name}_{key}" + f"_{i}" * (added.size > 1)] = state.item(
                    self.first[key] + i
                )
        return learned

    # What the built-in sensors override.

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        """Fuse the rows that came during a step, and say what became of them."""
        for row, count in thinned(rows, MOST_PER_STEP):
            yield self.status(row, *self.fuse(self.sample(row, step), step), count)

    def consider(self, step: Step) -> tuple[int, ...]:
        """The states that this step's measurements must not change."""
        return ()

    def cause(self, sample: Sample, innovation: Innovation) -> Outcome:
        """Why a sample was refused."""
        return Outcome.OUTLIER

    def fault(self) -> Fault | None:
        return None

    def leave_map(self) -> None:
        """`map` is ENU from now on."""

    def shared_variance(self) -> Vector:
        """Of the position: what all samples err by alike, and the filter can't see."""
        return ZERO

    def odometer(self) -> Calibration | None:
        """If its rows are a speed that `odom` can follow from sample to sample."""
        return None

    def reset(self, cycle: LifeCycle, sample: Sample, innovation: Innovation, step: Step) -> None:
        """Take a gate's quantity from a sample: at the start, or after it has failed."""
        filter, arbiter, quantity = self.filter, self.arbiter, cycle.gate.quantity
        if quantity == Quantity.HORIZONTAL and arbiter.velocity_aided_at == NEVER:
            resets.forget_velocity(filter)
        elif quantity == Quantity.HORIZONTAL and cycle.failures:
            resets.account_for_drift(filter, arbiter, cycle.drift, step.imu.force)
            innovation = self.test(sample, step)
        elif quantity == Quantity.HEIGHT and cycle.failures:
            filter.inflate(VELOCITY + 2, [(2.0 * cycle.drift) ** 2])
        H, residual = _rows_of(cycle, innovation)
        if quantity == Quantity.BODY_VELOCITY:
            resets.reckon_from_here(filter, arbiter, step.base_lever, math.hypot(*residual))
        else:
            resets.reset_onto(filter, arbiter, quantity, H, residual)

    # The way into the filter.

    @property
    def delay_s(self) -> float:
        total = sum(map(self.filter.state.item, self.delays))
        return min(max(total, -LONGEST_DELAY_S), LONGEST_DELAY_S)

    def add_states(self, name: str, added: State) -> int:
        return self.filter.add_states(name if "." in name else f"{self.source.name}.{name}", added)

    def add_delay(self, name: str, std: float) -> None:
        self.delays += (self.add_states(name, State(std)),)
        self._delays = np.array(self.delays)

    def sample(self, row: Array, step: Step, span_s: float = 0.0) -> Sample:
        time = row.item(samples.TIME)
        past = look_back(step.buffer, time - self.delay_s, span_s)
        return Sample(row.take(self._places), past, vector_at(row, samples.LEVER), time)

    def motion(
        self, sample: Sample, step: Step, delays: IntArray = NO_INDICES
    ) -> tuple[Array, Array]:
        _, past, lever, time = sample
        frame, used_s = step.frame, time - (step.time - past.age)
        return sensed_motion(
            self.filter.state,
            past,
            step.calibration,
            lever,
            frame.earth_rate,
            self.own,
            delays,
            used_s,
        )

    def test(
        self, sample: Sample, step: Step, measure: Callable[..., Measurement] | None = None
    ) -> Innovation:
        filter, model = self.filter, measure or self.measure
        x, J = self.motion(sample, step, self._delays)
        bends: list[tuple[int, float]] = []

        def measured(motion: Array) -> Measurement:
            measurement = model(sample.values, Motion(motion, step.frame))
            if self.source.plugin:
                measurement = _checked(measurement, len(self.scales), len(motion))
            for row in self.source.unused:
                measurement.variance[row] = math.inf
            for row, bend in bends:
                measurement.variance[row] += 0.5 * bend**2
            return measurement

        if self._ranges:
            bends = [(row, _curvature(measured, x, row, filter)) for row in self._ranges]
        return filter.test(measured, x, J, self.gate_of_row, self.scales)

    def fuse(self, sample: Sample, step: Step) -> tuple[Outcome, Innovation]:
        """Take a sample through each gate's life cycle. Returns how it stood before any reset."""
        filter, arbiter = self.filter, self.arbiter
        first = innovation = self.test(sample, step)
        cycles = [cycle for cycle in self.cycles if innovation.tests[cycle.index].size]
        if not cycles:
            return Outcome.UNUSED, first
        lead, outcome = cycles[0], Outcome.ACCEPTED
        if step.searching and lead.fused_at != NEVER:
            is_rolling = self.options.wheeled or arbiter.is_reckoned(step.time)
            if is_rolling or not step.unaccelerated:  # else nothing shows the heading
                filter.score(first.tests[lead.index])

        refused: list[int] = []
        for cycle in cycles:
            action = cycle.decide(innovation, sample.time, filter, arbiter)
            if action is Action.FUSE:
                if cycle is lead:
                    self._inflating = None
            else:
                if action is Action.REFUSE and cycle is lead:
                    return self.cause(sample, first), first
                resettable = cycle.gate.quantity != Quantity.OTHER
                if action is Action.REFUSE and not (outcome == Outcome.RESET and resettable):
                    refused += cycle.gate.rows
                    continue
                if action is Action.INFLATE:
                    self.inflate(cycle, innovation, step)
                else:
                    self.reset(cycle, sample, innovation, step)
                    outcome = outcome if action is Action.START else Outcome.RESET
                innovation = self.test(sample, step)
                first = innovation if action is Action.START and cycle is lead else first
            cycle.note_fused(sample.time, action)
            self._vouch(cycle, sample, innovation, step)
        if refused:
            innovation.measurement.variance[refused] = math.inf
        filter.accept(innovation, self.consider(step))
        return outcome, first

    def status(
        self, row: Array, outcome: Outcome, innovation: Innovation | None, count: int
    ) -> MeasurementStatus:
        ratio, residual, stds = math.nan, [], []
        if innovation is not None:
            ratio, residual = innovation.tests[0].ratio, innovation.residual
            parts = zip(innovation.stated, innovation.predicted, strict=True)
            stds = [math.sqrt(stated + (own if own > 0.0 else 0.0)) for stated, own in parts]
        kind, time = self.source.kind, row.item(samples.TIME)
        reading = tuple(map(row.item, self.source.places[:3]))
        return MeasurementStatus(
            kind, time, outcome, ratio, tuple(residual), count, self.fault(), tuple(stds), reading
        )

    def _vouch(self, cycle: LifeCycle, sample: Sample, innovation: Innovation, step: Step) -> None:
        arbiter, quantity, test = self.arbiter, cycle.gate.quantity, innovation.tests[cycle.index]
        std = test.stated_std * math.sqrt(max(cycle.scale.scale, 1.0))
        if quantity == Quantity.HORIZONTAL:
            arbiter.antenna, arbiter.position_age = sample.lever, max(step.time - sample.time, 0.0)
            std = std if test.size > 1 else math.inf  # a range is no judge
        arbiter.vouch(quantity, self.source.name, step.time, std)

    def inflate(self, cycle: LifeCycle, innovation: Innovation, step: Step) -> None:
        H, residual = _rows_of(cycle, innovation)
        size = math.hypot(*residual)
        if self.arbiter.is_guessing:
            resets.admit_manoeuvre(self.filter, H, size, step.time - cycle.fused_at)
            return
        resets.inflate_for(self.filter, cycle.gate.quantity, size)
        if cycle.gate.quantity != Quantity.BODY_VELOCITY:
            return
        if (
            self._inflating is None
            or not np.vdot(self._inflating[1][: len(residual)], residual) > 0
        ):
            self._inflating = step.time, np.resize(residual, len(cycle.gate.rows))
        elif step.time - self._inflating[0] > LASTING_S and step.has_accelerometer:
            excess = size / max(step.dt, 0.1)  # m/s²
            resets.doubt_the_imu(self.filter, min(0.1 * excess, resets.FIRST_TILT_STD), excess)
            self._inflating = None


class Constraint(Model):
    """What is known of the motion with no sensor. It is asked at every step, once it is needed."""

    @classmethod
    def is_needed(cls, host: Host, step: Step) -> bool:
        return True

    def apply(self, step: Step) -> None:
        raise NotImplementedError


def thinned(rows: Array, most: int) -> Iterator[tuple[Array, int]]:
    """A few of the rows, each with the number of rows that it stands for."""
    stride = math.ceil(len(rows) / most)
    for first in range(0, len(rows), stride):
        count = min(stride, len(rows) - first)
        yield rows[first + count - 1], count


def _rows_of(cycle: LifeCycle, innovation: Innovation) -> tuple[Array, Array]:
    """H and the residual, in the rows of a gate that were measured."""
    residual, H, variance = innovation.measurement
    rows = [row for row in cycle.gate.rows if variance[row] < math.inf]
    return H[rows], residual[rows]


def _curvature(measure: Measure, x: Array, row: int, filter: Filter) -> float:
    """A range's second difference over one sigma along its circle. While the position is vague,
    this is a larger error than its noise, as the second-order Kalman filter has it."""
    residual, H, _ = measure(x)
    along, nudge = np.array([-H[row, POSITION + 1], H[row, POSITION]]), np.zeros(len(x))
    along /= max(math.hypot(*along), 1e-9)
    nudge[:2] = along * math.sqrt(max(along @ filter.method.covariance[:2, :2] @ along, 0.0))
    return float((measure(x + nudge).residual + measure(x - nudge).residual - 2.0 * residual)[row])


def _checked(measurement: Measurement, rows: int, columns: int) -> Measurement:
    """A plugin's measurement, in the one form that the kernels are compiled for."""
    residual, H, variance = (np.array(part, np.float64, ndmin=1, order="C") for part in measurement)
    wanted = (rows,), (rows, columns), (rows,)
    if (residual.shape, H.shape, variance.shape) != wanted:
        shapes = residual.shape, H.shape, variance.shape
        raise ValueError(f"its residual, H and variance have the shapes {shapes}, not {wanted}")
    if not (np.isfinite(residual).all() and np.isfinite(H).all() and (variance > 0.0).all()):
        raise ValueError("its residual or H is not finite, or its variance is not positive")
    return Measurement(residual, H, variance)
