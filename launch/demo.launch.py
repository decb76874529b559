"""Play a simulated drive through a filter. It needs no hardware."""

from fusion_ros.nodes.launching import describe


def generate_launch_description():
    return describe("demo")
