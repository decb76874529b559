"""`replay --report`, opened in a real browser."""

import base64
import os
import re
import shutil
from dataclasses import replace

import numpy as np
import pytest
from support import bags, ground
from support.cli import charts_of, succeeds

from fusion_ros import simulation as sim
from fusion_ros.commands.report import Report, series
from fusion_ros.commands.report.charts import Charts
from fusion_ros.core import samples as s
from fusion_ros.core import track
from fusion_ros.core.samples import Samples
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.fusion import Estimates
from fusion_ros.logs import write_csv_log
from fusion_ros.settings import Settings, load_settings

MARKUP = "/gps/</script><img src=x onerror=document.title='run'><b>$log&amp;"
SENSORS = sim.Sensors(sim.Imu(), sim.Magnetometer(rate_hz=10.0), sim.Gnss(std=0.2))
SPIKES = [60, 90]  # which fixes
# Or it keeps calling home.
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


def spiked_drive():
    clean = sim.simulate(sim.steady_turn(24.0), SENSORS).samples
    samples = Samples(clean.stamp_ns.copy(), clean.rows.copy())
    fixes = np.flatnonzero(samples.rows[:, s.KIND] == s.FIX)
    samples.rows[fixes[SPIKES], s.VECTOR] += 3e-4
    samples.rows[fixes[30:45], s.STATUS] = -2
    return samples


@pytest.fixture(scope="module")
def opened(tmp_path_factory):
    """The page of a run with faults, and all that the browser complained of or asked for."""
    chromium = next(filter(None, map(shutil.which, ("chromium", "google-chrome"))), None)
    if not chromium:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs Chromium")
    api, folder = pytest.importorskip("playwright.sync_api"), tmp_path_factory.mktemp("report")
    topics, frames = bags.TOPICS | {s.FIX: MARKUP}, bags.FRAMES | {s.IMU: MARKUP}
    bag = bags.write_bag(folder / "<i>bag", bags.records(spiked_drive(), None, topics, frames))
    succeeds("replay", bag, "--set", "odom_frame=<u>odom", "--report", folder / "report.html")
    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=QUIET)
        page, events = browser.new_page(offline=True, viewport={"width": 1000, "height": 700}), []
        page.set_default_timeout(120_000)
        page.on("pageerror", events.append)
        page.on("console", lambda message: events.append(message.text))
        page.on("request", lambda request: events.append(request.url.rpartition("/")[2]))
        page.goto((folder / "report.html").as_uri())
        page.wait_for_function("() => data.charts[1].plot.on")
        yield page, events
        browser.close()


def test_the_verdict_comes_first_and_markup_stays_text(opened):
    page, events = opened
    verdict = page.locator("body > :first-child").inner_text()
    assert verdict.startswith("1 thing to check") and f"{MARKUP} have status −2" in verdict
    text = page.inner_text("body")
    assert text.count(MARKUP) == 2 and "<u>odom" in text and "2 outlier" in text
    assert page.locator("img, b, i, u").count() == 0 and page.title().endswith("<i>bag")
    assert events == ["report.html"]


def test_hovering_tells_a_value_and_zooming_moves_every_plot(opened):
    page, events = opened
    track = page.locator(".track .scatterlayer .trace")
    assert track.nth(1).locator(".point").count() == len(SPIKES)
    box = page.locator(".nsewdrag").nth(1).bounding_box()

    def move_to(share):
        page.mouse.move(box["x"] + share * box["width"], box["y"] + 0.5 * box["height"], steps=3)

    move_to(0.5)
    page.mouse.down()
    move_to(0.75)
    page.mouse.up()
    page.wait_for_function("() => data.charts[0].plot.data.at(-1).customdata[0] > 11")
    page.locator(".plot").last.scroll_into_view_if_needed()
    page.wait_for_function("() => data.charts.at(-1).plot.on")
    shown = page.evaluate("data.charts.at(-1).plot.layout.xaxis.range")
    assert shown == pytest.approx([12.0, 18.0], abs=0.2)

    spot = page.locator(".plot").last.locator(".point").nth(5).bounding_box()
    page.mouse.move(spot["x"] + spot["width"] / 2, spot["y"] + spot["height"] / 2, steps=3)
    told = re.search(r"\d +at (\d+\.\d\d) s", page.locator(".hovertext").first.text_content())
    drawn = page.evaluate("data.charts.at(-1).plot.data[0].x[5]")
    assert 12.0 < drawn < 18.0 and float(told[1]) == pytest.approx(drawn, abs=0.01)
    page.mouse.dblclick(spot["x"], spot["y"])
    page.wait_for_function("() => data.charts.at(-1).plot.layout.xaxis.range[1] > 23")
    assert events == ["report.html"]


