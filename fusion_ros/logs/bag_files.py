"""Finding the files of a bag, and opening each as the container that its first bytes say."""

from __future__ import annotations

import itertools
import re
import shutil
import sqlite3
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.storage import mcap, ros1, sqlite
from fusion_ros.logs.storage.base import Storage
from fusion_ros.logs.storage.compression import ZSTD_MAGIC, unpack_file

_CONTAINERS: dict[bytes, Callable[[Path], Storage]] = {
    mcap.MAGIC: mcap.Mcap,
    sqlite.MAGIC: sqlite.Sqlite,
    ros1.MAGIC: ros1.Ros1Bag,
}
_BAG_NAME = re.compile(r"(?!\.)(.*?)(?:_(\d+))?\.(?:mcap|db3|bag)(?:\.zstd|\.active)?", re.I)
_DATE = re.compile(r"\d{4}(-\d\d){5}$")  # `rosbag record --split` gives each part its own
_MAX_METADATA_BYTES = 2**24
_SEAM_NS = 10**9  # a recorder goes on to the next part within this


def bag_files(folder: Path) -> tuple[list[Path], list[str]]:
    """The parts of the bag in `folder`, in order, and the names of any that are missing.

    The files say all that is needed. `metadata.yaml`, which a crash leaves unwritten, serves
    only to tell the bag's own files from others.
    """
    parts = {
        path: (_DATE.sub("", match[1]) if match[2] else match[1], int(match[2] or 0))
        for path in sorted(folder.iterdir())
        if (match := _BAG_NAME.fullmatch(path.name)) and path.is_file()
    }
    listed = _listed_names(folder / "metadata.yaml")
    names = {path.name.removesuffix(".zstd") for path in parts}
    if listed & names:
        parts = {p: key for p, key in parts.items() if p.name.removesuffix(".zstd") in listed}
    elif len({stem for stem, _ in parts.values()}) > 1 or len({*parts.values()}) < len(names):
        some = ", ".join(path.name for path in list(parts)[:6])
        raise FusionError(f"{folder} holds several bags ({some}). Name one of the files.")
    # A recorder that is stopped while it compresses leaves both; the plain file is whole.
    whole = [p for p in parts if not (p.suffix == ".zstd" and p.with_suffix("") in parts)]
    return sorted(whole, key=parts.__getitem__), sorted(listed - names)


def check_seams(parts: Mapping[Path, Storage]) -> Iterator[str]:
    """Refuse separate runs that are named like the parts of one, and warn of a gap in one.

    A recorder counts its parts from 0 and leaves no time between them.
    """
    first = next(iter(parts))
    if len(parts) < 2 or first.name.removesuffix(".zstd") in _listed_names(
        first.with_name("metadata.yaml")
    ):
        return
    spans = {path: storage.span_ns() for path, storage in parts.items() if storage.blocks}
    for (before, (start, end)), (after, (next_start, _)) in itertools.pairwise(spans.items()):
        gap_ns, period_ns = next_start - end, (end - start) / max(parts[before].counts.total(), 1)
        overlaps = -gap_ns > min(_SEAM_NS, (end - start) / 2)
        if not overlaps and gap_ns < max(_SEAM_NS, 3 * period_ns):
            continue
        seam = f"{after.name} starts {abs(gap_ns) / 1e9:.1f} s {'before' if overlaps else 'after'}"
        seam += f" {before.name} ends"
        if overlaps or not (re.search(r"_0+\.", first.name) or parts[before].damaged):
            raise FusionError(f"{first.parent} holds separate runs: {seam}. Name one of the files.")
        yield f"{seam}. They are read as one log; if they are separate runs, name one of the files."


def _listed_names(metadata: Path) -> set[str]:
    if not metadata.is_file():
        return set()
    with metadata.open(encoding="utf-8", errors="replace") as file:
        text = file.read(_MAX_METADATA_BYTES)
    listing = re.search(r"relative_file_paths:[ \t]*\n((?:[ \t]*- .*\n?)+)", text)
    lines = listing[1].splitlines() if listing else []
    return {Path(line.strip()[2:].strip("'\" ")).name.removesuffix(".zstd") for line in lines}


def open_storage(path: Path, scratch: Callable[[], Path]) -> Storage | None:
    """None if the file is no bag. `scratch` makes a folder, for a file that needs unpacking."""
    whole = True
    if _start(path).startswith(ZSTD_MAGIC):
        packed, path = path, scratch() / path.stem
        whole = unpack_file(packed, path)
    start = _start(path)
    for magic, container in _CONTAINERS.items():
        if start.startswith(magic):
            storage = container(_recovered(path, scratch) if magic == sqlite.MAGIC else path)
            storage.damaged |= not whole
            return storage
    return None


def is_bag(path: Path) -> bool:
    return _start(path).startswith((*_CONTAINERS, ZSTD_MAGIC))


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(16)


def _recovered(path: Path, scratch: Callable[[], Path]) -> Path:
    """A copy of a database with the journal that a crash left beside it played in."""
    journals = [Path(f"{path}-{ending}") for ending in ("wal", "journal")]
    journals = [journal for journal in journals if journal.is_file() and journal.stat().st_size]
    if not journals:
        return path
    folder = scratch()
    for source in (path, *journals):
        shutil.copyfile(source, folder / source.name)
    with suppress(sqlite3.Error), closing(sqlite3.connect(folder / path.name)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
    return folder / path.name
