"""Start imu_filter_node, which replaces imu_filter_madgwick."""

from fusion_ros.nodes.launching import describe


def generate_launch_description():
    return describe("imu_filter")
