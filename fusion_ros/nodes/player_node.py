"""Publishes a log, or a simulated drive, as a robot's drivers would."""

from typing import Any

from fusion_ros.nodes.process import run


def _make() -> Any:
    from fusion_ros.nodes.player import Player

    return Player()


def main() -> int:
    return run(_make)
