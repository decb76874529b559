"""What the linear, extended and unscented filters share."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.kalman import checks
from fusion_ros.kalman.smoother import Prediction, rts_smooth
from fusion_ros.kalman.spaces import VECTORS, Space


@dataclass(frozen=True)
class Innovation:
    """The record of one update."""

    residual: Array  # measured minus predicted
    covariance: Array  # S
    gain: Array  # K

    @property
    def squared_distance(self) -> float:
        """yᵀ S⁻¹ y, which is χ² if the model is right."""
        return float(self.residual @ np.linalg.solve(self.covariance, self.residual))

    @property
    def log_likelihood(self) -> float:
        """−(yᵀ S⁻¹ y + ln det 2πS) / 2"""
        log_volume = np.linalg.slogdet(2.0 * math.pi * self.covariance)[1]
        return -0.5 * (self.squared_distance + float(log_volume))


class GaussianFilter:
    """A mean `x` and a covariance `P`. A call that raises leaves both as they were.

    Every covariance must be symmetric and positive semidefinite. With `keep_history`, each
    prediction is kept for `smooth`.
    """

    def __init__(
        self, x: ArrayLike, P: ArrayLike, *, space: Space = VECTORS, keep_history: bool = False
    ) -> None:
        self._space = space
        self._x = checks.vector(x, "x")
        self._size = space.dimension(self._x)
        self._P = checks.covariance(P, "P", self._size)
        self._history: list[Prediction] | None = [] if keep_history else None

    @property
    def x(self) -> Array:
        return self._x

    @x.setter
    def x(self, x: ArrayLike) -> None:
        self._x = checks.vector(x, "x", len(self._x))

    @property
    def P(self) -> Array:
        return self._P

    @P.setter
    def P(self, P: ArrayLike) -> None:
        self._P = checks.covariance(P, "P", self._size)

    def smooth(self) -> tuple[Array, Array]:
        """Means and covariances given all measurements: at the start, and after each `predict`.

        By Rauch, Tung and Striebel: G P⁻ = C, x_s ← x + G (x_s − x⁻), P_s ← P + G (P_s − P⁻) Gᵀ.
        x⁻ and P⁻ are the next prediction, and C is its covariance with x.
        """
        if self._history is None:
            raise FusionError("To smooth, make the filter with keep_history=True.")
        return rts_smooth(self._history, self._x, self._P, self._space)

    def _advance(self, x: Array, P: Array, cross: Array) -> None:
        P = checks.symmetric(P)
        if self._history is not None:
            self._history.append(Prediction(self._x, self._P, x.copy(), P.copy(), cross))
        self._x, self._P = x, P

    def _predict_linearised(self, x: Array, F: Array, Q: Array) -> None:
        self._advance(x, F @ self._P @ F.T + Q, self._P @ F.T)

    def _update_linearised(self, residual: Array, H: Array, R: Array) -> Innovation:
        innovation = weigh(residual, H @ self._P @ H.T + R, self._P @ H.T)
        K = innovation.gain
        keep = np.eye(self._size) - K @ H
        # Joseph's form is a sum of two covariances, so rounding can't make it indefinite.
        self._correct(innovation, keep @ self._P @ keep.T + K @ R @ K.T)
        return innovation

    def _correct(self, innovation: Innovation, P: Array) -> None:
        self._x = self._space.add(self._x, innovation.gain @ innovation.residual)
        self._P = checks.symmetric(P)


def weigh(residual: Array, S: Array, cross: Array) -> Innovation:
    """The gain K = cross · S⁻¹, where `cross` is the covariance of state and measurement."""
    S = checks.symmetric(S)
    try:
        np.linalg.cholesky(S)
        return Innovation(residual, S, np.linalg.solve(S, cross.T).T.astype(float))
    except np.linalg.LinAlgError:
        raise FusionError(
            "The innovation's covariance is singular: what is measured is already known exactly. "
            "Give R some noise."
        ) from None
