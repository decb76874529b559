"""Start ekf_node, the extended Kalman filter."""

from fusion_ros.nodes.launching import describe


def generate_launch_description():
    return describe("ekf")
