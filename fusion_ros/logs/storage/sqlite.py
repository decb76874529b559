"""rosbag2's SQLite files: a table of topics, and one of messages."""

from __future__ import annotations

import itertools
import sqlite3
import struct
from collections.abc import Container, Iterator
from contextlib import closing
from typing import Any

from fusion_ros.logs.storage.base import BLOCK_BYTES, Block, Channel, Message, Storage, type_name
from fusion_ros.logs.storage.sqlite_pages import Pages

MAGIC = b"SQLite format 3\0"

_BLOCK_ROWS = 4096
_WELL_FORMED = "typeof(timestamp) = 'integer' AND typeof(topic_id) = 'integer'"


class Sqlite(Storage):
    _pages: Pages | None = None  # set if the file is too damaged for SQL; blocks are then pages

    def _query(self, sql: str, *values: int) -> Iterator[Any]:
        # `immutable` keeps SQLite from making lock or journal files beside the input.
        address = f"{self.path.resolve().as_uri()}?mode=ro&immutable=1"
        try:
            with closing(sqlite3.connect(address, uri=True)) as database:
                database.text_factory = lambda text: text.decode(errors="replace")
                database.execute("PRAGMA writable_schema = ON")  # or a short file is refused whole
                yield from database.execute(sql, values)
        except (sqlite3.Error, UnicodeError) as error:
            raise struct.error(str(error)) from error

    def _survey(self) -> None:
        try:
            pages = Pages(self.path)
            for channel, topic, msgtype in self._query("SELECT id, name, type FROM topics"):
                self.channels[channel] = Channel(str(topic), type_name(str(msgtype)))
        except struct.error:
            self.damaged = True
            return
        try:
            if not pages.cut_short:
                self._index_rows()
                return
        except struct.error:
            self.blocks.clear()
            self.counts.clear()
        self.damaged, self._pages = True, pages
        step = BLOCK_BYTES // pages.page_bytes
        for first in range(2, pages.count + 1, step):
            self._add_block(first, min(first + step, pages.count + 1))

    def _index_rows(self) -> None:
        groups = self._query(
            f"SELECT id / {_BLOCK_ROWS}, topic_id, count(*), min(timestamp) FROM messages"
            f" NOT INDEXED WHERE {_WELL_FORMED} GROUP BY 1, 2 ORDER BY 1"
        )
        for number, group in itertools.groupby(groups, key=lambda row: row[0]):
            _, channels, counts, starts = zip(*group, strict=True)
            self.counts.update(dict(zip(channels, counts, strict=True)))
            first = number * _BLOCK_ROWS
            self.blocks.append(Block(min(starts), frozenset(channels), first, first + _BLOCK_ROWS))

    def _messages(self, first: int, end: int, wanted: Container[int]) -> Iterator[Message]:
        if self._pages:
            return self._pages.messages(first, end, wanted)
        channels = [channel for channel in self.channels if channel in wanted]
        return self._query(
            "SELECT timestamp, topic_id, data FROM messages WHERE id >= ? AND id < ? AND"
            f" topic_id IN ({', '.join('?' * len(channels))}) AND typeof(data) = 'blob'"
            f" AND {_WELL_FORMED}",
            *(first, end, *channels),
        )
