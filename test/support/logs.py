"""Reading a log back whole, and samples of every kind to put in one."""

import functools

import numpy as np

from fusion_ros.core.samples import KIND, Samples, kind_of
from fusion_ros.logs import open_log, write_csv_log
from fusion_ros.settings import load_settings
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
    travel,
)

ODD_START_NS = 1_750_000_000_123_456_789  # needs more digits than a float64 has


def every_kind(seconds=2.0):
    sensors = Sensors(
        Imu(), Magnetometer(field=(0.0, 2e-5, -4e-5)), Gnss(velocity_std=0.1), DualAntenna(),
        Wheels(), ExternalOdometry(),
    )  # fmt: skip
    return simulate(steady_turn(seconds), sensors, start_ns=ODD_START_NS).samples


ADDED = ("imu2", "imu3", "mag2", "gnss2", "orientation", "baro", "depth", "pose", "twist")
WITH_ADDED = load_settings({f"{name}.enabled": True for name in ADDED})


@functools.cache
def every_sensor(seconds=12.0):
    """A drive with a turn each way: the samples of each sensor by its name, and the truth."""
    turns = [(3, 0.0), (4, 0.4), (6, 0.4), (8, -0.4), (10, -0.4), (11, 0.0)]
    trajectory = travel(seconds, [(1, 0.0), (4, 2.0)], turns, heading=1.0)
    sensors = Sensors(
        Imu(rate_hz=25.0), Magnetometer(rate_hz=5.0), Gnss(std=0.1, velocity_std=0.05),
        wheel=Wheels(rate_hz=10.0), external=ExternalOdometry(rate_hz=5.0),
    )  # fmt: skip
    found, instances = {}, {it.name: it for it in WITH_ADDED.instances}
    for seed, number in enumerate(("", "2", "3")):
        run = simulate(trajectory, sensors, seed=seed)
        for name in ("imu", "mag", "gnss", "velocity", "wheel", "external"):
            if name + number in instances:
                found[name + number] = own = run.samples[run.samples.rows[:, KIND] == kind_of(name)]
                own.rows[:, KIND] = kind_of(name + number)
    stamp_ns, noise = found["imu"].stamp_ns[::5], np.random.default_rng(0).normal
    true, count = run.truth.at(stamp_ns), len(stamp_ns)
    wxyz = dict(zip(("qw", "qx", "qy", "qz"), true.quaternion.T, strict=True))
    place, velocity = (noise(it, 0.02).T for it in (true.position, true.body_velocity))
    for name, columns in {
        "orientation": wxyz,
        "baro": {"pressure": noise(95_000.0, 2.0, count)},
        "depth": {"pressure": noise(130_000.0, 100.0, count)},
        "pose": dict(zip("xyz", place, strict=True)) | wxyz,
        "twist": dict(zip(("vx", "vy", "vz"), velocity, strict=True)),
    }.items():
        found[name] = instances[name].samples(stamp_ns, columns)
    return found, run.truth


def sensor(name):
    """A copy of one sensor's samples."""
    samples = every_sensor()[0][name]
    return Samples(samples.stamp_ns.copy(), samples.rows.copy())


def folder_of(folder, names, **changed):
    """A CSV log of the sensors that are named, and of the samples that are given."""
    parts = [*map(sensor, names.split()), *changed.values()]
    write_csv_log(folder, Samples.merge(parts), WITH_ADDED)
    return folder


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
