"""Geodesy against pyproj, and the magnetic field against the model's own package."""

import itertools
import sys
from datetime import datetime, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pygeomag import GeoMag
from pyproj import Transformer

from fusion_ros.core.errors import FusionError
from fusion_ros.geometry import earth, level, magnetic
from fusion_ros.geometry.conversions import matrix_from_quaternion

LATITUDES = (-90.0, -89.9999999, -33.9, 0.0, 47.0, 89.999, 90.0)
LONGITUDES = (-180.0, -179.9999999, -70.0, 0.0, 151.2, 180.0)
PLACES = np.array(list(itertools.product(LATITUDES, LONGITUDES, (-11e3, 0.0, 9e3, 2e7))))
ORIGINS = [(47.0, 8.0, 500.0), (90.0, 0.0, 0.0), (-90.0, 45.0, 2800.0), (-17.0, 180.0, -30.0)]
MICRON = {"atol": 1e-6, "rtol": 0.0}


def proj(lla, origin=None):
    steps = "+proj=pipeline +step +proj=cart +ellps=WGS84"
    if origin:
        steps += " +step +proj=topocentric +ellps=WGS84 +lat_0={} +lon_0={} +h_0={}".format(*origin)
    lat, lon, alt = np.transpose(lla)
    return np.transpose(Transformer.from_pipeline(steps).transform(lon, lat, alt))


def stamp_ns(year):
    return int(datetime(year, 7, 2, 12, tzinfo=timezone.utc).timestamp()) * 10**9


def test_ecef_agrees_with_pyproj_at_the_poles_and_the_date_line_too():
    ecef = proj(PLACES)
    assert_allclose(earth.ecef_from_lla(PLACES), ecef, **MICRON)
    assert_allclose(proj(earth.lla_from_ecef(ecef)), ecef, **MICRON)
    assert_allclose(earth.lla_from_ecef((0, 0, 6356752.314245))[::2], (90.0, 0.0), atol=1e-6)


@pytest.mark.parametrize("origin", ORIGINS)
def test_every_form_converts_to_every_other(origin):
    enu = proj(PLACES, origin)
    ned = np.column_stack([enu[:, 1], enu[:, 0], -enu[:, 2]])
    forms = {"lla": PLACES, "ecef": proj(PLACES), "enu": enu, "ned": ned}
    for target, source in itertools.permutations(forms, 2):
        convert = getattr(earth, f"{target}_from_{source}")
        extra = () if {target, source} in ({"lla", "ecef"}, {"enu", "ned"}) else (origin,)
        found = convert(forms[source], *extra)
        assert_allclose(convert(list(forms[source][70]), *extra), found[70], **MICRON)
        if target == "lla":  # longitude is not unique at a pole or on the date line
            assert_allclose(proj(found), forms["ecef"], **MICRON)
        else:
            assert_allclose(found, forms[target], **MICRON)


@given(st.floats(-90, 90), st.floats(-180, 180), st.tuples(*[st.floats(-3e5, 3e5)] * 3))
def test_the_kernel_finds_the_same_place_and_axes_far_from_any_origin(lat, lon, enu):
    origin = (lat, lon, 100.0)
    lla = earth.lla_from_enu(enu, origin)
    assert_allclose(proj(lla, origin), enu, **MICRON)
    origin_from_level, lat_rad, alt = level.level_frame(origin, enu)
    assert (np.degrees(lat_rad) - lla[0]) * 111e3 == pytest.approx(0.0, abs=1e-3)
    assert alt == pytest.approx(lla[2], abs=1e-2)
    expected = earth.enu_axes(origin) @ earth.enu_axes(lla).T
    known = slice(0, 3) if abs(lla[0]) < 89.999 else slice(2, 3)  # at a pole only up is defined
    found = matrix_from_quaternion(origin_from_level)
    assert_allclose(found[:, known], expected[:, known], atol=1e-8)


def test_normal_gravity_has_the_values_that_define_wgs84():
    assert level.normal_gravity(0.0, 0.0) == pytest.approx(9.7803253359, abs=1e-9)
    assert level.normal_gravity(np.pi / 2, 0.0) == pytest.approx(9.8321849378, abs=1e-9)
    fall = level.normal_gravity(0.8, 0.0) - level.normal_gravity(0.8, 1000.0)
    assert fall == pytest.approx(3.086e-3, rel=0.005)


def test_nan_passes_through_and_a_wrong_shape_is_named():
    assert np.isnan(earth.lla_from_enu([(np.nan, 0, 0)], ORIGINS[0])).all()
    with pytest.raises(FusionError, match=r"lla must have shape \(3,\)"):
        earth.enu_from_lla((47.0, 8.0), ORIGINS[0])


@pytest.mark.parametrize(
    ("year", "file"), [(2012, "2010"), (2017, "2015v2"), (2024, "2020"), (2026, "2025")]
)
def test_the_field_comes_from_the_model_of_its_date(year, file):
    expected = GeoMag(f"wmm/WMM_{file}.COF").calculate(44.0, -71.0, 2.0, year + 0.5)
    field = magnetic.earth_field((44.0, -71.0, 2000.0), stamp_ns(year))
    assert np.degrees(magnetic.declination(field)) == pytest.approx(expected.d, abs=1e-3)
    assert np.degrees(magnetic.dip(field)) == pytest.approx(expected.i, abs=1e-3)
    assert np.linalg.norm(field) == pytest.approx(expected.f * 1e-9, rel=1e-4)
    assert field[0] < 0 < field[1] and field[2] < 0  # New England: west of north, and down


def test_a_stamp_that_is_no_date_takes_the_newest_epoch():
    model = GeoMag()
    expected = model.calculate(47.0, 8.0, 0.0, model.life_span[0])
    assert magnetic.earth_field((47, 8, 0), 12 * 10**9)[0] == pytest.approx(expected.y * 1e-9)


@given(
    st.sampled_from([-90.0, 90.0]) | st.floats(-90, 90),
    st.floats(-1e6, 1e6),
    st.floats(),
    st.integers(-(2**63), 2**63) | st.integers(1995, 2105).map(stamp_ns),
)
def test_any_place_and_date_has_a_field_of_earthly_strength(lat, lon, alt, stamp):
    assert 10e-6 < np.linalg.norm(magnetic.earth_field((lat, lon, alt), stamp)) < 70e-6


def test_there_is_no_field_without_a_place_or_without_the_package(monkeypatch):
    assert magnetic.earth_field((np.nan, 0, 0), 0) is None
    assert magnetic.earth_field((91, 0, 0), 0) is None
    magnetic._model.cache_clear()
    monkeypatch.setitem(sys.modules, "pygeomag", None)
    assert magnetic.earth_field((47, 8, 0), 0) is None
