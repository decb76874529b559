"""The extended Kalman filter."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.kalman import checks
from fusion_ros.kalman.gaussian import GaussianFilter, Innovation
from fusion_ros.kalman.spaces import VECTORS, Space

# A matrix, or a function that gives it from the same arguments as the model's function.
Jacobian = ArrayLike | Callable[..., ArrayLike]


class ExtendedKalmanFilter(GaussianFilter):
    """The linear filter's equations with Jacobians. `W` and `V` default to the identity."""

    def predict(
        self,
        f: Callable[..., ArrayLike],
        F: Jacobian,
        Q: ArrayLike,
        u: Any = None,
        W: Jacobian | None = None,
    ) -> None:
        """x ← f(x), or f(x, u) if there is an input; P ← F P Fᵀ + W Q Wᵀ"""
        inputs = () if u is None else (u,)
        x = checks.vector(self._evaluate(f, inputs), "The result of f", len(self.x))
        transition = checks.matrix(self._evaluate(F, inputs), "F", self._size, self._size)
        noise = _noise(Q, "Q", self._evaluate(W, inputs), "W", self._size)
        self._predict_linearised(x, transition, noise)

    def update(
        self,
        z: ArrayLike,
        h: Callable[..., ArrayLike],
        H: Jacobian,
        R: ArrayLike,
        V: Jacobian | None = None,
        space: Space = VECTORS,
    ) -> Innovation:
        """Take in z = h(x) + noise of covariance V R Vᵀ. `space` is that of the measurement."""
        z = checks.vector(z, "z")
        residual = space.difference(z, checks.vector(self._evaluate(h), "The result of h", len(z)))
        sensitivity = checks.matrix(self._evaluate(H), "H", len(residual), self._size)
        noise = _noise(R, "R", self._evaluate(V), "V", len(residual))
        return self._update_linearised(residual, sensitivity, noise)

    def _evaluate(self, value: Any, inputs: tuple = ()) -> Any:
        return value(self.x.copy(), *inputs) if callable(value) else value


def _noise(
    covariance: ArrayLike, name: str, jacobian: ArrayLike | None, jacobian_name: str, size: int
) -> Array:
    if jacobian is None:
        return checks.covariance(covariance, name, size)
    jacobian = checks.matrix(jacobian, jacobian_name, size, None)
    return jacobian @ checks.covariance(covariance, name, jacobian.shape[1]) @ jacobian.T
