"""Writing a file so that it is never seen half written, and never replaces an input."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from fusion_ros.core.errors import FusionError


def same_file(a: Path, b: Path) -> bool:
    """Whether two names lead to one file, by any kind of link. The file need not exist."""
    try:
        return a.samefile(b)
    except OSError:
        return os.path.realpath(a) == os.path.realpath(b)


def cannot_write(path: Path, error: OSError) -> FusionError:
    return FusionError(f"can't write {path}: {error.strerror or error}.")


@contextmanager
def atomic_output(path: str | Path, inputs: Iterable[str | Path | None] = ()) -> Iterator[Path]:
    """Yield a scratch path, whose file takes the name `path` if the block ends without an error.

    The scratch file has the same name, in a hidden folder of its own beside `path`.
    """
    path = Path(path)
    if any(same_file(path, Path(source)) for source in inputs if source is not None):
        raise FusionError(f"{path} is an input, and is never written to. Name another file.")
    try:
        if path.is_dir():
            raise FusionError(f"{path} is a folder. Name a file to write.")
        if path.exists() and not path.is_file():  # a device or a pipe must not be replaced
            yield path
            return
        final = Path(os.path.realpath(path))
        final.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=final.parent) as folder:
            scratch = Path(folder, path.name)
            yield scratch
            _commit(scratch, final)
    except OSError as error:
        raise cannot_write(path, error) from error


def _commit(scratch: Path, final: Path) -> None:
    with scratch.open("rb") as file:
        os.fsync(file.fileno())  # or a power loss could leave the name without the content
    if final.exists():
        shutil.copymode(final, scratch)
    scratch.replace(final)
