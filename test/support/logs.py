"""Reading a log back whole, and samples of every kind to put in one."""

import numpy as np

from fusion_ros.core.samples import Samples
from fusion_ros.logs import open_log
from fusion_ros.simulation import (
    DualAntenna,
    ExternalOdometry,
    Gnss,
    Imu,
    Magnetometer,
    Sensors,
    Wheels,
    simulate,
    steady_turn,
)

ODD_START_NS = 1_750_000_000_123_456_789  # needs more digits than a float64 has


def every_kind(seconds=2.0):
    sensors = Sensors(
        Imu(), Magnetometer(field=(0.0, 2e-5, -4e-5)), Gnss(velocity_std=0.1), DualAntenna(),
        Wheels(), ExternalOdometry(),
    )  # fmt: skip
    return simulate(steady_turn(seconds), sensors, start_ns=ODD_START_NS).samples


def read_all(path, *args, **kwargs):
    """All the samples, the other items, and the warnings."""
    with open_log(path, *args, **kwargs) as log:
        items = list(log)
    parts = [item for item in items if isinstance(item, Samples)]
    others = [item for item in items if not isinstance(item, Samples)]
    return Samples.concatenate(parts), others, log.warnings


def assert_same(found, expected):
    np.testing.assert_array_equal(found.stamp_ns, expected.stamp_ns)
    np.testing.assert_allclose(found.rows, expected.rows, rtol=1e-15, equal_nan=True)
