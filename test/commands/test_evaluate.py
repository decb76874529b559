"""`fusion-ros evaluate`, against evo, closed forms and the simulator's truth."""

import copy
import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.interpolate import interp1d
from scipy.spatial.transform import Rotation
from support import bags, cli

from fusion_ros import simulation as sim
from fusion_ros.core import samples as s
from fusion_ros.fusion.filters import FILTERS
from fusion_ros.geometry.earth import enu_from_lla
from fusion_ros.logs import write_csv_log

T = np.arange(0.0, 40.0, 0.1)
PATH = np.column_stack([20 * np.sin(0.1 * T), 15 * np.sin(0.2 * T), 0.1 * T])
TURN = Rotation.from_euler("xyz", np.column_stack([0.1 * np.sin(T), 0.1 * np.cos(T), 0.3 * T]))
ANTENNA = (0.6, 0.0, 1.0)


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def evaluate(*words):
    """The results by name, the best first."""
    said = cli.succeeds("evaluate", *words, "--json", "scores.json")
    print(said.out, end="")
    print(said.err, file=sys.stderr)
    results = json.loads(Path("scores.json").read_text())["results"]
    return {result["name"]: result for result in results}


def score(*words):
    (result,) = evaluate(*words).values()
    return result


def write_tum(name, t=T, position=PATH, attitude=TURN):
    np.savetxt(name, np.column_stack([t, position, attitude.as_quat()]), fmt="%.9f")
    return name


def write_csv(name, header, *columns):
    np.savetxt(name, np.column_stack(columns), "%.10f", ",", header=header, comments="")
    return name


def drive(imu_hz=20.0, **others):
    """A short, winding drive, with an antenna that is well away from base_link."""
    trajectory = sim.travel(30.0, [(2, 0), (5, 4), (12, 6), (18, 3)], lambda t: 0.3 * np.sin(t / 2))
    gnss = sim.Gnss(rate_hz=2.0, std=0.02, position=ANTENNA)
    sensors = sim.Sensors(sim.Imu(rate_hz=imu_hz), sim.Magnetometer(rate_hz=5.0), gnss)
    return sim.simulate(trajectory, replace(sensors, **others))


@pytest.fixture(scope="module")
def log(tmp_path_factory):
    """The drive as a folder, with its truth, and the flag for its antenna."""
    run, folder = drive(), tmp_path_factory.mktemp("drive")
    write_csv_log(folder, run.samples)
    stamp_ns = run.truth.stamp_ns(np.arange(0.0, 30.0, 0.25))
    truth = run.truth.at(stamp_ns)
    header = "t,lat,lon,alt,qw,qx,qy,qz"
    write_csv(folder / "truth.csv", header, stamp_ns / 1e9, truth.lla, truth.quaternion)
    return [folder, "--set", f"gnss.position={list(ANTENNA)}"]


@pytest.mark.parametrize("align", ["none", "rigid"])
def test_absolute_and_relative_errors_agree_with_evo(align):
    metrics = pytest.importorskip("evo.core.metrics")
    from evo.core.trajectory import PoseTrajectory3D

    rng, frame = np.random.default_rng(0), Rotation.from_euler("xyz", (0.1, -0.2, 1.0))
    drift = np.cumsum(rng.normal(0.0, 0.01, (len(T), 6)), axis=0)
    position = frame.apply(PATH + 5.0 * drift[:, :3]) + np.array([3.0, -2.0, 1.0])
    write_tum("estimate.tum", T, position, frame * TURN * Rotation.from_rotvec(drift[:, 3:]))
    ours = score("estimate.tum", "--truth", write_tum("truth.tum"), "--align", align, "--delta", 5)

    truth, estimate = (
        PoseTrajectory3D(rows[:, 1:4], np.roll(rows[:, 4:], 1, axis=1), rows[:, 0])
        for rows in map(np.loadtxt, ("truth.tum", "estimate.tum"))
    )
    if align == "rigid":
        estimate.align(truth)
    metres, degrees = metrics.PoseRelation.translation_part, metrics.PoseRelation.rotation_angle_deg
    pairs = {"delta": 5.0, "delta_unit": metrics.Unit.meters, "pairs_from_reference": True}
    for name, metric in {
        "position_m": metrics.APE(metres),
        "attitude_deg": metrics.APE(degrees),
        "relative_m": metrics.RPE(metres, **pairs),
        "relative_deg": metrics.RPE(degrees, **pairs),
    }.items():
        metric.process_data(copy.deepcopy((truth, estimate)))
        theirs = metric.get_all_statistics() | {"count": len(metric.error)}
        assert ours[name] == pytest.approx({key: theirs[key] for key in ours[name]}, rel=1e-6)


