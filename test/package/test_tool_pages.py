"""The examples on the pages about the library, `evaluate` and `calibrate` run as printed."""

import inspect
import pkgutil
import re
import shlex

import numpy as np
import pytest
from support import cli
from support.live import CHECKOUT

from fusion_ros import simulation as sim
from fusion_ros.logs import write_csv_log


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def text_of(page):
    return (CHECKOUT / "docs" / page).read_text(encoding="utf-8")


def blocks(page, language):
    found = re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)
    assert found
    return found


def run_commands(page):
    """Each prints the words that the page shows; the numbers depend on the log."""
    for block in blocks(page, "console"):
        command, _, shown = block.partition("\n")
        printed = cli.succeeds(*shlex.split(command.removeprefix("$ fusion-ros"))).out
        assert {word for word in shown.split() if not re.search(r"\d", word)} <= {*printed.split()}


def test_the_library_prints_what_the_page_shows(capsys):
    code = "\n".join(blocks("library.md", "python"))
    exec(code, {})
    assert capsys.readouterr().out.splitlines() == re.findall(r"print\(.*\)  # (.*)", code)
    run_commands("library.md")


def test_the_librarys_tables_name_its_functions_and_leave_none_out():
    named = {}
    for module, rows in re.findall(
        r"\| `(fusion_ros[\w.]+)` \|.*\n((?:\|.*\n)+)", text_of("library.md")
    ):
        cells = rows if module.endswith("conversions") else re.sub(r"(?m) \|.*", "", rows)
        named.setdefault(module, set()).update(re.findall(r"`([\w.]+)`", cells))
    assert len(named) == 9
    for module, names in named.items():
        functions = inspect.getmembers(pkgutil.resolve_name(module), inspect.isfunction)
        assert {n for n, f in functions if f.__module__ == module and n[0] != "_"} <= names
        for name in names:
            pkgutil.resolve_name(f"{module}:{name}")


@pytest.mark.heavy
def test_the_evaluations_run():
    sensors = sim.Sensors(sim.Imu(rate_hz=20.0), gnss=sim.Gnss(rate_hz=1.0))
    run = sim.simulate(sim.car(55.0).trajectory, sensors)
    write_csv_log("my_drive", run.samples)
    stamp_ns = run.truth.stamp_ns(np.arange(55.0))
    t, truth = stamp_ns / 1e9, run.truth.at(stamp_ns)
    np.savetxt("mocap.tum", np.column_stack([t, truth.position, truth.attitude.as_quat()]))
    rows = np.column_stack([t, truth.lla, truth.quaternion])
    np.savetxt("survey.csv", rows, delimiter=",", header="t,lat,lon,alt,qw,qx,qy,qz")
    run_commands("evaluate.md")


def test_the_calibrations_run():
    mag = sim.Magnetometer(rate_hz=10.0, hard_iron=(48e-6, -40e-6, -50e-6))
    imu = sim.Imu(rate_hz=5.0, gyro_bias_walk=1e-4, accel_bias_walk=1e-3)
    write_csv_log("my_tumble", sim.simulate(sim.tumble(80.0), sim.Sensors(imu, mag)).samples)
    write_csv_log("my_rest", sim.simulate(sim.parked(300.0), sim.Sensors(imu)).samples)
    run_commands("calibration.md")
