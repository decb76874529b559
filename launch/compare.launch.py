"""Run all the filter nodes on one input, each in its own namespace."""

from fusion_ros.nodes.launching import describe


def generate_launch_description():
    return describe("compare")
