"""The unscented Kalman filter as a node."""

from fusion_ros.nodes.process import run_filter


def main() -> int:
    return run_filter("ukf_node", {"ins": "ukf"})
