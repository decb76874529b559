"""The unscented Kalman filter, with additive noise."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.kalman import checks
from fusion_ros.kalman.gaussian import GaussianFilter, Innovation, weigh
from fusion_ros.kalman.spaces import VECTORS, Space


@dataclass(frozen=True)
class SigmaPoints:
    """Van der Merwe's scaled points. No default weight is negative, so P stays semidefinite."""

    alpha: float = 1.0  # how far the points spread
    beta: float = 2.0  # right for a Gaussian
    kappa: float = 0.0

    def steps(self, P: Array) -> Array:
        """The 2n + 1 steps s from the mean: zero, and ± the columns of √(c P), c = α² (n + κ)."""
        root = _square_root(self._spread(len(P)) * P)
        return np.vstack([np.zeros(len(P)), root.T, -root.T])

    def weights(self, size: int) -> tuple[Array, Array]:
        """Those for the mean, and those for the covariance.

        w₀ = 1 − n/c, and the others are 1/(2c). For the covariance w₀ gains 1 − α² + β.
        """
        for_mean = np.full(2 * size + 1, 0.5 / self._spread(size))
        for_mean[0] = 1.0 - size / self._spread(size)
        for_covariance = for_mean.copy()
        for_covariance[0] += 1.0 - self.alpha**2 + self.beta
        return for_mean, for_covariance

    def _spread(self, size: int) -> float:
        spread = self.alpha**2 * (size + self.kappa)
        if not (0.0 < spread < np.inf and np.isfinite(self.beta)):
            raise FusionError(f"Sigma points need finite alpha > 0 and kappa > {-size}: {self}.")
        return spread


class UnscentedKalmanFilter(GaussianFilter):
    def __init__(
        self,
        x: ArrayLike,
        P: ArrayLike,
        *,
        points: SigmaPoints = SigmaPoints(),
        space: Space = VECTORS,
        keep_history: bool = False,
    ) -> None:
        super().__init__(x, P, space=space, keep_history=keep_history)
        self._points = points
        self._mean_weights, self._covariance_weights = points.weights(self._size)

    def predict(self, f: Callable[..., ArrayLike], Q: ArrayLike, u: Any = None) -> None:
        """x ← f(x), or f(x, u) if there is an input, plus noise of covariance Q.

        x ← Σ w f(x + s, u), P ← Σ w d dᵀ + Q, with the deviations d from that mean.
        """
        inputs = () if u is None else (u,)
        x, spread, cross = self._transform(
            lambda point: checks.vector(f(point, *inputs), "The result of f", len(self.x)),
            self._space,
        )
        self._advance(x, spread + checks.covariance(Q, "Q", self._size), cross)

    def update(
        self, z: ArrayLike, h: Callable[..., ArrayLike], R: ArrayLike, space: Space = VECTORS
    ) -> Innovation:
        """Take in z = h(x) + noise of covariance R. `space` is that of the measurement.

        With the deviations d of h: S = Σ w d dᵀ + R, K S = Σ w s dᵀ, P ← P − K S Kᵀ.
        """
        measured = checks.vector(z, "z")
        predicted, spread, cross = self._transform(
            lambda point: checks.vector(h(point), "The result of h", len(measured)), space
        )
        S = spread + checks.covariance(R, "R", len(spread))
        innovation = weigh(space.difference(measured, predicted), S, cross)
        self._correct(innovation, self.P - innovation.gain @ S @ innovation.gain.T)
        return innovation

    def _transform(
        self, function: Callable[[Array], Array], space: Space
    ) -> tuple[Array, Array, Array]:
        """The mean and covariance of function(x), and its covariance with x."""
        steps = self._points.steps(self.P)
        images = np.array([function(self._space.add(self.x, step)) for step in steps])
        mean = space.mean(images, self._mean_weights)
        deviations = np.array([space.difference(image, mean) for image in images])
        weighted = self._covariance_weights[:, None] * deviations
        return mean, deviations.T @ weighted, steps.T @ weighted


def _square_root(P: Array) -> Array:
    try:
        return np.linalg.cholesky(P).astype(float)
    except np.linalg.LinAlgError:  # singular, as when a state is known exactly
        values, axes = np.linalg.eigh(P)
    if values[0] < -1e-9 * max(values[-1], 1.0):
        raise FusionError(
            "P is no longer positive semidefinite. Use sigma points with no negative weight, "
            "such as the default ones."
        )
    return axes * np.sqrt(np.maximum(values, 0.0))
