"""The Python page runs as it is printed, and the troubleshooting page matches the code."""

import inspect
import re
from pathlib import Path

import pytest
import yaml

from fusion_ros.core import reasons
from fusion_ros.core.track import Outcome
from fusion_ros.fusion import wording
from fusion_ros.sensors.registry import BUILT_IN
from fusion_ros.settings import definitions, load_settings

DOCS = Path(__file__).parents[2] / "docs"
TROUBLESHOOTING = (DOCS / "troubleshooting.md").read_text(encoding="utf-8")


def test_the_python_examples_print_what_their_comments_say(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    page = (DOCS / "python.md").read_text(encoding="utf-8")
    code = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    exec(code, {})
    expected = re.findall(r"print\(.*\)  # (.*)", code)
    assert len(expected) > 5
    assert capsys.readouterr().out.splitlines() == expected


def test_every_reason_for_a_rejection_is_explained():
    names = [*reasons.NAMES[1:], *(it.name.lower() for it in Outcome if it > Outcome.RESET)]
    assert [name for name in names if f"`{name}`" not in TROUBLESHOOTING] == []


def test_every_remedy_is_a_valid_setting():
    remedies = re.findall(r"`([\w.]+: [^`]+)`", TROUBLESHOOTING)
    assert len(remedies) > 8
    for remedy in remedies:
        load_settings(yaml.safe_load(remedy))


def messages():
    """The sources that word them, each with the name of its own type put in."""
    files = {name: Path(inspect.getfile(it)) for name, it in BUILT_IN.items()}
    texts = [path.read_text("utf-8").replace("{name}", name) for name, path in files.items()]
    texts = [text.replace("`baro.density`", "") for text in texts]  # depth shares its file
    texts.append(Path(wording.__file__).read_text("utf-8"))
    return "".join(re.sub('""".*?"""', "", text, flags=re.DOTALL) for text in texts)


@pytest.mark.parametrize("text", [TROUBLESHOOTING, messages()], ids=["page", "messages"])
def test_every_setting_that_is_named_exists(text):
    every_type = load_settings({f"{name}.enabled": True for name in BUILT_IN})
    named = set(re.findall(r"`([a-z]+\.[a-z_]+)`", text))
    assert named and named <= definitions(every_type).keys()
