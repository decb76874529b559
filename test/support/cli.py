"""Running `fusion-ros` in this process, and reading what it wrote."""

import base64
import contextlib
import io
import json
import re
from typing import NamedTuple

import numpy as np

from fusion_ros.commands.cli import main


class Said(NamedTuple):
    status: int
    out: str
    err: str


def run(*words):
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
    return Said(status, out.getvalue(), err.getvalue())


def succeeds(*words):
    said = run(*words)
    assert said.status == 0, said.err
    return said


def refusal(*words):
    """The one message of a command that exits with 2."""
    said = run(*words)
    errors = [line for line in said.err.splitlines() if not line.startswith(("warning:", "note:"))]
    assert (said.status, len(errors)) == (2, 1), said.err
    return errors[0]


def read_csv(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def columns(table, names):
    return np.column_stack([table[name] for name in names.split()])


def charts_of(path):
    """A report's data: {chart: {trace: {column: values}}}."""
    data = json.loads(re.search(r'application/json">(.*?)</script>', path.read_text("utf-8"))[1])
    columns = [np.frombuffer(base64.b64decode(text), "<f4") for text in data["columns"]]
    return {
        chart["title"]: {
            trace["name"]: {key: columns[trace[key]] for key in "txy" if key in trace}
            for trace in chart["traces"]
        }
        for chart in data["charts"]
    }


def contents(folder):
    return {path: path.read_bytes() if path.is_file() else None for path in folder.rglob("*")}
