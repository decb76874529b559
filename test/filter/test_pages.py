"""The pages on the design name only what exists, and their examples work."""

import importlib
import inspect
import re
import sys
from operator import attrgetter
from pathlib import Path
from types import ModuleType

import pytest
from support.stories import degrees_between, tell

import fusion_ros
from fusion_ros import sensors
from fusion_ros.filter import arbiter, life_cycle
from fusion_ros.fusion import FILTERS, guard
from fusion_ros.sensors import registry
from fusion_ros.simulation import Imu, Sensors, simulate, tumble

CHECKOUT = Path(__file__).parents[2]
SOURCE = Path(fusion_ros.__file__).parent
FOLDERS = ("filter", "sensors")
PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])


def page(name):
    return (CHECKOUT / name).read_text(encoding="utf-8")


@pytest.fixture
def examples(monkeypatch):
    """The estimator of the page on extending, as a module that pickle can find."""
    module = ModuleType("examples")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    block = re.findall(r"```python\n(.*?)```", page("docs/extending.md"), re.DOTALL)[-1]
    exec(block, vars(module))
    return module


def test_the_example_estimator_follows_a_tumble(examples, monkeypatch):
    monkeypatch.setattr(guard, "new_estimator", lambda _, settings, __: examples.GyroOnly(settings))
    story = tell(simulate(tumble(10.0), Sensors(Imu(rate_hz=50.0))), "gyro_only")
    assert len(story.estimates) == 501
    assert story.tilt_error.max() < 1.0
    assert degrees_between(story.estimates.odom_quaternion, story.truth.quaternion).max() < 1.0


@pytest.mark.parametrize("name", ["architecture", "extending"])
def test_every_path_that_is_named_exists(name):
    paths = re.findall(r"`(\w+/(?:[\w/]+\.py|[\w/]+/)?)`", page(f"docs/{name}.md"))
    roots = (CHECKOUT, SOURCE)
    assert len(paths) > 10
    assert [path for path in paths if not any((root / path).exists() for root in roots)] == []


def test_every_class_is_in_the_file_that_is_named_with_it():
    parts = re.findall(r"\| `(\w+)` \| `([\w/]+)\.py`", page("docs/architecture.md"))
    assert len(parts) > 5
    for name, path in parts:
        assert hasattr(importlib.import_module(f"fusion_ros.{path.replace('/', '.')}"), name)


def test_every_equation_names_a_function_that_exists():
    tables = re.findall(r"\| Function \|\n.*\n((?:\|.*\n)+)", page("docs/equations.md"))
    names = [row.split(" | ")[-1].strip("`| ") for row in "".join(tables).splitlines()]
    assert len(names) > 40
    for name in names:
        module, attribute = name.split(".", 1)
        folder = next(each for each in FOLDERS if (SOURCE / each / f"{module}.py").exists())
        found = importlib.import_module(f"fusion_ros.{folder}.{module}")
        assert callable(attrgetter(attribute)(found))


def test_every_model_and_every_block_of_the_state_is_among_the_equations():
    code = "".join(map(page, SOURCE.glob("sensors/*.py")))
    models = re.findall(r"def ([a-z]\w+_model)\(", code)
    core = re.findall(r"^(\w+) = \d+", page(SOURCE / "filter/state.py"), re.MULTILINE)
    added = re.findall(r'"([\w.]+)": State\(', code)
    constraints = [f"{it.__name__}.apply" for it in registry.CONSTRAINTS]
    names = {*models, *core, *added, *constraints} - {"CORE"}
    assert len(names) > 20
    assert [name for name in names if f"{name}`" not in page("docs/equations.md")] == []


def test_the_layers_are_listed_with_every_folder():
    table = page("docs/architecture.md").partition("| Folder |")[2]
    listed = re.findall(r"`(\w+)/`", table)
    assert sorted(listed) == sorted({path.parent.name for path in SOURCE.glob("*/*.py")})


def test_the_life_cycle_is_told_with_its_stages_and_times():
    text = page("docs/architecture.md")
    stages = [f"| {stage.name.replace('_', ' ').capitalize()} |" for stage in life_cycle.Stage]
    times = [f" {it:g} s" for it in (arbiter.PATIENCE_S, arbiter.RECENT_S, life_cycle.BRIEF_S)]
    assert [words for words in stages + times if words not in text] == []


def test_every_name_in_the_contract_for_plugins_exists():
    table = page("docs/extending.md").partition("| Of | Name | Meaning |")[2].partition("\n\n")[0]
    owner, count = None, 0
    for of, names in re.findall(r"^\|(?: `(\w+)`)? \| (`.*?) \|", table, re.MULTILINE):
        owner = getattr(sensors, of) if of else owner
        for name in re.findall(r"`(\w+)", names):
            is_set_later = re.search(rf"self\.{name}\b", inspect.getsource(owner))
            assert hasattr(owner, name) or name in owner.__annotations__ or is_set_later, name
            count += 1
    assert count > 25


def test_every_filter_is_on_the_page_for_choosing():
    assert [name for name in FILTERS if f"| `{name}` |" not in page("docs/estimators.md")] == []


def test_the_readme_lists_every_page():
    names = [f"(docs/{path.name})" for path in CHECKOUT.glob("docs/*.md")]
    assert [name for name in names if name not in page("README.md")] == []


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_every_link_leads_somewhere(path):
    for file, anchor in re.findall(r"\]\((?!http)([\w./]*)#?([\w-]*)\)", page(path)):
        target = path.parent / file if file else path
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", page(target).lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", title).replace(" ", "-") for title in titles]
