"""Decompression that keeps what it can of data that was cut short, and refuses to balloon."""

from __future__ import annotations

import importlib
import sys
from pathlib import Path
from typing import Any

from fusion_ros.core.errors import FusionError
from fusion_ros.logs.storage.base import BLOCK_BYTES, MAX_CHUNK_BYTES

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"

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


def decompress(codec: str, data: bytes, limit: int = MAX_CHUNK_BYTES) -> bytes:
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


def unpack_file(source: Path, target: Path) -> bool:
    """Undo rosbag2's compression of a whole file. Returns whether all of it was there."""
    zstd = _library("zstd")
    with zstd.open(source) as packed, target.open("wb") as unpacked:
        try:
            while piece := packed.read1(BLOCK_BYTES):
                unpacked.write(piece)
        except (EOFError, zstd.ZstdError):
            return False
    return True
