"""Whether the compile cache is complete, found out without loading numba.

A node must never wait for the compiler. So it uses numba only if `precompile` has left its mark
for exactly these sources, and is interpreted otherwise.
"""

from __future__ import annotations

import hashlib
import os
import sys
from importlib.util import find_spec
from pathlib import Path


def marker() -> Path | None:
    """The file that says so, named after all that numba's cache depends on; None without numba."""
    numba = find_spec("numba")
    if numba is None or numba.origin is None:
        return None
    digest = hashlib.sha256((sys.version + _processor()).encode())
    for path in (Path(numba.origin), *sorted(Path(__file__).resolve().parents[1].rglob("*.py"))):
        digest.update(f"{path}{path.stat().st_mtime_ns}".encode())
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "fusion_ros"
    return folder / f"complete-{digest.hexdigest()[:16]}"


def cache_is_complete() -> bool:
    path = marker()
    return path is not None and os.access(path, os.F_OK) and os.access(path.parent, os.W_OK)


def _processor() -> str:
    """Its features, since a disk image may be booted on another board."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return ""
    return next((line for line in lines if line.startswith(("flags", "Features"))), "")
