"""`fusion-ros calibrate mag`."""

from __future__ import annotations

from typing import Any

import numpy as np

from fusion_ros.commands.calibrate.iron import Iron, from_circles, from_tumble, level_axes, matched
from fusion_ros.commands.calibrate.readings import Readings, Result, rounded
from fusion_ros.commands.figures import new_figure
from fusion_ros.commands.options import warn
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import IMU, MAG
from fusion_ros.geometry import quaternion
from fusion_ros.geometry.magnetic import earth_field

_LEAST_SAMPLES = 100
_UNITS = {1.0: "tesla", 1e-4: "gauss", 1e-6: "µT", 1e-7: "milligauss", 1e-9: "nT"}
_EARTH_T = (1.5e-5, 1e-4)  # it is 22 to 67 µT; the rest is room for a sensor's gain
_LEVEL_EARTH_T = (6e-6, 5.9e-5)  # its level part, but for near the magnetic poles
_LEVEL_RAD = np.radians(20.0)
_RESTING_RATE = 0.03


def calibrate_mag(readings: Readings) -> Result:
    points, topic = readings.mag.values, readings.log.topics.get(MAG)
    if topic is None:
        raise FusionError(f"{readings.log.recording.path} has no magnetometer.")
    if len(points) < _LEAST_SAMPLES:
        raise FusionError(
            f"{topic} has {len(points)} valid samples, and {_LEAST_SAMPLES} are needed."
        )
    up = _axis_of_level_turns(readings)
    iron = from_tumble(points) if up is None else from_circles(points, up)
    unit = _unit(iron, points)
    points, iron = unit * points, iron._replace(hard=unit * iron.hard)
    field = _earths_field(readings)
    if field is not None:
        iron = matched(iron, points, field)
    elif up is not None:
        warn(
            "level circles can't show the hard iron along up, which is left at zero, so the filters"
            " may distrust the field's dip. Add --set 'datum=[LAT, LON, ALT]' to find it."
        )

    values: dict[str, object] = {
        "mag.hard_iron": rounded(iron.hard),
        "mag.soft_iron": rounded(iron.soft.ravel()),
    }
    scale = unit * np.array(readings.settings.mag.scale)
    if np.any(scale != 1.0):
        values["mag.scale"] = rounded(scale)
    return Result(values, _lines(iron, unit, field is not None), _plot(iron, points))


def _axis_of_level_turns(readings: Readings) -> Array | None:
    """Up in the magnetometer's axes, if the IMU stayed level; None for a tumble, or no IMU."""
    imu = readings.imu.values
    if len(imu) < _LEAST_SAMPLES:
        return None
    seconds = np.ptp(readings.imu.stamp_ns) / 1e9
    blocks = np.array_split(imu, int(np.clip(2.0 * seconds, 20, len(imu))))
    gyro, accel = np.hsplit(np.array([block.mean(axis=0) for block in blocks]), 2)
    middle = np.median(accel, axis=0)
    tilt = np.arctan2(np.linalg.norm(np.cross(accel, middle), axis=1), accel @ middle)
    if np.percentile(tilt, 98) > _LEVEL_RAD:
        return None
    # The gyro gives the axis, since in a circle the accelerometer leans into the turn.
    resting = np.linalg.norm(gyro, axis=1) < _RESTING_RATE
    if resting.any():
        gyro -= np.median(gyro[resting], axis=0)
    up = np.linalg.eigh(gyro.T @ gyro)[1][:, -1]
    up *= np.copysign(1.0, up @ middle)
    if up @ middle < np.cos(1.5 * _LEVEL_RAD) * np.linalg.norm(middle):
        return None
    base_from_imu, base_from_mag = (readings.mounting.of(kind).wxyz for kind in (IMU, MAG))
    return quaternion.rotate(
        quaternion.multiply(quaternion.conjugate(base_from_mag), base_from_imu), up
    )


def _unit(iron: Iron, points: Array) -> float:
    """The factor to tesla, by the size of what the turning showed of the Earth's field."""
    corrected = iron.corrected(points)
    seen = corrected if iron.up is None else np.cross(corrected, iron.up)
    strength = float(np.median(np.linalg.norm(seen, axis=1)))
    low, high = _EARTH_T if iron.up is None else _LEVEL_EARTH_T
    for factor in _UNITS:
        if low <= factor * strength <= high:
            return factor
    raise FusionError(
        f"the field that turns with the robot has the strength {strength:.3g}, which is not the "
        "Earth's in any usual unit. Set `mag.scale` to turn the readings into tesla."
    )


def _earths_field(readings: Readings) -> Array | None:
    fixes = readings.fixes.values
    place = readings.settings.datum or (np.median(fixes, axis=0) if len(fixes) else None)
    if place is None:
        return None
    return earth_field(place, int(np.median(readings.mag.stamp_ns)))


def _lines(iron: Iron, unit: float, scaled: bool) -> list[str]:
    motion, shape = ("A tumble", "sphere") if iron.up is None else ("Level circles", "circle")
    rows = ["".join(f"{value:9.4f}" for value in row) for row in iron.soft]
    lines = [
        f"{motion}: {iron.coverage:.0%} of the {shape} covered, {iron.scatter:.1%} scatter left.",
        "hard iron" + "".join(f"{1e6 * value:9.2f}" for value in iron.hard) + " µT",
        *(f"{label:9}{row}" for label, row in zip(("soft iron", "", ""), rows, strict=True)),
    ]
    if unit != 1.0:
        lines.append(f"The readings are in {_UNITS[unit]}, so `mag.scale` is set too.")
    if scaled:
        lines.append("The strength is matched to the World Magnetic Model.")
    if iron.up is not None:
        lines.append("This holds while the robot stays near level.")
    return lines


def _plot(iron: Iron, points: Array) -> Any:
    shown = points[:: len(points) // 5000 + 1]
    axes = np.eye(3) if iron.up is None else level_axes(iron.up)
    names = ("x", "y", "z") if iron.up is None else ("level", "across", "up")
    series = {"as read": 1e6 * shown @ axes.T, "corrected": 1e6 * iron.corrected(shown) @ axes.T}
    figure = new_figure("Magnetometer", 12.0, 7.0)
    grid = figure.add_gridspec(2, 3, height_ratios=(2, 1))
    for column, (across, up) in enumerate(((0, 1), (0, 2), (1, 2))):
        panel = figure.add_subplot(grid[0, column])
        for values in series.values():
            panel.plot(values[:, across], values[:, up], ".", markersize=2)
        panel.set(xlabel=f"{names[across]} (µT)", ylabel=f"{names[up]} (µT)")
        panel.axis("equal")
        panel.grid(alpha=0.3)
    panel = figure.add_subplot(grid[1, :])
    for label, values in series.items():
        panel.plot(
            np.linspace(0, len(points), len(shown)), np.linalg.norm(values, axis=1), label=label
        )
    panel.set(xlabel="sample", ylabel="strength (µT)")
    panel.legend()
    return figure
