"""What a long command shows while it works. Off a terminal it shows nothing."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from fusion_ros.commands.options import printable


class Progress:
    """A bar, with a way to print above it."""

    def __init__(self, stack: ExitStack, label: str) -> None:
        self._bar = None
        if sys.stderr.isatty():
            try:
                from tqdm import tqdm
            except ImportError:
                return
            layout = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            bar = tqdm(total=1000, desc=label, bar_format=layout, leave=False)
            self._bar = stack.enter_context(bar)

    def show(self, share: float) -> None:
        if self._bar is not None:
            self._bar.update(int(1000 * share) - self._bar.n)

    def say(self, text: str) -> None:
        (print if self._bar is None else self._bar.write)(printable(text), file=sys.stderr)


@contextmanager
def progress(label: str) -> Iterator[Progress]:
    with ExitStack() as stack:
        yield Progress(stack, label)
