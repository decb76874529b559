"""Filling the compile cache beside a node or a command, for its next run.

The compiler is a process of its own that gets only idle CPU time, and ends with the job. What it
has compiled by then is kept.
"""

from __future__ import annotations

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from fusion_ros.core.cache import BY_HAND, PRECOMPILE, SWITCH

DELAY_S = 5.0  # a robot is busiest while its nodes start, and a short job is over by then
BESIDE = "--beside-a-job"


class Compiler:
    def __init__(self, is_wanted: bool, say: Callable[[str], object]) -> None:
        self._is_wanted, self._say = is_wanted, say
        self._due = time.monotonic() + DELAY_S
        self._process: subprocess.Popen | None = None

    def attend(self) -> None:
        """Start it when that is due, and say how it ended. Call this now and then."""
        if self._is_wanted and time.monotonic() >= self._due:
            self._is_wanted = False
            self._start()
        elif self._process and self._process.poll() is not None:
            if self._process.returncode == 0:
                self._say("Compiled. From the next run on, the filter takes less CPU time.")
            else:
                self._say(f"Could not compile; running on without. For why, run: {BY_HAND}")
            self.close()

    @contextlib.contextmanager
    def attended(self) -> Iterator[None]:
        """For a job that has no loop from which to call `attend`."""
        timer = threading.Timer(DELAY_S, self.attend)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()
            self.close()

    def _start(self) -> None:
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-m", PRECOMPILE, BESIDE],
                env=os.environ | {SWITCH: "1"},
                stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL,
                start_new_session=True,
            )  # fmt: skip
            _put_last(self._process.pid)
        except (OSError, AttributeError):  # only Linux has that policy
            self.close()
        else:
            self._say("Compiling the filter in idle time, for the next run.")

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
