import pytest

from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import Samples


def test_stamps_in_seconds_are_refused_and_not_truncated():
    with pytest.raises(FusionError, match="nanoseconds"):
        Samples.imu([0.01, 0.02], (0.0, 0.0, 0.0), (0.0, 0.0, 9.8))
    assert Samples.imu(2e9, (0.0, 0.0, 0.0), (0.0, 0.0, 9.8)).stamp_ns.tolist() == [2 * 10**9]
