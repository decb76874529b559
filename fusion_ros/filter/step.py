"""What the models are given at each step of the filter."""

from __future__ import annotations

from dataclasses import dataclass

from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import ACCELEROMETER, BOTH
from fusion_ros.filter.buffer import Past
from fusion_ros.filter.frame import LocalFrame
from fusion_ros.filter.odometer import Odometer
from fusion_ros.filter.statistics import ImuStatistics
from fusion_ros.geometry.spatial import IDENTITY, ZERO, Vector


@dataclass
class Step:
    """The run of IMU samples that has just been integrated."""

    time: float
    dt: float
    buffer: Array
    calibration: Array  # the state whose biases and scales its samples were corrected with
    frame: LocalFrame
    imu: ImuStatistics
    odometer: Odometer
    base_lever: Vector  # from the IMU to base_link
    field: Array | None  # the latest FIELD row
    imu_missing: bool  # the wheels stand in for the gyro, or for some of its axes
    searching: bool  # several headings are being tried
    unaccelerated: bool  # at rest or in a straight cruise, where fixes say nothing of the heading
    lacks: int = 0  # what there is none of, as in an IMU row
    speed: float = 0.0  # by the leader, for what all hypotheses must decide alike

    @property
    def has_accelerometer(self) -> bool:
        return self.lacks < ACCELEROMETER

    @property
    def has_gyro(self) -> bool:
        return self.lacks < BOTH

    @property
    def present(self) -> Past:
        """The end of the step, with its mean readings."""
        return Past(0.0, IDENTITY, ZERO, ZERO, self.imu.rate, self.imu.force)
