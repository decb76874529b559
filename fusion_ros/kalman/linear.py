"""The linear Kalman filter."""

from __future__ import annotations

from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.kalman import checks
from fusion_ros.kalman.gaussian import GaussianFilter, Innovation


class KalmanFilter(GaussianFilter):
    def predict(
        self, F: ArrayLike, Q: ArrayLike, B: ArrayLike | None = None, u: ArrayLike | None = None
    ) -> None:
        """x ← F x + B u, P ← F P Fᵀ + Q"""
        if (B is None) != (u is None):
            raise FusionError("An input needs both B and u.")
        F = checks.matrix(F, "F", self._size, len(self.x))
        x = F @ self.x
        if B is not None and u is not None:
            u = checks.vector(u, "u")
            x += checks.matrix(B, "B", self._size, len(u)) @ u
        self._predict_linearised(x, F, checks.covariance(Q, "Q", self._size))

    def update(self, z: ArrayLike, H: ArrayLike, R: ArrayLike) -> Innovation:
        """Take in z = H x + noise of covariance R.

        y = z − H x, S = H P Hᵀ + R, K = P Hᵀ S⁻¹
        x ← x + K y, P ← (I − K H) P (I − K H)ᵀ + K R Kᵀ
        """
        z = checks.vector(z, "z")
        H = checks.matrix(H, "H", len(z), self._size)
        return self._update_linearised(z - H @ self.x, H, checks.covariance(R, "R", len(z)))


def input_noise(B: ArrayLike, input_covariance: ArrayLike) -> Array:
    """Q = B C Bᵀ, the process noise that a noisy input brings."""
    C = checks.covariance(input_covariance, "input_covariance")
    B = checks.matrix(B, "B", None, len(C))
    return checks.symmetric(B @ C @ B.T)
