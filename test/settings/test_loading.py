"""Settings: their definitions, what is accepted, and what is said of the rest."""

import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fusion_ros import FusionError, Settings
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.settings import definitions, load_settings, values_of

CHECKOUT = Path(__file__).parents[2]


def test_the_defaults_obey_their_own_rules():
    assert load_settings(values_of(Settings())) == Settings()
    for name, definition in definitions().items():
        assert definition.rule.help.endswith("."), name


def test_dotted_and_nested_names_are_the_same():
    dotted = load_settings({"imu.position": [1, 2, 3], "gnss.fallback_std": 4})
    assert dotted == load_settings({"imu": {"position": (1, 2, 3)}, "gnss": {"fallback_std": 4.0}})
    assert dotted.imu.position == (1.0, 2.0, 3.0)
    on_top = load_settings({"imu.position": None, "use_mag": False}, base=dotted)
    assert (on_top.imu.position, on_top.use_mag, on_top.gnss.fallback_std) == ((), False, 4.0)


@pytest.mark.parametrize(
    ("name", "given", "taken"),
    [
        ("frequency", 30, 30.0),
        ("frequency", np.float32(2.5), 2.5),
        ("mag.scale", "1e-6", (1e-6,)),
        ("imu.gyro_scale", -1, (-1.0,)),
        ("imu.accel_scale", np.array([1, -1, -1]), (1.0, -1.0, -1.0)),
        ("imu.accel_scale", np.array(2.0), (2.0,)),
        ("datum", [], ()),
    ],
)
def test_numbers_are_taken_as_people_write_them(name, given, taken):
    value = values_of(load_settings({name: given}))[name]
    assert value == taken and type(value) is type(taken)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("imu0_config", [True], "fusion-ros migrate"),
        ("imu_topic", "/imu", "remapping"),
        ("use_magg", True, "Did you mean `use_mag`"),
        ("rotation_rpy", [0, 0, 0], "Did you mean `imu.rotation_rpy`"),
        ("position", [0, 0, 0], "`imu.position` or `gnss.position`"),
        ("wheel", 1, "group of settings: wheel.time_offset"),
        ("history", 11, "from 0 to 10 s, not 11"),
        ("history", float("nan"), "a finite number"),
        ("history", True, "a number"),
        ("history", "soon", "a number, not 'soon'"),
        pytest.param("history", 10**5000, "a huge number", id="huge"),
        ("use_mag", 1, "true or false"),
        ("platform", "Wheeled", "one of any, wheeled"),
        ("imu.position", [1, 2], "a list of 3 numbers"),
        ("imu.rotation_rpy", [90, 0, 0], "from -6.3 to 6.3 rad"),
        ("imu.gyro_scale", [1, 0, 1], "other than zero"),
        ("datum", [8, 200, 0], "a longitude within ±180°"),
        ("odom_frame", "/map", "another frame than `map_frame`"),
        ("map_frame", "", "the name of a frame"),
    ],
)
def test_a_bad_setting_is_refused_with_the_remedy(name, value, message):
    with pytest.raises(FusionError) as refusal:
        load_settings({name: value})
    assert message in str(refusal.value)


def test_a_mapping_that_holds_itself_is_refused():
    values = {}
    values["imu"] = values
    with pytest.raises(FusionError, match="nested"):
        load_settings(values)


NAMES = st.sampled_from([*definitions(), "imu", "position"]) | st.text(max_size=8) | st.integers()
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.binary() | st.dates(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(NAMES, inner, max_size=2),
    max_leaves=6,
)


@given(NAMES, ANYTHING)
def test_any_value_is_taken_or_refused(name, value):
    with contextlib.suppress(FusionError):
        settings = load_settings({name: value})
        assert load_settings(values_of(settings)) == settings


def test_the_reference_page_is_current(tmp_path):
    page = tmp_path / "settings.md"
    subprocess.run([sys.executable, CHECKOUT / "scripts/settings_doc.py", page], check=True)
    written = page.read_text(encoding="utf-8")
    assert written == (CHECKOUT / "docs/settings.md").read_text(encoding="utf-8"), "run: make docs"
    every = definitions(load_settings({f"{name}.enabled": True for name in BUILT_IN}))
    for name, definition in every.items():
        field = name.rpartition(".")[2]
        if f"| `{name}` |" not in written:  # then it is one that all sensors share
            assert f"| `NAME.{field}` |" in written, name
            assert definition.default == every[f"imu.{field}"].default, name
