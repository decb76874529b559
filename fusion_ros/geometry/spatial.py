"""Vectors and quaternions as tuples, for kernels.

Tuples need no allocation under numba, and are several times quicker than small arrays without it.
Quaternions are Hamilton, w first.
"""

from __future__ import annotations

import math
import struct

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import compiled_form_of, inline

Vector = tuple[float, float, float]
Quaternion = tuple[float, float, float, float]

ZERO: Vector = (0.0, 0.0, 0.0)
UP: Vector = (0.0, 0.0, 1.0)
IDENTITY: Quaternion = (1.0, 0.0, 0.0, 0.0)
_PACK_INTO = [struct.Struct(f"{count}d").pack_into for count in range(32)]


@inline
def vector_at(values: Array, first: int) -> Vector:
    return float(values[first]), float(values[first + 1]), float(values[first + 2])


@inline
def quaternion_at(values: Array, first: int) -> Quaternion:
    w, x, y, z = values[first], values[first + 1], values[first + 2], values[first + 3]
    return float(w), float(x), float(y), float(z)


def put(values: Array, first: int, block: tuple[float, ...]) -> None:
    if type(values) is memoryview:
        _PACK_INTO[len(block)](values, 8 * first, *block)
    else:
        values[first : first + len(block)] = block


@compiled_form_of(put)
def _put(values: Array, first: int, block: tuple[float, ...]) -> None:
    for value in block:
        values[first] = value
        first += 1


@inline
def add(a: Vector, b: Vector) -> Vector:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2]


@inline
def subtract(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@inline
def scale(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@inline
def add_scaled(a: Vector, b: Vector, factor: float) -> Vector:
    """a + b · factor"""
    return a[0] + b[0] * factor, a[1] + b[1] * factor, a[2] + b[2] * factor


@inline
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@inline
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@inline
def length(a: Vector) -> float:
    return math.sqrt(a[0] * a[0] + a[1] * a[1] + a[2] * a[2])


@inline
def multiply(p: Quaternion, q: Quaternion) -> Quaternion:
    """p ⊗ q"""
    pw, px, py, pz = p
    qw, qx, qy, qz = q
    return (
        pw * qw - px * qx - py * qy - pz * qz,
        pw * qx + px * qw + py * qz - pz * qy,
        pw * qy - px * qz + py * qw + pz * qx,
        pw * qz + px * qy - py * qx + pz * qw,
    )


@inline
def conjugate(q: Quaternion) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


@inline
def normalised(q: Quaternion) -> Quaternion:
    w, x, y, z = q
    factor = 1.0 / math.sqrt(w * w + x * x + y * y + z * z)
    return w * factor, x * factor, y * factor, z * factor


@inline
def rotate(q: Quaternion, v: Vector) -> Vector:
    """R v, as v + w t + u × t with u the vector part of q and t = 2 u × v."""
    w, x, y, z = q
    vx, vy, vz = v
    tx, ty, tz = 2.0 * (y * vz - z * vy), 2.0 * (z * vx - x * vz), 2.0 * (x * vy - y * vx)
    return (
        vx + w * tx + y * tz - z * ty,
        vy + w * ty + z * tx - x * tz,
        vz + w * tz + x * ty - y * tx,
    )


@inline
def unrotate(q: Quaternion, v: Vector) -> Vector:
    """Rᵀ v"""
    return rotate((-q[0], q[1], q[2], q[3]), v)


@inline
def axes_of(q: Quaternion) -> tuple[float, ...]:
    """The three columns of R, one after another."""
    w, x, y, z = q
    xx, yy, zz, xy, xz, yz = 2 * x * x, 2 * y * y, 2 * z * z, 2 * x * y, 2 * x * z, 2 * y * z
    wx, wy, wz = 2 * w * x, 2 * w * y, 2 * w * z
    return (
        1.0 - yy - zz, xy + wz, xz - wy,
        xy - wz, 1.0 - xx - zz, yz + wx,
        xz + wy, yz - wx, 1.0 - xx - yy,
    )  # fmt: skip


@inline
def exp(rotation: Vector) -> Quaternion:
    """The quaternion of a rotation vector."""
    x, y, z = rotation
    squared = x * x + y * y + z * z
    if squared < 1e-4:  # the series is exact to rounding here, and needs no sine
        factor = 0.5 - squared / 48.0 * (1.0 - squared / 80.0)
        return 1.0 - squared / 8.0 * (1.0 - squared / 48.0), x * factor, y * factor, z * factor
    angle = math.sqrt(squared)
    factor = math.sin(0.5 * angle) / angle
    return math.cos(0.5 * angle), x * factor, y * factor, z * factor


@inline
def log(q: Quaternion) -> Vector:
    """The shortest rotation vector of a unit quaternion."""
    w, x, y, z = q
    sine = math.sqrt(x * x + y * y + z * z)
    factor = 2.0 * math.atan2(sine, abs(w)) / sine if sine > 1e-12 else 2.0
    return scale((x, y, z), math.copysign(factor, w))


@inline
def about_up(angle: float) -> Quaternion:
    return math.cos(0.5 * angle), 0.0, 0.0, math.sin(0.5 * angle)


@inline
def yaw_of(q: Quaternion) -> float:
    """The direction of the body's x axis, anticlockwise from east."""
    w, x, y, z = q
    return math.atan2(2.0 * (w * z + x * y), 1.0 - 2.0 * (y * y + z * z))


@inline
def wrap(angle: float) -> float:
    """The same angle within ±π."""
    return (angle + math.pi) % (2.0 * math.pi) - math.pi


@inline
def levelling(up: Vector) -> Quaternion:
    """The shortest rotation that takes `up` to the world's z axis."""
    w = length(up) + up[2]
    if w <= 1e-12 * length(up):  # upside down, where any level axis serves; or no direction
        return (0.0, 1.0, 0.0, 0.0) if up[2] < 0.0 else IDENTITY
    return normalised((w, up[1], -up[0], 0.0))


@inline
def level_at_yaw(up: Vector, yaw: float) -> Quaternion:
    """The attitude with the given yaw in which the body vector `up` points up."""
    tilt = levelling(up)
    return multiply(about_up(yaw - yaw_of(tilt)), tilt)


@inline
def times(matrix: Array, v: Vector) -> Vector:
    """A 3×3 matrix, given row by row, times a vector."""
    return dot(vector_at(matrix, 0), v), dot(vector_at(matrix, 3), v), dot(vector_at(matrix, 6), v)