def test_a_frame_of_its_own_is_turned_and_shifted_but_not_tilted():
    write_tum("truth.tum")
    for tilt in (0.0, 0.05):
        frame = Rotation.from_euler("xz", (tilt, 2.0))
        write_tum("estimate.tum", T, frame.apply(PATH) + 7.0, frame * TURN)
        found = score("estimate.tum", "--truth", "truth.tum")
        assert found["alignment"] == "yaw"
        assert found["tilt_deg"]["rmse"] == pytest.approx(np.degrees(tilt), abs=1e-6)
        assert (found["position_m"]["max"] < 1e-6) == (tilt == 0.0)


def test_attitudes_alone_are_aligned_by_their_yaw():
    write_csv("truth.csv", "t,qx,qy,qz,qw", T, TURN.as_quat())
    write_tum("estimate.tum", attitude=Rotation.from_euler("z", 1.0) * TURN)
    words = ("estimate.tum", "--truth", "truth.csv")
    assert score(*words)["attitude_deg"]["max"] < 1e-6
    assert score(*words, "--align", "none")["attitude_deg"]["rmse"] == pytest.approx(57.29578)


def test_the_estimate_is_interpolated_but_not_across_a_pause():
    t = np.concatenate([np.arange(0.05, 10.0, 0.1), np.arange(20.05, 40.0, 0.1)])
    wxyz = np.column_stack([np.cos(t / 2), 0 * t, 0 * t, np.sin(t / 2)])
    wxyz[::2] *= -1.0
    write_csv("estimate.csv", "t,x,y,qw,qx,qy,qz", t, 2.0 * t, 0 * t, wxyz)
    write_tum("truth.tum", T + 100.0, np.outer(T, (2, 0, 0)), Rotation.from_euler("z", T[:, None]))
    found = score("estimate.csv", "--truth", "truth.tum", "--truth-offset", -100, "--align", "none")
    assert found["horizontal_m"]["max"] < 1e-6 and found["attitude_deg"]["max"] < 1e-6
    assert found["relative_m"]["max"] < 1e-6 and found["position_m"] is None
    assert found["coverage"] == pytest.approx(0.75, abs=0.01)


@pytest.mark.parametrize("claimed", [1.0, 0.5])
def test_consistency_has_its_closed_form(claimed):
    t = np.arange(4000.0)
    errors = np.random.default_rng(0).normal(0.0, (1.0, 2.0, 3.0), (len(t), 3))
    stds = np.tile(claimed * np.array([1.0, 2.0, 3.0]), (len(t), 1))
    write_csv("estimate.csv", "t,x,y,z,std_e,std_n,std_u", t, errors, stds)
    write_csv("truth.csv", "t,x,y,z", t, 0.0 * errors)
    found = score("estimate.csv", "--truth", "truth.csv", "--align", "none")
    assert found["position_nees"] == pytest.approx(claimed**-2, rel=0.05)
    assert found["inside_95"] == pytest.approx(1.0 - 0.05 ** (claimed**2), abs=0.02)
    assert found["median_sigmas"] == pytest.approx(1.177 / claimed, rel=0.05)


def test_places_on_the_earth_are_not_aligned_and_a_lost_fix_is_no_truth():
    lon = (179.9999 + 1e-5 * T + 180.0) % 360.0 - 180.0  # across the date line
    lat, status = np.full(len(T), 10.0), np.zeros(len(T))
    write_csv("estimate.csv", "t,lat,lon", T, lat + 1e-5, lon)
    lat[3], lon[3], lat[9], status[9] = 0.0, 0.0, 50.0, -1
    write_csv("truth.csv", "t,lat,lon,status", T, lat, lon, status)
    errors = score("estimate.csv", "--truth", "truth.csv")["horizontal_m"]
    assert (errors["median"], errors["max"]) == pytest.approx((1.1061, 1.1061), abs=1e-3)


def test_latitudes_can_be_held_to_a_truth_in_metres():
    write_csv("estimate.csv", "t,lat,lon", T, 47.0 + 1e-5 * T, 8.0 + 0.0 * T)
    write_csv("truth.csv", "t,x,y", T, 1.11171 * T, 0.0 * T)
    assert score("estimate.csv", "--truth", "truth.csv")["horizontal_m"]["max"] < 1e-3


