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
    return _navigation(name, settings)


def _navigation(name: str, settings: Settings) -> Estimator:
    from fusion_ros.filter.estimator import METHODS, NavigationEstimator
    from fusion_ros.filter.hypothesis import Design
    from fusion_ros.filter.model import Source
    from fusion_ros.filter.options import Options
    from fusion_ros.models import (
        body_velocity,
        external,
        gnss,
        gravity,
        heading,
        mag,
        rest,
        set_pose,
        sideslip,
        trim,
        velocity,
        wheel,
    )

    imu, own, s = settings.imu, settings.inertial, settings
    options = Options(
        settings.platform == "wheeled",
        *(own.estimate_gravity, own.estimate_latency, own.learn_noise),
        *(imu.gyro_noise, imu.accel_noise, imu.gyro_bias_walk, imu.accel_bias_walk),
    )
    six, pose = (2, 3, 4, 5, 6, 7), (2, 3, 4, 5, 6, 7, 12, 13, 14, 15, 16, 17, 18, 19)
    ext = external.ExternalPoseModel if s.external.mode == "pose" else external.ExternalMotionModel
    sources = [
        Source("set_pose", set_pose.SetPoseModel, 7, pose),
        Source("heading", heading.HeadingModel, 4, (2, 16)),
        Source("mag", mag.MagModel, 1, six),
        Source("gnss", gnss.GnssModel, 2, six, s.gnss),
        Source("velocity", velocity.VelocityModel, 3, six),
        Source("external", ext, 6, pose),
        Source("wheel", wheel.WheelModel, 5, six),
    ]
    return NavigationEstimator(
        Design(
            METHODS[name],
            options,
            sources,
            (
                sideslip.NoSideslip,
                body_velocity.BodyVelocityPrior,
                rest.Rest,
                gravity.Gravity,
                trim.TrimmedGyro,
            ),
        )
    )
