"""The services that have robot_localization's own types, where those are installed."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any

from geometry_msgs.msg import Point
from rclpy.node import Node

from fusion_ros.core.errors import FusionError
from fusion_ros.fusion import Fusion

Callback = Callable[[Any, Any], None]  # reads a request, and fills in its response

TYPES = {
    "fromLL": "FromLL",
    "fromLLArray": "FromLLArray",
    "toLL": "ToLL",
    "datum": "SetDatum",
    "set_pose": "SetPose",
    "toggle": "ToggleFilterProcessing",
}
# These services can't say that they failed, and Nav2 takes any answer for a goal. Zeros are a place
# to drive to. NaN passes a costmap's test of its bounds, and a huge positive number overflows the
# cast to a cell. A huge negative one fails that test before any arithmetic.
NOWHERE = (-1e9, -1e9, 0.0)
EARTH_M = 2e7  # no two places are further apart


def serve(node: Node, callbacks: Mapping[str, Callback]) -> None:
    try:
        from robot_localization import srv
    except ImportError:
        node.get_logger().info(f"For the services {', '.join(TYPES)}, install robot_localization.")
        return
    for name, callback in callbacks.items():
        if service_type := getattr(srv, TYPES[name], None):  # older releases lack FromLLArray
            node.create_service(service_type, name, functools.partial(_respond, callback))


def _respond(callback: Callback, request: Any, response: Any) -> Any:
    callback(request, response)
    return response


class GeoServices:
    """`altitude` gives the robot's own, or None while that is not known."""

    def __init__(self, logger: Any, fusion: Fusion, altitude: Callable[[], float | None]) -> None:
        self._fusion, self._altitude, self._logger = fusion, altitude, logger
        self.callbacks: dict[str, Callback] = {
            "fromLL": self._from_ll,
            "fromLLArray": self._from_ll_array,
            "toLL": self._to_ll,
            "datum": self._set_datum,
        }

    def _from_ll(self, request: Any, response: Any) -> None:
        (response.map_point,) = self._in_map([request.ll_point])

    def _from_ll_array(self, request: Any, response: Any) -> None:
        response.map_points = self._in_map(request.ll_points)

    def _in_map(self, places: list[Any]) -> list[Point]:
        own_altitude = self._altitude() or (self._fusion.datum or NOWHERE)[2]
        points, cause = [], None
        for place in places:
            # The vertical leans away from the datum's, so a wrong altitude would shift it sideways.
            is_given = place.altitude != 0.0 and not math.isnan(place.altitude)
            lla = place.latitude, place.longitude, place.altitude if is_given else own_altitude
            try:
                if not (abs(lla[0]) <= 90.0 and abs(lla[1]) <= 360.0 and abs(lla[2]) < EARTH_M):
                    raise FusionError(f"Latitude, longitude and altitude {lla} are no place.")
                x, y, z = self._fusion.map_from_lla(lla).tolist()
            except FusionError as error:
                (x, y, z), cause = NOWHERE, error
            points.append(Point(x=x, y=y, z=z))
        if cause:
            self._logger.error(f"fromLL answers {NOWHERE}, which is off every map. {cause}")
        return points

    def _to_ll(self, request: Any, response: Any) -> None:
        given, place = request.map_point, response.ll_point
        xyz = given.x, given.y, given.z
        try:
            if not math.hypot(*xyz) < EARTH_M:
                raise FusionError(f"The point {xyz} is not on Earth.")
            lla = self._fusion.lla_from_map(xyz).tolist()
        except FusionError as error:
            self._logger.error(f"toLL answers {NOWHERE}, which is no place. {error}")
            lla = NOWHERE
        place.latitude, place.longitude, place.altitude = lla

    def _set_datum(self, request: Any, _: Any) -> None:
        place, turn = request.geo_pose.position, request.geo_pose.orientation
        try:
            self._fusion.set_datum((place.latitude, place.longitude, place.altitude))
        except FusionError as error:
            self._logger.error(f"The datum stays as it was. {error}")
            return
        if abs(turn.z) > 1e-6:
            self._logger.warning("The datum's heading is not used: `map` is always east-north-up.")
