"""The simulated drive of the demo."""

from __future__ import annotations

from dataclasses import replace

from fusion_ros.geometry.magnetic import earth_field
from fusion_ros.simulation import Magnetometer, Run, car, simulate
from fusion_ros.simulation.run import ORIGIN, START_NS

DURATION_S = 100.0
IMU_HZ = 100.0
OUTAGE_S = (60.0, 80.0)


def demo_drive() -> Run:
    """A car in town, which loses its fixes in a tunnel. It is the same every time."""
    trajectory, sensors = car(DURATION_S, tunnel=OUTAGE_S)
    sensors = replace(sensors, imu=sensors.imu and replace(sensors.imu, rate_hz=IMU_HZ))
    if earth_field(ORIGIN, START_NS) is None:  # the filter then knows no declination either
        sensors = replace(sensors, mag=Magnetometer(field=(0.0, 21e-6, -43e-6)))
    return simulate(trajectory, sensors)
