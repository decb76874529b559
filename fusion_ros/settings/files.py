"""Settings files: ROS parameter files, or plain mappings of names to values."""

from __future__ import annotations

import fnmatch
import io
import json
import textwrap
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import yaml

from fusion_ros.core.errors import FusionError
from fusion_ros.core.text import as_text
from fusion_ros.settings.yaml_text import Entry, overridden, parse_entries

MAX_FILE_BYTES = 2**20

# Topics for the offline commands stand under this name. No node has it, so ROS passes them by.
REPLAY_SECTION = "fusion_ros_replay"
_PARAMETERS = "ros__parameters"


class SettingsFile(NamedTuple):
    values: dict[str, object]  # by dotted name
    lines: dict[str, int]
    topics: dict[str, object]


def _read_text(path: str | Path) -> str:
    try:
        with Path(path).open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
        if len(data) > MAX_FILE_BYTES:
            raise FusionError(f"{path} is larger than {MAX_FILE_BYTES >> 20} MB, the limit.")
        # Text copied from a web page has no-break spaces, and an old editor ends with Ctrl-Z.
        return as_text(io.BytesIO(data)).read().replace("\xa0", " ").rstrip("\x1a")
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise FusionError(f"can't read {path}: {cause}.") from None


def read_sections(path: str | Path) -> dict[str, list[Entry]]:
    """Each node's entries, repeated names included. A file that names no node is for all."""
    entries = parse_entries(_read_text(path), str(path))
    if not any(_PARAMETERS in entry.keys for entry in entries):
        return {"**": entries}
    sections = defaultdict(list)
    for keys, value, line in entries:
        if _PARAMETERS not in keys:
            name = ".".join(keys)[:100]
            raise FusionError(f"{path}, line {line}: `{name}` must be under `{_PARAMETERS}`.")
        split = keys.index(_PARAMETERS)
        node = "/".join(key.strip("/") for key in keys[:split]) or "**"
        if keys[split + 1 :]:
            sections[node].append(Entry(keys[split + 1 :], value, line))
        elif value is not None:
            raise FusionError(f"{path}, line {line}: expected settings, as `name: value`.")
    return sections


def _is_for(section: str, node_name: str) -> bool:
    """A name without a namespace stands for that node in any namespace."""
    node = node_name.strip("/")
    if "/" not in node_name:
        return section.rpartition("/")[2] in ("*", "**", node)
    return any(fnmatch.fnmatchcase(node, p) for p in (section, section.replace("**/", "")))


def parse_settings_file(
    path: str | Path, node_name: str, warn: Callable[[str], None] = warnings.warn
) -> SettingsFile:
    """As `read_settings_file`, with each value's line, and the topics that `inspect` chose."""
    sections = read_sections(path)
    replayed = sections.pop(REPLAY_SECTION, [])
    topics = {".".join(keys): value for keys, value, _ in replayed}
    ours = [name for name in sections if _is_for(name, node_name)]
    # ROS takes the last in silence. In another node's section, that is not ours to judge.
    for entries in (replayed, *(sections[name] for name in ours)):
        for first, second in overridden(entries):
            raise FusionError(
                f"{path}, line {second.line}: `{'.'.join(second.keys)[:80]}` is given twice, with "
                f"another value in line {first.line}. Delete one."
            )
    by_name = [name for name in ours if not name.endswith("*")]
    if len({name.rpartition("/")[0] for name in ours if "*" not in name} - {""}) > 1:
        raise FusionError(f"{path} has settings for several robots ({', '.join(ours)}). Keep one.")
    if not by_name and (others := [name for name in sections if name not in ours]):
        warn(
            f"{path}: the settings under {', '.join(others)} are for another node, and are not"
            f" used. Put them under `{node_name}` or `/**`."
        )
    values, lines = {}, {}
    for name in sorted(ours, key=by_name.__contains__):  # a node's own settings override `/**`
        for keys, value, line in sections[name]:
            values[".".join(keys)], lines[".".join(keys)] = value, line
    return SettingsFile(values, lines, topics)


def read_settings_file(
    path: str | Path, node_name: str, warn: Callable[[str], None] = warnings.warn
) -> dict[str, object]:
    """The values that the file gives to a node, by dotted name, for `load_settings` to check."""
    return parse_settings_file(path, node_name, warn).values


def _comment(text: str, indent: str) -> list[str]:
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.wrap(
        printable, 96, initial_indent=f"{indent}# ", subsequent_indent=f"{indent}# "
    )


def _as_yaml(value: object) -> str:
    # ROS reads a bare y or n as a boolean, which PyYAML does not allow for.
    if (isinstance(value, list) and isinstance(value[0], str)) or value in ("y", "Y", "n", "N"):
        return json.dumps(value)
    return yaml.safe_dump([value], default_flow_style=True, width=2**16).strip()[1:-1]


def _section(name: str, values: Mapping[str, object], comments: Mapping[str, str]) -> list[str]:
    # ROS can't tell the type of an empty list, which is the default anyway.
    plain = {key: np.asarray(value) for key, value in values.items() if np.size(value)}  # type: ignore[arg-type]
    lines = [f"{name}:", f"  {_PARAMETERS}:"]  # with no `{}`, so that settings can be added
    for key, value in plain.items():
        lines += _comment(comments.get(key, ""), "    ")
        lines.append(f"    {key}: {_as_yaml(value.tolist())}")
    return lines


def write_settings_file(
    path: str | Path,
    values: Mapping[str, object],
    comments: Mapping[str, str] | None = None,
    topics: Mapping[str, str] | None = None,
) -> None:
    """Write a file that `replay` and every node take.

    `comments` go above the settings of their names; the one named "" goes at the top.
    Wrap the call in `core.atomic.atomic_output` to protect inputs.
    """
    comments = comments or {}
    heading = comments.get("", "").splitlines()
    lines = [line for text in heading for line in _comment(text, "") or ["#"]]
    lines += _section("/**", values, comments)
    if topics:
        lines += ["", "# The topics that `fusion-ros replay` reads. They are launch arguments too."]
        lines += _section(REPLAY_SECTION, topics, {})
    Path(path).write_text("\n".join(lines) + "\n", encoding="utf-8")
