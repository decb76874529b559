"""`fromLL`, `toLL` and `datum`, with robot_localization's own types, where those are installed."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

from rclpy.node import Node

from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.fusion import Fusion

_NOWHERE = (math.nan, math.nan, math.nan)  # zeros would send a robot to the origin


class GeoServices:
    """`altitude` gives the robot's own, or None while that is not known."""

    def __init__(self, node: Node, fusion: Fusion, altitude: Callable[[], float | None]) -> None:
        self._fusion, self._altitude, self._logger = fusion, altitude, node.get_logger()
        try:
            from robot_localization.srv import FromLL, SetDatum, ToLL
        except ImportError:
            self._logger.info(
                "For the services fromLL, toLL and datum, install robot_localization."
            )
            return
        node.create_service(FromLL, "fromLL", self._from_ll)
        node.create_service(ToLL, "toLL", self._to_ll)
        node.create_service(SetDatum, "datum", self._set_datum)

    def _from_ll(self, request: Any, response: Any) -> Any:
        given, point = request.ll_point, response.map_point
        altitude = given.altitude
        # The vertical leans away from the datum's, so a wrong altitude would shift it sideways.
        if altitude == 0.0 or math.isnan(altitude):
            altitude = self._altitude() or (self._fusion.datum or _NOWHERE)[2]
        lla = given.latitude, given.longitude, altitude
        point.x, point.y, point.z = self._converted("fromLL", self._map_from_lla, lla)
        return response

    def _map_from_lla(self, lla: Sequence[float]) -> Array:
        if not (abs(lla[0]) <= 90.0 and abs(lla[1]) <= 360.0):
            raise FusionError(f"Latitude {lla[0]} and longitude {lla[1]} are no place on Earth.")
        return self._fusion.map_from_lla(lla)

    def _to_ll(self, request: Any, response: Any) -> Any:
        given, point = request.map_point, response.ll_point
        lla = self._converted("toLL", self._fusion.lla_from_map, (given.x, given.y, given.z))
        point.latitude, point.longitude, point.altitude = lla
        return response

    def _converted(self, service: str, convert: Callable, point: Sequence[float]) -> list[float]:
        try:
            return [float(value) for value in convert(point)]
        except FusionError as error:
            self._logger.error(f"{service} answers NaN. {error}")
            return list(_NOWHERE)

    def _set_datum(self, request: Any, response: Any) -> Any:
        place, turn = request.geo_pose.position, request.geo_pose.orientation
        try:
            self._fusion.set_datum((place.latitude, place.longitude, place.altitude))
        except FusionError as error:
            self._logger.error(f"The datum stays as it was. {error}")
            return response
        if abs(turn.z) > 1e-6:
            self._logger.warning("The datum's heading is not used: `map` is always east-north-up.")
        return response
