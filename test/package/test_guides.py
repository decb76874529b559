"""The commands in the guides run as they are printed, and their tables match the code."""

import re

import pytest
from support import bags
from support.pages import PAGES, blocks, page, run_console

from fusion_ros import simulation as sim
from fusion_ros.nodes.launch_plans import PLANS
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.settings import load_settings
from fusion_ros.settings.files import read_settings_file


def test_the_migration_prints_what_the_page_shows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    section = page("integration.md", "From robot_localization")
    (tmp_path / "ekf.yaml").write_text(blocks(section, "yaml")[0])
    run_console(section)


@pytest.mark.heavy
def test_the_first_robots_bag_is_inspected_and_replayed(tmp_path, monkeypatch):
    pytest.importorskip("plotly")
    monkeypatch.chdir(tmp_path)
    sensors = sim.Sensors(sim.Imu(rate_hz=50.0), gnss=sim.Gnss())
    samples = sim.simulate(sim.car(30.0).trajectory, sensors).samples
    bags.write_bag(tmp_path / "first_drive", bags.records(samples))
    run_console(page("first_robot.md"))
    assert len((tmp_path / "track.csv").read_text().splitlines()) > 1400
    assert (tmp_path / "report.html").exists()


def test_every_launch_line_in_the_docs_names_a_file_and_its_arguments():
    text = "".join(path.read_text(encoding="utf-8") for path in PAGES).replace("\\\n", "")
    lines = re.findall(r"ros2 launch fusion_ros (\w+)\.launch\.py([^\n`]*)", text)
    assert lines
    for name, rest in lines:
        assert set(re.findall(r"(\w+):=", rest)) <= PLANS[name].arguments.keys()


def test_the_launch_page_names_every_argument():
    text = page("first_robot.md", "Launch files")
    for name, plan in PLANS.items():
        assert [word for word in (name, *plan.arguments) if f"`{word}`" not in text] == []


def test_the_settings_on_the_nav2_page_are_valid(tmp_path):
    for block in blocks(page("integration.md", "With Nav2"), "yaml"):
        (tmp_path / "robot.yaml").write_text(block)
        assert load_settings(read_settings_file(tmp_path / "robot.yaml", "/rover1/eskf_node")).datum


def test_the_page_of_topics_gives_each_sensor_its_topic_and_its_messages():
    rows = re.findall(r"^\| (`.*?`) \| (.*?) \| (.*?) \|", page("frames_and_topics.md"), re.M)
    for name, sensor in BUILT_IN.items():
        topics, types = next(row[1:] for row in rows if f"`{name}`" in row[0])
        assert f"`{sensor.topic}`" in topics
        assert {it.rpartition("/")[2] for it in sensor.messages} <= set(re.findall(r"\w+", types))
