"""Ready vehicles, each with the sensors that it would carry. Their routes go on for any time."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fusion_ros.simulation.run import Sensors
from fusion_ros.simulation.sensors import Gnss, Imu, Magnetometer, Wheels
from fusion_ros.simulation.trajectories import Curve, Trajectory, swaying, travel

Knots = Sequence[tuple[float, float]]

# What is left of a MEMS unit's errors after its factory calibration.
_MEMS: dict = {
    "gyro_bias": (0.004, -0.003, 0.002),
    "accel_bias": (0.05, -0.04, 0.08),
    "gyro_bias_walk": 1e-5,
    "accel_bias_walk": 2e-4,
}


class Vehicle(NamedTuple):
    """The arguments of `simulate`."""

    trajectory: Trajectory
    sensors: Sensors


def car(
    duration_s: float = 120.0, heading: float = 0.6, tunnel: tuple[float, float] | None = (60, 80)
) -> Vehicle:
    """Rests for 5 s, drives through town over gentle hills, and stops every two minutes.

    There are no fixes between the two times of `tunnel`.
    """
    speed = [(5, 0), (13, 12), (20, 12), (24, 7), (32, 7), (38, 14), (44, 14), (49, 8), (55, 8)]
    speed += [(62, 15), (84, 15), (90, 7), (100, 7), (104, 10), (108, 10), (115, 0)]
    turns = _turns((24, 7, 90), (39, 5, -25), (48, 7, 100), (64, 14, 35), (91, 8, 110))
    trajectory = travel(
        duration_s,
        _repeated(speed, 120.0, duration_s),
        _repeated(turns, 120.0, duration_s),
        heading=heading,
        slope=_repeated(
            [(10, 0), (30, 0.03), (60, -0.023), (90, 0.01), (110, 0)], 120.0, duration_s
        ),
    )
    sensors = Sensors(
        Imu(rate_hz=200.0, accel_vibration=0.15, gyro_vibration=0.004, **_MEMS),
        mag=Magnetometer(),
        gnss=Gnss(std=0.5, outages=(tunnel,) if tunnel else ()),
        wheel=Wheels(scale=1.015, std=0.03),
    )
    return Vehicle(trajectory, sensors)


def rover(duration_s: float = 180.0, heading: float = 2.0) -> Vehicle:
    """Mows rows at 0.4 m/s with RTK, and stops to turn on the spot at the end of each."""
    speed = [(5, 0), (6, 0.4), (35, 0.4), (36, 0)]
    turns = _turns((37, 7, 170), (82, 7, -170))
    trajectory = travel(
        duration_s,
        _repeated(speed, 45.0, duration_s),
        _repeated(turns, 90.0, duration_s),
        heading=heading,
    )
    sensors = Sensors(
        Imu(accel_vibration=0.2, gyro_vibration=0.01, position=(0.1, 0.0, 0.2), **_MEMS),
        gnss=Gnss(std=0.02, position=(-0.2, 0.0, 0.6)),
        wheel=Wheels(scale=0.98, std=0.01),
    )
    return Vehicle(trajectory, sensors)


def multicopter(duration_s: float = 120.0, heading: float = -1.0) -> Vehicle:
    """Takes off after 5 s, then flies forwards, sideways and backwards, and hovers between."""
    forward = [(10, 0), (14, 6), (20, 6), (24, 0), (40, 0), (44, -4), (50, -4), (54, 0)]
    left = [(25, 0), (29, 5), (35, 5), (39, 0), (44, 0), (48, -3), (54, -3), (58, 0)]
    trajectory = travel(
        duration_s,
        _repeated(forward, 60.0, duration_s),
        _repeated(_turns((18, 4, 40), (56, 4, 100)), 61.0, duration_s),
        heading=heading,
        side_speed=_repeated(left, 60.0, duration_s),
        climb_rate=[(5, 0), (7, 2), (12, 2), (14, 0)],
        lean="thrust",
    )
    shaking: dict = {"accel_vibration": 1.5, "gyro_vibration": 0.03, "vibration_hz": 87.3}
    sensors = Sensors(
        Imu(rate_hz=250.0, accel_noise=0.01, vibrates_at_rest=True, **shaking, **_MEMS),
        mag=Magnetometer(std=6e-7),
        gnss=Gnss(std=0.2, wander_std=0.7, velocity_std=0.08, position=(0.0, 0.0, 0.15)),
    )
    return Vehicle(trajectory, sensors)


def boat(duration_s: float = 180.0, heading: float = 1.2) -> Vehicle:
    """Never at rest: it rolls in two trains of waves, and crabs in a current of 0.7 m/s."""
    trajectory = travel(
        duration_s,
        _repeated([(0, 1.0), (15, 3.0), (60, 3.0), (70, 1.5), (80, 1.0)], 90.0, duration_s),
        _repeated(_turns((25, 14, 90), (60, 18, 120)), 90.0, duration_s),
        heading=heading,
        current=(0.6, -0.35, 0.0),
    )
    trajectory = swaying(trajectory, 0.17, shift=(0.15, 0.1, 0.35), angles=(0.1, 0.05, 0.02))
    trajectory = swaying(trajectory, 0.43, shift=(0.02, 0.03, 0.06), angles=(0.05, 0.02, 0.005))
    sensors = Sensors(
        Imu(rate_hz=50.0, accel_vibration=0.05, **_MEMS),
        mag=Magnetometer(rate_hz=10.0),
        gnss=Gnss(rate_hz=1.0, std=0.3, wander_std=1.0, velocity_std=0.1, position=(-1.0, 0, 2.0)),
    )
    return Vehicle(trajectory, sensors)


def aircraft(duration_s: float = 180.0, heading: float = -2.4) -> Vehicle:
    """A fixed wing that is in flight from the start, in a wind, with banked turns."""
    trajectory = travel(
        duration_s,
        _sine(25.0, 3.0, period_s=47.0),
        _repeated(_turns((12, 16, 150), (40, 10, -70), (62, 18, 180), ease_s=3), 90.0, duration_s),
        heading=heading,
        slope=_sine(0.0, 0.08, period_s=70.0),
        current=(-3.0, 4.0, 0.0),
        lean="bank",
    )
    trajectory = swaying(trajectory, 0.6, shift=(0.0, 0.0, 0.04), angles=(0.03, 0.01, 0.01))
    sensors = Sensors(
        Imu(accel_vibration=1.0, gyro_vibration=0.02, **_MEMS),
        gnss=Gnss(std=0.3, wander_std=1.0, velocity_std=0.1),
    )
    return Vehicle(trajectory, sensors)


def walker(duration_s: float = 120.0, heading: float = 3.0) -> Vehicle:
    """A unit in the hand of someone who walks round a block, and pauses every minute."""
    walking = _repeated([(5, 0), (6.5, 1), (55, 1), (56.5, 0)], 60.0, duration_s)
    trajectory = travel(
        duration_s,
        [(time, 1.4 * share) for time, share in walking],
        _repeated(_turns((20, 3, 90), (34, 3, -45), (46, 3, 90)), 60.0, duration_s),
        heading=heading,
    )
    trajectory = swaying(trajectory, 1.8, (0.0, 0.0, 0.02), (0.0, 0.03, 0.0), walking)  # steps
    trajectory = swaying(trajectory, 0.9, (0.015, 0.015, 0.0), (0.04, 0.0, 0.06), walking)
    sensors = Sensors(Imu(**_MEMS), mag=Magnetometer(), gnss=Gnss(rate_hz=1.0, wander_std=1.2))
    return Vehicle(trajectory, sensors)


VEHICLES: dict[str, Callable[..., Vehicle]] = {
    vehicle.__name__: vehicle for vehicle in (car, rover, multicopter, boat, aircraft, walker)
}


def _turns(*turns: tuple[float, float, float], ease_s: float = 1.0) -> Knots:
    """The turn rate of turns that are given as (start, duration, degrees)."""
    knots: list[tuple[float, float]] = []
    for start, duration, degrees in turns:
        rate, end = math.radians(degrees) / (duration - ease_s), start + duration
        knots += [(start, 0.0), (start + ease_s, rate), (end - ease_s, rate), (end, 0.0)]
    return knots


def _repeated(knots: Knots, period_s: float, duration_s: float) -> Knots:
    laps = range(math.floor(duration_s / period_s) + 1)
    return [(lap * period_s + time, value) for lap in laps for time, value in knots]


def _sine(mean: float, amplitude: float, period_s: float) -> Curve:
    return lambda t: mean + amplitude * np.sin(2.0 * np.pi * t / period_s)
