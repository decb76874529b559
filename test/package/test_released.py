"""What was written against the released commit ae4de15 still works, and its files still open.

`released/` holds that commit's public surface, and files as it wrote them. Additions pass. A
failure means that a user's program breaks, so mend the code and leave the data as it is. Only
what a user can reach is imported here, so that no move of a private module touches this file.
"""

import csv
import gzip
import inspect
import json
import pkgutil
import re
import runpy
import shutil
from contextlib import ExitStack
from importlib.util import find_spec
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import bags, cli
from support.live import CHECKOUT, Probe, start_node

from fusion_ros import Fusion, FusionError, Samples, Settings
from fusion_ros import simulation as sim
from fusion_ros.kalman import KalmanFilter
from fusion_ros.kalman.models import radar
from fusion_ros.logs import open_log
from fusion_ros.settings import load_settings

RELEASED = Path(__file__).with_name("released")
LOG = RELEASED / "csv_log"
SETTINGS_FILES = sorted(RELEASED.glob("settings_files/*.yaml"))


def read_yaml(path):
    return yaml.safe_load((RELEASED / path).read_text(encoding="utf-8"))


PYTHON, SETTINGS, COMMANDS, OUTPUTS, ROS = (
    read_yaml(f"{name}.yaml") for name in ("python", "settings", "commands", "outputs", "ros")
)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def typed(value):
    """For comparing, since `0 == 0.0 == False`."""
    return type(value), value


# Python


def spelt(parameter):
    """As in python.yaml. An object may gain fields, so as a default it is only `...`."""
    if parameter.kind == parameter.VAR_POSITIONAL:
        return f"*{parameter.name}"
    if parameter.default is parameter.empty:
        return parameter.name
    is_plain = isinstance(parameter.default, int | float | str | tuple | None)
    return f"{parameter.name}={repr(parameter.default) if is_plain else '...'}"


def plain(text):
    """As numpy 1 spells a number."""
    return re.sub(r"np\.float64\((.*?)\)", r"\1", text)


def broken_parameters(function, released):
    """Those that a call from then would miss, and new ones that it would have to give."""
    now = dict(inspect.signature(function).parameters)
    now.pop("self", None)
    places = [name for name, one in now.items() if one.kind != one.KEYWORD_ONLY]
    first_keyword = [*released, "*"].index("*")
    broken = []
    for place, text in enumerate(released):
        if text == "*":
            continue
        one = now.pop(text.partition("=")[0].lstrip("*"), None)
        if (
            one is None
            or one.kind == one.POSITIONAL_ONLY
            or plain(text) not in (plain(spelt(one)), one.name)  # it may have gained a default
            or (place < first_keyword and places[place : place + 1] != [one.name])
        ):
            broken.append(text)
    needed = [one for one in now.values() if one.default is one.empty]
    return broken + [o.name for o in needed if o.kind not in (o.VAR_POSITIONAL, o.VAR_KEYWORD)]


@pytest.mark.parametrize("module", PYTHON["calls"])
def test_functions_and_classes_take_the_calls_that_they_took(module):
    broken = {
        name: broken_parameters(pkgutil.resolve_name(f"{module}:{name}"), released)
        for name, released in PYTHON["calls"][module].items()
    }
    assert {name: parameters for name, parameters in broken.items() if parameters} == {}


def test_a_textbook_model_takes_the_calls_that_it_took():
    for name, released in PYTHON["model"].items():
        assert broken_parameters(getattr(radar(), name), released) == []


@pytest.mark.parametrize("page", ["python", "library"])
def test_the_examples_print_what_they_printed(page, capsys):
    path = RELEASED / f"examples_{page}.txt"
    runpy.run_path(str(path))
    expected = re.findall(r"print\(.*\)  # (.*)", path.read_text(encoding="utf-8"))
    assert capsys.readouterr().out.splitlines() == expected


