"""The settings that the navigation filter reads."""

from __future__ import annotations

from typing import NamedTuple


class Options(NamedTuple):
    wheeled: bool
    estimate_gravity: bool
    estimate_latency: bool
    learn_noise: bool
    # Densities, as the IMU's settings give them.
    gyro_noise: float
    accel_noise: float
    gyro_bias_walk: float
    accel_bias_walk: float
