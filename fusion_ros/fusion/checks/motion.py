"""The IMU's readings as means over short blocks, from which the slower checks work."""

from __future__ import annotations

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.record import block
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    add_scaled,
    dot,
    length,
    put,
    scale,
    subtract,
    vector_at,
)

BLOCK_S = 0.05
SLOW_S = 3.0


class Motion:
    # The last whole block, in base_link's axes.
    dt: float = 0.0
    rate: Array = block(3)
    force: Array = block(3)
    stuck_rate: float = 0.0  # that x or y holds exactly, while another axis is noisy
    # Over all blocks.
    seconds: float = 0.0
    slow_force: Array = block(3)
    turned: float = 0.0  # the angle about the measured up, as the gyro has it
    turn_rate: float = 0.0
    # The block that is being gathered.
    open_dt: float = 0.0
    open_angle: Array = block(3)
    open_impulse: Array = block(3)


@inline
def follow(mean: Array, value: Vector, weight: float) -> Vector:
    """One step of a low-pass filter."""
    before = vector_at(mean, 0)
    after = add_scaled(before, subtract(value, before), weight)
    put(mean, 0, after)
    return after


@inline
def slow_weight(m: Motion) -> float:
    return min(m.dt / min(m.seconds, SLOW_S), 1.0)


@inline
def _stuck_rate(rate: Vector, change: Vector) -> float:
    for axis in range(2):  # a steady turn about the vertical is no fault
        if abs(change[axis]) < 1e-9 and abs(rate[axis]) > 0.1 and length(change) > 1e-5:
            return rate[axis]
    return 0.0


@inline
def gather(m: Motion, gyro: Vector, accel: Vector, dt: float) -> bool:
    """Take in a sample; True if it ends a block."""
    angle = add_scaled(vector_at(m.open_angle, 0), gyro, dt)
    impulse = add_scaled(vector_at(m.open_impulse, 0), accel, dt)
    m.open_dt += dt
    ended = m.open_dt >= BLOCK_S
    if ended:
        m.dt, m.open_dt = m.open_dt, 0.0
        m.seconds += m.dt
        rate, force = scale(angle, 1.0 / m.dt), scale(impulse, 1.0 / m.dt)
        m.stuck_rate = _stuck_rate(rate, subtract(rate, vector_at(m.rate, 0)))
        put(m.rate, 0, rate)
        put(m.force, 0, force)
        up = follow(m.slow_force, force, slow_weight(m))
        m.turn_rate = dot(rate, up) / max(length(up), 1e-9)
        m.turned += m.turn_rate * m.dt
        angle = impulse = ZERO
    put(m.open_angle, 0, angle)
    put(m.open_impulse, 0, impulse)
    return ended