def test_results_keep_their_attributes():
    run = sim.simulate(sim.parked(0.5), sim.Sensors(gnss=sim.Gnss()))
    fusion = Fusion()
    estimates = fusion.feed(run.samples)
    truth = run.truth.at(estimates.stamp_ns)
    for result, name in ((estimates, "estimates"), (truth, "truth")):
        shapes = {attribute: np.shape(getattr(result, attribute)) for attribute in PYTHON[name]}
        assert shapes == {key: (51, *row) for key, row in PYTHON[name].items()}
    assert estimates.stamp_ns.dtype == np.int64
    assert estimates.lla().shape == (51, 3)
    assert len(truth.attitude) == 51
    assert len(run.arrival_ns) == len(run.samples)
    assert load_settings(run.settings).datum == pytest.approx(fusion.datum, rel=0.02)
    assert fusion.blocked is None

    innovation = KalmanFilter([0.0], [[1.0]]).update([2.0], [[1.0]], [[1.0]])
    found = attrgetter("residual", "covariance", "gain", "squared_distance")(innovation)
    assert [np.ravel(value)[0] for value in found] == pytest.approx([2.0, 2.0, 0.5, 2.0])


# Settings


def as_held(value):
    return tuple(value) if isinstance(value, list) else value


@pytest.mark.parametrize("name", SETTINGS)
def test_a_setting_keeps_its_type_and_default_and_takes_what_it_took(name):
    released, value_in = SETTINGS[name], attrgetter(name)
    for settings in (Settings(), load_settings({}), Fusion().settings):
        assert typed(value_in(settings)) == typed(as_held(released["default"]))
    group, _, last = name.rpartition(".")
    for value in released["takes"]:
        expected = typed(as_held(value))
        assert typed(value_in(load_settings({name: value}))) == expected
        if group:
            assert typed(value_in(load_settings({group: {last: value}}))) == expected
        else:
            assert typed(value_in(Fusion(Settings(**{name: as_held(value)})).settings)) == expected
        if released.get("live"):
            fusion = Fusion()
            fusion.reconfigure(load_settings({name: value}))
            assert typed(value_in(fusion.settings)) == expected


def test_a_whole_number_serves_for_a_float_and_one_factor_for_a_list():
    settings = load_settings({"frequency": 30, "imu.accel_scale": 2, "mag.declination": 0.1})
    assert typed(settings.frequency) == typed(30.0)
    assert (settings.imu.accel_scale, settings.mag.declination) == ((2.0,), (0.1,))
    with pytest.raises(FusionError):
        load_settings({"frequency": "fast"})


# The command line


@pytest.mark.parametrize("command", COMMANDS)
def test_a_command_takes_the_flags_that_it_took(command):
    words = command.split()
    listed = re.findall(r"[\w-]+", cli.succeeds(*words, "--help").out)
    for given in COMMANDS[command]:
        assert given.partition("=")[0] in listed
        cli.succeeds(*words, given, "--help")  # a wrong value is refused before the help is reached


def replayed(log, *flags):
    """The summary."""
    cli.succeeds("replay", log, "--summary", "summary.json", *flags)
    return json.loads(Path("summary.json").read_text(encoding="utf-8"))


def misfits(found, released):
    """The keys that are missing, or whose values have none of their released types."""
    return [
        key
        for key, types in released.items()
        if key not in found or type(found[key]).__name__ not in types.split(" or ")
    ]


def assert_health(health, filter_name):
    assert misfits(health, OUTPUTS["health"]) == []
    assert misfits(health["inputs"]["imu"], OUTPUTS["imu_input"]) == []
    for name in OUTPUTS["required_columns"]:
        assert misfits(health["inputs"][name], OUTPUTS["input"]) == [], name
    learned = dict.fromkeys(OUTPUTS["learned"][filter_name], "float")
    assert misfits(health["estimate"], OUTPUTS["estimate"] | learned) == []
    assert health["estimate"]["state"] == (
        "attitude only" if filter_name == "attitude_ekf" else "aided"
    )


