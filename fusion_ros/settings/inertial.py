"""Settings of the inertial filters: ESKF, EKF and UKF."""

from __future__ import annotations

from dataclasses import dataclass

from fusion_ros.core.setting import setting


@dataclass(frozen=True)
class InertialSettings:
    estimate_gravity: bool = setting(False, "Estimate gravity, starting from normal gravity.")
    estimate_latency: bool = setting(True, "Estimate how late the fixes are stamped.")
    learn_noise: bool = setting(True, "Learn the sensors' noise from the data.")
