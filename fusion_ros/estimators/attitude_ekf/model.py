"""The state, roll, pitch, yaw and three gyro biases, and how it moves and is corrected.

Euler angles fail at ±90° of pitch. Well before that, the filter takes the angles of a second set
of body axes, turned by a quarter about y, in which the pitch is then small.
"""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.estimators.attitude import gaps
from fusion_ros.estimators.attitude.state import accrue, fields
from fusion_ros.geometry.angles import euler_rate_matrix, quaternion_from_rpy, tilt_angles
from fusion_ros.geometry.spatial import (
    IDENTITY,
    UP,
    Quaternion,
    Vector,
    add_scaled,
    conjugate,
    dot,
    length,
    multiply,
    put,
    rotate,
    unrotate,
    vector_at,
    wrap,
    yaw_of,
)

STEEPEST = math.radians(60.0)  # in the other axes the pitch is then 30° at most
LARGEST_STEP = 0.1  # rad; a larger turn is integrated in parts
QUARTER_TURN: Quaternion = (math.sqrt(0.5), 0.0, math.sqrt(0.5), 0.0)

ROLL, PITCH, YAW, BIAS_ROW = range(4)  # rows of the covariance
ANGLES, BIAS, OTHER_AXES, END = fields(gaps.END, 3, 3, 1)


@inline
def axes(x: Array) -> Quaternion:
    """From the body to the axes that the angles describe."""
    return QUARTER_TURN if x[OTHER_AXES] else IDENTITY


@inline
def attitude(x: Array) -> Quaternion:
    return multiply(quaternion_from_rpy(x[ANGLES], x[ANGLES + 1], x[ANGLES + 2]), axes(x))


@inline
def angle_rates(angles: Vector, rate: Vector) -> Vector:
    """E ω"""
    to_roll, to_pitch, to_yaw = euler_rate_matrix(angles[ROLL], angles[PITCH])
    return dot(to_roll, rate), dot(to_pitch, rate), dot(to_yaw, rate)


@inline
def transition(angles: Vector, rate: Vector, turned: Quaternion, dt: float) -> Array:
    """The Jacobian of `angles + E (ω − b) dt` and of `b`; `rate` is ω − b in the `turned` axes."""
    _, pitch_rate, yaw_rate = angle_rates(angles, rate)
    tangent, cosine = math.tan(angles[PITCH]), math.cos(angles[PITCH])
    jacobian = np.eye(6)
    jacobian[ROLL, ROLL] += pitch_rate * tangent * dt
    jacobian[ROLL, PITCH] = yaw_rate / cosine * dt
    jacobian[PITCH, ROLL] = -yaw_rate * cosine * dt
    jacobian[YAW, ROLL] = pitch_rate / cosine * dt
    jacobian[YAW, PITCH] = yaw_rate * tangent * dt
    for row, weights in enumerate(euler_rate_matrix(angles[ROLL], angles[PITCH])):
        for axis, weight in enumerate(unrotate(turned, weights)):
            jacobian[row, BIAS_ROW + axis] = -weight * dt
    return jacobian


@inline
def predict(x: Array, covariance: Array, rate_body: Vector, dt: float) -> None:
    """angles ← angles + E (ω − b) dt, with E taken halfway; P ← F P Fᵀ."""
    parts = min(1 + int(length(rate_body) * dt / LARGEST_STEP), 32)
    dt = min(dt / parts, 2.0 * LARGEST_STEP / max(length(rate_body), 1e-9))
    for _ in range(parts):
        angles, rate = vector_at(x, ANGLES), rotate(axes(x), rate_body)
        halfway = add_scaled(angles, angle_rates(angles, rate), 0.5 * dt)
        accrue(x, ANGLES, angle_rates(halfway, rate), dt)
        _transform(covariance, transition(halfway, rate, axes(x), dt))
        tidy(x, covariance)


@inline
def add_noise(x: Array, covariance: Array, angle_variance: float, bias_variance: float) -> None:
    """Noise that is the same about each body axis."""
    rows = euler_rate_matrix(x[ANGLES + ROLL], x[ANGLES + PITCH])
    for row in range(3):
        for column in range(3):
            covariance[row, column] += angle_variance * dot(rows[row], rows[column])
        covariance[BIAS_ROW + row, BIAS_ROW + row] += bias_variance


@inline
def update(x: Array, covariance: Array, row: int, residual: float, noise: float) -> None:
    """Measure one state, in Joseph form. A yaw is not let correct roll or pitch."""
    total, keep = covariance[row, row] + noise, np.eye(6)
    gain = np.zeros(6)
    for other in range(YAW if row == YAW else ROLL, 6):
        gain[other] = covariance[other, row] / total
        keep[other, row] -= gain[other]
        x[ANGLES + other] += gain[other] * residual
    _transform(covariance, keep)
    for first in range(6):
        for second in range(6):
            covariance[first, second] += noise * gain[first] * gain[second]


@inline
def restart(covariance: Array, row: int, variance: float) -> None:
    for other in range(6):
        covariance[row, other] = covariance[other, row] = 0.0
    covariance[row, row] = variance


@inline
def set_attitude(x: Array, q: Quaternion) -> None:
    """Express `q` in the axes in which its pitch is least."""
    up = unrotate(q, UP)
    x[OTHER_AXES] = abs(up[0]) > abs(up[2])
    q = multiply(q, conjugate(axes(x)))
    roll, pitch = tilt_angles(unrotate(q, UP))
    put(x, ANGLES, (roll, pitch, yaw_of(q)))


@inline
def tidy(x: Array, covariance: Array) -> None:
    """Keep roll and yaw within ±180°, and the pitch away from ±90°."""
    x[ANGLES + ROLL], x[ANGLES + YAW] = wrap(x[ANGLES + ROLL]), wrap(x[ANGLES + YAW])
    if abs(x[ANGLES + PITCH]) > STEEPEST:
        _transform(covariance, _to_world(x))
        set_attitude(x, attitude(x))
        _transform(covariance, _from_world(x))


@inline
def world_covariance(x: Array, covariance: Array) -> Array:
    """With the attitude's error about the world's axes."""
    result = covariance.copy()
    _transform(result, _to_world(x))
    return result


@inline
def _to_world(x: Array) -> Array:
    """Small changes of the angles as a turn about the world's axes."""
    _, pitch, yaw = vector_at(x, ANGLES)
    matrix = np.eye(6)
    matrix[0, ROLL], matrix[0, PITCH] = math.cos(yaw) * math.cos(pitch), -math.sin(yaw)
    matrix[1, ROLL], matrix[1, PITCH] = math.sin(yaw) * math.cos(pitch), math.cos(yaw)
    matrix[2, ROLL] = -math.sin(pitch)
    return matrix


@inline
def _from_world(x: Array) -> Array:
    _, pitch, yaw = vector_at(x, ANGLES)
    matrix = np.eye(6)
    for axis, along_nose in enumerate((math.cos(yaw), math.sin(yaw))):
        matrix[ROLL, axis] = along_nose / math.cos(pitch)
        matrix[YAW, axis] = along_nose * math.tan(pitch)
    matrix[PITCH, 0], matrix[PITCH, 1] = -math.sin(yaw), math.cos(yaw)
    return matrix


@inline
def _transform(covariance: Array, matrix: Array) -> None:
    np.dot(np.dot(matrix, covariance), matrix.T, covariance)
