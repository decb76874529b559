"""The Earth's magnetic field, from the World Magnetic Model in the pygeomag package."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fusion_ros.core.arrays import Array
from fusion_ros.geometry.shapes import vectors

_YEAR_NS = 365.2425 * 86400e9
_MODEL_SPAN_YEARS = 5
_FIRST_MODEL_YEAR = 2010
# A stamp outside these years counts from a boot or from the start of a simulation.
_DATES = (2000.0, 2100.0)
_ALTITUDES_KM = (-1.0, 850.0)


def earth_field(lla: ArrayLike, stamp_ns: int) -> Array | None:
    """The field in ENU, in tesla; None without pygeomag, or if `lla` is no place.

    A date that no model covers takes the nearest one that is covered. A stamp that is no date
    takes the newest model's epoch.
    """
    lat, lon, alt = map(float, vectors(lla, "lla"))
    if not (abs(lat) <= 90.0 and math.isfinite(lon)):
        return None
    try:
        newest = _model(None).life_span[0]
    except ImportError:
        return None
    year = 1970.0 + stamp_ns / _YEAR_NS
    if not _DATES[0] <= year <= _DATES[1]:
        year = newest
    year = min(max(year, _FIRST_MODEL_YEAR), newest + _MODEL_SPAN_YEARS)
    model = _model(None if year >= newest else int(year - year % _MODEL_SPAN_YEARS))
    alt_km = float(np.clip(np.nan_to_num(alt) / 1000.0, *_ALTITUDES_KM))
    field = model.calculate(glat=lat, glon=math.remainder(lon, 360.0), alt=alt_km, time=year)
    return 1e-9 * np.array([field.y, field.x, -field.z])


def declination(field_enu: ArrayLike) -> Array:
    """The angle from true north to magnetic north, positive east."""
    field = vectors(field_enu, "field_enu")
    return np.arctan2(field[..., 0], field[..., 1])


def dip(field_enu: ArrayLike) -> Array:
    """The angle of the field below the horizon."""
    field = vectors(field_enu, "field_enu")
    return np.arctan2(-field[..., 2], np.hypot(field[..., 0], field[..., 1]))


@functools.cache
def _model(epoch: int | None) -> Any:
    from pygeomag import GeoMag

    return GeoMag(base_year=epoch)
