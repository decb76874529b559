"""The receivers' own fixes as points in `map`, since RViz can't show a NavSatFix."""

from __future__ import annotations

import math

from rclpy.publisher import Publisher

from fusion_ros.core.samples import STATUS, VECTOR, Samples
from fusion_ros.fusion import Fusion
from fusion_ros.logs import packing

_NO_FIX = -1


class RawFixes:
    def __init__(self, publisher: Publisher, fusion: Fusion, map_frame: str) -> None:
        self._publisher, self._fusion, self._frame = publisher, fusion, map_frame

    def publish(self, fixes: list[Samples]) -> None:
        """Each that names a place, whether or not the filter took it."""
        datum = self._fusion.datum
        if datum is None or not self._publisher.get_subscription_count():
            return
        for fix in fixes:
            lat, lon, alt = fix.rows[0, VECTOR : VECTOR + 3].tolist()
            is_place = abs(lat) <= 90.0 and abs(lon) <= 360.0 and (lat, lon) != (0.0, 0.0)
            if is_place and fix.rows[0, STATUS] != _NO_FIX:
                point = self._fusion.map_from_lla(
                    (lat, lon, alt if math.isfinite(alt) else datum[2])
                )
                time = packing.stamp(int(fix.stamp_ns[0]))
                self._publisher.publish(packing.point(time, self._frame, point.tolist()))
