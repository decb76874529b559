"""The extended Kalman filters as a node: a full INS, or attitude alone."""

from fusion_ros.nodes.process import run_filter


def main() -> int:
    return run_filter("ekf_node", {"ins": "ekf", "attitude": "attitude_ekf"})
