"""The estimators, by name. Each is imported when it is first used."""

from __future__ import annotations

from fusion_ros.core.errors import FusionError
from fusion_ros.core.track import Estimator
from fusion_ros.settings import Settings

FILTERS = ("eskf", "ekf", "ukf", "complementary", "attitude_ekf", "simple_eskf")


def new_estimator(name: str, settings: Settings) -> Estimator:
    if name not in FILTERS:
        raise FusionError(f"Unknown filter {name!r}. Choose one of {', '.join(FILTERS)}.")
    if name == "complementary":
        from fusion_ros.estimators.complementary import Complementary

        return Complementary(settings)
    if name == "attitude_ekf":
        from fusion_ros.estimators.attitude_ekf import AttitudeEkf

        return AttitudeEkf(settings)
    from fusion_ros.navigation.estimator import InertialEstimator

    return InertialEstimator(settings, name)
