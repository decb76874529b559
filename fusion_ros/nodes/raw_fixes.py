"""The receivers' own fixes in `map`: as points for RViz, and as base_link's Odometry."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped
from nav_msgs.msg import Odometry
from rclpy.node import Node

from fusion_ros.core.arrays import Array
from fusion_ros.core.samples import KIND, STATUS, STD, VECTOR, Samples
from fusion_ros.fusion import Estimates, Fusion
from fusion_ros.geometry.spatial import IDENTITY, ZERO, quaternion_at, rotate
from fusion_ros.logs import packing
from fusion_ros.logs.state import UNKNOWN_COV, UNKNOWN_VARIANCE, Frames
from fusion_ros.nodes.sources import Source, extra_publisher, free_name
from fusion_ros.sensors.common import accuracy

_NO_FIX = -1
_NO_TWIST = packing.twist(ZERO, ZERO, packing.covariance(UNKNOWN_COV, UNKNOWN_COV))


class RawFixes:
    def __init__(self, node: Node, sources: Mapping[int, Source], fusion: Fusion) -> None:
        self._sources, self._fusion, self._frames = sources, fusion, Frames.of(fusion.settings)
        name = free_name(node, sources, "gps/fix_point")
        self._points = node.create_publisher(PointStamped, name, 100)
        self._odometry = extra_publisher(node, sources, Odometry, "odometry/gps")

    def publish(self, fixes: list[Samples], newest: Estimates | None) -> None:
        """Each that names a place, whether or not the filter took it."""
        datum, odometry = self._fusion.datum, self._odometry
        if odometry and not (newest and odometry.get_subscription_count()):
            odometry = None
        if datum is None or not (odometry or self._points.get_subscription_count()):
            return
        for fix in fixes:
            row = fix.rows[0]
            lat, lon, alt = row[VECTOR : VECTOR + 3].tolist()
            is_place = abs(lat) <= 90.0 and abs(lon) <= 360.0 and (lat, lon) != (0.0, 0.0)
            if not is_place or row[STATUS] == _NO_FIX:
                continue
            point = self._fusion.map_from_lla((lat, lon, alt if math.isfinite(alt) else datum[2]))
            time = packing.stamp(int(fix.stamp_ns[0]))
            self._points.publish(packing.point(time, self._frames.map, point.tolist()))
            if odometry and newest:
                odometry.publish(self._of_base_link(time, row, point, newest))

    def _of_base_link(self, time: bytes, row: Array, antenna: Array, newest: Estimates) -> bytes:
        kind = int(row[KIND])
        lever = rotate(quaternion_at(newest.quaternion[-1], 0), self._fusion.position_of(kind))
        x, y, z = (antenna - lever).tolist()
        pose = packing.Pose((x, y, 0.0 if self._fusion.settings.two_d_mode else z), IDENTITY)

        own: Any = self._sources[kind].sensor.settings
        fallback = np.multiply(getattr(own, "fallback_std", math.inf), (1.0, 1.0, 2.0))
        east, north, up = (accuracy(row[STD : STD + 3], fallback) ** 2).clip(max=UNKNOWN_VARIANCE)
        up = up if math.isfinite(row[VECTOR + 2]) else UNKNOWN_VARIANCE
        covariance = packing.covariance((east, 0.0, 0.0, north, 0.0, up), UNKNOWN_COV)
        world, _, base_link = self._frames
        return packing.odometry(time, world, base_link, pose, covariance, _NO_TWIST)
