"""The request to stop: a signal makes it, and a node's `spin` heeds it between calls into ROS."""

from __future__ import annotations

_stops: list[int] = []  # the signals received


class Stopped(BaseException):
    """Ends a node's `spin`."""


def ask_to_stop(number: int, _: object) -> None:
    """A signal's handler."""
    _stops.append(number)


def stop_if_asked() -> None:
    """A node's `spin` calls this often."""
    if _stops:
        raise Stopped