def test_a_long_series_is_drawn_with_few_points_and_keeps_its_peaks(opened):
    kept = opened[0].evaluate(
        "() => { const y = new Float32Array(50000); y[31415] = 9; y[271] = -9;"
        " return envelope([...y.keys()], y); }"
    )
    assert len(kept) <= 1000 and {271, 31415} <= set(kept) and kept == sorted(kept)


@pytest.mark.parametrize("flags", [[], ["--smooth"], ["--filter", "complementary"]], ids=str)
def test_each_fix_is_shown_with_what_became_of_it(tmp_path, flags):
    samples = spiked_drive()
    samples.stamp_ns[samples.rows[:, s.KIND] == s.FIX] += 7 * 10**9
    write_csv_log(tmp_path, samples)
    page = tmp_path / "report.html"
    succeeds("replay", tmp_path, "--set", "gnss.time_offset=-7", "--report", page, *flags)
    charts = charts_of(page)
    track, rejected = charts["Track"], charts["Track"]["fixes, rejected"]
    np.testing.assert_allclose(rejected["t"], np.divide(SPIKES, 5.0), atol=0.02)
    beside = np.interp(rejected["t"], track["estimate"]["t"], track["estimate"]["y"])
    np.testing.assert_allclose(rejected["y"] - beside, 33.4, atol=1.5)  # 3e-4° north
    assert len(track["fixes, accepted"]["t"]) >= 102 and len(track["fixes, not used"]["t"]) >= 15
    assert np.all(charts["Fixes: test ratio"]["rejected"]["y"] > 1.0)
    assert 0.15 < np.nanstd(charts["Fixes: accepted innovations"]["east"]["y"]) < 0.5
    assert {"Attitude", "Speed", "Gyro bias", "Position uncertainty, 1σ"} <= charts.keys()


def test_a_clean_imu_alone_gets_a_clean_verdict_and_a_bounded_page(tmp_path, monkeypatch):
    monkeypatch.setattr(series, "MOST_ROWS", 100)
    samples = sim.simulate(sim.parked(10.0), replace(SENSORS, mag=None, gnss=None)).samples
    write_csv_log(tmp_path, samples)
    succeeds(
        "replay", tmp_path, "--filter", "attitude_ekf", "--report", page := tmp_path / "a.html"
    )
    charts = charts_of(page)
    assert "<h1>No faults found" in page.read_text("utf-8") and "Track" not in charts
    np.testing.assert_allclose(charts["Attitude"]["roll"]["t"], 0.16 * np.arange(63), atol=1e-5)


def test_time_runs_on_through_a_loop_and_a_leap_of_the_clock(tmp_path):
    lap = sim.simulate(sim.parked(4.0), SENSORS).samples
    years_later = Samples(lap.stamp_ns + 10**17, lap.rows)
    bag = Samples.concatenate([lap, lap, years_later])
    bags.write_bag(tmp_path / "bag", bags.records(bag, np.arange(len(bag))))
    succeeds("replay", tmp_path / "bag", "--report", page := tmp_path / "a.html")
    charts = charts_of(page)
    seconds, fixes = charts["Attitude"]["roll"]["t"], charts["Fixes: test ratio"]["accepted"]["t"]
    assert np.all(np.diff(seconds) >= 0.0)
    assert seconds[-1] == pytest.approx(12.0 + series.LONGEST_STEP_S, abs=0.1)
    assert np.histogram(fixes, [0.0, 4.0, 8.1, seconds[-1] + 0.1])[0].min() >= 15