def test_leaving_out_the_hard_part_does_not_win():
    write_tum("whole.tum", T, PATH + np.outer(T, (0.01, 0, 0)))
    write_tum("start.tum", T[:50], PATH[:50], TURN[:50])
    words = ("whole.tum", "--truth", write_tum("truth.tum"), "--also", "start.tum")
    ranking = evaluate(*words, "--also", "truth.tum")
    assert list(ranking) == ["truth.tum", "whole.tum", "start.tum"]
    assert ranking["start.tum"]["coverage"] == 50 / len(T)


def test_a_filter_scores_the_same_as_its_replayed_file(log):
    direct = score(*log, "--skip", 10)
    assert direct["horizontal_m"]["rmse"] < 0.2 and direct["attitude_deg"]["rmse"] < 3.0
    cli.succeeds("replay", *log, "--out", "track.csv")
    replayed = score("track.csv", "--truth", log[0] / "truth.csv", "--skip", 10)
    for name in ("position_m", "attitude_deg", "relative_m"):
        assert replayed[name] == pytest.approx(direct[name], abs=1e-5)


@pytest.mark.heavy
@pytest.mark.parametrize("flags", [[], ["--gap", "3", "--skip", "12"]])
def test_all_the_filters_are_ranked(log, flags, capsys):
    ranking = evaluate(*log, "--all", *flags)
    assert sorted(ranking) == sorted(FILTERS)
    *placed, last = ranking.values()
    errors = [result["horizontal_m"]["rmse"] for result in placed]
    assert errors == sorted(errors) and len(set(errors)) == len(errors)
    assert (last["name"], last["horizontal_m"]) == ("attitude_ekf", None)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[3:]]
    assert [row[1] for row in rows] == list(ranking)
    assert [float(row[2]) for row in rows[:-1]] == pytest.approx(errors, abs=5e-4)


@pytest.mark.heavy
def test_the_smoothers_bridge_the_gaps(log):
    flags = (*log, "--gap", 6, "--skip", 10)
    smoothed, causal = evaluate(*flags, "--all", "--smooth"), score(*flags)
    assert smoothed.keys() >= set(FILTERS) - {"attitude_ekf"}
    assert smoothed["eskf"]["horizontal_m"]["rmse"] < 0.5 * causal["horizontal_m"]["rmse"]


def test_gaps_score_as_if_the_receiver_had_been_off(tmp_path):
    receiver = sim.Gnss(rate_hz=2.0, std=0.02, velocity_std=0.02, position=ANTENNA)
    run = drive(gnss=receiver, heading=sim.DualAntenna(rate_hz=2.0))
    seconds, kinds = run.truth.seconds(run.samples.stamp_ns), run.samples.rows[:, s.KIND]
    gaps = ((seconds >= 12) & (seconds < 16)) | ((seconds >= 22) & (seconds < 26))
    write_csv_log("whole", run.samples)
    write_csv_log("gapped", run.samples[~gaps | (kinds == s.IMU) | (kinds == s.MAG)])
    flags = ["--set", f"gnss.position={list(ANTENNA)}"]
    found = score("whole", "--gap", 4, "--period", 10, "--skip", 12, *flags)

    cli.succeeds("replay", "gapped", "--out", "track.csv", *flags)
    fixes, rows = run.samples[gaps & (kinds == s.FIX)], cli.read_csv("track.csv")
    track = interp1d(rows["t"], cli.columns(rows, "lat lon alt qx qy qz qw"), axis=0)
    places, xyzw = np.hsplit(track(fixes.stamp_ns / 1e9 - found["lag_s"]), [3])
    attitude = Rotation.from_quat(xyzw)
    miss = enu_from_lla(places, fixes.rows[:, s.VECTOR : s.VECTOR + 3]) + attitude.apply(ANTENNA)
    miss = np.hypot(miss[:, 0], miss[:, 1])
    assert found["horizontal_m"]["mean"] == pytest.approx(miss.mean(), abs=1e-4)
    assert found["gap_end_m"]["mean"] == pytest.approx(miss[[7, 15]].mean(), abs=1e-4)


def test_a_filter_is_not_blamed_for_knowing_that_fixes_are_stamped_late():
    samples = drive(gnss=sim.Gnss(rate_hz=2.0, std=0.02, latency_s=0.2)).samples
    samples.stamp_ns[np.flatnonzero(samples.rows[:, s.KIND] == s.FIX)[2]] = 0  # and one stray
    write_csv_log("late", samples)
    found = score("late", "--gap", 2, "--period", 5, "--skip", 20)
    assert found["gap_end_m"]["count"] == 2
    assert found["lag_s"] == pytest.approx(0.2, abs=0.05)
    assert found["horizontal_m"]["rmse"] < 0.3  # half of what the robot travels in that time


