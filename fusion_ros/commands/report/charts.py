"""The plots, as data for `page.js`. No text from the log goes in, since Plotly reads markup."""

from __future__ import annotations

import base64
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from fusion_ros.commands.report.series import INNOVATION, SECONDS, TEST_RATIO, Series
from fusion_ros.core.arrays import Array
from fusion_ros.geometry.earth import enu_from_lla
from fusion_ros.sensors.instance import Instance
from fusion_ros.settings import Settings

Chart = dict[str, Any]

LEAST_RATIO = 1e-3  # smaller test ratios are drawn here, to leave room for those that matter
NEAR_M = 100.0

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
        self._charts = [
            *self._track(motion, fixes, datum),
            *self._motion(motion),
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
    ) -> Iterator[Chart]:
        places = {}
        for receiver, fates in fixes.items():
            for fate, table in fates.items():
                if datum and len(table):
                    lla = np.column_stack([table[:, 1:], np.full(len(table), datum[2])])
                    name = f"{receiver if len(fixes) > 1 else 'fixes'}, {fate}"
                    places[name, fate] = table[:, 0], enu_from_lla(lla, datum)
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
        yield {"title": "Track", "axes": axes, "traces": traces, "near": _near(motion["position"])}

    def _motion(self, motion: dict[str, Array]) -> Iterator[Chart]:
        def lines(title: str, unit: str, names: Sequence[str], table: Array, **how: bool) -> Chart:
            shown = table if np.any(np.nan_to_num(table)) else table[:, :0]  # zero: not estimated
            traces = self._traces(motion["seconds"], names, shown, "line")
            return {"title": title, "unit": unit, "traces": traces, **how}

        def level_and_up(vectors: Array) -> Array:
            return np.column_stack([np.hypot(vectors[:, 0], vectors[:, 1]), vectors[:, 2]])

        yield lines("Attitude", "°", ("roll", "pitch"), motion["attitude"], wraps=True)
        yield lines("Yaw, from east", "°", ("yaw",), motion["attitude"][:, 2:], wraps=True)
        yield lines("Speed", "m/s", ("horizontal", "up"), level_and_up(motion["velocity"]))
        yield lines("Height", "m", ("up",), motion["position"][:, 2:])
        yield lines("Gyro bias", "°/s", _AXES, motion["gyro_bias"])
        yield lines("Accelerometer bias", "m/s²", _AXES, motion["accel_bias"])
        yield lines("Position uncertainty, 1σ", "m", _ENU, motion["position_std"], log=True)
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
        traces = [
            trace
            for fate, rows in (("accepted", accepted), ("rejected", rejected))
            for trace in self._traces(rows[:, SECONDS], [fate], ratios(rows), fate)
        ]
        yield {"title": f"{name}: test ratio", "unit": "", "traces": traces, "log": True, "gate": 1}


def _near(position: Array) -> dict[str, list[float]]:
    """The box around the track. Wild fixes outside it show only on zooming out."""
    known = position[np.isfinite(position).all(axis=1), :2]
    if not len(known):
        return {}
    margin = NEAR_M + np.ptp(known, axis=0).max()
    x, y = np.column_stack([known.min(axis=0) - margin, known.max(axis=0) + margin]).tolist()
    return {"x": x, "y": y}
