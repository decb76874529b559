"""The estimators, by name. Each is imported when it is first used."""

from __future__ import annotations

from fusion_ros.core.errors import FusionError
from fusion_ros.core.track import Estimator
from fusion_ros.filter.memory import Memory
from fusion_ros.filter.model import Source
from fusion_ros.filter.options import Options
from fusion_ros.sensors import registry
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings

FILTERS = ("eskf", "ekf", "ukf", "complementary", "attitude_ekf", "simple_eskf")


def new_estimator(name: str, settings: Settings, memory: Memory | None = None) -> Estimator:
    if name not in FILTERS:
        raise FusionError(f"Unknown filter {name!r}. Choose one of {', '.join(FILTERS)}.")
    if name == "complementary":
        from fusion_ros.estimators.complementary import Complementary

        return Complementary(settings)
    if name == "attitude_ekf":
        from fusion_ros.estimators.attitude_ekf import AttitudeEkf

        return AttitudeEkf(settings)
    from fusion_ros.filter.estimator import METHODS, NavigationEstimator
    from fusion_ros.filter.hypothesis import Design

    imu, own = settings.imu, settings.inertial
    options = Options(
        settings.platform == "wheeled",
        *(own.estimate_gravity, own.estimate_latency, own.learn_noise),
        *(imu.gyro_noise, imu.accel_noise, imu.gyro_bias_walk, imu.accel_bias_walk),
    )
    sources = [_source(it) for it in settings.instances if not it.type.inertial]
    sources.sort(key=lambda source: source.model.gates[0].quantity)
    design = Design(METHODS[name], options, sources, registry.CONSTRAINTS, memory or {})
    return NavigationEstimator(design)


def _source(it: Instance) -> Source:
    return Source(
        it.name,
        it.type.model_for(it.settings),
        it.kind,
        tuple(it.type.places),
        it.settings,
        tuple(
            row for row, quantity in enumerate(it.type.quantities) if quantity not in it.quantities
        ),
        it.owner.name if it.owner else "",
        registry.plugin_title(it.type_name),
    )
