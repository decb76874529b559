"""Whether the compile cache is full, found out without loading numba.

No node or command waits for the compiler. It uses numba only if `precompile` has left its mark for
exactly these sources, and is interpreted otherwise.
"""

from __future__ import annotations

import functools
import hashlib
import os
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

SWITCH = "FUSION_ROS_NUMBA"
PRECOMPILE = "fusion_ros.nodes.precompile"
BY_HAND = f"python3 -m {PRECOMPILE}"


def folder() -> Path:
    home = os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser()
    return Path(os.environ.get("NUMBA_CACHE_DIR") or home) / "fusion_ros"


@functools.cache
def writable_folder() -> Path | None:
    """None if there is no place for compiled code. numba reads no cache that it can't write."""
    try:
        folder().mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder()).close()
    except OSError:
        return None
    return folder()


def mark() -> Path:
    """The file that says that it is full, named after all that numba's cache depends on."""
    numba, sources = find_spec("numba"), sorted(Path(__file__).resolve().parents[1].rglob("*.py"))
    digest = hashlib.sha256((sys.version + _processor()).encode())
    for path in [Path(numba.origin), *sources] if numba and numba.origin else sources:
        digest.update(f"{path}{path.stat().st_mtime_ns}".encode())
    return folder() / f"{digest.hexdigest()[:16]}.done"


def is_full() -> bool:
    return os.access(folder(), os.W_OK) and os.access(mark(), os.F_OK)


def choose_kernels() -> bool:
    """Use numba only if that means no wait, unless the user has chosen, or kernels are loaded.

    Returns whether compiling would make the next run faster.
    """
    if SWITCH in os.environ or "fusion_ros.core.kernel" in sys.modules or not find_spec("numba"):
        return False
    full = is_full()
    os.environ[SWITCH] = str(int(full))
    return not full


def _processor() -> str:
    """Its features, since a disk image may be booted on another board."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        return ""
    return next((line for line in lines if line.startswith(("flags", "Features"))), "")
