"""YAML text to dotted names and plain values, with the line of each.

Nothing is constructed from a tag. Numbers are read as ROS reads them: `1e-6` is one, although
YAML 1.1 says that it is text.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import yaml

from fusion_ros.core.errors import FusionError

MAX_NESTING = 20
MAX_ITEMS = 50_000  # with every alias counted in full

_WORDS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)
# launch_ros marks lists as tuples in the files that it writes.
_PLAIN_TAG = re.compile(r"tag:yaml.org,2002:(str|int|float|bool|null|seq|map|python/tuple)")


class Entry(NamedTuple):
    keys: tuple[str, ...]  # from the outermost mapping inwards
    value: object
    line: int


class _Composer(yaml.BaseLoader):
    depth = items = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        self.items += 1
        _check_limits(self.depth, self.items, self.get_mark())
        node = super().compose_node(parent, index)
        self.depth -= 1
        return node

    def fetch_flow_collection_start(self, token: Any) -> None:
        _check_limits(self.flow_level, 0, self.get_mark())  # the scanner runs ahead
        super().fetch_flow_collection_start(token)


def _problem(cause: str, mark: Any) -> yaml.MarkedYAMLError:
    return yaml.MarkedYAMLError(problem=cause, problem_mark=mark)


def _check_limits(depth: int, items: int, mark: Any) -> None:
    if depth > MAX_NESTING:
        raise _problem(f"nested more than {MAX_NESTING} deep", mark)
    if items > MAX_ITEMS:
        raise _problem(f"more than {MAX_ITEMS} items, counting aliases in full", mark)


class _Walker:
    def __init__(self) -> None:
        self._items = 0

    def _visit(self, node: yaml.Node, depth: int) -> None:
        self._items += 1
        _check_limits(depth, self._items, node.start_mark)
        if not _PLAIN_TAG.fullmatch(node.tag):
            raise _problem(f"the tag {node.tag[:80]} is not allowed", node.start_mark)

    def entries(self, node: yaml.Node, keys: tuple[str, ...], depth: int) -> list[Entry]:
        self._visit(node, depth)
        if not isinstance(node, yaml.MappingNode):
            raise _problem("expected settings, as `name: value`", node.start_mark)
        own: list[Entry] = []
        merged: dict[tuple[str, ...], Entry] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise _problem("a name must be plain text", key.start_mark)
            if key.value == "<<":
                for other in reversed(value.value if value.id == "sequence" else [value]):
                    merged |= {it.keys: it for it in self.entries(other, keys, depth + 1)}
            elif isinstance(value, yaml.MappingNode):
                own += self.entries(value, (*keys, key.value), depth + 1)
            else:
                line = key.start_mark.line + 1
                own.append(Entry((*keys, key.value), self.value(value, depth + 1), line))
        for entry in own:  # the mapping's own values override what `<<` merges in
            merged.pop(entry.keys, None)
        return [*merged.values(), *own]

    def value(self, node: yaml.Node, depth: int) -> object:
        self._visit(node, depth)
        if isinstance(node, yaml.SequenceNode):
            return [self.value(item, depth + 1) for item in node.value]
        if isinstance(node, yaml.MappingNode):
            return {".".join(keys): value for keys, value, _ in self.entries(node, (), depth)}
        if "\ufffd" in node.value:
            raise _problem(
                "these characters are not UTF-8; save the file as UTF-8", node.start_mark
            )
        return node.value if getattr(node, "style", None) else _plain(node.value)


def _plain(text: str) -> object:
    if text.lower() in ("", "~", "null"):
        return None
    if not _NUMBER.fullmatch(text):
        return _WORDS.get(text.lower(), text)
    return int(text) if text.lstrip("+-").isdigit() and len(text) < 20 else float(text)


def _refusal(source: str, text: str, error: yaml.YAMLError) -> FusionError:
    if isinstance(error, yaml.reader.ReaderError):
        line = text.count("\n", 0, error.position) + 1
        return FusionError(f"{source}, line {line}: a control character; save it as UTF-8 text.")
    assert isinstance(error, yaml.MarkedYAMLError) and error.problem_mark
    cause = str(error.problem)
    if "'\\t'" in cause:
        cause = "a tab; YAML is indented with spaces"
    elif "'`'" in cause:
        cause = "a backtick; leave out the ``` lines of a code block"
    elif error.context and error.context_mark:
        cause += f" ({error.context}, from line {error.context_mark.line + 1})"
    return FusionError(f"{source}, line {error.problem_mark.line + 1}: {cause}.")


def _documents(text: str) -> Iterator[yaml.Node]:
    composer = _Composer(text)
    try:
        while composer.check_node():
            yield from filter(None, [composer.get_node()])
    except (ValueError, OverflowError) as error:  # an escape that is no character
        raise _problem(str(error), composer.get_mark()) from None


def parse_entries(text: str, source: str) -> list[Entry]:
    """Every value in nested mappings, repeated names included. `source` names it in errors."""
    try:
        roots, walker = [root for root in _documents(text) if root.value], _Walker()
        return [entry for root in roots for entry in walker.entries(root, (), 0)]
    except yaml.YAMLError as error:
        raise _refusal(source, text, error) from None


def overridden(entries: list[Entry]) -> Iterator[tuple[Entry, Entry]]:
    """Each entry whose name comes again with another value, and that later entry."""
    seen: dict[tuple[str, ...], Entry] = {}
    for entry in entries:
        if entry.keys in seen and seen[entry.keys].value != entry.value:
            yield seen[entry.keys], entry
        seen[entry.keys] = entry


def parse_value(text: str, source: str) -> object:
    """One value, as `--set` takes it."""
    try:
        roots = list(_documents(text))
        if roots[1:]:
            raise _problem("expected one value", roots[1].start_mark)
        return _Walker().value(roots[0], 0) if roots else None
    except yaml.YAMLError as error:
        raise _refusal(source, text, error) from None
