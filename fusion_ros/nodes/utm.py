"""The frame `utm`: the grid of the datum's zone, as a static link to `map`."""

from __future__ import annotations

import math

from rclpy.node import Node

from fusion_ros.geometry.spatial import IDENTITY, ZERO, Vector, about_up
from fusion_ros.logs.packing import Pose
from fusion_ros.logs.state import Frames, between
from fusion_ros.nodes.tf import TfSender
from fusion_ros.settings import Settings

FRAME = "utm"


def epsg_of(lat: float, lon: float) -> int:
    """The code of a place's standard zone; near the poles, of the polar stereographic grid."""
    lon = (lon + 180.0) % 360.0 - 180.0
    zone = int((lon + 180.0) // 6.0) + 1
    if not -80.0 <= lat < 84.0:
        zone = 61
    elif 56.0 <= lat < 64.0 and 3.0 <= lon < 12.0:  # Norway
        zone = 32
    elif lat >= 72.0 and 0.0 <= lon < 42.0:  # Svalbard
        zone = 31 + 2 * int((lon + 3.0) // 12.0)
    return (32600 if lat >= 0.0 else 32700) + zone


class UtmFrame:
    def __init__(self, node: Node, settings: Settings) -> None:
        import pyproj  # slow to load, so only for those who ask

        self._pyproj, self._node, self._settings = pyproj, node, settings
        self._sender = TfSender(node, static=True)
        self._datum: Vector | None = None

    def follow(self, datum: Vector | None) -> None:
        """Send the link, if the datum is new."""
        if datum is None or datum == self._datum:
            return
        self._datum, (lat, lon, alt) = datum, datum
        code = epsg_of(lat, lon)
        grid = self._pyproj.Proj(f"EPSG:{code}")
        # True north leans from the grid's by the convergence of the meridians.
        convergence = math.radians(grid.get_factors(lon, lat).meridian_convergence)
        east, north = grid(lon, lat)
        in_utm = Pose(
            (east, north, 0.0 if self._settings.two_d_mode else alt), about_up(convergence)
        )
        world = Frames.of(self._settings).map
        link = world, FRAME, between(Pose(ZERO, IDENTITY), in_utm)
        if self._settings.utm_as_parent:
            link = FRAME, world, in_utm
        self._sender.send(self._node.get_clock().now().nanoseconds, [link])
        self._node.get_logger().info(f"The frame {FRAME} is {grid.crs.name}, EPSG:{code}.")
