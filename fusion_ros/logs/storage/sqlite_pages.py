"""Messages straight from the leaf pages of a damaged SQLite file.

The page that points to a run of leaves lies up to 2 MB after them, so once a file is cut short SQL
misses that much, which may be all of it. The leaves are intact, and each can be read alone.
"""

from __future__ import annotations

import struct
from collections.abc import Container, Iterator
from pathlib import Path
from typing import BinaryIO

from fusion_ros.logs.storage.base import MALFORMED, Message

_TABLE_LEAF = 13
_INTEGER_BYTES = {1: 1, 2: 2, 3: 3, 4: 4, 5: 6, 6: 8, 8: 0, 9: 0}  # by a column's serial type


def _varint(data: bytes, at: int) -> tuple[int, int]:
    value = 0
    for end in range(at, at + 8):
        value = value << 7 | data[end] & 127
        if data[end] < 128:
            return value, end + 1
    return value << 8 | data[at + 8], at + 9


def _integer(data: bytes, at: int, serial_type: int) -> tuple[int, int]:
    end = at + _INTEGER_BYTES[serial_type]
    return int.from_bytes(data[at:end], "big", signed=True) + (serial_type == 9), end


class Pages:
    def __init__(self, path: Path) -> None:
        self._path = path
        with path.open("rb") as file:
            size, reserved, stated_count = struct.unpack(">16xH2xB7xI", file.read(32))
        self.page_bytes = 65536 if size == 1 else size
        if self.page_bytes < 512:
            raise struct.error("not a page size")
        self._usable = self.page_bytes - reserved
        self.count = path.stat().st_size // self.page_bytes
        self.cut_short = self.count < stated_count

    def messages(self, first: int, end: int, wanted: Container[int]) -> Iterator[Message]:
        """The rows of these pages that have the columns of `messages`. Pages count from 1."""
        with self._path.open("rb") as file:
            for number in range(first, end):
                page = self._page(file, number)
                if page[0] != _TABLE_LEAF:
                    continue
                try:
                    for at in struct.unpack_from(f">{page[3] << 8 | page[4]}H", page, 8):
                        yield self._message(file, page, at, wanted)
                except MALFORMED:
                    continue  # a page of another table

    def _page(self, file: BinaryIO, number: int) -> bytes:
        if not 1 <= number <= self.count:
            raise struct.error("the page was lost")
        file.seek((number - 1) * self.page_bytes)
        return file.read(self._usable)

    def _message(self, file: BinaryIO, page: bytes, at: int, wanted: Container[int]) -> Message:
        row_bytes, at = _varint(page, at)
        row_at = _varint(page, at)[1]
        header_bytes, id_type, channel_type, time_type = page[row_at : row_at + 4].ljust(4, b"\1")
        data_type, at = _varint(page, row_at + 4)
        if id_type != 0 or at != row_at + header_bytes or data_type < 12 or data_type % 2:
            raise struct.error("not a message")
        channel, at = _integer(page, at, channel_type)
        time_ns, at = _integer(page, at, time_type)
        row = self._row(file, page, row_at, row_bytes) if channel in wanted else b""
        return time_ns, channel, row[at - row_at :]

    def _row(self, file: BinaryIO, page: bytes, at: int, row_bytes: int) -> bytes:
        """A row's bytes, of which those that don't fit its page lie in a chain of further pages."""
        most, least = self._usable - 35, (self._usable - 12) * 32 // 255 - 23
        if row_bytes <= most:
            return page[at : at + row_bytes]
        if row_bytes > self.count * self.page_bytes:
            raise struct.error("longer than the file")
        local = least + (row_bytes - least) % (self._usable - 4)
        local = local if local <= most else least
        row, link = bytearray(page[at : at + local]), page[at + local : at + local + 4]
        while len(row) < row_bytes:
            page = self._page(file, int.from_bytes(link, "big"))
            link = page[:4]
            row += page[4:]
        return bytes(row[:row_bytes])
