"""MCAP files: records of an opcode, a length and a body. Chunks hold further records."""

from __future__ import annotations

import struct
import zlib
from collections import Counter
from collections.abc import Container, Iterator
from pathlib import Path

from fusion_ros.logs.storage.base import (
    BLOCK_BYTES,
    MALFORMED,
    Block,
    Channel,
    Message,
    Storage,
    type_name,
)
from fusion_ros.logs.storage.compression import unpack_chunk

MAGIC = b"\x89MCAP0\r\n"

_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 2, 3, 4, 5, 6, 8, 11
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<H4xQ8x")  # channel, record time
_ENDING = struct.Struct("<B8xQ12x8s")  # the footer, with the summary's offset, and the magic


def _sized(data: bytes, at: int) -> tuple[bytes, int]:
    """A field with its length before it, and where the next field starts."""
    end = at + 4 + struct.unpack_from("<I", data, at)[0]
    return data[at + 4 : end], end


def _text(data: bytes, at: int) -> tuple[str, int]:
    field, end = _sized(data, at)
    return field.decode(errors="replace"), end


class Mcap(Storage):
    def __init__(self, path: Path) -> None:
        self._schemas: dict[int, str] = {}
        self._untyped: set[int] = set()  # channels that came before their schemas
        self._indexed: list[Block] = []
        self._stated_counts: dict[int, int] = {}
        super().__init__(path)

    def _survey(self) -> None:
        size = self.path.stat().st_size
        ending = self._bytes(size - _ENDING.size, size).rjust(_ENDING.size, b"\0")
        opcode, summary_at, magic = _ENDING.unpack(ending)
        if opcode != _FOOTER or magic != MAGIC:
            self.damaged = True
        elif summary_at:
            self.read(summary_at, size - _ENDING.size, ())
        # Each part of the summary is optional.
        described = self._stated_counts.keys() <= self.channels.keys() - self._untyped
        if self._indexed and self._stated_counts and described and not self.damaged:
            self.blocks, self.counts = self._indexed, Counter(self._stated_counts)
        else:
            self._scan(size)

    def _scan(self, size: int) -> None:
        first = at = len(MAGIC)
        with self.path.open("rb") as file:
            while at + _RECORD.size <= size:
                file.seek(at)
                opcode, length = _RECORD.unpack(file.read(_RECORD.size))
                if opcode in (0, _FOOTER):  # a power loss often leaves zeros
                    break
                at += _RECORD.size + length
                if opcode == _CHUNK or at - first > BLOCK_BYTES:
                    self._add_block(first, at)
                    first = at
        self._add_block(first, at)

    def _messages(self, first: int, end: int, wanted: Container[int]) -> Iterator[Message]:
        return self._walk(self._bytes(first, end), wanted, in_chunk=False)

    def _walk(self, data: bytes, wanted: Container[int], in_chunk: bool) -> Iterator[Message]:
        end, size = 0, len(data)
        while end < size:
            opcode, length = _RECORD.unpack_from(data, end)
            at = end + _RECORD.size
            end = at + length
            if opcode == _CHUNK and not in_chunk:
                yield from self._walk(self._unpack_chunk(data, at), wanted, in_chunk=True)
            elif end > size or opcode == 0:
                self.damaged = True
                return
            elif opcode == _MESSAGE:
                if end < size and data[end] == 0:
                    continue  # the zeros that follow may have begun inside this message
                channel, time_ns = _MESSAGE_HEAD.unpack_from(data, at)
                body = data[at + _MESSAGE_HEAD.size : end] if channel in wanted else b""
                yield time_ns, channel, body
            else:
                try:
                    self._note(opcode, data[at:end])
                except MALFORMED:
                    self.damaged = True

    def _unpack_chunk(self, data: bytes, at: int) -> bytes:
        size, checksum = struct.unpack_from("<16xQI", data, at)
        codec, at = _text(data, at + 28)
        end = at + 8 + struct.unpack_from("<Q", data, at)[0]
        if codec not in ("", "lz4", "zstd") and not codec.isalnum():
            raise struct.error("not the name of a codec")
        records = unpack_chunk(self.path, codec, data[at + 8 : end], size)
        if len(records) != size:
            self.damaged = True
        elif checksum and zlib.crc32(records) != checksum:
            raise struct.error("wrong checksum")
        return records

    def _note(self, opcode: int, body: bytes) -> None:
        """Take in a record that describes the file."""
        if opcode == _SCHEMA:
            self._schemas[struct.unpack_from("<H", body)[0]] = type_name(_text(body, 2)[0])
        elif opcode == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            topic, at = _text(body, 4)
            encoding = _text(body, at)[0]
            self.ros1 |= encoding == "ros1"
            if schema and schema not in self._schemas:
                self._untyped.add(channel)
            msgtype = self._schemas.get(schema, "") * (encoding in ("cdr", "ros1"))
            self.channels[channel] = Channel(topic, msgtype)
        elif opcode == _CHUNK_INDEX and not self.blocks:
            start_ns, first, length = struct.unpack_from("<Q8xQQ", body)
            channels = frozenset(c for c, _ in struct.iter_unpack("<HQ", _sized(body, 32)[0]))
            self._indexed.append(Block(start_ns, channels, first, first + length))
        elif opcode == _STATISTICS:
            self._stated_counts = dict(struct.iter_unpack("<HQ", _sized(body, 42)[0]))
