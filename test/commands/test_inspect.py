"""`fusion-ros inspect`, on simulated logs with one fault each."""

import contextlib
import functools
import json
import os
import re
import shlex
import struct
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import bags
from support.cli import refusal, run, succeeds

from fusion_ros import simulation as sim
from fusion_ros.commands.cli import main
from fusion_ros.commands.replay_run import Replay
from fusion_ros.core import samples as s
from fusion_ros.core.samples import Samples
from fusion_ros.logs import write_csv_log
from fusion_ros.settings.files import read_settings_file


@functools.cache
def drive(vehicle="car", seconds=120.0, wheels=True, **imu):
    trajectory, sensors = sim.VEHICLES[vehicle](seconds)
    sensors = replace(
        sensors,
        imu=replace(sensors.imu, rate_hz=40.0, **imu),
        mag=sensors.mag and replace(sensors.mag, rate_hz=10.0),
        wheel=sensors.wheel if wheels else None,
    )
    return sim.simulate(trajectory, sensors, seed=2).samples


def spoilt(samples, kind, column=s.VECTOR, times=1.0, plus=0.0, late_s=0.0):
    rows, own = samples.rows.copy(), samples.rows[:, s.KIND] == kind
    rows[own, column : column + 3] = rows[own, column : column + 3] * times + plus
    return Samples(samples.stamp_ns + own * round(late_s * 1e9), rows)


def inspected(folder, log):
    """The settings that it writes, and its problems, each as one line."""
    if isinstance(log, Samples):
        write_csv_log(folder / "log", log)
        log = folder / "log"
    said = succeeds("inspect", log, "--quick", "--write-config", folder / "found.yaml")
    findings = re.sub(r"\n {18}", " ", said.out).splitlines()
    problems = [line for line in findings if line.startswith("problem (")]
    return read_settings_file(folder / "found.yaml", "eskf_node", pytest.fail), problems


@pytest.mark.parametrize("vehicle", sim.VEHICLES)
def test_a_clean_log_needs_no_setting(tmp_path, vehicle):
    assert inspected(tmp_path, drive(vehicle)) == ({"imu.enabled": True}, [])  # a default


@pytest.mark.parametrize(
    ("vehicle", "fault", "setting", "value", "words"),
    [
        ("car", (s.IMU, s.ACCEL, 1 / 9.80665), "imu.accel_scale", [9.80665], "looks like g"),
        ("car", (s.IMU, s.ACCEL, 1e3 / 9.80665), "imu.accel_scale", [9.80665e-3], "milli-g"),
        ("car", (s.IMU, s.GYRO, 180 / np.pi), "imu.gyro_scale", [np.pi / 180], "deg/s"),
        ("multicopter", (s.IMU, s.GYRO, 180 / np.pi), "imu.gyro_scale", [np.pi / 180], "deg/s"),
        ("car", (s.MAG, s.VECTOR, 1e4), "mag.scale", [1e-4], "gauss"),
        ("car", (s.MAG, s.VECTOR, 1e6), "mag.scale", [1e-6], "µT"),
        ("rover", (s.IMU, s.ACCEL, -1), "imu.accel_scale", [-1], "wrong sign"),
        ("car", (s.IMU, s.GYRO, (1, 1, -1)), "imu.gyro_scale", [1, 1, -1], "opposite sign"),
        ("aircraft", (s.IMU, s.GYRO, -1), "imu.gyro_scale", [-1], "wrong sign"),
        ("rover", (s.FIX, s.VECTOR, 1, 0, 3.0), "gnss.time_offset", -3, "3.00 s ahead"),
        ("car", (s.FIX, s.VECTOR, 1, 0, -18.0), "gnss.time_offset", 18, "18.00 s behind"),
        ("car", (s.MAG, s.VECTOR, 1, 0, 3600.0), "mag.time_offset", -3600, "never overlap"),
    ],
)
def test_a_fault_is_named_with_its_setting(tmp_path, vehicle, fault, setting, value, words):
    values, (problem,) = inspected(tmp_path, spoilt(drive(vehicle), *fault))
    assert values == {setting: pytest.approx(value)}
    assert words in problem and f"set {setting}=" in problem


