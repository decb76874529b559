"""The error-state Kalman filters as a node: with the IMU's biases, or without."""

from fusion_ros.nodes.process import run_filter


def main() -> int:
    return run_filter("eskf_node", {"full": "eskf", "simple": "simple_eskf"})