def test_a_truth_topic_is_met_at_its_own_frame(capsys):
    perfect = sim.ExternalOdometry(rate_hz=2.0, std=1e-6, yaw_std=1e-6, frame_yaw=1.0)
    run, mast = drive(external=perfect), (-1.0, 0.5, 2.0)
    rtk = drive(gnss=sim.Gnss(rate_hz=2.0, std=1e-3, position=mast)).samples
    links = [("base_link", "gps", ANTENNA, (0, 0, 0, 1)), ("base_link", "mast", mast, (0, 0, 0, 1))]
    entries = [
        bags.static_transforms(run.truth.start_ns, links),
        *bags.records(run.samples),
        *bags.records(rtk[rtk.rows[:, s.KIND] == s.FIX], None, {s.FIX: "/rtk"}, {s.FIX: "mast"}),
    ]
    bag = [bags.write_bag("bag", entries), "--gnss-topic", "/gps/fix", "--skip", 10]

    ranking = evaluate(*bag, "--truth-topic", "rtk", "--set", f"gnss.position={list(ANTENNA)}")
    assert ranking["eskf"]["alignment"] == "none" and ranking["eskf"]["position_m"]["rmse"] < 0.2
    ranking = evaluate(*bag, "--truth-topic", "/external/odometry", "--also", "/gps/fix")
    assert ranking["eskf"]["alignment"] == "yaw" and ranking["eskf"]["attitude_deg"]["rmse"] < 3.0
    assert list(ranking) == ["eskf", "/gps/fix"]
    assert "flatters" not in capsys.readouterr().err
    evaluate(*bag, "--truth-topic", "/gps/fix")
    assert "flatters" in capsys.readouterr().err


@pytest.mark.heavy
def test_real_logs_are_scored(data):
    husky = data / "bags/ros1_husky_microstrain_gps"
    found = score(
        husky, "--set", "imu.rotation_rpy=[1.5708,0,-1.5708]", "--set", "platform=wheeled"
    )
    assert found["gap_end_m"]["count"] >= 10 and 0.5 < found["gap_end_m"]["median"] < 10.0
    found = score(data / "logs/attitude/tumvi_room4", "--filter", "complementary", "--skip", 5)
    assert 0.1 < found["tilt_deg"]["rmse"] < 2.0


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.replace(",", ";").replace(".", ",").upper().encode(),
        lambda text: ("Survey of Monday\n\n" + text + ",,,\n\n").encode(),
    ],
)
def test_a_truth_as_spreadsheets_save_it_gives_the_same_score(save, tmp_path):
    write_csv("truth.csv", "t,x,y,z", T, 1.01 * PATH)
    (tmp_path / "saved.csv").write_bytes(save((tmp_path / "truth.csv").read_text()))
    write_tum("estimate.tum")
    assert score("estimate.tum", "--truth", "saved.csv") == score(
        "estimate.tum", "--truth", "truth.csv"
    )


def test_a_truth_may_have_another_programs_names_and_units():
    write_csv("truth.csv", "t,x,y,z,qx,qy,qz,qw", T, 1.01 * PATH, TURN.as_quat())
    names = [*(f"p_RS_R_{it} [mm]" for it in "xyz"), *(f"q_RS_{it} []" for it in "xyzw")]
    header = ",".join(["#timestamp [ns]", *names])
    write_csv("data.csv", header, 1e9 * T, 1010.0 * PATH, TURN.as_quat())
    ours, theirs = (score(write_tum("a.tum"), "--truth", it) for it in ("truth.csv", "data.csv"))
    assert theirs["position_m"] == pytest.approx(ours["position_m"], rel=1e-6)
    assert theirs["attitude_deg"]["max"] < 1e-4


