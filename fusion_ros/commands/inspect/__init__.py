"""`fusion-ros inspect`: what is in a log, what is wrong with it, and which settings it needs."""

from fusion_ros.commands.inspect.command import add_arguments, run

__all__ = ["add_arguments", "run"]
