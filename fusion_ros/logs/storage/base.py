"""What every container offers: its channels, and its messages in blocks of bounded size."""

from __future__ import annotations

import struct
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Container, Iterable
from pathlib import Path
from typing import NamedTuple

BLOCK_BYTES = 2**20
MAX_CHUNK_BYTES = 2**30

# What parsing raises on bytes that are not what they should be.
MALFORMED = (struct.error, KeyError, IndexError, OverflowError)

Message = tuple[int, int, bytes]  # record time in nanoseconds, channel, serialized message


class Channel(NamedTuple):
    topic: str
    msgtype: str


class Block(NamedTuple):
    start_ns: int  # no message in it was recorded earlier
    channels: frozenset[int]  # empty if the index does not say
    first: int  # where it lies, in the container's own units
    end: int


class Storage(ABC):
    """One file of a bag. Making one surveys the file; it is held open only during a read."""

    ros1 = False

    def __init__(self, path: Path) -> None:
        self.path = path
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.blocks: list[Block] = []
        self.damaged = False
        self._survey()

    @abstractmethod
    def _survey(self) -> None:
        """Find the channels, counts and blocks: from the index, or else by reading it all."""

    @abstractmethod
    def _messages(self, first: int, end: int, wanted: Container[int]) -> Iterable[Message]:
        """Every message of a block; those that are not wanted may be left out or empty."""

    def read(self, first: int, end: int, wanted: Container[int]) -> list[Message]:
        """As `_messages`, but ends quietly where the bytes stop making sense."""
        messages: list[Message] = []
        try:
            messages.extend(self._messages(first, end, wanted))
        except MALFORMED:
            self.damaged = True
        return messages

    def _add_block(self, first: int, end: int) -> None:
        """Index a part of a file that has no index."""
        if messages := self.read(first, end, ()):
            counts = Counter(channel for _, channel, _ in messages)
            self.counts.update(counts)
            self.blocks.append(Block(min(messages)[0], frozenset(counts), first, end))

    def _bytes(self, first: int, end: int) -> bytes:
        """A part of the file, or as much of it as exists."""
        end = min(end, self.path.stat().st_size, first + MAX_CHUNK_BYTES)
        if not 0 <= first < end:
            return b""
        with self.path.open("rb") as file:
            file.seek(first)
            return file.read(end - first)
