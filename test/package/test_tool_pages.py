"""The examples of the pages on the commands and on the library print what they show."""

import inspect
import pkgutil
import re
from pathlib import Path

import numpy as np
import pytest
from support import bags
from support.pages import page, run_console

from fusion_ros import simulation as sim
from fusion_ros.logs import write_csv_log


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_textbook_example_is_plotted():
    run_console(page("python.md"))
    assert Path("radar.png").exists()


def test_the_librarys_tables_name_its_functions_and_leave_none_out():
    named = {}
    for module, cell in re.findall(r"\| `(fusion_ros[\w.]+)` \| (.*)", page("python.md")):
        named.setdefault(module, set()).update(re.findall(r"`([\w.]+)`", cell))
    assert len(named) == 9
    for module, names in named.items():
        functions = inspect.getmembers(pkgutil.resolve_name(module), inspect.isfunction)
        assert {n for n, f in functions if f.__module__ == module and n[0] != "_"} <= names
        for name in names:
            pkgutil.resolve_name(f"{module}:{name}")


def test_the_inspection_finds_milli_g():
    imu = sim.Imu(rate_hz=30.0, accel_scale_error=(100.97, 100.97, 100.97))
    samples = sim.simulate(sim.car(30.0).trajectory, sim.Sensors(imu)).samples
    bags.write_bag(Path("my_bag"), bags.records(samples))
    run_console(page("tools.md", "Inspect"))


@pytest.mark.heavy
def test_the_evaluations_run():
    sensors = sim.Sensors(sim.Imu(rate_hz=20.0), gnss=sim.Gnss(rate_hz=1.0))
    run = sim.simulate(sim.car(55.0).trajectory, sensors)
    write_csv_log("my_drive", run.samples)
    stamp_ns = run.truth.stamp_ns(np.arange(55.0))
    t, truth = stamp_ns / 1e9, run.truth.at(stamp_ns)
    rows = np.column_stack([t, truth.lla, truth.quaternion])
    np.savetxt("survey.csv", rows, delimiter=",", header="t,lat,lon,alt,qw,qx,qy,qz")
    run_console(page("tools.md", "Evaluate"), tolerance=0.1)


def test_the_calibrations_run():
    mag = sim.Magnetometer(rate_hz=10.0, hard_iron=(48e-6, -40e-6, -50e-6))
    imu = sim.Imu(rate_hz=5.0, gyro_bias_walk=1e-4, accel_bias_walk=1e-3)
    write_csv_log("my_tumble", sim.simulate(sim.tumble(80.0), sim.Sensors(imu, mag)).samples)
    write_csv_log("my_rest", sim.simulate(sim.parked(300.0), sim.Sensors(imu)).samples)
    run_console(page("tools.md", "Calibrate"), tolerance=0.01)