def test_it_draws_each_source_alone_and_plain_dead_reckoning(tmp_path):
    case = ground.Case(ground.EIGHT.but(until_s=14.0, rest_s=2.0), seed=1, heading_deg=0.0)
    robot = ground.GroundRobot(case, imu_hz=25)
    robot.fit_wheels(turn_scale=1.5)
    robot.fit_vio(frame_yaw=1.0)
    robot.fit_pressure()
    write_csv_log(tmp_path / "log", robot.samples(), load_settings(robot.settings))
    succeeds("replay", tmp_path / "log", "--report", page := tmp_path / "a.html")
    charts = charts_of(page)
    ends = {name: complex(it["x"][-1], it["y"][-1]) for name, it in charts["Track"].items()}
    for name in ("estimate", "external alone", "wheel + gyro"):
        assert abs(ends[name] - robot.path.place[-1]) < 0.15, name
    assert abs(ends["wheel alone"]) == pytest.approx(abs(robot.wheel_track().place[-1]), abs=0.05)
    assert 0.1 < charts["Height"]["baro"]["y"].std() < 0.2  # its noise
    assert list(charts["Position uncertainty, 1σ"]) == ["x", "y", "z"]  # it knows of no east
    assert "Yaw, from the start" in charts and "Yaw, from east" not in charts


def test_a_rejection_below_the_gate_is_drawn_apart_and_explained():
    report, stamps = Report(Settings()), np.array([0, 10**9])
    found = [MeasurementStatus(s.FIX, 0.0, Outcome.OUTLIER, it, (1.0,)) for it in (3.0, 0.5)]
    report.add_estimates(Estimates(stamps, np.zeros((2, track.WIDTH)) + 0.5, found, stamps, None))
    chart = Charts(report, None, Settings()).data()["charts"][-1]
    assert [it["name"] for it in chart["traces"]] == ["rejected", "rejected below the gate"]
    assert "repeats the error" in chart["note"] and "above" not in chart["note"]


@pytest.mark.parametrize(
    ("kind", "outcome", "ratio", "note"),
    [(s.MAG, Outcome.DISTURBED, 0.5, "field is disturbed"), (s.FIX, Outcome.RESET, 3.0, "above")],
)
def test_each_sample_on_the_wrong_side_of_the_gate_has_its_own_reason(kind, outcome, ratio, note):
    report, stamps = Report(Settings()), np.array([0])
    found = [MeasurementStatus(kind, 0.0, outcome, ratio, (1.0,))]
    report.add_estimates(Estimates(stamps, np.zeros((1, track.WIDTH)) + 0.5, found, stamps, None))
    said = Charts(report, None, Settings()).data()["charts"][-1]["note"]
    assert note in said and "repeats the error" not in said


def test_a_heading_that_was_found_and_is_doubted_does_not_count_from_the_start():
    report, stamps = Report(Settings()), 10**9 * np.arange(4)
    rows = np.zeros((4, track.WIDTH)) + 0.5
    rows[:, track.ATTITUDE_COV : track.ATTITUDE_COV + 6] = [[3.0], [1e-4], [3.0], [1e-4]]
    rows[0, track.POSITION : track.POSITION + 3] = np.nan
    fix = MeasurementStatus(s.FIX, 0.0, Outcome.ACCEPTED, 0.1, (1.0,))
    report.add_estimates(Estimates(stamps, rows, [fix], stamps[:1], None))
    data = Charts(report, None, Settings()).data()

    def drawn(title):
        (chart,) = (it for it in data["charts"] if it["title"] == title)
        texts = {it["name"]: base64.b64decode(data["columns"][it["y"]]) for it in chart["traces"]}
        return {
            k: np.flatnonzero(np.isfinite(np.frombuffer(v, "<f4"))).tolist()
            for k, v in texts.items()
        }

    assert drawn("Yaw, from east") == {"yaw": [1, 3], "from the start": [0], "in doubt": [2]}
    assert drawn("Position uncertainty, 1σ")["x"] == [1, 2, 3]


def test_it_says_how_the_files_were_read(tmp_path):
    rows = "".join(f"{10 * it},0,0,0,0,0,1\n" for it in range(50))
    (tmp_path / "imu.csv").write_text(f"time,gx,gy,gz,ax (g),ay (g),az (g)\n{rows}")
    (tmp_path / "<b>scan.csv").write_text("range\n1\n")
    succeeds("replay", tmp_path, "--report", page := tmp_path / "a.html")
    notes = re.search('<section id="notes">.*?</section>', page.read_text("utf-8"))[0]
    assert "in ms, which makes 100 Hz" in notes and "ax, ay, az in g" in notes
    assert "not read: &#x27;&lt;b&gt;scan.csv" in notes
