"""The two encodings of ROS messages: ROS 2's CDR, and ROS 1's, which has no padding."""

from __future__ import annotations

import struct
from typing import Any

MAX_NAME_BYTES = 4096

# By CDR's first two bytes: the byte order, and the widest alignment (4 in XCDR 2).
_ENCODINGS = {b"\0\0": (">", 8), b"\0\1": ("<", 8), b"\0\6": (">", 4), b"\0\7": ("<", 4)}


class Cursor:
    """Reads a message field by field. Anything invalid raises `struct.error`."""

    def __init__(self, message: bytes, ros1: bool) -> None:
        self._message = message
        if ros1:
            self.order, self._widest, self.offset = "<", 1, 0
        elif message[:2] in _ENCODINGS:
            (self.order, self._widest), self.offset = _ENCODINGS[message[:2]], 4
        else:
            raise struct.error("unknown encoding")

    def align(self, size: int) -> None:
        self.offset += (4 - self.offset) % min(size, self._widest)

    def take(self, code: str, count: int = 1) -> tuple[Any, ...]:
        size = struct.calcsize("<" + code)
        self.align(size)
        values = struct.unpack_from(f"{self.order}{count}{code}", self._message, self.offset)
        self.offset += count * size
        return values

    def string(self) -> str:
        (length,) = self.take("I")
        if length > MAX_NAME_BYTES:
            raise struct.error("name too long")
        (text,) = self.take("s", length)
        return str(text.rstrip(b"\0").decode(errors="replace"))
