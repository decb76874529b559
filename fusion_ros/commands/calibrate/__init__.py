"""`fusion-ros calibrate`: a magnetometer's hard and soft iron, or an IMU's noise."""

from fusion_ros.commands.calibrate.command import add_arguments, run

__all__ = ["add_arguments", "run"]
