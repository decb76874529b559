"""`fusion-ros calibrate mag`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from fusion_ros.commands.calibrate.iron import Iron, from_circles, from_tumble, is_level, level_axes
from fusion_ros.commands.calibrate.readings import Readings, Result, rounded
from fusion_ros.commands.calibrate.vertical import Vertical, find_vertical
from fusion_ros.commands.figures import new_figure
from fusion_ros.commands.options import warn
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.core.samples import MAG
from fusion_ros.geometry.magnetic import dip, earth_field

_LEAST_SAMPLES = 100
_TURN_STEP_S = 0.5
_USUAL_SCATTER = 0.05
_UNITS = {1.0: "tesla", 1e-4: "gauss", 1e-6: "µT", 1e-7: "milligauss", 1e-9: "nT"}
_EARTH_T = (1.5e-5, 1e-4)  # it is 22 to 67 µT; the rest is room for a sensor's gain
_STRONGEST_T = 6.7e-5
_LEVEL_EARTH_T = (6e-6, 5.9e-5)  # its level part, but for near the magnetic poles


def calibrate_mag(readings: Readings) -> Result:
    points, topic = readings.mag.values, readings.log.topics.get(MAG)
    if topic is None:
        raise FusionError(
            f"{readings.log.recording.path} has no MagneticField topic or mag.csv to calibrate."
        )
    if len(points) < _LEAST_SAMPLES:
        raise FusionError(
            f"{topic} has {len(points)} valid samples, and {_LEAST_SAMPLES} are needed."
        )
    field = _earths_field(readings)
    iron = _find_iron(readings, field)
    unit = _unit(iron)
    points, iron = unit * points, iron.scaled(unit)
    if field is not None:
        iron = iron.scaled(gain=math.hypot(*field[: 3 if iron.up is None else 2]) / iron.radius)
    if not iron.whole:
        iron = _earthly(iron, points)
    if iron.scatter > _USUAL_SCATTER:
        warn(
            "the readings scatter widely, so the heading may stay several degrees off. Try another "
            "place, and let `fusion-ros inspect` check the IMU."
        )

    values: dict[str, object] = {
        "mag.hard_iron": rounded(iron.hard),
        "mag.soft_iron": rounded(iron.soft.ravel()),
    }
    scale = unit * np.array(readings.settings.mag.scale)
    if np.any(scale != 1.0):
        values["mag.scale"] = rounded(scale)
    return Result(values, _lines(iron, unit, field is not None), _plot(iron, points))


def _find_iron(readings: Readings, field: Array | None) -> Iron:
    """From a tumble if that covers enough, which needs no IMU; or else from level circles."""
    try:
        return from_tumble(readings.mag.values)
    except FusionError as refusal:
        if len(readings.imu.values) < _LEAST_SAMPLES:
            raise FusionError(f"{refusal} Circles need the IMU's samples too.") from None
        vertical = find_vertical(readings)
        if not is_level(vertical.ups):
            raise
    iron = from_circles(vertical.points, vertical.ups, None if field is None else float(dip(field)))
    _check_turning(iron, vertical)
    if not vertical.rested:
        warn(
            "the gyro's bias is not known, which can cost a degree or two of heading. Stand still "
            "for five seconds before the circles."
        )
    if not iron.whole:
        warn(
            "level circles can't show the hard iron along up. If there is any, the heading errs "
            "when the robot tilts. Add --set 'datum=[LAT, LON, ALT]' to find it."
        )
    return iron


def _check_turning(iron: Iron, vertical: Vertical) -> None:
    """Mirrored axes give as good a circle as the right ones, but it is run the wrong way."""
    assert iron.up is not None
    rows = np.unique(vertical.seconds // _TURN_STEP_S, return_index=True)[1]
    level = np.cross(iron.corrected(vertical.points[rows]), vertical.ups[rows])
    x, y, _ = level_axes(iron.up) @ level.T
    by_compass, by_gyro = -np.diff(np.unwrap(np.arctan2(y, x))), np.diff(vertical.turned[rows])
    if not 0.7 * (by_gyro @ by_gyro) < by_compass @ by_gyro < 1.3 * (by_gyro @ by_gyro):
        raise FusionError(
            "the magnetometer and the gyro disagree on how the robot turned. Check their axes and "
            "units (`mag.scale`, which may be negative for an axis, and `imu.gyro_scale`)."
        )


def _unit(iron: Iron) -> float:
    """The factor to tesla, by the size of what the turning showed of the Earth's field."""
    low, high = _EARTH_T if iron.up is None else _LEVEL_EARTH_T
    for factor in _UNITS:
        if low <= factor * iron.radius <= high:
            return factor
    raise FusionError(
        f"the field that turns with the robot has the strength {iron.radius:.3g}, which is not the "
        "Earth's in any usual unit. Set `mag.scale` to turn the readings into tesla."
    )


def _earthly(iron: Iron, points: Array) -> Iron:
    """What reads along up beyond the strongest field on Earth must be iron."""
    assert iron.up is not None
    upward, most = np.median(iron.corrected(points) @ iron.up), _STRONGEST_T**2 - iron.radius**2
    excess = np.sign(upward) * max(abs(upward) - math.sqrt(most), 0.0)
    return iron._replace(hard=iron.hard + excess * np.linalg.solve(iron.soft, iron.up))


def _earths_field(readings: Readings) -> Array | None:
    fixes = readings.fixes.values
    place = readings.settings.datum or (fixes[len(fixes) // 2] if len(fixes) else None)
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
    turn = np.linspace(0.0, 2.0 * np.pi, 100)
    grid = figure.add_gridspec(2, 3, height_ratios=(2, 1))
    for column, (across, up) in enumerate(((0, 1), (0, 2), (1, 2))):
        panel = figure.add_subplot(grid[0, column])
        for values in series.values():
            panel.plot(values[:, across], values[:, up], ".", markersize=2)
        if iron.up is None or column == 0:
            panel.plot(*1e6 * iron.radius * np.array([np.cos(turn), np.sin(turn)]), "k--", lw=1)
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
