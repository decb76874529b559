"""The pages on the design name only what exists, and every link leads somewhere."""

import inspect
import re
from pathlib import Path

import pytest
from support.gyro_only import GyroOnly
from support.pages import CHECKOUT, PAGES, page
from support.stories import degrees_between, tell

import fusion_ros
from fusion_ros import sensors
from fusion_ros.filter import arbiter, life_cycle
from fusion_ros.fusion import FILTERS, guard
from fusion_ros.sensors import registry
from fusion_ros.simulation import Imu, Sensors, simulate, tumble

SOURCE = Path(fusion_ros.__file__).parent


def test_the_example_estimator_follows_a_tumble(monkeypatch):
    monkeypatch.setattr(guard, "new_estimator", lambda _, settings, __: GyroOnly(settings))
    story = tell(simulate(tumble(10.0), Sensors(Imu(rate_hz=50.0))), "gyro_only")
    assert len(story.estimates) == 501
    assert story.tilt_error.max() < 1.0
    assert degrees_between(story.estimates.odom_quaternion, story.truth.quaternion).max() < 1.0


@pytest.mark.parametrize("name", ["architecture.md", "equations.md"])
def test_every_path_that_is_named_exists(name):
    paths = re.findall(r"`(\w+/(?:[\w/]+\.py|[\w/]+/)?)`", page(name))
    roots = (CHECKOUT, SOURCE)
    assert len(paths) > 10
    assert [path for path in paths if not any((root / path).exists() for root in roots)] == []


def test_every_sensor_and_every_constraint_is_among_the_equations():
    rows = re.findall(r"^\| (`.*?`) \|", page("equations.md"), re.MULTILINE)
    files = [Path(inspect.getfile(it)).relative_to(SOURCE) for it in registry.CONSTRAINTS]
    expected = {*registry.BUILT_IN, *(file.as_posix() for file in files)} - {"imu"}
    assert set(re.findall(r"`(.*?)`", "".join(rows))) == expected


def test_the_layers_are_listed_with_every_folder():
    table = page("architecture.md", "Layers").partition("| Folder |")[2]
    listed = re.findall(r"`(\w+)/`", table)
    assert sorted(listed) == sorted({path.parent.name for path in SOURCE.glob("*/*.py")})


def test_the_life_cycle_is_told_with_its_stages_and_times():
    text = " ".join(page("architecture.md", "Life cycle and arbiter").split())
    stages = [f"| {stage.name.replace('_', ' ').capitalize()} |" for stage in life_cycle.Stage]
    times = [f" {it:g} s" for it in (arbiter.PATIENCE_S, arbiter.RECENT_S, life_cycle.BRIEF_S)]
    assert [words for words in stages + times if words not in text] == []


def test_every_name_in_the_contract_for_plugins_exists():
    table = page("architecture.md").partition("| Of | Name | Meaning |")[2].partition("\n\n")[0]
    owner, count = None, 0
    for of, names in re.findall(r"^\|(?: `(\w+)`)? \| (`.*?) \|", table, re.MULTILINE):
        owner = getattr(sensors, of) if of else owner
        for name in re.findall(r"`(\w+)", names):
            is_set_later = re.search(rf"self\.{name}\b", inspect.getsource(owner))
            assert hasattr(owner, name) or name in owner.__annotations__ or is_set_later, name
            count += 1
    assert count > 25


def test_every_filter_is_on_the_page_for_choosing():
    assert [name for name in FILTERS if f"| `{name}` |" not in page("estimators.md")] == []


def test_the_readme_lists_every_page():
    readme = (CHECKOUT / "README.md").read_text(encoding="utf-8")
    names = [f"(docs/{path.name})" for path in CHECKOUT.glob("docs/*.md")]
    assert [name for name in names if name not in readme] == []


def prose(path):
    """Without the blocks of code, whose comments look like headings."""
    return re.sub(r"```.*?```", "", path.read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_every_link_leads_somewhere(path):
    for link in re.findall(r"\]\((?!https?:)([^)]*)\)", prose(path)):
        file, _, anchor = link.partition("#")
        target = path.parent / file if file else path
        assert target.exists(), link
        if anchor:
            titles = re.findall(r"^#+ (.*)", prose(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", it).replace(" ", "-") for it in titles], link


def test_every_page_that_the_code_names_exists():
    files = [*SOURCE.rglob("*.py"), *CHECKOUT.glob("config/**/*.yaml"), CHECKOUT / "Makefile"]
    text = "".join(file.read_text(encoding="utf-8") for file in files)
    names = set(re.findall(r"docs/\w+\.md", text))
    assert names and [name for name in names if not (CHECKOUT / name).exists()] == []
