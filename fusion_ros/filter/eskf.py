"""The error-state Kalman filter: a nominal state, and the covariance of its small error."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.filter import algebra
from fusion_ros.filter.algebra import Transition
from fusion_ros.filter.buffer import Preintegrated
from fusion_ros.filter.motion import advance, reset_rows
from fusion_ros.filter.state import MOVING_ERRORS, plus
from fusion_ros.geometry.spatial import Vector


class Measurement(NamedTuple):
    """residual = H δx + noise, where the residual is measured minus predicted."""

    residual: Array
    H: Array
    variance: Array  # the diagonal of R; infinite for a row that was not measured


Update = tuple[Array, Array, Array]  # as `algebra.update` returns it, in terms of the error state
Measure = Callable[[Array], Measurement]  # of a point's motion


@kernel
def _predict(
    P: Array, state: Array, imu: Preintegrated, transition: Transition, earth_rate: Vector
) -> Array:
    algebra.propagate(P, transition.changed, transition.rows, transition.decay, transition.noise)
    return advance(state, imu, transition, earth_rate)


@kernel
def _correct(
    P: Array, state: Array, residual: Array, H: Array, R: Array, consider: Array, latency: int
) -> tuple[Array, Update]:
    """Estimate the error, inject it into the state, and reset it."""
    done = algebra.update(P, H, residual, R, consider)
    algebra.transform(P, MOVING_ERRORS.copy(), reset_rows(done[0], latency))
    return plus(state, done[0]), done


class Eskf:
    """The other filters keep this interface, and replace the steps in which they differ.

    Whatever a filter holds in `P`, `covariance` is that of the error state.
    """

    calibrates = True  # it has the states for the sensors' errors

    def __init__(self, state: Array, covariance: Array) -> None:
        self.move(state, covariance)

    def move(self, state: Array, covariance: Array) -> None:
        """Put the filter somewhere else, for a reason other than time or a measurement."""
        self.state, self.P = state, covariance

    def require(self, states: IntArray) -> None:
        """A model can't do without these states, so they are not to be left out."""

    @property
    def covariance(self) -> Array:
        return self.P

    def predict(self, imu: Preintegrated, transition: Transition, earth_rate: Vector) -> None:
        self.state = _predict(self.P, self.state, imu, transition, earth_rate)

    def linearise(self, measure: Measure, motion: Array, J: Array) -> Measurement:
        """A linear measurement of a `motion`, whose Jacobian by the error state is J."""
        return measure(motion)

    def correct(self, measurement: Measurement, consider: Array, latency: int) -> Update:
        self.state, done = _correct(self.P, self.state, *measurement, consider, latency)
        return done