def test_one_file_with_all_the_sensors_is_a_log_and_a_trajectory_with_its_speed_is_not(capsys):
    t = np.arange(0.0, 6.0, 0.1)
    level, path = np.tile([0, 0, 0, 0, 0, 9.81], (len(t), 1)), np.column_stack([0.5 * t, 0 * t])
    write_csv("truth.csv", "t,x,y", t, path)
    write_csv("all.csv", "time,gx,gy,gz,ax,ay,az,wheel_speed", t, level, 0.5 + 0 * t)
    found = evaluate("all.csv", "--truth", "truth.csv")
    assert list(found) == ["eskf"] and found["eskf"]["horizontal_m"]["rmse"] < 0.1
    assert "no fixes to withhold" in cli.refusal("evaluate", "all.csv")

    write_csv("track.csv", "t,x,y,speed", t, path, 0.5 + 0 * t)
    assert list(evaluate("track.csv", "--truth", "truth.csv")) == ["track.csv"]
    assert "To run a filter on it, give --filter" in capsys.readouterr().err
    assert list(evaluate("track.csv", "--truth", "truth.csv", "--filter", "eskf")) == ["eskf"]
    assert "needs --truth" in cli.refusal("evaluate", "truth.csv")
    write_csv("odd.csv", "time,p,q,r,ax,ay,az", t, level)
    assert "the header lacks gx" in cli.refusal("evaluate", "odd.csv")


CELLS = st.sampled_from(["0", "1", "-1", "0.5", "2", "1e300", "9e7", "nan", "inf", "", "x", "8e9"])


@pytest.mark.filterwarnings("error::RuntimeWarning")
@settings(max_examples=40)
@given(
    st.sampled_from(["t,x,y,z", "t,lat,lon,alt", "t,x,y,std_e,std_n", "t,qw,qx,qy,qz"]),
    st.lists(st.lists(CELLS, min_size=5, max_size=5), max_size=5),
    st.sampled_from(["none", "yaw", "rigid"]),
)
def test_any_table_is_scored_or_refused(tmp_path_factory, header, rows, align):
    path, out = (tmp_path_factory.getbasetemp() / name for name in ("any.csv", "any.json"))
    lines = [",".join(row[: header.count(",") + 1]) for row in rows]
    path.write_text("\n".join([header, *lines, ""]))
    if cli.run("evaluate", path, "--truth", path, "--align", align, "--json", out).status != 2:
        json.loads(out.read_text(), parse_constant=pytest.fail)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("missing", "missing"),
        ("a.tum", "needs --truth"),
        ("a.tum --truth missing.csv", "can't read missing.csv"),
        ("a.tum --truth a.gpx", "a trajectory is a .csv"),
        ("a.tum --truth a.tum --all", "--all is for running filters"),
        ("a.tum --truth a.tum --truth-offset 99", "one clock with --truth-offset"),
        ("a.tum --truth a.tum --skip 99", "leaves nothing"),
        ("a.tum --truth a.tum --json a.tum", "is an input"),
        ("a.tum --truth a.tum --also short.tum", "short.tum, line 2"),
        ("a.tum --truth names.csv", "needs the columns lat, lon"),
        ("a.tum --truth half.csv", "lacks qx"),
        ("a.tum --truth swapped.csv", "lat within ±90"),
        ("a.tum --truth long.csv", "length 1"),
        ("level.csv --truth turns.csv", "nothing to compare"),
        ("LOG --all --filter ekf", "leave out --filter"),
        ("LOG --gap 5 --delta 5", "leave out --delta"),
        ("LOG --gap 5 --period 5", "longer than --gap"),
        ("LOG --gap 40", "Change --gap or --skip"),
        ("LOG --gap 5 --gnss-topic none", "no fixes to withhold"),
        ("LOG --truth-topic /mocap", "It has: gnss.csv"),
        ("LOG --json LOG/truth.csv", "is an input"),
        ("LOG --json LOG/imu.csv", "is an input"),
        ("LOG --set imu.accel_scale=0.1", "imu.accel_scale"),
        (". --truth-offset 0", "needs --truth"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(words, cause, log, tmp_path):
    write_tum("a.tum")
    for name, text in {
        "short.tum": "0 0 0 0 0 0 0 1\n1 0 0 0\n",
        "names.csv": "t,north,east\n0,1,1\n1,1,1\n",
        "half.csv": "t,qw,qz\n0,1,0\n1,1,0\n",
        "swapped.csv": "t,lat,lon\n0,-122,37\n1,-122,37\n",
        "long.csv": "t,qw,qx,qy,qz\n0,90,0,0,1\n1,90,0,0,1\n",
        "level.csv": "t,x,y\n0,0,0\n1,1,1\n",
        "turns.csv": "t,qw,qx,qy,qz\n0,1,0,0,0\n1,1,0,0,0\n",
    }.items():
        (tmp_path / name).write_text(text)

    before = cli.contents(tmp_path), cli.contents(log[0])
    arguments = [word.replace("LOG", str(log[0])) for word in words.split()]
    assert cause in cli.refusal("evaluate", "--json", "scores.json", *arguments)
    assert (cli.contents(tmp_path), cli.contents(log[0])) == before
