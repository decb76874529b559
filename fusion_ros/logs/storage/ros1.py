"""ROS 1 bags, version 2.0: records of named fields and a body. Chunks hold further records."""

from __future__ import annotations

import struct
from collections.abc import Container, Iterator

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.storage.base import MALFORMED, Block, Channel, Message, Storage, type_name
from fusion_ros.logs.storage.compression import unpack_chunk

MAGIC = b"#ROSBAG V2.0\n"

_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\2", b"\5", b"\6", b"\7"
_LENGTH = struct.Struct("<I")
_PAIR = struct.Struct("<II")
_MAX_HEADER_BYTES = 2**16

Fields = dict[bytes, bytes]


def _fields(header: bytes) -> Fields:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + _LENGTH.unpack_from(header, at)[0]
        name, _, value = header[at + 4 : end].partition(b"=")
        if not name:
            raise struct.error("a field with no name")
        fields[name], at = value, end
    return fields


def _record(data: bytes, at: int) -> tuple[Fields, int, int]:
    """A record's fields, and where its body starts and ends."""
    header_end = at + 4 + _LENGTH.unpack_from(data, at)[0]
    body_at = header_end + 4
    body_end = body_at + _LENGTH.unpack_from(data, header_end)[0]
    return _fields(data[at + 4 : header_end]), body_at, body_end


def _number(field: bytes) -> int:
    return int.from_bytes(field, "little")


def _time_ns(field: bytes) -> int:
    seconds, nanoseconds = _PAIR.unpack(field)
    return int(seconds * 1_000_000_000 + nanoseconds)


class Ros1Bag(Storage):
    ros1 = True

    def _survey(self) -> None:
        size = self.path.stat().st_size
        try:
            self._read_index(size)
        except MALFORMED:
            self.damaged = True
            self.blocks.clear()
            self.counts.clear()
            self._scan(size)

    def _record_at(self, at: int) -> tuple[Fields, int, int]:
        fields, body_at, end = _record(self._bytes(at, at + _MAX_HEADER_BYTES), 0)
        return fields, at + body_at, at + end

    def _read_index(self, size: int) -> None:
        header = self._record_at(len(MAGIC))[0]
        if header.get(b"encryptor"):
            raise FusionError(f"{self.path} is encrypted. Run `rosbag decrypt` on it first.")
        index_at = _number(header[b"index_pos"])
        index, end, chunks = self._bytes(index_at, size) if index_at else b"", 0, []
        while end < len(index):
            fields, at, end = _record(index, end)
            if fields[b"op"] == _CONNECTION:
                self._connect(fields, index[at:end])
            elif fields[b"op"] == _CHUNK_INFO:
                counts = dict(_PAIR.iter_unpack(index[at:end]))
                self.counts.update(counts)
                chunks.append((_number(fields[b"chunk_pos"]), fields[b"start_time"], counts))
        if not index_at or end > len(index) or len(chunks) != _number(header[b"chunk_count"]):
            raise struct.error("the index is missing or incomplete")
        chunks.sort(key=lambda chunk: chunk[0])
        for first, start, counts in chunks:
            block = Block(_time_ns(start), frozenset(counts), first, self._record_at(first)[2])
            self.blocks.append(block)

    def _scan(self, size: int) -> None:
        first = len(MAGIC)
        try:
            while first < size:
                fields, at, end = self._record_at(first)
                if fields[b"op"] == _CHUNK:
                    end = end if end > at else size  # the recorder fills the length in last
                    self._add_block(first, end)
                first = end
        except MALFORMED:
            return

    def _connect(self, fields: Fields, body: bytes) -> None:
        msgtype = type_name(_fields(body)[b"type"].decode(errors="replace"))
        topic = fields[b"topic"].decode(errors="replace")
        self.channels[_number(fields[b"conn"])] = Channel(topic, msgtype)

    def _messages(self, first: int, end: int, wanted: Container[int]) -> Iterator[Message]:
        chunk = self._bytes(first, end)
        fields, at, _ = _record(chunk, 0)
        codec = fields[b"compression"].decode(errors="replace")
        if codec not in ("none", "bz2", "lz4"):
            raise struct.error("not the name of a codec")
        size = _number(fields[b"size"])
        data, end = unpack_chunk(self.path, codec, chunk[at:], size), 0
        self.damaged |= len(data) != size
        while end < len(data):
            fields, at, end = _record(data, end)
            if end > len(data) or data.startswith(b"\0\0\0\0", end):  # or it runs into zeros
                raise struct.error("the record is cut short")
            if fields[b"op"] == _MESSAGE:
                channel = _number(fields[b"conn"])
                yield _time_ns(fields[b"time"]), channel, data[at:end] if channel in wanted else b""
            elif fields[b"op"] == _CONNECTION:
                self._connect(fields, data[at:end])
