"""The commands in the guides run as they are printed, and their tables match the code."""

import re
import shlex

import pytest
from support import bags
from support.live import CHECKOUT

from fusion_ros import simulation as sim
from fusion_ros.commands.cli import main
from fusion_ros.nodes.launch_plans import PLANS
from fusion_ros.sensors.registry import INPUT_TOPICS
from fusion_ros.settings import definitions, load_settings
from fusion_ros.settings.files import read_settings_file


def blocks(page, language):
    text = (CHECKOUT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def run(block):
    """Run a console block's command, and return the output that the page shows for it."""
    command, _, shown = block.partition("\n")
    assert main(shlex.split(command.removeprefix("$ fusion-ros"))) == 0
    return shown


def test_the_migration_prints_what_the_page_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "ekf.yaml").write_text(blocks("docs/migration.md", "yaml")[0])
    (block,) = blocks("docs/migration.md", "console")
    assert run(block) == capsys.readouterr().out


@pytest.mark.heavy
def test_the_first_robots_bag_is_inspected_and_replayed(tmp_path, monkeypatch):
    pytest.importorskip("plotly")
    monkeypatch.chdir(tmp_path)
    sensors = sim.Sensors(sim.Imu(rate_hz=50.0), gnss=sim.Gnss())
    samples = sim.simulate(sim.car(30.0).trajectory, sensors).samples
    bags.write_bag(tmp_path / "first_drive", bags.records(samples))
    for block in blocks("docs/first_robot.md", "console"):
        run(block)
    assert len((tmp_path / "track.csv").read_text().splitlines()) > 1400
    assert (tmp_path / "report.html").exists()


def test_every_launch_line_in_the_docs_names_a_file_and_its_arguments():
    pages = [*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")]
    text = "".join(page.read_text(encoding="utf-8") for page in pages).replace("\\\n", "")
    lines = re.findall(r"ros2 launch fusion_ros (\w+)\.launch\.py([^\n`]*)", text)
    assert lines
    for name, rest in lines:
        assert set(re.findall(r"(\w+):=", rest)) <= PLANS[name].arguments.keys()


def test_the_launch_page_names_every_argument():
    page = (CHECKOUT / "docs/launch.md").read_text(encoding="utf-8")
    for name, plan in PLANS.items():
        assert [word for word in (name, *plan.arguments) if f"`{word}`" not in page] == []


def test_the_settings_on_the_nav2_page_are_valid(tmp_path):
    for block in blocks("docs/nav2.md", "yaml"):
        (tmp_path / "robot.yaml").write_text(block)
        assert load_settings(read_settings_file(tmp_path / "robot.yaml", "/rover1/eskf_node")).datum


def test_the_page_of_topics_names_every_input_and_what_can_change():
    page = (CHECKOUT / "docs/frames_and_topics.md").read_text(encoding="utf-8")
    changeable = [name for name, definition in definitions().items() if definition.rule.live]
    assert [name for name in (*INPUT_TOPICS.values(), *changeable) if f"`{name}`" not in page] == []
