"""Quaternion algebra: Hamilton, w first, body to world.

Each function takes single items or arrays of them, and pairs them as numpy broadcasts. Those that
treat a quaternion as a rotation normalise it first.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.geometry import spatial
from fusion_ros.geometry.shapes import each, numbers, stack_of, vectors


def multiply(p: ArrayLike, q: ArrayLike) -> Array:
    """p ⊗ q: the rotation q, and then p.

    With q = (w, u), it is (w_p w_q − u_p·u_q, w_p u_q + w_q u_p + u_p × u_q).
    """
    return each(spatial.multiply, (4,), _quaternions(p), _quaternions(q))


def left_matrix(p: ArrayLike) -> Array:
    """L, with p ⊗ q = L q."""
    return _transposed(multiply(_quaternions(p)[..., None, :], np.eye(4)))


def right_matrix(q: ArrayLike) -> Array:
    """R, with p ⊗ q = R p."""
    return _transposed(multiply(np.eye(4), _quaternions(q)[..., None, :]))


def conjugate(q: ArrayLike) -> Array:
    """q* = (w, −u), for q = (w, u)."""
    return each(spatial.conjugate, (4,), _quaternions(q))


def norm(q: ArrayLike) -> Array:
    return np.linalg.norm(_quaternions(q), axis=-1)


def normalised(q: ArrayLike) -> Array:
    return _quaternions(q) / _nonzero_norm(q)


def inverse(q: ArrayLike) -> Array:
    """q* / ‖q‖²"""
    return conjugate(q) / _nonzero_norm(q) ** 2


def exp(rotation_vector: ArrayLike) -> Array:
    """The quaternion that turns about the vector φ by its length θ: (cos θ/2, φ/θ · sin θ/2)."""
    return each(spatial.exp, (4,), vectors(rotation_vector, "A rotation vector"))


def log(q: ArrayLike) -> Array:
    """The shortest rotation vector of q = (w, u): 2 atan2(‖u‖, w) u / ‖u‖, with w ≥ 0."""
    return each(spatial.log, (3,), normalised(q))


def rotate(q: ArrayLike, v: ArrayLike) -> Array:
    """R v = q ⊗ v ⊗ q*: a vector in body axes, turned into the world's."""
    return each(spatial.rotate, (3,), normalised(q), vectors(v, "A vector"))


def cross_matrix(v: ArrayLike) -> Array:
    """[v]×, with [v]× u = v × u."""
    return np.cross(np.eye(3), vectors(v, "A vector")[..., None, :])


def rotate_jacobian(q: ArrayLike, v: ArrayLike) -> Array:
    """The 3×4 derivative of q ⊗ v ⊗ q* with respect to q."""
    pure = np.insert(vectors(v, "A vector"), 0, 0.0, axis=-1)
    # Of dq v q* + q v dq*, each term is minus the other's conjugate: their vector parts are equal.
    return 2.0 * right_matrix(multiply(pure, conjugate(q)))[..., 1:, :]


def rotate_angle_jacobian(q: ArrayLike, v: ArrayLike) -> Array:
    """−R [v]×, the derivative of R v with respect to δθ, for q ⊗ Exp(δθ)."""
    columns = _transposed(cross_matrix(v))
    return -_transposed(rotate(_quaternions(q)[..., None, :], columns))


def integrate_body_rate(q: ArrayLike, rate: ArrayLike, dt: ArrayLike) -> Array:
    """q ⊗ Exp(ω dt), for a rate in body axes, as a gyro gives it."""
    return normalised(multiply(q, exp(vectors(rate, "A rate") * numbers(dt, "dt"))))


def integrate_world_rate(q: ArrayLike, rate: ArrayLike, dt: ArrayLike) -> Array:
    """Exp(ω dt) ⊗ q, for a rate in the world's axes."""
    return normalised(multiply(exp(vectors(rate, "A rate") * numbers(dt, "dt")), q))


def _quaternions(q: ArrayLike) -> Array:
    return stack_of(q, (4,), "A quaternion (w, x, y, z)")


def _nonzero_norm(q: ArrayLike) -> Array:
    size = norm(q)[..., None]
    if np.any(size == 0.0):
        raise FusionError("A quaternion of zeros is no rotation; the identity is (1, 0, 0, 0).")
    return size


def _transposed(matrices: Array) -> Array:
    return np.swapaxes(matrices, -1, -2)
