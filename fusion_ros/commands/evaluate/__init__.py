"""`fusion-ros evaluate`: score filters against a truth, or on fixes that are withheld from them."""

from fusion_ros.commands.evaluate.command import add_arguments, run

__all__ = ["add_arguments", "run"]
