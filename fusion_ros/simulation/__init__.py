"""Simulated vehicles and sensors, with exact truth. It shares no equations with the filters.

    from fusion_ros.simulation import Gnss, Imu, Sensors, car, simulate, travel

    run = simulate(*car(120.0))  # a ready vehicle is a trajectory and its sensors

    # Rest for 5 s, speed up to 3 m/s, turn left, and lose the fixes for 10 s.
    trajectory = travel(
        60.0,
        speed=[(5, 0.0), (8, 3.0)],
        turn_rate=[(20, 0.0), (21, 0.2), (28, 0.2), (29, 0.0)],
        heading=1.0,
    )
    sensors = Sensors(Imu(gyro_bias=(0.01, 0.0, 0.0)), gnss=Gnss(std=0.5, outages=((40, 50),)))
    run = simulate(trajectory, sensors, seed=1)

    run.samples       # core `Samples` in order of arrival; `run.arrival_ns` says when
    run.settings      # the sensors, their mounting and the datum, as settings by dotted name
    truth = run.truth.at(run.samples.stamp_ns)
    truth.position    # of base_link, in the ENU of `run.origin`; also .lla .velocity .quaternion

    for samples in run.pieces(10.0):  # the same samples, with flat memory
        ...

Times are seconds from the start, and angles are radians. The Earth is curved, turns, and has normal
gravity. An IMU sample describes the interval that ends at its stamp.
"""

from fusion_ros.simulation.aids import Barometer, DepthSensor, Orientation, Pose, Twist
from fusion_ros.simulation.run import Run, Sensors, simulate
from fusion_ros.simulation.sensors import (
    DualAntenna,
    ExternalOdometry,
    Gnss,
    Imu,
    Magnetometer,
    Wheels,
)
from fusion_ros.simulation.trajectories import (
    Trajectory,
    parked,
    spin,
    steady_turn,
    swaying,
    travel,
    tumble,
)
from fusion_ros.simulation.truth import State, Truth
from fusion_ros.simulation.vehicles import (
    VEHICLES,
    Vehicle,
    aircraft,
    boat,
    car,
    multicopter,
    rover,
    walker,
)

__all__ = [
    "VEHICLES",
    "Barometer",
    "DepthSensor",
    "DualAntenna",
    "ExternalOdometry",
    "Gnss",
    "Imu",
    "Magnetometer",
    "Orientation",
    "Pose",
    "Run",
    "Sensors",
    "State",
    "Trajectory",
    "Truth",
    "Twist",
    "Vehicle",
    "Wheels",
    "aircraft",
    "boat",
    "car",
    "multicopter",
    "parked",
    "rover",
    "simulate",
    "spin",
    "steady_turn",
    "swaying",
    "travel",
    "tumble",
    "walker",
]
