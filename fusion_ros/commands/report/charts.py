"""The plots, as data for `page.js`. No text from the log goes in, since Plotly reads markup."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fusion_ros.commands.report.odometry import Path, laid_on, wheel_paths
from fusion_ros.commands.report.series import INNOVATION, READING, SECONDS, TEST_RATIO, Series
from fusion_ros.core.arrays import Array, Mask
from fusion_ros.fusion.evidence.looks import HEADING_KNOWN_STD
from fusion_ros.geometry.earth import enu_from_lla
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings

Chart = dict[str, Any]

LEAST_RATIO = 1e-3  # smaller test ratios are drawn here, to leave room for those that matter
NEAR_M = 100.0
BELOW_THE_GATE = (
    "A sample below the gate is still rejected while it repeats the error of those rejected before "
    "it, since the gate widens with no aiding."
)
COMPASS_BELOW_THE_GATE = (
    "A sample below the gate is still rejected while the field is disturbed, or while the heading "
    "from the motion contradicts it."
)
ABOVE_THE_GATE = (
    "A sample above the gate is accepted where the filter was likelier at fault, and raised its "
    "own uncertainty or was reset."
)
OWN_TRACKS = "Each dashed track is moved and turned to set off as the estimate does."

_AXES, _ENU = ("x", "y", "z"), ("east", "north", "up")


class Charts:
    """A trace names its columns by their place in `columns`, so that each is stored once."""

    def __init__(self, series: Series, datum: Sequence[float] | None, settings: Settings) -> None:
        self._columns: dict[str, int] = {}
        motion = series.motion()
        sensors = [it for it in settings.instances if it.type.quantities and not it.type.by_hand]
        self._seconds = float(motion["seconds"].max(initial=0.0))
        receivers = [it for it in sensors if it.type.geodetic]
        fixes = {it.name: series.fixes(it.kind, it.time_offset) for it in receivers}
        heard = [it for it in sensors if len(series.statuses[it.kind, True].rows())]
        has_north = any(it.type.geodetic or it.type.unit == "rad" or it.type.in_map for it in heard)
        is_known = (motion["attitude_std"][:, 2] < np.degrees(HEADING_KNOWN_STD)) & has_north
        paths = dict(_own_paths(series, sensors, settings.imu.enabled))
        heights = dict(_heights(series, sensors, motion, datum))
        self._charts = [
            *self._track(motion, fixes, datum, _laid(paths, motion, is_known)),
            *self._motion(motion, is_known, heights, bool(datum)),
            *(chart for it in sensors for chart in self._sensor(series, it)),
        ]

    def data(self) -> dict[str, Any]:
        charts = [chart for chart in self._charts if chart["traces"]]
        return {"columns": list(self._columns), "charts": charts, "seconds": self._seconds}

    def _column(self, values: Array) -> int:
        values = np.where(np.abs(values) < 1e30, values, np.nan).astype("<f4")
        packed = base64.b64encode(values.tobytes()).decode()
        return self._columns.setdefault(packed, len(self._columns))

    def _traces(self, seconds: Array, names: Sequence[str], table: Array, style: str) -> list[dict]:
        """One for each column that has something to show."""
        return [
            {"name": name, "style": style, "t": self._column(seconds), "y": self._column(values)}
            for name, values in zip(names, table.T, strict=False)
            if np.isfinite(values).any()
        ]

    def _track(
        self,
        motion: dict[str, Array],
        fixes: dict[str, dict[str, Array]],
        datum: Sequence[float] | None,
        paths: dict[str, Path],
    ) -> Iterator[Chart]:
        places = {}
        for receiver, fates in fixes.items():
            for fate, table in fates.items():
                if datum and len(table):
                    lla = np.column_stack([table[:, 1:], np.full(len(table), datum[2])])
                    name = f"{receiver if len(fixes) > 1 else 'fixes'}, {fate}"
                    places[name, fate] = table[:, 0], enu_from_lla(lla, datum)
        for name, (seconds, place) in paths.items():
            places[name, "odometry"] = seconds, np.column_stack([place.real, place.imag])
        if np.any(np.nan_to_num(motion["position"])):
            places["estimate", "estimate"] = motion["seconds"], motion["position"]
        traces = [
            {
                "name": name,
                "style": style,
                **dict(zip("txy", map(self._column, (seconds, *place.T[:2])), strict=True)),
            }
            for (name, style), (seconds, place) in places.items()
        ]
        axes = ("east, m", "north, m") if datum else ("x, m", "y, m")
        near, note = _near(motion["position"]), OWN_TRACKS * bool(paths)
        yield {"title": "Track", "axes": axes, "traces": traces, "near": near, "note": note}

    def _motion(
        self, motion: dict[str, Array], is_known: Mask, heights: dict[str, Array], on_earth: bool
    ) -> Iterator[Chart]:
        """`is_known` says when the heading was."""

        def lines(title: str, unit: str, names: Sequence[str], table: Array, **how: bool) -> Chart:
            shown = table if np.any(np.nan_to_num(table)) else table[:, :0]  # zero: not estimated
            traces = self._traces(motion["seconds"], names, shown, "line")
            return {"title": title, "unit": unit, "traces": traces, **how}

        def level_and_up(vectors: Array) -> Array:
            return np.column_stack([np.hypot(vectors[:, 0], vectors[:, 1]), vectors[:, 2]])

        yield lines("Attitude", "°", ("roll", "pitch"), motion["attitude"], wraps=True)
        was_known = np.logical_or.accumulate(is_known)
        phases = np.column_stack([is_known, ~was_known, was_known & ~is_known])
        yaw = np.where(phases, motion["attitude"][:, 2:], np.nan)
        if is_known.any():
            names = ("yaw", "from the start", "in doubt")
            yield lines("Yaw, from east", "°", names, yaw, wraps=True)
        else:
            yield lines("Yaw, from the start", "°", ("yaw",), yaw[:, 1:], wraps=True)
        yield lines("Speed", "m/s", ("horizontal", "up"), level_and_up(motion["velocity"]))
        height = lines("Height", "m", ("estimate",), motion["position"][:, 2:])
        for name, table in heights.items():
            height["traces"] += self._traces(table[:, 0], [name], table[:, 1:], "measured")
        yield height
        yield lines("Gyro bias", "°/s", _AXES, motion["gyro_bias"])
        yield lines("Accelerometer bias", "m/s²", _AXES, motion["accel_bias"])
        axes = _ENU if on_earth else _AXES
        # Before the first fix it is vast, and would flatten the rest.
        stds = np.where(np.isnan(motion["position"]), np.nan, motion["position_std"])
        yield lines("Position uncertainty, 1σ", "m", axes, stds, log=True)
        tilt_and_yaw = level_and_up(motion["attitude_std"])
        yield lines("Attitude uncertainty, 1σ", "°", ("tilt", "yaw"), tilt_and_yaw, log=True)

    def _sensor(self, series: Series, sensor: Instance) -> Iterator[Chart]:
        def ratios(rows: Array) -> Array:
            return rows[:, [TEST_RATIO]].clip(LEAST_RATIO)

        kind, components = sensor.kind, _ENU if sensor.type.geodetic else sensor.type.quantities
        name = sensor.type.title if sensor.is_standard else sensor.name
        unit, scale = ("°", np.degrees(1.0)) if sensor.type.unit == "rad" else (sensor.type.unit, 1)
        accepted, rejected = (series.statuses[kind, fate].rows() for fate in (True, False))
        innovations = scale * accepted[:, INNOVATION:]
        for column, quantity in zip(innovations.T, sensor.type.quantities, strict=False):
            column *= 1.0 if quantity in sensor.quantities else np.nan
        traces = self._traces(accepted[:, SECONDS], components, innovations, "dots")
        yield {"title": f"{name}: accepted innovations", "unit": unit, "traces": traces}
        is_below = rejected[:, TEST_RATIO] <= 1.0
        fates = {"accepted": accepted, "rejected": rejected[~is_below]}
        fates["rejected below the gate"] = rejected[is_below]
        traces = [
            trace
            for fate, rows in fates.items()
            for trace in self._traces(rows[:, SECONDS], [fate], ratios(rows), fate)
        ]
        chart = {"title": f"{name}: test ratio", "unit": "", "traces": traces, "log": True}
        below = COMPASS_BELOW_THE_GATE if sensor.type.magnetic else BELOW_THE_GATE
        notes = [below] * bool(is_below.any())
        notes += [ABOVE_THE_GATE] * bool(np.any(accepted[:, TEST_RATIO] > 1.0))
        yield chart | {"gate": 1, "note": " ".join(notes)}


def _own_paths(
    series: Series, sensors: Sequence[Instance], has_imu: bool
) -> Iterator[tuple[str, Path]]:
    for it in sensors:
        has_track = it.type.rolling or (it.type.odometer and "x" in it.type.quantities)
        if not has_track or not len(table := series.readings(it)):
            continue
        if not it.type.rolling:
            yield f"{it.name} alone", Path(table[:, 0], table[:, 1] + 1j * table[:, 2])
            continue
        alone, plain = wheel_paths(table, series.turned())
        if table[:, 2].any() or np.isfinite(table[:, 5]).any():  # else it knows of no turns
            yield f"{it.name} alone", alone
        if plain and has_imu:
            yield f"{it.name} + gyro", plain


def _laid(paths: dict[str, Path], motion: dict[str, Array], is_known: Mask) -> dict[str, Path]:
    """On the estimate, from when its heading is known, if it ever is."""
    kept = np.isfinite(motion["position"][:, 0]) & (is_known | ~is_known.any())
    if not kept.any():
        return paths
    estimate = Path(motion["seconds"][kept], motion["position"][kept, :2] @ (1.0, 1j))
    return {name: laid_on(path, estimate) for name, path in paths.items()}


def _heights(
    series: Series,
    sensors: Sequence[Instance],
    motion: dict[str, Array],
    datum: Sequence[float] | None,
) -> Iterator[tuple[str, Array]]:
    """Seconds and measured heights. Those with a zero of their own start at the estimate's."""
    known = np.isfinite(motion["position"][:, 2])
    for it in sensors:
        if "z" not in it.quantities:
            continue
        if it.type.quantities == ("z",):
            table = np.vstack([series.statuses[it.kind, fate].rows() for fate in (True, False)])
            table = table[np.argsort(table[:, SECONDS])][:, [SECONDS, READING]]
        elif it.type.quantities[:3] == ("x", "y", "z"):
            table = series.readings(it)
            table = table[table[:, 1:3].any(axis=1)][:, [0, 3]]  # zeros stand for no fix
        else:
            continue
        table = table[np.isfinite(table[:, 1])]
        if it.type.geodetic:
            table[:, 1] -= datum[2] if datum else np.nan
        elif len(table) and known.any() and not it.type.in_map:
            ours = np.interp(table[:10, 0], motion["seconds"][known], motion["position"][known, 2])
            table[:, 1] += np.median(ours - table[:10, 1])
        yield it.name, table


def _near(position: Array) -> dict[str, list[float]]:
    """The box around the track. Wild fixes outside it show only on zooming out."""
    known = position[np.isfinite(position).all(axis=1), :2]
    if not len(known):
        return {}
    margin = NEAR_M + np.ptp(known, axis=0).max()
    x, y = np.column_stack([known.min(axis=0) - margin, known.max(axis=0) + margin]).tolist()
    return {"x": x, "y": y}
