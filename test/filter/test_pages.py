"""The pages on the design name only what exists, and their examples work."""

import importlib
import re
import sys
from operator import attrgetter
from pathlib import Path
from types import ModuleType

import numpy as np
import pytest
from fusion_ros.navigation import hypothesis
from support.stories import inertial_filters, tell

import fusion_ros
from fusion_ros.fusion import FILTERS, guard
from fusion_ros.simulation import Gnss, Imu, Sensors, boat, simulate, tumble

CHECKOUT = Path(__file__).parents[2]
SOURCE = Path(fusion_ros.__file__).parent
INERTIAL = ("estimators/inertial", "aiding", "navigation")
PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])


def page(name):
    return (CHECKOUT / name).read_text(encoding="utf-8")


@pytest.fixture
def examples(monkeypatch):
    """The code of the page on extending, as a module that pickle can find."""
    module = ModuleType("examples")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    for block in re.findall(r"```python\n(.*?)```", page("docs/extending.md"), re.DOTALL):
        exec(block, vars(module))
    return module


@inertial_filters
def test_the_example_source_steadies_a_boats_height(name, examples, monkeypatch):
    run = simulate(boat(30.0).trajectory, Sensors(Imu(rate_hz=50.0), gnss=Gnss(vertical_factor=20)))

    def height_error():
        story = tell(run, name)
        return np.std((story.estimates.position - story.truth.position)[story.t > 5.0, 2])

    plain, others = height_error(), hypothesis.source_types
    monkeypatch.setattr(hypothesis, "source_types", lambda s: [*others(s), examples.WaterLevel])
    assert height_error() < 0.5 * plain


def test_the_example_estimator_follows_a_tumble(examples, monkeypatch):
    monkeypatch.setattr(guard, "new_estimator", lambda _, settings: examples.GyroOnly(settings))
    story = tell(simulate(tumble(10.0), Sensors(Imu(rate_hz=50.0))), "gyro_only")
    assert len(story.estimates) == 501
    assert story.tilt_error.max() < 1.0


@pytest.mark.parametrize("name", ["architecture", "extending"])
def test_every_path_that_is_named_exists(name):
    paths = re.findall(r"`(\w+/(?:[\w/]+\.py|[\w/]+/)?)`", page(f"docs/{name}.md"))
    roots = (CHECKOUT, SOURCE, SOURCE / "estimators")
    assert len(paths) > 10
    assert [path for path in paths if not any((root / path).exists() for root in roots)] == []


def test_every_class_is_in_the_file_that_is_named_with_it():
    parts = re.findall(r"^\| `(\w+)` \| `([\w/]+)\.py`", page("docs/architecture.md"), re.MULTILINE)
    assert len(parts) > 5
    for name, path in parts:
        assert hasattr(importlib.import_module(f"fusion_ros.{path.replace('/', '.')}"), name)


def test_every_equation_names_a_function_that_exists():
    tables = re.findall(r"\| Function \|\n.*\n((?:\|.*\n)+)", page("docs/equations.md"))
    names = [row.split(" | ")[-1].strip("`| ") for row in "".join(tables).splitlines()]
    assert len(names) > 40
    for name in names:
        module, attribute = name.split(".", 1)
        (folder,) = (each for each in INERTIAL if (SOURCE / each / f"{module}.py").exists())
        found = importlib.import_module(f"fusion_ros.{folder.replace('/', '.')}.{module}")
        assert callable(attrgetter(attribute)(found))


def test_every_model_and_every_block_of_the_state_is_among_the_equations():
    models = re.findall(r"def (\w+_model)\(", "".join(map(page, SOURCE.glob("aiding/*.py"))))
    blocks = re.findall(r"^(\w+) = \d+", page(SOURCE / INERTIAL[0] / "state.py"), re.MULTILINE)
    names = {*models, *blocks} - {"SIZE"}
    assert len(names) > 20
    assert [name for name in names if f"{name}`" not in page("docs/equations.md")] == []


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
