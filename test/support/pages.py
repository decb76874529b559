"""Reading the manual, and holding its console examples to what the commands print."""

import re
import shlex
from decimal import Decimal
from pathlib import Path

from support import cli

CHECKOUT = Path(__file__).parents[2]
PAGES = sorted([*CHECKOUT.glob("*.md"), *CHECKOUT.glob("docs/*.md")])
NUMBER = re.compile(r"-?\d+(?:\.\d+)?(?:e-?\d+)?")


def page(name, section=None):
    """A page of docs/, or its section under a heading of the second level."""
    text = (CHECKOUT / "docs" / name).read_text(encoding="utf-8")
    return text.split(f"\n## {section}\n")[1].partition("\n## ")[0] if section else text


def blocks(text, language):
    found = re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)
    assert found
    return found


def run_console(text, tolerance=0.0):
    """Each command prints the words that are shown under it, up to any `…`.

    A number may be off by the share `tolerance`, and a fraction by one in its last digit.
    """
    for block in blocks(text, "console"):
        command, _, shown = block.partition("\n")
        printed = cli.succeeds(*shlex.split(command.removeprefix("$ fusion-ros"))).out
        shown, is_cut, _ = shown.partition("…")
        if is_cut or not shown:
            printed = "\n".join(printed.splitlines()[: shown.count("\n")])
        assert NUMBER.sub("#", shown).split() == NUMBER.sub("#", printed).split(), printed
        for ours, theirs in zip(NUMBER.findall(shown), NUMBER.findall(printed), strict=True):
            last_digit = 10.0 ** Decimal(ours).as_tuple().exponent if "." in ours else 0.0
            allowed = max(tolerance * abs(float(ours)), 1.001 * last_digit)
            assert abs(float(theirs) - float(ours)) <= allowed, printed
