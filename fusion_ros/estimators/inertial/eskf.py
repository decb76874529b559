"""The error-state Kalman filter: a nominal state, and the covariance of its small error."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.estimators.inertial import algebra
from fusion_ros.estimators.inertial.motion import Transition, advance, reset_rows
from fusion_ros.estimators.inertial.state import plus
from fusion_ros.estimators.inertial.trail import Increment
from fusion_ros.geometry.spatial import Vector

# (state, *data) → (measured − predicted, the prediction's Jacobian with respect to the error)
Model = Callable[..., tuple[Array, Array]]


class Linear(NamedTuple):
    """A measurement about the present state: residual = H δx + noise of this variance."""

    residual: Array
    H: Array
    variance: Array


class Update(NamedTuple):
    """What an update did, in terms of the error state; one entry a row after `correction`."""

    correction: Array
    gains: Array
    innovations: Array
    spreads: Array


@kernel
def _correct(P: Array, state: Array, residual: Array, H: Array, variance: Array) -> tuple:
    """Estimate the error, inject it into the state, and reset it."""
    correction, gains, innovations, spreads = algebra.update(P, H, residual, variance)
    algebra.transform(P, reset_rows(correction))
    return plus(state, correction), correction, gains, innovations, spreads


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

    @property
    def covariance(self) -> Array:
        return self.P

    def predict(self, step: Increment, transition: Transition, earth_rate: Vector) -> None:
        self.state = advance(self.state, step, transition.decay, earth_rate)
        algebra.propagate(self.P, *transition)

    def linearise(self, model: Model, data: tuple[Any, ...], variance: Array) -> Linear:
        residual, H = model(self.state, *data)
        return Linear(residual, H, variance)

    def correct(self, linear: Linear) -> Update:
        self.state, *done = _correct(self.P, self.state, *linear)
        return Update(*done)