def test_a_clock_offset_is_found_from_the_turns_alone(tmp_path):
    samples = spoilt(drive(), s.FIX, late_s=2.0)
    first, last = samples.stamp_ns[samples.rows[:, s.KIND] == s.IMU][[100, -1]]
    values, _ = inspected(tmp_path, samples[(samples.stamp_ns > first) & (samples.stamp_ns < last)])
    assert values == {"gnss.time_offset": pytest.approx(-2.0, abs=0.15)}


@pytest.mark.parametrize("wheels", [True, False], ids=["by wheels", "by fixes"])
@pytest.mark.parametrize("rpy", [(np.pi, 0, 0), (0, 0, np.pi), (0, np.pi / 2, 1), (0.3, -0.5, 0.8)])
def test_the_mounting_is_found(tmp_path, rpy, wheels):
    values, _ = inspected(tmp_path, drive(wheels=wheels, rotation_rpy=rpy))
    found, true = (Rotation.from_euler("xyz", it) for it in (values.pop("imu.rotation_rpy"), rpy))
    assert np.degrees((found.inv() * true).magnitude()) < 4.0
    assert values == {}


def test_hard_iron_is_named(tmp_path):
    _, (problem,) = inspected(tmp_path, spoilt(drive(), s.MAG, plus=(3e-5, 0.0, 0.0)))
    assert "distorted" in problem and "fusion-ros calibrate mag" in problem


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ((s.ACCEL, 1.0, (0, 0, -9.81)), "has removed gravity"),
        ((s.ACCEL, 0.0), "acceleration is all zero"),
        ((s.GYRO, np.nan), "only 0 valid samples"),
    ],
)
def test_an_imu_that_no_setting_mends_is_refused_and_nothing_written(tmp_path, fault, cause):
    write_csv_log(tmp_path / "log", spoilt(drive(), s.IMU, *fault))
    assert cause in refusal("inspect", tmp_path / "log", "--write-config", tmp_path / "found.yaml")
    assert [path.name for path in tmp_path.iterdir()] == ["log"]


