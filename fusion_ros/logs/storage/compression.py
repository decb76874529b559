"""Decompression that keeps what it can of data that was cut short, and refuses to balloon."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path
from typing import Any

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.storage.base import BLOCK_BYTES, MAX_CHUNK_BYTES, TooLarge

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
ALWAYS_UNPACKED_BYTES = 2**26
MAX_RATIO = 1000  # beyond those; sensors' messages pack by 5 to 50

_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
_CODECS = {
    "zstd": (_ZSTD, "ZstdDecompressor"),
    "lz4": ("lz4.frame", "LZ4FrameDecompressor"),
    "bz2": ("bz2", "BZ2Decompressor"),
}


def _library(codec: str) -> Any:
    if codec not in _CODECS:
        raise FusionError(f"the bag is compressed with {codec[:20]!r}, which can't be read.")
    try:
        return importlib.import_module(_CODECS[codec][0])
    except ImportError:
        remedy = "pip install rosbags"
        raise FusionError(f"the bag is compressed with {codec}; to read it: {remedy}") from None


def decompress(codec: str, data: bytes, limit: int) -> bytes:
    """At most `limit` bytes; nothing of a frame that is garbled."""
    if codec in ("", "none"):
        return data
    library, whole = _library(codec), b""
    while data and len(whole) < limit:
        decompressor = getattr(library, _CODECS[codec][1])()
        try:
            whole += decompressor.decompress(data, limit - len(whole))
        except (OSError, RuntimeError, getattr(library, "ZstdError", OSError)):
            break
        data = decompressor.unused_data if decompressor.eof else b""
    return whole


def most_unpacked(packed_bytes: int) -> int:
    return max(ALWAYS_UNPACKED_BYTES, MAX_RATIO * packed_bytes)


def unpack_chunk(path: Path, codec: str, data: bytes, stated_bytes: int) -> bytes:
    """The stated size may be garbled, or 0 if the recorder died, so only unpacking tells."""
    if codec in ("", "none"):
        return data
    limit = min(most_unpacked(len(data)), MAX_CHUNK_BYTES)
    if stated_bytes > limit:
        limit = ALWAYS_UNPACKED_BYTES
    records = decompress(codec, data, min(stated_bytes or limit + 1, limit + 1))
    if len(records) > limit:
        size = max(stated_bytes, limit) / 1e6
        raise TooLarge(path, f"a chunk of {len(data) / 1e3:,.0f} kB that unpacks to {size:,.0f} MB")
    return records


def unpack_file(source: Path, target: Path) -> bool:
    """Undo rosbag2's compression of a whole file. Returns whether all of it was there."""
    zstd, limit = _library("zstd"), most_unpacked(source.stat().st_size)
    with zstd.open(source) as packed, target.open("wb") as unpacked:
        try:
            while piece := packed.read1(BLOCK_BYTES):
                unpacked.write(piece)
                if unpacked.tell() > limit:
                    raise TooLarge(source, f"over {MAX_RATIO} times its size when it is unpacked")
        except (EOFError, zstd.ZstdError):
            return False
    return True