@pytest.mark.parametrize("name", OUTPUTS["learned"])
def test_health_and_the_summary_keep_their_keys(name):
    with open_log(LOG) as log:
        fusion = Fusion(log.settings, filter=name, topics=log.topics)
        for item in log:
            fusion.feed(item)
    assert_health(json.loads(json.dumps(fusion.health())), name)

    summary = replayed(LOG, "--filter", name)
    assert misfits(summary, OUTPUTS["summary"]) == []
    assert_health(summary, name)
    assert summary["filter"] == name


def test_rejections_keep_their_names():
    fusion, place = Fusion(), (47.0, 8.0, 500.0)
    for step in range(1, 201):
        stamp_ns = 10**18 + step * 10**7
        imu = Samples.imu(stamp_ns, (0, 0, np.nan if step == 50 else 0), (0, 0, 9.81))
        fusion.feed(imu)
        if step == 60:
            fusion.feed(imu)
        if step % 10 == 0:
            lla = {100: (0.0, 0.0, 0.0), 180: (47.01, 8.0, 500.0)}.get(step, place)
            status = {110: -1, 120: -2}.get(step, 0)
            fusion.feed(Samples.fix(stamp_ns, lla, (0.5, 0.5, 1.0), status))
    inputs = fusion.health()["inputs"]
    assert inputs["imu"]["rejected"].keys() >= {"invalid", "duplicate"}
    assert inputs["gnss"]["rejected"].keys() >= {
        "null_island", "no_fix", "unknown_status", "outlier",
    }  # fmt: skip


def test_the_scores_keep_their_keys():
    cli.succeeds("evaluate", LOG, "--delta", 2, "--json", "scores.json")
    scores = json.loads(Path("scores.json").read_text(encoding="utf-8"))
    (result,) = scores["results"]
    assert misfits(result, OUTPUTS["score"]) == []
    for name in (name for name, types in OUTPUTS["score"].items() if types == "dict"):
        assert misfits(result[name], OUTPUTS["error"]) == [], name


# Files


