"""Which filters the compile cache holds in full, found out without loading numba.

A node must never wait for the compiler. So it uses numba only if `precompile` has left its mark
for exactly these sources, and is interpreted otherwise.
"""

from __future__ import annotations

import hashlib
import os
import sys
from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path


def has_numba() -> bool:
    return find_spec("numba") is not None


def cache_folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "fusion_ros"


def marks(filters: Iterable[str]) -> dict[str, Path]:
    """For each filter the file that says so, named after all that numba's cache depends on."""
    numba, sources = find_spec("numba"), sorted(Path(__file__).resolve().parents[1].rglob("*.py"))
    digest = hashlib.sha256((sys.version + _processor()).encode())
    for path in [Path(numba.origin), *sources] if numba and numba.origin else sources:
        digest.update(f"{path}{path.stat().st_mtime_ns}".encode())
    return {name: cache_folder() / f"{name}-{digest.hexdigest()[:16]}.done" for name in filters}


def are_compiled(filters: Iterable[str]) -> bool:
    usable = has_numba() and os.access(cache_folder(), os.W_OK)  # numba reads no read-only cache
    return usable and all(os.access(mark, os.F_OK) for mark in marks(filters).values())


def _processor() -> str:
    """Its features, since a disk image may be booted on another board."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return ""
    return next((line for line in lines if line.startswith(("flags", "Features"))), "")
