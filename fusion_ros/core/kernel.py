"""`@kernel`: a function that numba compiles where it is installed, and Python runs elsewhere.

`FUSION_ROS_NUMBA=0` forces the Python path. Both paths give the same numbers.
"""

from __future__ import annotations

import functools
import hashlib
import os
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from (fusion_ros[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def _load_numba() -> Any:
    if os.environ.get("FUSION_ROS_NUMBA") == "0":
        return None
    try:
        import numba
        import scipy.linalg  # numba's matrix products call scipy's BLAS  # noqa: F401
    except ImportError:
        return None
    return numba


_numba = _load_numba()
COMPILED = _numba is not None
_compiling = {"depth": 0, "seconds": 0.0}


def compile_seconds() -> float:
    """CPU time that this process has spent on compiling kernels, or on loading them."""
    return _compiling["seconds"]


def _time_the_compiler() -> None:
    from numba.core import event

    class Stopwatch(event.Listener):
        def on_start(self, _: object) -> None:
            if _compiling["depth"] == 0:
                _compiling["seconds"] -= time.process_time()
            _compiling["depth"] += 1

        def on_end(self, _: object) -> None:
            _compiling["depth"] -= 1
            if _compiling["depth"] == 0:
                _compiling["seconds"] += time.process_time()

    event.register("numba:compiler_lock", Stopwatch())


if COMPILED:
    _time_the_compiler()


@functools.cache
def cache_root() -> Path | None:
    """The first writable place for compiled code; None if there is none."""
    home = Path(os.environ.get("XDG_CACHE_HOME") or Path("~/.cache").expanduser())
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(chosen) if chosen else home
    try:
        (folder / "fusion_ros").mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder / "fusion_ros").close()
    except OSError:
        return None
    return folder / "fusion_ros"


@functools.cache
def _fingerprint(module: str) -> str:
    """A hash of a module and of all that it imports from this package.

    numba notices an edit only in a kernel's own file, not in the kernels and constants it uses.
    """
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    if not path.exists():
        return ""
    source = path.read_text(encoding="utf-8")
    digest = hashlib.sha256(source.encode())
    for package, names in _IMPORT.findall(source):
        for imported in (package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))):
            digest.update(_fingerprint(imported).encode())
    return digest.hexdigest()[:16]


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result on disk for later runs.

    That of another package is not kept, since nothing would notice an edit to what it calls.
    """
    if not COMPILED:
        return function
    root = cache_root()
    if root is None or function.__module__.partition(".")[0] != "fusion_ros":
        return cast(Function, _numba.njit(error_model="numpy")(function))
    theirs, _numba.config.CACHE_DIR = (
        _numba.config.CACHE_DIR,
        str(root / _fingerprint(function.__module__)),
    )
    try:
        return cast(Function, _numba.njit(cache=True, error_model="numpy")(function))
    finally:
        _numba.config.CACHE_DIR = theirs
