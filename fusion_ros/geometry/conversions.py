"""Rotations among quaternion, matrix, axis-angle and Euler angles; one, or an array of them.

An Euler `sequence` is three of x, y and z: lower case turns about the world's fixed axes
(extrinsic), upper case about the body's own (intrinsic). Roll, pitch and yaw are "xyz".
"""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.geometry import quaternion, spatial
from fusion_ros.geometry.shapes import each, numbers, stack_of, vectors

_ORTHOGONALITY = 1e-3  # lets through a matrix that was printed with four decimals


def matrix_from_quaternion(q: ArrayLike) -> Array:
    columns = quaternion.rotate(quaternion.normalised(q)[..., None, :], np.eye(3))
    return np.swapaxes(columns, -1, -2)


def quaternion_from_matrix(matrix: ArrayLike) -> Array:
    """The quaternion with w ≥ 0."""
    matrices = stack_of(matrix, (3, 3), "A rotation matrix")
    stretch = np.abs(matrices @ np.swapaxes(matrices, -1, -2) - np.eye(3))
    if np.any(stretch > _ORTHOGONALITY) or np.any(np.linalg.det(np.nan_to_num(matrices)) < 0.0):
        raise FusionError("A rotation matrix has orthogonal unit rows and a determinant of +1.")
    convert = _transforms3d().quaternions.mat2quat
    flat = matrices.reshape(*matrices.shape[:-2], 9)
    return each(lambda row: convert(np.reshape(row, (3, 3))), (4,), flat)


def quaternion_from_axis_angle(axis: ArrayLike, angle: ArrayLike) -> Array:
    axes = vectors(axis, "An axis")
    if not np.all(np.any(axes, axis=-1)):
        raise FusionError("An axis of zeros has no direction.")
    return each(_transforms3d().quaternions.axangle2quat, (4,), axes, numbers(angle, "An angle"))


def axis_angle_from_quaternion(q: ArrayLike) -> tuple[Array, Array]:
    """A unit axis, and an angle from 0 to π. With no rotation, the axis is x."""
    vector = quaternion.log(q)  # transforms3d takes an arc cosine, which loses small angles
    angle = np.linalg.norm(vector, axis=-1)
    axis = np.where(angle[..., None] == 0.0, (1.0, 0.0, 0.0), vector)
    return axis / np.linalg.norm(axis, axis=-1, keepdims=True), angle


def quaternion_from_euler(angles: ArrayLike, sequence: str = "xyz") -> Array:
    convert, axes = _transforms3d().euler.euler2quat, _axes(sequence)
    return each(lambda row: convert(*row, axes), (4,), vectors(angles, "Euler angles"))


def euler_from_quaternion(q: ArrayLike, sequence: str = "xyz") -> Array:
    """Angles within ±π; the middle one within ±π/2, or from 0 to π if an axis is used twice.

    In gimbal lock the outer two are not unique, but together they still give the rotation.
    """
    euler, axes = _transforms3d().euler, _axes(sequence)
    last_axis = "xyz".index(axes[-1])

    def angles_of(wxyz: spatial.Quaternion) -> spatial.Vector:
        first, middle, _ = euler.quat2euler(wxyz, axes)
        if axes[1] == axes[3] and middle < 0.0:
            first, middle = spatial.wrap(first + math.pi), -middle
        # In gimbal lock the first angle is rounding noise, so the last is whatever turn is left.
        done = spatial.quaternion_at(euler.euler2quat(first, middle, 0.0, axes), 0)
        undone = spatial.conjugate(done)
        factors = (wxyz, undone) if sequence.islower() else (undone, wxyz)
        return first, middle, spatial.log(spatial.multiply(*factors))[last_axis]

    return each(angles_of, (3,), quaternion.normalised(q))


def matrix_from_euler(angles: ArrayLike, sequence: str = "xyz") -> Array:
    return matrix_from_quaternion(quaternion_from_euler(angles, sequence))


def euler_from_matrix(matrix: ArrayLike, sequence: str = "xyz") -> Array:
    return euler_from_quaternion(quaternion_from_matrix(matrix), sequence)


def matrix_from_axis_angle(axis: ArrayLike, angle: ArrayLike) -> Array:
    return matrix_from_quaternion(quaternion_from_axis_angle(axis, angle))


def axis_angle_from_matrix(matrix: ArrayLike) -> tuple[Array, Array]:
    return axis_angle_from_quaternion(quaternion_from_matrix(matrix))


def euler_from_axis_angle(axis: ArrayLike, angle: ArrayLike, sequence: str = "xyz") -> Array:
    return euler_from_quaternion(quaternion_from_axis_angle(axis, angle), sequence)


def axis_angle_from_euler(angles: ArrayLike, sequence: str = "xyz") -> tuple[Array, Array]:
    return axis_angle_from_quaternion(quaternion_from_euler(angles, sequence))


def _axes(sequence: str) -> str:
    """The sequence as transforms3d spells it."""
    if not re.fullmatch("[xyz]{3}|[XYZ]{3}", sequence) or sequence[1] in sequence[::2]:
        raise FusionError(
            f"{sequence!r} is no Euler sequence. Give three of x, y and z, none twice in a row: "
            "lower case for extrinsic, upper case for intrinsic."
        )
    return ("s" if sequence.islower() else "r") + sequence.lower()


def _transforms3d() -> Any:
    """Imported late, so that a broken one stops only those who need it."""
    try:
        import transforms3d
    except (ImportError, AttributeError):  # before 0.4.2 it uses names that numpy has removed
        raise FusionError(
            "transforms3d is missing, or too old for this numpy. "
            "Run: pip install 'transforms3d>=0.4.2'"
        ) from None
    return transforms3d