def test_a_bags_topics_are_listed_and_the_command_that_it_gives_works(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clean = drive(seconds=10.0, wheels=False)
    seconds = (clean.stamp_ns - clean.stamp_ns[0]) / 1e9
    clean = clean[(clean.rows[:, s.KIND] != s.MAG) | (seconds < 3.05) | (seconds > 4.95)]
    samples, odd = spoilt(clean, s.FIX, late_s=37.0), "/gps/\x1b[2Jfix"
    samples.rows[samples.rows[:, s.KIND] == s.FIX, s.STATUS] = -2
    records = [
        *bags.records(samples, clean.stamp_ns, bags.TOPICS | {s.FIX: odd}),
        *bags.records(clean[clean.rows[:, s.KIND] == s.IMU], topics={s.IMU: "/imu/filtered"}),
    ]
    bags.write_bag(tmp_path / "bag", records)
    assert "--imu-topic" in refusal("replay", "bag", "--summary", "out.json")

    out = succeeds("inspect", "bag", "--write-config", "found.yaml").out
    assert "\x1b" not in out
    for line in (
        "/imu/data_raw (sensor_msgs/msg/Imu): used as imu",
        "401 samples, 40.0 Hz, no gaps (longest step 0.025 s), stamp offset +0.000 s",
        "frame imu_link, covariance not given",
        "10.0 Hz, 1 gap (longest step 2.000 s)",
        "stamp offset +37.000 s",
        "frame gps, covariance: sigma 0.5 m",
    ):
        assert line in out
    for told in (out, succeeds("inspect", "bag").out):  # with a file, and with flags
        succeeds(*shlex.split(told.splitlines()[-1])[1:], "--summary", "out.json")
        summary = json.loads((tmp_path / "out.json").read_text())
        assert summary["inputs"]["gnss"]["accepted"] >= 49 and not summary["warnings"]


def test_a_mounting_on_tf_static_is_checked_and_not_set_again(tmp_path):
    samples = drive(seconds=3.0, rotation_rpy=(np.pi, 0, 0))
    for name, xyzw, expected in (
        ("right", (1.0, 0.0, 0.0, 0.0), {}),
        ("wrong", (0.5**0.5, 0.0, 0.0, 0.5**0.5), {"imu.rotation_rpy": [3.1416, 0.0, 0.0]}),
    ):
        link = bags.static_transforms(0, [("base_link", "imu_link", (0, 0, 0), xyzw)])
        bag = bags.write_bag(tmp_path / name, [link, *bags.records(samples)])
        values, problems = inspected(tmp_path, bag)
        assert values.pop("wheel.topic") == "/wheel/odometry"
        assert {name: np.abs(it).tolist() for name, it in values.items()} == expected
        assert ["/tf_static" in problem for problem in problems] == [True] * len(expected)


def test_a_log_that_loops_gives_the_same_findings(tmp_path):
    once = spoilt(drive(rotation_rpy=(0, 0, np.pi)), s.IMU, s.GYRO, 180 / np.pi)
    twice = Samples.concatenate([once, once])
    assert inspected(tmp_path, twice)[0] == inspected(tmp_path, once)[0] != {}


@pytest.mark.parametrize("seed", range(40))
def test_wild_values_and_stamps_give_findings_or_our_error(tmp_path, seed):
    rng, clean = np.random.default_rng(seed), drive(seconds=20.0)
    samples = Samples(clean.stamp_ns.copy(), clean.rows.copy())[: rng.choice([3, 30, 300, 3000])]
    own = np.flatnonzero(samples.rows[:, s.KIND] == rng.choice([s.IMU, s.MAG, s.FIX, s.WHEEL]))
    hit = own[rng.random(len(own)) < rng.choice([0.02, 0.5, 1.0])]
    if seed % 2:
        samples.stamp_ns[hit] = rng.choice([0, 5, 2**62], len(hit)) if seed % 4 == 1 else 0
    else:
        samples.rows[hit, s.VECTOR : s.LEVER] = rng.choice(
            [np.nan, np.inf, 1e300, 1e8, 0.0, 1e-300]
        )
    write_csv_log(tmp_path, samples)
    with np.errstate(all="raise", under="ignore"):
        said = run("inspect", tmp_path)
    assert said.status in (0, 2) and "nan" not in said.out
    assert "Setting `" not in said.err  # it must not trip over its own remedy


def test_a_config_that_was_edited_is_not_lost(tmp_path):
    log, config = tmp_path / "log", tmp_path / "robot.yaml"
    write_csv_log(log, sim.simulate(sim.parked(10.0)).samples)
    for _ in range(2):
        succeeds("inspect", log, "--write-config", config)
    assert not (tmp_path / "robot.yaml.1").exists()
    config.write_text("platform: wheeled")
    succeeds("inspect", log, "--write-config", config)
    assert (tmp_path / "robot.yaml.1").read_text() == "platform: wheeled"
    assert "platform" not in read_settings_file(config, "eskf_node")


def test_on_a_terminal_the_findings_and_the_settings_come_before_the_wait(tmp_path, monkeypatch):
    pty, fcntl, termios = map(pytest.importorskip, ("pty", "fcntl", "termios"))
    rows = "".join(f"{it / 100},0,0,0,0,0,1\n" for it in range(200))
    (tmp_path / "imu.csv").write_text(f"t,gx,gy,gz,ax,ay,az\n{rows}")
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    piped, config = tmp_path / "piped", tmp_path / "found.yaml"

    def interrupt(_):
        assert "set imu.accel_scale=9.80665" in piped.read_text()
        raise KeyboardInterrupt

    monkeypatch.setattr(Replay, "__iter__", interrupt)
    with (
        os.fdopen(theirs, "w") as terminal,
        piped.open("w") as out,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(terminal),
    ):
        assert main(["inspect", str(tmp_path / "imu.csv"), "--write-config", str(config)]) == 130
    shown = ""
    with os.fdopen(ours, "rb", 0) as screen, contextlib.suppress(OSError):  # which marks the end
        while piece := screen.read(4096):
            shown += piece.decode(errors="replace")
    assert "filter   0%|" in shown and "--quick leaves that out" in shown
    assert "accel_scale" in config.read_text()
