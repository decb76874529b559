"""Functions that numba compiles where it is installed, and Python runs elsewhere.

`FUSION_ROS_NUMBA=0` forces the Python path. Both paths give the same numbers.
"""

from __future__ import annotations

import functools
import hashlib
import logging
import os
import re
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

from fusion_ros.core.cache import BY_HAND, SWITCH, writable_folder

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).resolve().parents[2]
_IMPORT = re.compile(r"^from (fusion_ros[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
NOTICE = logging.getLogger(__name__)
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def _load_numba() -> Any:
    if os.environ.get(SWITCH) == "0":
        return None
    try:
        import numba.extending
        import scipy.linalg  # numba's matrix products call scipy's BLAS  # noqa: F401
    except ImportError:
        return None
    return numba


_numba = _load_numba()
COMPILED = _numba is not None


def kernel(function: Function, **options: bool) -> Function:
    """Compile `function` at its first call, and keep the result on disk for later runs.

    That of another package is not kept, since nothing would notice an edit to what it calls.
    """
    if not COMPILED:
        return function
    root = writable_folder()
    if root is None or not _is_ours(function):
        return cast(Function, _numba.njit(**_OPTIONS, **options)(function))
    theirs = _numba.config.CACHE_DIR
    _numba.config.CACHE_DIR = str(root / _fingerprint(function.__module__))
    try:
        return cast(Function, _numba.njit(cache=True, **_OPTIONS, **options)(function))
    finally:
        _numba.config.CACHE_DIR = theirs


def lean_kernel(function: Function) -> Function:
    """A kernel that makes no array, and so need not count references to each row that it reads."""
    return kernel(function, _nrt=False)


def inline(function: Function) -> Function:
    """A part of kernels. It is compiled with those that call it; for Python it stays Python."""
    return compiled_form_of(function)(function)


def compiled_form_of(function: Callable[..., Any]) -> Callable[[Function], Function]:
    """What kernels run in place of `function`: loops, where Python is better off with numpy."""

    def register(form: Function) -> Function:
        if COMPILED:
            options = {**_OPTIONS, "no_cpython_wrapper": True}
            _numba.extending.overload(function, options, strict=False)(lambda *_, **__: form)
        return form

    return register


def readable(row: Any) -> Any:
    """A row, to be read number by number, which Python does several times faster in a list."""
    return row.tolist()


def writable(row: Any) -> Any:
    """A row, to be read and changed number by number, which Python does faster through a view."""
    return memoryview(row)


@compiled_form_of(readable)
@compiled_form_of(writable)
def _as_it_is(row: Any) -> Any:
    return row


def _is_ours(function: Callable[..., Any]) -> bool:
    return function.__module__.partition(".")[0] == "fusion_ros"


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


_compiling = {"depth": 0, "seconds": 0.0}


def compile_seconds() -> float:
    """CPU time that this process has spent on compiling kernels, or on loading them."""
    return _compiling["seconds"]


def _watch_the_compiler() -> None:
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

    class Notice(event.Listener):
        is_given = False

        def on_start(self, started: Any) -> None:
            if not self.is_given and _is_ours(started.data["dispatcher"].py_func):
                self.is_given = True
                NOTICE.warning(
                    "fusion_ros is compiling, for up to a minute. To do that beforehand, run "
                    f"`{BY_HAND}`; to do without, set {SWITCH}=0."
                )

        def on_end(self, _: object) -> None:
            pass

    event.register("numba:compiler_lock", Stopwatch())
    event.register("numba:compile", Notice())


if COMPILED:
    _watch_the_compiler()
