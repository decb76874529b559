"""The magnetometer's units and distortion, and what the receiver says of its fixes."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.commands.inspect import signals
from fusion_ros.commands.inspect.case import LIKELY, SURE, Case, scaled
from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array
from fusion_ros.geometry.magnetic import earth_field
from fusion_ros.sensors.common import unit_of
from fusion_ros.sensors.mag import EARTHLY, MAG_UNITS, POSSIBLE

MOST_SPREAD = 0.12  # of the strength, from its 5th to its 95th percentile
MOST_MISMATCH = 0.2  # against the World Magnetic Model, which knows no local rocks or steel
MOST_DIP_ERROR = math.radians(15.0)


def _field(case: Case, stream: Stream) -> tuple[Array, Array]:
    (t, rows), mag = case.series(stream), case.settings_of(stream)
    field = rows[:, s.VECTOR : s.VECTOR + 3] * mag.scale - mag.hard_iron
    return t, field @ (case.base_from(stream) @ np.reshape(mag.soft_iron or np.eye(3), (3, 3))).T


def check_mag_units(case: Case, mag: Stream) -> None:
    topic, name, field = mag.topic, mag.sensor.name, _field(case, mag)[1]
    size = float(np.median(np.linalg.norm(field, axis=1))) if len(field) > 2 else 0.0
    unit, factor = unit_of(size, MAG_UNITS, 3.2, 45e-6) if size else ("", math.inf)
    if factor > 1e6:
        case.chosen.remove(mag)
        has_others = any(it.sensor.type.magnetic for it in case.chosen)
        switch = f"{name}.enabled" if has_others else "use_mag"
        case.problem(SURE, f"{topic} has no valid field in it.", {switch: False})
    elif not POSSIBLE[0] < size < POSSIBLE[1]:
        text = f"The field on {topic} is about {size:.3g}, not 5e-05 tesla{unit}."
        remedy = {f"{name}.scale": scaled(case.settings_of(mag).scale, factor)}
        case.problem(SURE if unit else LIKELY, text, dict(remedy))


def _expected_field(case: Case) -> Array | None:
    place = np.array(case.settings.datum)
    if fixes := next((it for it in case.receivers if it.valid.any()), None):
        place = np.median(np.nan_to_num(fixes.vectors(s.VECTOR)[fixes.valid]), axis=0)
    return earth_field(place, int(case.clock.samples.stamp_ns[0])) if len(place) else None


def _dip(case: Case, t: Array, field: Array) -> float:
    imu = case.inertial(case.clock)
    up = np.column_stack([signals.mean(imu.t, axis, t, 0.5) for axis in imu.accel.T])
    across = np.linalg.norm(np.cross(field, up), axis=1)
    return float(np.median(np.arctan2(-np.sum(field * up, axis=1), across)))


def check_distortion(case: Case, mag: Stream) -> None:
    topic, (t, field), expected = mag.topic, _field(case, mag), _expected_field(case)
    strength = np.convolve(np.linalg.norm(field, axis=1), np.ones(3) / 3.0, "valid")  # less noise
    low, usual, high = np.percentile(strength, [5, 50, 95])
    signs = []
    if high - low > MOST_SPREAD * usual:
        signs.append(f"its strength varies from {low * 1e6:.0f} to {high * 1e6:.0f} µT")
    if expected is None:
        if not EARTHLY[0] < usual < EARTHLY[1]:
            signs.append(f"it is {usual * 1e6:.0f} µT, and the Earth's is 22 to 67")
    else:
        here = float(np.linalg.norm(expected))
        dip_here = math.asin(-expected[2] / here)
        dip = _dip(case, t, field) if case.clock.is_imu and case.clock.has_accel else dip_here
        if abs(usual / here - 1.0) > MOST_MISMATCH:
            signs.append(f"it is {usual * 1e6:.0f} µT, and the Earth's is {here * 1e6:.0f} here")
        if abs(dip - dip_here) > MOST_DIP_ERROR:
            signs.append(f"it dips {math.degrees(dip):.0f}°, not {math.degrees(dip_here):.0f}°")
    if not signs:
        case.fine(
            LIKELY, f"The field on {topic} is steady, and like the Earth's ({usual * 1e6:.0f} µT)."
        )
        return
    which = "" if mag.sensor.is_standard else f" --name {mag.sensor.name}"
    case.problem(
        SURE if len(signs) > 1 or high - low > 3.0 * MOST_SPREAD * usual else LIKELY,
        f"The magnetic field on {topic} is distorted: {'; '.join(signs)}. If the iron is on the"
        f" robot, `fusion-ros calibrate mag{which}` finds `{mag.sensor.name}.hard_iron`.",
    )


def check_fixes(case: Case, fixes: Stream) -> None:
    status = fixes.samples.rows[fixes.valid, s.STATUS]
    sizes = np.abs(fixes.vectors(s.VECTOR)[:, :2])
    scaled_up = sizes[(sizes[:, 0] > 90.0) & (sizes.max(axis=1) <= 360e7)]
    if len(scaled_up) > len(status):
        fault = fixes.sensor.type.faults["not_degrees"]
        case.problem(SURE, fault.format(topic=fixes.topic, figure=scaled_up[0].max()))
    elif len(status) < 0.5 * len(fixes.samples):
        text = f"Of {len(fixes.samples)} messages on {fixes.topic}, {len(status)} hold a fix."
        case.problem(SURE, f"{text} Check the antenna's view of the sky.")
    if len(status) and np.all(status == -2) and not case.settings_of(fixes).accept_unknown_status:
        text = (
            f"The fixes on {fixes.topic} have good coordinates but status −2, as simulators send."
        )
        case.problem(LIKELY, text, {f"{fixes.sensor.name}.accept_unknown_status": True})
