"""What a long command shows while it works. Off a terminal it shows nothing."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from fusion_ros.commands.options import printable
from fusion_ros.core.kernel import COMPILED, cache_root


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
        shown = Progress(stack, label)
        if COMPILED and sys.stderr.isatty():
            stack.enter_context(_noticing_the_compiler(shown.say))
        yield shown


@contextmanager
def _noticing_the_compiler(say: Callable[[str], None]) -> Iterator[None]:
    from numba.core import event

    class Notice(event.Listener):
        given = False

        def on_start(self, _: object) -> None:
            if not self.given:
                self.given = True
                later = "later runs start at once" if cache_root() else "no cache is writable"
                say(f"Compiling the filter, which may take a minute; {later}.")

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Notice()):
        yield
