"""The lines of a text file, perhaps gzipped, in bounded memory."""

from __future__ import annotations

import functools
import gzip
import itertools
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, cast

from fusion_ros.core.errors import FusionError
from fusion_ros.core.text import as_text

MAX_LINE_CHARACTERS = 2**16
_BATCH_CHARACTERS = 2**22
_AT_ONCE = 128  # lines


class Lines:
    def __init__(self, path: Path, warn: Callable[[str], None]) -> None:
        self.path, self.warn = path, warn
        self.bytes_read = 0

    def error(self, line: int, cause: str) -> FusionError:
        return FusionError(f"{self.path}, line {line}: {cause}.")

    def batches(self, rows: int, skip: int = 0) -> Iterator[list[str]]:
        """Up to `rows` lines at a time, after the first `skip`."""
        batch, size, count = list[str](), 0, 0
        try:
            with self.path.open("rb") as raw:
                packed = raw.peek(2).startswith(b"\x1f\x8b")
                text = as_text(cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if packed else raw)
                lines = iter(functools.partial(text.readline, MAX_LINE_CHARACTERS + 1), "")
                count += sum(1 for _ in itertools.islice(lines, skip))
                while True:
                    before = len(batch)
                    batch.extend(itertools.islice(lines, min(rows - before, _AT_ONCE)))
                    if not (lengths := [*map(len, batch[before:])]):
                        break
                    if max(lengths) > MAX_LINE_CHARACTERS:
                        number = count + lengths.index(max(lengths)) + 1
                        raise self.error(number, f"longer than {MAX_LINE_CHARACTERS} characters")
                    size, count = size + sum(lengths), count + len(lengths)
                    if len(batch) == rows or size > _BATCH_CHARACTERS:
                        self.bytes_read = raw.tell()
                        yield batch
                        batch, size = [], 0
                self.bytes_read = raw.tell()
        except EOFError:
            self.warn(f"{self.path.name} was cut short; it is read as far as it goes.")
        except (OSError, zlib.error, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            raise FusionError(f"can't read {self.path}: {cause}.") from error
        if batch:
            yield batch

    def __iter__(self) -> Iterator[str]:
        return itertools.chain.from_iterable(self.batches(256))
