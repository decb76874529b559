"""Filling the compile cache beside a running node, for the node's next start.

The compiler is a process of its own that gets only idle CPU time, and ends with the node. What it
has compiled by then is kept.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from fusion_ros.nodes.compiled import cache_folder

DELAY_S = 5.0  # a robot is busiest while its nodes start
BY_HAND = "python3 -m fusion_ros.nodes.precompile"


class Compiler:
    def __init__(self, filters: Sequence[str], logger: Any) -> None:
        self._filters, self._logger = filters, logger
        self._due = time.monotonic() + DELAY_S
        self._process: subprocess.Popen | None = None

    def attend(self) -> None:
        """Start it when that is due, and say how it ended. Call this now and then."""
        if self._filters and time.monotonic() > self._due:
            self._start(self._filters)
            self._filters = ()
        elif self._process and self._process.poll() is not None:
            if self._process.returncode == 0:
                self._logger.info("Compiled. From its next start, this node uses less CPU.")
            else:
                self._logger.info(f"Could not compile; running on without. For why, run: {BY_HAND}")
            self._process = None

    def _start(self, filters: Sequence[str]) -> None:
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-m", __name__, *filters],
                env=os.environ | {"FUSION_ROS_NUMBA": "1"},
                stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                start_new_session=True,
            )  # fmt: skip
            _put_last(self._process.pid)
        except (OSError, AttributeError):  # only Linux has that policy
            self.close()
            self._logger.info(f"To use less CPU from the next start, run: {BY_HAND}")
        else:
            self._logger.info("Compiling the filter in idle time, for this node's next start.")

    def close(self) -> None:
        if self._process:
            with self._process as process:
                process.kill()
            self._process = None


def _put_last(pid: int) -> None:
    os.sched_setscheduler(pid, os.SCHED_IDLE, os.sched_param(0))
    # The lowest weight among sessions, which may share the CPU; the first to go if memory is short.
    for name, value in (("autogroup", "19"), ("oom_score_adj", "1000")):
        with contextlib.suppress(OSError):
            Path(f"/proc/{pid}/{name}").write_text(value)


def _end_with_the_node() -> None:
    os.read(0, 1)  # the pipe closes however the node ends
    os._exit(1)


def _compile(filters: Sequence[str]) -> None:
    import fcntl

    threading.Thread(target=_end_with_the_node, daemon=True).start()
    cache_folder().mkdir(parents=True, exist_ok=True)
    with (cache_folder() / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)  # several nodes take turns, since each needs much memory
        from fusion_ros.nodes.precompile import precompile

        precompile(filters, smoothers=False)


if __name__ == "__main__":
    _compile(sys.argv[1:])
