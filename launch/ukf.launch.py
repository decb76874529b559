"""Start ukf_node, the unscented filter."""

from fusion_ros.nodes.launching import describe


def generate_launch_description():
    return describe("ukf")
