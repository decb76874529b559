"""What every container offers: its channels, and its messages in blocks of bounded size."""

from __future__ import annotations

import itertools
import struct
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Container, Iterable
from pathlib import Path
from typing import NamedTuple

from fusion_ros.core.errors import FusionError

BLOCK_BYTES = 2**20
MAX_CHUNK_BYTES = 2**30
MAX_CHUNK_MESSAGES = 10**6

# What parsing raises on bytes that are not what they should be.
MALFORMED = (struct.error, KeyError, IndexError, OverflowError)

Message = tuple[int, int, bytes]  # record time in nanoseconds, channel, serialized message


class Channel(NamedTuple):
    topic: str
    msgtype: str


class TooLarge(FusionError):
    """Unlike damage, this is refused: to read on would take the machine's memory."""

    def __init__(self, path: Path, what: str) -> None:
        super().__init__(
            f"{path.name} holds {what}, which is past the limit. If the bag is sound, write it"
            " again with smaller chunks or no compression (`ros2 bag convert`, `rosbag filter`)."
        )


def type_name(spelt: str) -> str:
    """ROS 1 and some converters write sensor_msgs/Imu for sensor_msgs/msg/Imu."""
    return spelt.replace("/", "/msg/") if spelt.count("/") == 1 else spelt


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
            found = self._messages(first, end, wanted)
            messages.extend(itertools.islice(found, MAX_CHUNK_MESSAGES + 1))
        except MALFORMED:
            self.damaged = True
        if len(messages) > MAX_CHUNK_MESSAGES:
            raise TooLarge(self.path, f"a chunk of over {MAX_CHUNK_MESSAGES:,} messages")
        return messages

    def span_ns(self) -> tuple[int, int]:
        """When its first and its last message were recorded. It must have a block."""
        last = max(self.blocks, key=lambda block: block.start_ns)
        times = [time_ns for time_ns, _, _ in self.read(last.first, last.end, self.channels)]
        return min(block.start_ns for block in self.blocks), max(times, default=last.start_ns)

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
