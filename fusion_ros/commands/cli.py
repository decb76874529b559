"""`fusion-ros`: picks the command, and turns its errors into exit statuses.

A command is a module with `add_arguments(parser)` and `run(args)`. It is imported only when
chosen, so that `--help` loads nothing heavy.
"""

from __future__ import annotations

import argparse
import gc
import importlib
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NoReturn

from fusion_ros.core.cache import BY_HAND, SWITCH, choose_kernels, is_full
from fusion_ros.core.compiler import Compiler
from fusion_ros.core.errors import FusionError

COMMANDS = {
    "inspect": "say what is in a log, what is wrong with it, and which settings it needs",
    "replay": "run a filter over a bag or a folder of CSV files",
    "evaluate": "score the filters on a log, with or without a truth",
    "calibrate": "find a magnetometer's hard and soft iron, or an IMU's noise",
    "migrate": "turn robot_localization's settings into ours",
    "example": "plot a textbook Kalman filter",
}
# The other commands gain less from numba than it takes to load.
FILTERING = ("inspect", "replay", "evaluate")
_THREAD_LIMITS = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message}. See {self.prog} --help.\n")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="fusion-ros",
        description="Position and attitude from a robot's IMU, GNSS and other sensors.",
    )
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description)
        if name in words[:1]:
            module = importlib.import_module(f"fusion_ros.commands.{name}")
            module.add_arguments(command)
            command.set_defaults(run_command=module.run)
    return parser.parse_args(words)


@contextmanager
def _unwinding_on_signals() -> Iterator[None]:
    """End by an exception, so that scratch files are removed on the way out."""

    def leave(number: int, _: object) -> None:
        raise SystemExit(128 + number)

    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    numbers = [number for number in numbers if signal.getsignal(number) == signal.SIG_DFL]
    try:
        for number in numbers:
            signal.signal(number, leave)
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


@contextmanager
def _never_waiting_for_numba(is_filtering: bool) -> Iterator[None]:
    """Kernels that are not compiled yet are interpreted; a long job compiles beside itself."""
    if not is_filtering and "fusion_ros.core.kernel" not in sys.modules:
        os.environ.setdefault(SWITCH, "0")
    if not choose_kernels():
        yield
        return

    def say(text: str) -> None:
        print(f"note: {text}", file=sys.stderr)

    with Compiler(True, say).attended():
        yield
    if not is_full():
        say(f"This ran without numba. To make later runs faster, run once: {BY_HAND}")


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status: 0, or 2 for input that can't be used."""
    for name in _THREAD_LIMITS:  # read when numpy loads; threads only slow small matrices down
        os.environ.setdefault(name, "1")
    words = sys.argv[1:] if argv is None else argv
    is_filtering = any(name in words[:1] for name in FILTERING)
    try:
        with _unwinding_on_signals(), _never_waiting_for_numba(is_filtering):
            args = _parse(words)
            if argv is None:
                gc.freeze()  # or the collector would look through all that is imported, many times
            args.run_command(args)
            sys.stdout.flush()
    except FusionError as error:
        from fusion_ros.commands.options import printable

        print(f"fusion-ros: error: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("fusion-ros: interrupted", file=sys.stderr)
        return 128 + signal.SIGINT
    except BrokenPipeError:  # the reader has seen enough, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
