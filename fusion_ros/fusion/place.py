"""The origin that the estimator works from, the datum of `map`, and the Earth's field there."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import inline
from fusion_ros.core.record import block
from fusion_ros.core.samples import AZIMUTH_ONLY, FIELD, STATUS, VECTOR, Samples
from fusion_ros.geometry.level import ECCENTRICITY_SQUARED, SEMI_MAJOR_AXIS_M, ecef_from_level
from fusion_ros.geometry.magnetic import earth_field
from fusion_ros.geometry.spatial import (
    IDENTITY,
    ZERO,
    Quaternion,
    Vector,
    conjugate,
    length,
    multiply,
    quaternion_at,
    subtract,
    unrotate,
    vector_at,
)

FIELD_REACH_M = 20e3  # declination changes by about 0.1° over this
FIELD_EVERY_S = 60.0  # so that wild fixes can't keep the model busy
TYPICAL_FIELD_T = 50e-6


class Place:
    """What the kernels know of the place."""

    known: bool = False
    origin_ecef: Array = block(3)
    ecef_from_origin: Array = block(4)
    altitude: float = 0.0  # of the origin
    position: Array = block(3)  # of the last fix
    has_mag: bool = False
    field_position: Array = block(3)  # where and when the field was last looked up
    field_time: float = 0.0
    field_due: bool = False


@inline
def _ecef(lla: Vector) -> Vector:
    lat, lon = math.radians(lla[0]), math.radians(lla[1])
    normal = SEMI_MAJOR_AXIS_M / math.sqrt(1.0 - ECCENTRICITY_SQUARED * math.sin(lat) ** 2)
    from_axis = (normal + lla[2]) * math.cos(lat)
    height = (normal * (1.0 - ECCENTRICITY_SQUARED) + lla[2]) * math.sin(lat)
    return from_axis * math.cos(lon), from_axis * math.sin(lon), height


@inline
def locate(place: Place, lla: Vector) -> Vector:
    """A point in the origin's ENU."""
    offset = subtract(_ecef(lla), vector_at(place.origin_ecef, 0))
    return unrotate(quaternion_at(place.ecef_from_origin, 0), offset)


@inline
def has_left_the_field(place: Place, position: Vector, time: float) -> bool:
    far = length(subtract(position, vector_at(place.field_position, 0))) > FIELD_REACH_M
    return far and place.has_mag and time - place.field_time > FIELD_EVERY_S


def _axes(lla: Vector) -> Quaternion:
    return ecef_from_level(math.radians(lla[0]), math.radians(lla[1]))


def settle(place: Place, origin: Vector) -> None:
    place.known, place.altitude = True, origin[2]
    place.origin_ecef = np.array(_ecef(origin)).tolist()
    place.ecef_from_origin = np.array(_axes(origin)).tolist()


def origin_in_map(origin: Vector | None, datum: Vector | None) -> tuple[Vector, Quaternion]:
    """The pose of the origin's ENU frame in the datum's."""
    if origin is None or datum is None or origin == datum:
        return ZERO, IDENTITY
    position = unrotate(_axes(datum), subtract(_ecef(origin), _ecef(datum)))
    return position, multiply(conjugate(_axes(datum)), _axes(origin))


def field_row(lla: Array | None, stamp_ns: int, declination: tuple[float, ...]) -> Array | None:
    """A FIELD row from the model, turned to a set declination; None if there is neither."""
    field = None if lla is None else earth_field(lla, stamp_ns)
    status = AZIMUTH_ONLY if field is None else 0.0
    if declination:
        east, north, up = (0.0, TYPICAL_FIELD_T, 0.0) if field is None else field
        level = math.hypot(east, north)
        field = np.array([level * math.sin(declination[0]), level * math.cos(declination[0]), up])
    if field is None:
        return None
    return Samples.of(FIELD, 0, {(VECTOR, 3): field, (STATUS, 1): status}).rows
