"""Start complementary_node, the complementary filter."""

from fusion_ros.nodes.launching import describe


def generate_launch_description():
    return describe("complementary")
