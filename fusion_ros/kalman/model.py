"""A model that can be simulated, and run through any of the three filters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.kalman.extended import ExtendedKalmanFilter
from fusion_ros.kalman.linear import KalmanFilter, input_noise
from fusion_ros.kalman.spaces import VECTORS, Space
from fusion_ros.kalman.unscented import UnscentedKalmanFilter

METHODS = ("linear", "extended", "unscented")
Numbers = tuple[float, ...]


class Trial(NamedTuple):
    """A row for each step: the input that led to it, the true state, and what was measured."""

    t: Array
    inputs: Array
    truth: Array
    measurements: Array


class Estimate(NamedTuple):
    x: Array
    P: Array


@dataclass(frozen=True, kw_only=True)
class Model:
    """x ← f(x, u) and z = h(x), with the Jacobians F = ∂f/∂x, B = ∂f/∂u and H = ∂h/∂x."""

    title: str
    states: tuple[str, ...]  # names, with units
    measured: tuple[str, ...]
    dt: float
    linear: bool
    f: Callable[[Array, Array], ArrayLike]
    F: Callable[[Array, Array], ArrayLike]
    B: Callable[[Array, Array], ArrayLike]
    h: Callable[[Array], ArrayLike]
    H: Callable[[Array], ArrayLike]
    start: Numbers
    start_std: Numbers
    input_std: Numbers
    walk_std: Numbers  # of each state's random change in a step, beside that from the input
    measurement_std: Numbers
    true_input: Callable[[float, Array], ArrayLike]  # of time and state; drives the simulation
    space: Space = VECTORS

    def simulate(self, steps: int = 300, seed: int = 0) -> Trial:
        rng = np.random.default_rng(seed)
        t = self.dt * np.arange(1, steps + 1, dtype=np.float64)
        x = rng.normal(self.start, self.start_std)
        inputs, truth, measurements = [], [], []
        for now in t:
            u = np.asarray(self.true_input(now, x), dtype=np.float64)
            x = self.space.add(np.asarray(self.f(x, u)), rng.normal(0.0, self.walk_std))
            inputs.append(rng.normal(u, self.input_std))
            truth.append(x)
            measurements.append(rng.normal(np.asarray(self.h(x)), self.measurement_std))
        return Trial(t, np.array(inputs), np.array(truth), np.array(measurements))

    def estimate(
        self, inputs: Array, measurements: Array, method: str | None = None, smooth: bool = False
    ) -> Estimate:
        """Filter a row of inputs and measurements for each step, by one of `METHODS`.

        The default is the linear filter where the model allows it, and else the extended one.
        """
        if len(inputs) != len(measurements):
            raise FusionError(
                f"{len(inputs)} inputs can't go with {len(measurements)} measurements."
            )
        kalman = self._filter(method or ("linear" if self.linear else "extended"), smooth)
        means, covariances = [], []
        for u, z in zip(inputs, measurements, strict=True):
            self._step(kalman, np.atleast_1d(u), z)
            means.append(kalman.x)
            covariances.append(kalman.P)
        if smooth:
            x, P = kalman.smooth()
            return Estimate(x[1:], P[1:])
        return Estimate(np.array(means), np.array(covariances))

    def _filter(
        self, method: str, keep_history: bool
    ) -> KalmanFilter | ExtendedKalmanFilter | UnscentedKalmanFilter:
        allowed = METHODS if self.linear else METHODS[1:]
        if method not in allowed:
            raise FusionError(f"{self.title}: the method is {' or '.join(allowed)}, not {method}.")
        filters = (KalmanFilter, ExtendedKalmanFilter, UnscentedKalmanFilter)
        return filters[METHODS.index(method)](
            self.start, _variances(self.start_std), space=self.space, keep_history=keep_history
        )

    def _step(
        self,
        kalman: KalmanFilter | ExtendedKalmanFilter | UnscentedKalmanFilter,
        u: Array,
        z: Array,
    ) -> None:
        if len(u) != len(self.input_std):
            raise FusionError(f"{self.title} takes {len(self.input_std)} inputs, not {len(u)}.")
        x, Q, R = kalman.x, _variances(self.walk_std), _variances(self.measurement_std)
        if len(u):
            Q += input_noise(self.B(x, u), _variances(self.input_std))
        if isinstance(kalman, KalmanFilter):
            kalman.predict(self.F(x, u), Q, self.B(x, u), u)
            kalman.update(z, self.H(kalman.x), R)
        elif isinstance(kalman, ExtendedKalmanFilter):
            kalman.predict(self.f, self.F, Q, u)
            kalman.update(z, self.h, self.H, R)
        else:
            kalman.predict(self.f, Q, u)
            kalman.update(z, self.h, R)


def _variances(std: Numbers) -> Array:
    return np.diag(np.square(std, dtype=np.float64))
