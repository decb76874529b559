"""`fusion-ros replay`: its outputs, each read by another library, and its refusals."""

import fcntl
import json
import os
import pty
import signal
import subprocess
import sys
import termios
import time
from datetime import datetime, timezone

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import bags
from support.cli import columns, contents, read_csv, refusal, succeeds

from fusion_ros import simulation as sim
from fusion_ros.commands.cli import main
from fusion_ros.core import samples as s
from fusion_ros.core.samples import Samples
from fusion_ros.fusion import FILTERS, Fusion
from fusion_ros.logs import write_csv_log
from fusion_ros.logs.writers import text

SENSORS = sim.Sensors(
    sim.Imu(rate_hz=50.0),
    sim.Magnetometer(rate_hz=10.0),
    sim.Gnss(std=0.1, outages=((0.0, 1.0),)),
)
RUN = sim.simulate(sim.steady_turn(8.0), SENSORS, start_ns=1_750_000_000_123_456_789)
IMU_STAMPS = RUN.samples.stamp_ns[RUN.samples.rows[:, s.KIND] == s.IMU]


@pytest.fixture
def log(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv_log("log", RUN.samples)
    return tmp_path / "log"


@pytest.fixture(scope="module")
def outputs(tmp_path_factory):
    """One run's outputs in every format, and the rows of its CSV file."""
    folder = tmp_path_factory.mktemp("outputs")
    bag = bags.write_bag(folder / "in", bags.records(RUN.samples))
    flags = [f"--out={folder}/out.{ending}" for ending in ("csv", "mcap", "tum", "gpx")]
    said = succeeds("replay", bag, *flags, "--summary", folder / "out.json")
    assert all(topic in said.out for topic in ("/imu/data_raw", "/imu/mag", "/gps/fix"))
    assert said.err == ""
    return folder, read_csv(folder / "out.csv")


def test_the_csv_has_fusions_numbers_under_exact_stamps(outputs):
    folder, table = outputs
    expected = Fusion().feed(RUN.samples)
    lines = (folder / "out.csv").read_text().splitlines()
    assert lines[0].startswith("t,lat,lon,alt,x,y,z,ve,vn,vu,qw,qx,qy,qz,std_e,std_n,std_u")
    assert [int(line.split(",")[0].replace(".", "")) for line in lines[1:]] == list(IMU_STAMPS)
    assert lines[1].split(",")[1:4] == ["", "", ""]  # before the first fix
    angles = Rotation.from_quat(np.roll(expected.quaternion, -1, axis=1)).as_euler("xyz")
    for names, values in {
        "lat lon alt": expected.lla(),
        "x y z": expected.position,
        "ve vn vu": expected.velocity,
        "qw qx qy qz": expected.quaternion,
        "roll pitch yaw": angles,
        "std_e std_n std_u": np.sqrt(np.einsum("nii->ni", expected.position_cov)),
    }.items():
        np.testing.assert_allclose(columns(table, names), values, rtol=0, atol=1e-7)


def test_the_summary_counts_each_input(outputs):
    summary = json.loads((outputs[0] / "out.json").read_text(), parse_constant=pytest.fail)
    assert summary["imu_samples"] == summary["estimates"] == len(IMU_STAMPS)
    assert summary["filter_seconds"] > 0.0
    assert summary["inputs"]["gnss"]["received"] == 36
    assert summary["inputs"]["gnss"]["rate_hz"] == pytest.approx(5.0)
    assert (summary["estimate"]["state"], summary["warnings"]) == ("aided", [])


def test_the_mcap_library_reads_the_bag_and_tf_composes_to_the_pose(outputs):
    reader = pytest.importorskip("mcap_ros2.reader")
    folder, table = outputs
    topics = {}
    for record in reader.read_ros2_messages(folder / "out.mcap"):
        topics.setdefault(record.channel.topic, []).append(record.ros_msg)

    def xyz(vector):
        return np.array([vector.x, vector.y, vector.z])

    def rotation(q):
        return Rotation.from_quat([q.x, q.y, q.z, q.w])

    poses = topics["/odometry/filtered"]
    assert [m.header.stamp.sec * 10**9 + m.header.stamp.nanosec for m in poses] == list(IMU_STAMPS)
    for at in (100, -1):
        row, pose = table[[at]], poses[at].pose.pose
        outer, inner = topics["/tf"][at].transforms
        frames = outer.header.frame_id, outer.child_frame_id, inner.child_frame_id
        assert frames == ("map", "odom", "base_link") and inner.header.frame_id == "odom"
        turn, attitude = rotation(outer.transform.rotation), rotation(pose.orientation)
        composed = xyz(outer.transform.translation) + turn.apply(xyz(inner.transform.translation))
        np.testing.assert_allclose(
            [xyz(pose.position), composed] - columns(row, "x y z"), 0, atol=1e-7
        )
        assert (attitude.inv() * turn * rotation(inner.transform.rotation)).magnitude() < 1e-9
        velocity = attitude.apply(xyz(poses[at].twist.twist.linear))
        np.testing.assert_allclose([velocity], columns(row, "ve vn vu"), atol=1e-7)
        assert poses[at].pose.covariance[7] ** 0.5 == pytest.approx(row["std_n"][0], abs=1e-6)
    assert len(topics["/odometry/local"]) == len(poses)
    assert topics["/gps/filtered"][-1].latitude == pytest.approx(table["lat"][-1], abs=1e-4)


def test_evo_reads_the_tum_file(outputs, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there
    files = pytest.importorskip("evo.tools.file_interface")
    path, table = files.read_tum_trajectory_file(outputs[0] / "out.tum"), outputs[1]
    located = table[np.isfinite(table["x"])]
    assert path.check()[0]
    np.testing.assert_array_equal(path.timestamps, located["t"])
    np.testing.assert_allclose(path.positions_xyz, columns(located, "x y z"), atol=1e-8)
    wxyz = columns(located, "qw qx qy qz")
    np.testing.assert_allclose(path.orientations_quat_wxyz, wxyz, atol=1e-8)


def test_gpxpy_reads_the_track(outputs):
    gpx = pytest.importorskip("gpxpy").parse((outputs[0] / "out.gpx").read_text())
    points, table = gpx.tracks[0].segments[0].points, outputs[1]
    assert 68 <= len(points) <= 72  # ten a second, from the first fix on
    for point in points:
        seconds = (point.time - datetime(1970, 1, 1, tzinfo=timezone.utc)).total_seconds()
        (row,) = table[np.abs(table["t"] - seconds) < 1e-5]
        assert (point.latitude, point.longitude) == pytest.approx(
            (row["lat"], row["lon"]), abs=1e-9
        )
        assert point.elevation == pytest.approx(row["alt"], abs=1e-3)


def test_numbers_are_written_as_python_writes_them():
    values = np.random.default_rng(1).normal(size=2000) * 10.0 ** np.linspace(-5, 7, 2000)
    written = text.lines([text.fixed(np.append(values, [np.nan, np.inf]), 4)], ",").decode()
    expected = [f"{round(value, 4) + 0.0:.4f}" for value in values.tolist()]
    assert written.splitlines() == [*expected, "", ""]


@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_runs_and_no_row_depends_on_later_input(log, name):
    write_csv_log("half", RUN.samples[RUN.samples.stamp_ns <= IMU_STAMPS[203]])
    for folder in ("log", "half"):
        succeeds("replay", folder, "--filter", name, "--out", f"{folder}.csv")
    whole, half = ((log.parent / f"{it}.csv").read_text().splitlines() for it in ("log", "half"))
    assert (len(whole), whole[:205]) == (402, half)
    assert np.isnan(read_csv("log.csv")["x"][-1]) == (name == "attitude_ekf")


@pytest.mark.parametrize("name", ["eskf", "complementary"])
def test_smoothing_brings_the_track_nearer_the_truth(log, name):
    errors, truth = [], RUN.truth.at(IMU_STAMPS).velocity
    for flags in ([], ["--smooth"]):
        succeeds("replay", log, "--filter", name, "--out", "out.csv", *flags)
        errors.append(np.abs(columns(read_csv("out.csv"), "ve vn vu") - truth)[60:].mean())
    assert errors[1] < 0.7 * errors[0]


def test_later_settings_override_earlier_ones_and_model_picks_the_filter(log):
    (log / "a.yaml").write_text("history: 2\nuse_mag: false\nfrequency: 1\nmodel: simple\n")
    (log / "b.yaml").write_text("history: 3\nfrequency: 2\n")
    files = "--config", log / "a.yaml", "--config", log / "b.yaml"
    succeeds("replay", log, *files, "--set", "frequency=30", "--summary", "out.json")
    summary = json.loads((log.parent / "out.json").read_text())
    assert summary["settings"] == {"history": 3.0, "use_mag": False, "frequency": 30.0}
    assert summary["filter"] == "simple_eskf" and "mag" not in summary["inputs"]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("nowhere --out old.csv", "can't read nowhere"),
        ("old.csv --out new.csv", "Name the folder that holds imu.csv"),
        ("robot.yaml --out old.csv", "robot.yaml is not a bag"),
        ("compass --out old.csv", "has no imu.csv in use, and no other sensor"),
        ("no_imu --out old.csv --filter complementary", "the filter complementary needs them"),
        ("log --out old.csv --set state_file=log/imu.csv", "which is an input"),
        ("log --out old.csv --config good.yaml --set state_file=good.yaml", "which is an input"),
        ("log --out old.csv --set state_file=./old.csv", "`state_file` and an output"),
        ("in_g --out old.csv --report new.html", "`imu.accel_scale` to 9.80665"),
        ("late_fault --out old.csv --out new.mcap --summary new.json", "imu.csv, line 403"),
        ("log", "nothing to write"),
        ("log --out new.xlsx", "must end in .csv"),
        ("log --out old.csv --summary old.csv", "two outputs"),
        ("log --out old.csv/new.csv", "can't write old.csv/new.csv"),
        ("log --summary log", "is a folder"),
        ("log --out log/imu.csv", "is an input"),
        ("log --out log/wheel.csv", "is an input"),
        ("log --out link.csv", "is an input"),
        ("log --out hard.csv", "is an input"),
        ("log --config good.yaml --summary good.yaml", "is an input"),
        ("log --out old.csv --out new.gpx --gnss-topic none", "needs latitudes"),
        ("log --out old.csv --set histroy=2", "Did you mean `history`"),
        ("log --out old.csv --set history", "NAME=VALUE"),
        ("log --out old.csv --set datum=[1,2", "--set datum"),
        ("log --out old.csv --config robot.yaml", "robot.yaml, line 2: Setting `history` must be"),
        ("log --out old.csv --config nowhere.yaml", "can't read nowhere.yaml"),
    ],
)
def test_a_refusal_is_one_message_and_leaves_every_file_as_it_was(log, tmp_path, words, cause):
    is_imu = RUN.samples.rows[:, s.KIND] == s.IMU
    write_csv_log("no_imu", RUN.samples[~is_imu])
    write_csv_log("compass", RUN.samples[RUN.samples.rows[:, s.KIND] == s.MAG])
    write_csv_log("in_g", Samples.imu(IMU_STAMPS, (0, 0, 0), (0, 0, 1)))
    (tmp_path / "late_fault").mkdir()
    (tmp_path / "late_fault/imu.csv").write_text((log / "imu.csv").read_text() + "oops\n")
    (tmp_path / "old.csv").write_text("an earlier result")
    (tmp_path / "good.yaml").write_text("use_mag: true\n")
    (tmp_path / "robot.yaml").write_text("use_mag: true\nhistory: -1\n")
    (tmp_path / "link.csv").symlink_to(log / "gnss.csv")
    os.link(log / "mag.csv", "hard.csv")
    before = contents(tmp_path)
    assert cause in refusal("replay", *words.split())
    assert contents(tmp_path) == before


