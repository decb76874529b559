"""Whether pressures, orientations, poses and twists are in the units and axes that they must be."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.commands.inspect import signals
from fusion_ros.commands.inspect.case import LIKELY, SURE, UNSURE, Case
from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.commands.inspect.turns import witnesses
from fusion_ros.core import samples as s
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.sensors.common import unit_of
from fusion_ros.sensors.pressure import AIR_PA, AIR_UNITS, SEA_LEVEL_PA

MOST_TILT_ERROR = math.radians(25.0)
MOST_SPEED = 100.0  # m/s; a robot that is tracked, or sees the ground, is slower
LEAST_SAMPLES = 3


def check_valid(case: Case, stream: Stream) -> None:
    count = int(stream.valid.sum())
    if count < 0.5 * len(stream.samples) and not (stream.is_imu or stream.sensor.type.needs_sky):
        text = f"Of {len(stream.samples)} samples on {stream.topic}, {count} are valid."
        case.problem(SURE, f"{text} Check its driver.")


def check_baro(case: Case, baro: Stream) -> None:
    pressure = _pressures(case, baro)
    if len(pressure) < LEAST_SAMPLES:
        return None
    usual = float(np.median(pressure))
    if AIR_PA[0] < usual < AIR_PA[1]:
        return case.fine(SURE, f"The pressure on {baro.topic} is in pascals ({usual:.0f}).")
    text = f"The pressure on {baro.topic} is about {usual:.4g}, not 1e+05 Pa"
    unit, factor = unit_of(usual, AIR_UNITS, 2.0, SEA_LEVEL_PA) if usual > 0.0 else ("", 0.0)
    if unit:
        return case.problem(SURE, f"{text}{unit}.", _rescaled(case, baro, factor))
    return case.give_up(baro, f"{text}. If it is under water, it is a `depth`.")


def check_depth(case: Case, depth: Stream) -> None:
    """Only a start near the surface shows the unit, as one atmosphere."""
    pressure = _pressures(case, depth)
    if len(pressure) < LEAST_SAMPLES:
        return
    least, most = np.percentile(pressure, [1, 99]).tolist()
    unit, factor = unit_of(least, AIR_UNITS, 1.25, SEA_LEVEL_PA) if least > 0.0 else ("", 0.0)
    if unit:
        text = f"The least pressure on {depth.topic} is {least:.4g}, not 1e+05 Pa{unit}."
        case.problem(LIKELY, text, _rescaled(case, depth, factor))
        return
    span_m = (most - least) / (case.settings_of(depth).density * STANDARD_GRAVITY)
    text = f"Taken as pascals, the pressure on {depth.topic} spans {span_m:.1f} m of water."
    case.fine(LIKELY if least > 0.5 * SEA_LEVEL_PA else UNSURE, text)


def _pressures(case: Case, stream: Stream) -> np.ndarray:
    return np.asarray(case.series(stream).rows[:, s.VECTOR] * case.settings_of(stream).scale)


def _rescaled(case: Case, stream: Stream, factor: float) -> dict[str, object]:
    return {f"{stream.sensor.name}.scale": case.settings_of(stream).scale * factor}


def check_orientation(case: Case, stream: Stream) -> None:
    """Against gravity and the gyro, which show north, east and down, or a compass's yaw."""
    t, rows = case.series(stream)
    if not (case.clock.is_imu and case.clock.has_accel) or len(t) < LEAST_SAMPLES:
        return
    imu, (w, x, y, z) = case.inertial(case.clock), rows[:, s.QUATERNION : s.QUATERNION + 4].T
    up = np.column_stack([2 * (x * z - w * y), 2 * (y * z + w * x), w * w - x * x - y * y + z * z])
    up = up @ case.base_from(stream).T
    felt = np.column_stack([signals.mean(imu.t, axis, t, 1.0) for axis in imu.accel.T])
    off = np.median(np.arctan2(np.linalg.norm(np.cross(up, felt), axis=1), np.sum(up * felt, 1)))
    text = f"The orientation on {stream.topic} has up {math.degrees(off):.0f}° from gravity's."
    is_reversed = any(it.stream is stream and it.ratio < 0.0 for it in witnesses(case, case.clock))
    if off < MOST_TILT_ERROR and not is_reversed:
        case.fine(LIKELY, text)
    elif off < MOST_TILT_ERROR:
        text = f"The yaw on {stream.topic} turns against the gyro on {case.clock.topic}."
        case.give_up(stream, f"{text} Anticlockwise must be positive in both; mend the driver.")
    else:
        case.give_up(
            stream,
            f"{text} It must turn the sensor's axes into east, north and up. Mend the driver, or"
            f" give the sensor's mounting as `{stream.sensor.name}.rotation_rpy`.",
        )


def check_speed(case: Case, stream: Stream) -> None:
    """Of poses, or of a twist. Motion capture and Doppler logs often count in millimetres."""
    t, rows = case.series(stream)
    if len(t) < LEAST_SAMPLES:
        return
    vectors = np.nan_to_num(rows[:, s.VECTOR : s.VECTOR + 3])
    if stream.sensor.type.in_map:
        vectors = np.column_stack([signals.change(t, axis, t, 1.0) for axis in vectors.T])
    speed = float(np.percentile(np.linalg.norm(vectors, axis=1), 90))
    text = f"By {stream.topic}, the robot moves at up to {speed:.3g} m/s."
    if speed < MOST_SPEED:
        case.fine(LIKELY, text)
    else:
        case.problem(LIKELY, f"{text} If it counts in millimetres, its driver must give metres.")
