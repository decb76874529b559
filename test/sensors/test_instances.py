"""Several sensors of a type: their settings, their samples, and what is said of each."""

import json
import pickle

import numpy as np
import pytest
from support import bags, cli
from support.logs import assert_same, read_all
from support.spy import spy_on
from support.stories import SECOND, all_sensors, winding

from fusion_ros import Fusion, FusionError, Samples, Settings
from fusion_ros.core import samples as s
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.logs import write_csv_log
from fusion_ros.settings import load_settings, values_of
from fusion_ros.simulation import simulate

RUN = simulate(winding(4.0), all_sensors())
GNSS2 = s.kind_of("gnss2")


def own(kind, name=None):
    """A copy of the run's samples of a kind, perhaps as another sensor's."""
    samples = RUN.samples[RUN.samples.rows[:, s.KIND] == kind]
    samples.rows[:, s.KIND] = s.kind_of(name) if name else kind
    return samples


def summary_of(log, folder, *flags):
    path = folder / "summary.json"
    cli.succeeds("replay", log, "--filter", "complementary", "--summary", path, *flags)
    return json.loads(path.read_text())


def test_any_setting_adds_a_sensor_with_its_types_settings():
    settings = load_settings({"lidar": {"type": "external", "use": ["x"]}, "gnss2.topic": "/rear"})
    assert [it.name for it in settings.instances] == [*s.SENSOR_NAMES, "gnss2", "lidar"]
    assert [it.kind for it in settings.instances[:9]] == [*range(8), GNSS2]
    assert (settings.gnss2.fallback_std, settings.lidar.mode) == (2.0, "motion")
    assert settings.instances[9].settings.use == ("x",)
    assert load_settings(values_of(settings)) == settings
    assert pickle.loads(pickle.dumps(settings.instances)) == settings.instances


@pytest.mark.parametrize(
    ("values", "remedy"),
    [
        ({"front.topic": "/fix"}, "set `front.type` to one of imu, mag, gnss"),
        ({"front.type": "gps"}, "must be one of imu, mag, gnss"),
        ({"gnss2.type": "wheel"}, "must be gnss, not 'wheel'"),
        ({"gnss2.fallback": 1}, "Did you mean `gnss2.fallback_std`"),
        ({"gnss2.position": [1, 2]}, "a list of 3 numbers"),
        ({"gnss.use": ["x", "yaw"]}, "some of x, y, z, not 'yaw'"),
        ({"mag2.scale": 0}, "other than zero"),
        ({"imu2.use": ["accel"]}, "with gyro in it"),
        ({"baro.use": ["x"]}, "some of z"),
        ({"gnss.topic": "/fix", "gnss2.topic": "fix"}, "count twice"),
        ({"Front Left.type": "gnss"}, "in lower case"),
        ({"history.type": "gnss"}, "is taken"),
        ({f"gnss{n}.enabled": True for n in range(25)}, "the limit is 32"),
    ],
)
def test_bad_settings_of_a_sensor_are_refused_with_the_remedy(values, remedy):
    with pytest.raises(FusionError) as refusal:
        load_settings(values)
    assert remedy in str(refusal.value)


def test_a_second_sensor_gives_the_clean_rows_that_the_first_would(monkeypatch):
    seen = spy_on(monkeypatch)
    values = {"position": [1, 2, 3], "time_offset": -0.02, "fallback_velocity_std": 0.7}
    second = {kind: f"{s.SENSOR_NAMES[kind]}2" for kind in range(1, 7)}
    added = {f"{name}.enabled": True for name in second.values()}
    samples = Samples.merge([RUN.samples, *(own(*it) for it in second.items())])
    samples.rows[np.isin(samples.rows[:, s.KIND], (s.VELOCITY, s.kind_of("velocity2"))), s.STD] = 0
    Fusion(load_settings({"gnss": values, "gnss2": values} | added)).feed(samples)
    for kind, name in second.items():
        rows = seen.rows_of(s.kind_of(name))
        assert len(rows) > 5 and np.isfinite(rows[:, [s.TIME, s.LEVER]]).all()
        np.testing.assert_array_equal(rows[:, 1:], seen.rows_of(kind)[:, 1:])
    assert seen.rows_of(s.kind_of("velocity2"))[0, s.STD : s.LEVER + 3 : 3].tolist() == [0.7, 1.0]


def test_each_has_its_own_faults_whatever_the_split():
    broken, late = own(s.FIX, "gnss2"), own(s.WHEEL, "wheel2")
    broken.rows[5:, s.STATUS] = -2
    samples = Samples.merge([RUN.samples, broken, late])
    settings = load_settings({"gnss2.topic": "/rear", "wheel2.time_offset": -3})
    whole, singly = Fusion(settings), Fusion(settings)
    whole.feed(samples)
    for index in range(len(samples)):
        singly.feed(samples[index : index + 1])
    health = whole.health()
    assert health == singly.health()
    assert "/rear" in health["warnings"][0] and "`gnss2.accept_unknown" in health["warnings"][0]
    assert "`wheel2.time_offset` to 0.0" in health["warnings"][1].replace("-0.0", "0.0")
    levels = [health["inputs"][name]["level"] for name in ("gnss", "gnss2", "wheel", "wheel2")]
    assert levels == ["ok", "warning"] * 2


