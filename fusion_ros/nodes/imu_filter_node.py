"""The complementary filter with the topics, parameters and TF of imu_filter_madgwick."""

from typing import Any

from fusion_ros.nodes.process import run


def _make() -> Any:
    from fusion_ros.nodes.imu_filter import ImuFilter

    return ImuFilter()


def main() -> int:
    return run(_make)