def read_table(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_table(path, rows, names):
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.DictWriter(file, names, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)


def assert_read_whole(summary):
    assert summary["warnings"] == []  # a column that is not known would be named in one
    for name in OUTPUTS["required_columns"]:
        status, rows = summary["inputs"][name], len(read_table(LOG / f"{name}.csv"))
        assert status["received"] == rows, name
        assert status["accepted"] > rows / 2, name


def test_a_csv_log_with_every_column_gives_estimates_with_every_column():
    others = [word for ending in ("tum", "txt", "gpx") for word in ("--out", f"track.{ending}")]
    summary = replayed(LOG, "--set", "datum=[47, 8, 500]", "--out", "track.csv", *others)
    assert_read_whole(summary)
    assert summary["filter"] == "eskf"
    track, truth = read_table(Path("track.csv")), read_table(LOG / "truth.csv")
    assert len(track) == summary["imu_samples"]
    assert [name for name in OUTPUTS["estimate_columns"] if not track[-1].get(name)] == []
    for name, value in truth[-1].items():
        within = 0.05 if name.startswith("q") else 0.01 if name == "t" else 1.0
        assert float(track[-1][name]) == pytest.approx(float(value), abs=within), name


def test_no_optional_column_has_become_required():
    Path("log").mkdir()
    for name, columns in OUTPUTS["required_columns"].items():
        write_table(Path(f"log/{name}.csv"), read_table(LOG / f"{name}.csv"), ["t", *columns])
    assert_read_whole(replayed("log"))


def test_the_velocity_may_stand_beside_the_fixes_and_a_file_may_be_zipped():
    shutil.copytree(LOG, "log", ignore=shutil.ignore_patterns("velocity.csv", "imu.csv"))
    pairs = zip(read_table(LOG / "gnss.csv"), read_table(LOG / "velocity.csv"), strict=True)
    rows = [fix | velocity for fix, velocity in pairs]
    write_table(Path("log/gnss.csv"), rows, list(rows[0]))
    Path("log/imu.csv.gz").write_bytes(gzip.compress((LOG / "imu.csv").read_bytes()))
    assert_read_whole(replayed("log"))


def stored_in(path, section="/**"):
    return read_yaml(path).get(section, {}).get("ros__parameters", {})


def robot_of(command):
    """The IMU and the magnetometer that a stored file is right for."""
    imu, field = {"rate_hz": 25.0}, (0.0, 2e-5, -4e-5)
    if command == "inspect":  # in deg/s, g and µT, and upside down
        scales = {"gyro_scale_error": (56.2958,) * 3, "accel_scale_error": (-0.898028,) * 3}
        upside_down = sim.Imu(**imu, **scales, rotation_rpy=(np.pi, 0.0, 0.0), accel_noise=2e-4)
        return upside_down, sim.Magnetometer(rate_hz=10.0, field=(0.0, 20.0, -40.0))
    iron = {
        "hard_iron": (48e-6, -40e-6, -50e-6),
        "soft_iron": ((1.1, 0.05, -0.03), (0.05, 0.92, 0.04), (-0.03, 0.04, 1.0)),
    }
    iron = iron if command == "calibrate_mag" else {}
    return sim.Imu(**imu), sim.Magnetometer(rate_hz=10.0, field=field, **iron)


@pytest.mark.parametrize("command", ["inspect", "calibrate_imu", "calibrate_mag", "migrate"])
def test_a_stored_settings_file_loads_whole_and_replays(command):
    pytest.importorskip("rosbags")
    path = RELEASED / f"settings_files/{command}.yaml"
    trajectory = sim.travel(4.0, speed=[(1, 0.0), (3, 2.0)], heading=1.0)
    sensors = sim.Sensors(*robot_of(command), sim.Gnss(), wheel=sim.Wheels(rate_hz=10.0))
    run = sim.simulate(trajectory, sensors)
    records = list(bags.records(run.samples))
    if command == "inspect":  # only the file's choice of topic can settle this
        copies = [(r[0], "/gps/filtered", *r[2:]) for r in records if r[1] == "/gps/fix"]
        records = sorted(records + copies, key=lambda record: record[0])
    summary = replayed(bags.write_bag(Path("bag"), records), "--config", path, "--out", "out.csv")

    stored = stored_in(path)
    defaults = {name: SETTINGS[name]["default"] for name in stored}
    assert summary["settings"] == {k: v for k, v in stored.items() if v != defaults[k]}
    assert summary["warnings"] == []
    for name, topic in stored_in(path, "fusion_ros_replay").items():
        assert summary["inputs"][name.removesuffix("_topic")]["topic"] == topic
    last = read_table(Path("out.csv"))[-1]
    assert [float(last[name]) for name in ("roll", "pitch", "yaw")] == pytest.approx(
        [0.0, 0.0, 1.0], abs=0.15
    )


@pytest.mark.parametrize(("node", "model", "name"), ROS["filters"])
def test_a_nodes_section_and_its_model_still_count(node, model, name):
    values = {"history": 0.5} | ({"model": model} if model else {})
    Path("robot.yaml").write_text(yaml.safe_dump({node: {"ros__parameters": values}}))
    Path("log").mkdir()
    shutil.copy(LOG / "imu.csv", "log")
    summary = replayed("log", "--config", "robot.yaml", "--filter", node.removesuffix("_node"))
    assert (summary["filter"], summary["settings"]) == (name, {"history": 0.5})


# ROS


def test_the_executables_and_shared_files_are_installed(monkeypatch):
    given = {}
    monkeypatch.setattr(pytest.importorskip("setuptools"), "setup", given.update)
    monkeypatch.chdir(CHECKOUT)
    runpy.run_path(str(CHECKOUT / "setup.py"))
    scripts = dict(line.split(" = ") for line in given["entry_points"]["console_scripts"])
    for name in ROS["executables"]:
        assert callable(pkgutil.resolve_name(scripts[name]))
    shared = {f"{to}/{Path(file).name}" for to, files in given["data_files"] for file in files}
    launch_files = [f"launch/{name}.launch.py" for name in ROS["launch"]]
    assert {f"share/fusion_ros/{name}" for name in ROS["shared"] + launch_files} <= shared
    assert find_spec("fusion_ros.nodes.precompile")  # run with `python3 -m`


# Without it, test_launch.py holds the launch files' plans to the same data.
@pytest.mark.skipif(not find_spec("launch_ros"), reason="`launch` has no wheel")
@pytest.mark.parametrize("name", ROS["launch"])
def test_a_launch_file_keeps_its_arguments_and_defaults(name):
    file = runpy.run_path(str(CHECKOUT / f"launch/{name}.launch.py"))
    defaults = {
        one.name: one.default_value and "".join(part.text for part in one.default_value)
        for one in file["generate_launch_description"]().get_launch_arguments()
    }
    released = ROS["launch"][name]
    assert defaults.items() >= released.items()
    assert [key for key in defaults.keys() - released.keys() if defaults[key] is None] == []


@pytest.fixture(scope="module")
def probe():
    """Beside three nodes, which start together to save time, each in a namespace of its own."""
    files = [word for path in SETTINGS_FILES for word in ("--params-file", path)]
    with ExitStack() as stack:
        running = [
            stack.enter_context(start_node(name, *arguments, namespace=name))
            for name, arguments in {
                "eskf_node": files,
                "imu_filter_node": ["-p", "publish_debug_topics:=true"],
                "player_node": [],
            }.items()
        ]
        yield stack.enter_context(Probe(*running))


def parameters_of(probe, node, names):
    from rcl_interfaces.srv import GetParameters

    fields = {1: "bool_value", 2: "integer_value", 3: "double_value", 4: "string_value"}
    values = probe.call(GetParameters, f"{node}/get_parameters", names=list(names)).values
    return {
        name: typed(getattr(v, fields[v.type]) if v.type in fields else list(v.double_array_value))
        for name, v in zip(names, values, strict=True)
    }


@pytest.mark.live
@pytest.mark.parametrize("executable", ROS["nodes"])
def test_a_node_keeps_its_name_parameters_topics_and_services(executable, probe):
    released, namespace = ROS["nodes"][executable], f"/{executable}"
    expected = released["parameters"]
    if executable == "eskf_node":
        expected = expected | {name: one["default"] for name, one in SETTINGS.items()}
        expected |= {k: v for path in SETTINGS_FILES for k, v in stored_in(path).items()}
    found = parameters_of(probe, f"{namespace}/{released['name']}", expected)
    assert found == {name: typed(value) for name, value in expected.items()}

    probe.wait(lambda: (released["name"], namespace) in probe.node.get_node_names_and_namespaces())
    for role in ("subscriber", "publisher", "service"):
        listing = getattr(probe.node, f"get_{role}_names_and_types_by_node")
        for name, type_name in released.get(role, {}).items():
            if find_spec(type_name.partition("/")[0]):  # robot_localization is optional
                full = name if name.startswith("/") else f"{namespace}/{name}"
                probe.wait(
                    lambda listing=listing, entry=(full, [type_name]): (
                        entry in listing(released["name"], namespace)
                    ),
                    f"a {role} of {name}, as {type_name}",
                )


@pytest.mark.live
@pytest.mark.parametrize(("topic", "type_name"), ROS["inputs_by_publisher"])
def test_an_input_is_read_in_each_of_its_types(topic, type_name, probe):
    message_type = pkgutil.resolve_name(type_name.replace("/msg/", ".msg:"))
    name = f"/eskf_node/{topic}"
    publisher = probe.node.create_publisher(message_type, name, 10)
    try:
        readers = probe.node.get_subscriptions_info_by_topic
        probe.wait(lambda: type_name in [one.topic_type for one in readers(name)], "a subscriber")
    finally:
        probe.node.destroy_publisher(publisher)
