"""A drive as a CSV folder, with its truth and settings, for `fusion-ros replay` and `evaluate`."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from fusion_ros import Samples
from fusion_ros.core.atomic import atomic_output
from fusion_ros.logs import write_csv_log
from fusion_ros.settings.files import write_settings_file
from sim.course import ORIGIN
from sim.gazebo import Readings
from sim.robots import SETTINGS
from sim.tracks import Track


def save_log(folder: Path, readings: Readings) -> None:
    stamp_ns = {name: np.array([row[0] for row in rows]) for name, rows in readings.items()}
    values = {name: np.array(rows)[:, 1:] for name, rows in readings.items()}
    wheels, (speed, yaw_rate) = Track.of(readings["wheel"]), values["wheel"][:, -2:].T
    parts = [
        Samples.imu(stamp_ns["imu"], values["imu"][:, :3], values["imu"][:, 3:]),
        Samples.wheel(
            stamp_ns["wheel"],
            np.c_[speed, 0.0 * speed, yaw_rate],
            pose=np.c_[wheels.place.real, wheels.place.imag, wheels.yaw],
        ),
    ]
    settings = dict(SETTINGS)
    if "gnss" in readings:
        parts.append(Samples.fix(stamp_ns["gnss"], values["gnss"]))
        settings["datum"] = list(ORIGIN)  # so that `map` is the truth's frame
    write_csv_log(folder, Samples.merge(parts))
    with atomic_output(folder / "truth.csv") as path:
        table = np.c_[stamp_ns["truth"] / 1e9, values["truth"]]
        np.savetxt(path, table, "%.6f", ",", header="t,x,y,z,qw,qx,qy,qz", comments="")
    with atomic_output(folder / "settings.yaml") as path:
        write_settings_file(path, settings)
