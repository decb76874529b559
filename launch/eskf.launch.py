"""Start eskf_node, the error-state filter."""

from fusion_ros.nodes.launching import describe


def generate_launch_description():
    return describe("eskf")
