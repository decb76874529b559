"""`accel/filtered`: the acceleration without gravity, in base_link's axes."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from geometry_msgs.msg import AccelWithCovarianceStamped
from rclpy.node import Node

from fusion_ros.geometry.spatial import ZERO, Vector, add, cross, scale, subtract
from fusion_ros.logs import packing
from fusion_ros.logs.packing import Floats
from fusion_ros.logs.state import UNKNOWN_COV, Frames, State
from fusion_ros.nodes.sources import Source, extra_publisher
from fusion_ros.settings import Settings

LONGEST_STEP_S = 2.0  # over which a difference still stands for a derivative


class Acceleration:
    def __init__(self, node: Node, sources: Mapping[int, Source], settings: Settings) -> None:
        self._publisher = extra_publisher(
            node, sources, AccelWithCovarianceStamped, "accel/filtered"
        )
        self._frame = Frames.of(settings).base_link
        self._axes = (1, 1, 0, 0, 0, 1) if settings.two_d_mode else (1,) * 6
        self._before: tuple[int, State] | None = None

    @property
    def is_wanted(self) -> bool:
        return bool(self._publisher and self._publisher.get_subscription_count())

    def publish(
        self, stamp_ns: int, state: State, measured: tuple[Floats, Floats] | None, rate_cov: Floats
    ) -> None:
        """`measured` is the accelerometer's, with its covariance. The rest is by differences."""
        before_ns, before = self._before or (stamp_ns, state)
        self._before, dt = (stamp_ns, state), (stamp_ns - before_ns) / 1e9
        angular: tuple[Floats, Floats] = ZERO, UNKNOWN_COV
        linear = angular
        if 0.0 < dt < LONGEST_STEP_S:
            angular = _slope(before.rate, state.rate, rate_cov, dt)
            slope, cov = _slope(
                before.velocity_body, state.velocity_body, state.velocity_cov_body, dt
            )
            linear = add(slope, cross(state.rate, state.velocity_body)), cov
        linear = measured or linear
        values = np.multiply([*linear[0], *angular[0]], self._axes).tolist()
        covariance = packing.covariance(linear[1], angular[1])
        time = packing.stamp(stamp_ns)
        if self._publisher:
            self._publisher.publish(
                packing.accel(time, self._frame, values[:3], values[3:], covariance)
            )


def _slope(before: Vector, after: Vector, cov: Floats, dt: float) -> tuple[Vector, Floats]:
    return scale(subtract(after, before), 1.0 / dt), [2.0 * it / dt**2 for it in cov]