def test_a_sensor_is_disabled_and_enabled_while_the_filter_runs():
    fusion = Fusion(load_settings({"gnss.enabled": False}), "complementary")
    fusion.feed(RUN.samples[:100])
    status = fusion.health()["inputs"]["gnss"]
    assert status["rejected"] == {"disabled": status["received"]} and fusion.datum is None
    fusion.reconfigure(Settings())
    fusion.feed(RUN.samples[100:])
    assert fusion.health()["inputs"]["gnss"]["accepted"] > 10
    with pytest.raises(FusionError, match="Restart"):
        fusion.reconfigure(load_settings({"gnss2.enabled": True}))


def test_samples_are_made_by_name_and_those_of_no_sensor_get_one_warning():
    fusion = Fusion()
    assert_same(fusion.samples("gnss", 5, lat=47, lon=8), Samples.fix(5, (47, 8, np.nan)))
    with pytest.raises(FusionError, match="take lat, lon, and optionally alt"):
        fusion.samples("gnss", 5, lat=47)
    with pytest.raises(FusionError, match="no sensor `gnss2`"):
        fusion.samples("gnss2", 5, lat=47, lon=8)
    fusion.feed(own(s.FIX, "gnss2"))
    fusion.feed(own(s.FIX, "gnss3"))
    (warning,) = fusion.health()["warnings"]
    assert "no sensor in the settings" in warning


def test_a_file_in_a_folder_adds_a_sensor_which_an_attitude_filter_cant_use(tmp_path):
    samples = Samples.merge([RUN.samples, own(s.FIX, "gnss2"), own(s.VELOCITY, "velocity2")])
    settings = load_settings({"gnss2.enabled": True, "velocity2.enabled": True})
    write_csv_log(tmp_path, samples, settings)
    assert not (tmp_path / "velocity2.csv").exists()
    assert len(read_all(tmp_path)[0]) == len(samples)
    (tmp_path / "imu2.csv").write_text("t\n")
    summary = summary_of(tmp_path, tmp_path)
    status = summary["inputs"]["gnss2"]
    assert (status["topic"], status["rejected"]) == ("gnss2.csv", {"unused": len(own(s.FIX))})
    assert sum("can't use `gnss2`" in text for text in summary["warnings"]) == 1
    assert any("imu2.csv is left out" in text for text in summary["warnings"])
    assert "gnss2.csv (CSV): used as gnss2" in cli.succeeds("inspect", tmp_path).out


@pytest.mark.parametrize("second", [["--gnss-topic", "/rear"], ["--set", "gnss2.topic=/rear"]])
def test_a_repeated_flag_or_a_topic_setting_adds_a_sensor_in_a_bag(tmp_path, second):
    rear = bags.records(own(s.FIX)[:7], topics={s.FIX: "/rear"})
    records = sorted([*bags.records(RUN.samples), *rear], key=lambda record: record[0])
    bag, flags = bags.write_bag(tmp_path / "bag", records), ["--gnss-topic", "/gps/fix", *second]
    inputs = summary_of(bag, tmp_path, *flags)["inputs"]
    assert (inputs["gnss2"]["topic"], inputs["gnss2"]["received"]) == ("/rear", 7)
    assert inputs["gnss"]["received"] == len(own(s.FIX))

    said = cli.succeeds("inspect", bag, *flags, "--write-config", tmp_path / "found.yaml").out
    assert said.count("/rear (") == 1 and "used as gnss2" in said
    again = summary_of(bag, tmp_path, "--config", tmp_path / "found.yaml")["inputs"]
    assert again["gnss2"]["received"] == 7


def with_fault(monkeypatch, kind, fault, until_s):
    """A `Fusion` whose estimator finds a fault, and a function that feeds it up to a time."""

    def statuses(row):
        time = float(row[s.TIME])
        carried = fault if time < until_s else None
        if row[s.KIND] == kind and (kind != s.IMU or carried):
            samples = int(kind != s.IMU)
            yield MeasurementStatus(kind, time, Outcome.ACCEPTED, 0.1, (), samples, carried)

    spy_on(monkeypatch, statuses)
    fusion, stamps = Fusion(), np.arange(1, 201) * SECOND // 20
    imu, wheel = Samples.imu(stamps, (0, 0, 0), (0, 0, 9.8)), Samples.wheel(stamps, (0, 0, 0))
    samples = Samples.merge([imu, wheel])
    return fusion, samples[:240], samples[240:]


@pytest.mark.parametrize("kind", [s.WHEEL, s.IMU])
def test_a_fault_of_the_estimator_is_told_once_and_stands_for_5_s(monkeypatch, kind):
    fault, name = Fault("odd", "{name} on {topic} against {imu} {x}"), s.SENSOR_NAMES[kind]
    fusion, first_6_s, rest = with_fault(monkeypatch, kind, fault, until_s=2.0)
    fusion.feed(first_6_s)
    status = fusion.health()["inputs"][name]
    text = f"{name} on {status['topic']} against imu/data_raw {{x}}"
    assert (status["level"], status["message"], status["accepted"]) == ("warning", text, 120)
    fusion.feed(rest)
    fusion.finish()
    assert fusion.health()["inputs"][name]["level"] == "ok"
    assert fusion.take_notices() == [("warning", text)]


def test_an_error_of_the_estimator_stands_for_good(monkeypatch):
    fusion, *parts = with_fault(monkeypatch, s.WHEEL, Fault("bad", "It broke.", "error"), 1.0)
    fusion.feed(Samples.concatenate(parts))
    assert fusion.health()["inputs"]["wheel"]["level"] == "error"
    with pytest.raises(FusionError, match="It broke"):
        fusion.finish()