def test_a_bag_is_never_its_own_output(tmp_path):
    bag = bags.write_bag(tmp_path / "bag", bags.records(RUN.samples[:50]))
    assert "is an input" in refusal("replay", bag, "--out", bag / "bag.mcap")
    assert "is an input" in refusal("inspect", bag, "--write-config", bag / "metadata.yaml")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_the_old_output_and_no_scratch(tmp_path, number):
    write_csv_log(tmp_path / "log", Samples.imu(np.arange(30_000) * 10**7, (0, 0, 0), (0, 0, 9.8)))
    (tmp_path / "out.csv").write_text("an earlier result")
    before = contents(tmp_path)
    with subprocess.Popen(
        [sys.executable, "-m", "fusion_ros", "replay", "log", "--out", "out.csv"],
        cwd=tmp_path,
        env=os.environ | {"FUSION_ROS_NUMBA": "0"},  # slow enough to be caught
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(number, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        while process.poll() is None and not list(tmp_path.glob(".partial-*/out.csv")):
            time.sleep(0.01)
        process.send_signal(number)
        assert b"Traceback" not in process.communicate()[1]
    assert (process.returncode, contents(tmp_path)) == (128 + number, before)


def test_a_terminal_gets_a_progress_bar(log, monkeypatch):
    ours, theirs = pty.openpty()
    with os.fdopen(ours, "rb", 0) as screen, os.fdopen(theirs, "w") as terminal:
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, np.array([24, 80, 0, 0], np.uint16).tobytes())
        monkeypatch.setattr(sys, "stderr", terminal)
        assert main(["replay", "log", "--out", "out.csv"]) == 0
        print(file=terminal, flush=True)
        assert b"replay   0%|" in screen.read(4096)
