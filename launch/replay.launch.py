"""Play a bag through a filter, on the bag's time."""

from fusion_ros.nodes.launching import describe


def generate_launch_description():
    return describe("replay")
