"""A dry run on made-up samples, so that what loads at first use is loaded before real ones come."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from fusion_ros.core.kernel import COMPILED
from fusion_ros.core.samples import SET_POSE, Samples
from fusion_ros.fusion import Fusion
from fusion_ros.fusion.prediction import predict
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import IDENTITY, ZERO
from fusion_ros.logs.state import between, state_of
from fusion_ros.nodes.frame_tree import FrameTree
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.settings import Settings

_PARKED = {"az": STANDARD_GRAVITY, "qw": 1.0, "pressure": 1e5}  # by column; any other is zero


def rehearse(filter_name: str, settings: Settings | None = None) -> None:
    stamps = np.arange(1, 31) * 10**7
    parked = Samples.merge([
        Samples.imu(stamps, (0.0, 0.0, 0.0), (0.0, 0.0, STANDARD_GRAVITY)),
        Samples.mag(stamps[::5], (0.0, 2e-5, -4e-5)),
        Samples.fix(stamps[::10], (45.0, 10.0, 0.0)),
    ])  # fmt: skip
    fusion = Fusion(filter=filter_name)
    estimates = fusion.feed(parked)
    for it in fusion.settings.instances[1:]:  # each sensor's check is a kernel of its own
        fusion.feed(it.samples(stamps[-1], dict.fromkeys(it.type.columns, 0.0)))
    state, tree = state_of(tuple(estimates.rows[-1].tolist())), FrameTree()
    for stamp_ns in (0, 1):
        tree.add("odom", "base_link", between(state.in_map, state.in_odom), stamp_ns)
    tree.pose("base_link", "odom", 2)
    predict(estimates, int(stamps[-1]))
    estimates.linear_accel()
    fusion.pause()
    fusion.set_odom_pose()
    fusion.feed(Samples.pose(SET_POSE, 0, ZERO, IDENTITY))
    if COMPILED and settings and (settings.added or not settings.imu.enabled):
        _rehearse_own_sensors(filter_name, settings)


def _rehearse_own_sensors(filter_name: str, settings: Settings) -> None:
    """Only a robot that has further sensors, or no IMU, waits for their kernels to load."""
    stamps = np.arange(1, 31) * 2 * 10**7
    fusion = Fusion(replace(settings, state_file="", restore_pose=False), filter_name)
    parts = [
        it.samples(stamps, {name: _PARKED.get(name, 0.0) for name in it.type.columns})
        for it in settings.instances
        if it.type in BUILT_IN.values()
        and (it.type.inertial or it.type.rolling or not it.is_standard)
    ]
    fusion.feed(Samples.merge(parts))
