"""An IMU's units."""

from __future__ import annotations

import math

import numpy as np

from fusion_ros.commands.inspect.case import LIKELY, SURE, UNSURE, Case, scaled
from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.commands.inspect.turns import best_witness
from fusion_ros.core import samples as s
from fusion_ros.core.arrays import Array
from fusion_ros.core.errors import FusionError
from fusion_ros.core.kernel import kernel
from fusion_ros.core.record import record
from fusion_ros.fusion.checks.alarms import Alarms
from fusion_ros.fusion.checks.degrees import USUAL_RANGE, Degrees, judge_degrees
from fusion_ros.fusion.checks.gravity import USUAL
from fusion_ros.fusion.checks.motion import Motion, gather
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import vector_at
from fusion_ros.sensors.common import unit_of
from fusion_ros.sensors.imu import ACCEL_UNITS

LEAST_SAMPLES = 10
NEAR_GRAVITY = (0.75, 1.6)  # an aircraft that keeps turning feels more than 1 g


def check_accel(case: Case, imu: Stream) -> None:
    """An IMU that no setting mends is an error, unless there is another."""
    try:
        _check_accel(case, imu)
    except FusionError as error:
        if sum(it.is_imu for it in case.chosen) == 1:
            raise
        case.give_up(imu, str(error))


def _check_accel(case: Case, imu: Stream) -> None:
    name, accel = imu.sensor.name, case.inertial(imu).accel
    remedy = "Record the driver's raw IMU topic"
    if np.mean(imu.samples.rows[:, s.STATUS] < 0) > 0.9 and not imu.valid.any():
        raise FusionError(f"{imu.topic} flags its rates as absent (covariance −1). {remedy}.")
    if len(accel) < LEAST_SAMPLES:
        raise FusionError(f"{imu.topic} has only {len(accel)} valid samples. Check its driver.")
    if not imu.has_accel:
        if len(case.chosen) == 1:
            raise FusionError(
                f"{imu.topic} is a gyro alone: its acceleration is left out, or flagged as absent,"
                f" and the log has no other sensor. {remedy}, or wheels, fixes or poses with it."
            )
        return case.note(SURE, f"{imu.topic} is used as a gyro alone, with no acceleration.")
    remedy += f"; or, for its gyro alone beside other sensors, set `{name}.use` to [gyro]"
    size = float(np.median(np.linalg.norm(accel, axis=1)))
    if size == 0.0:
        raise FusionError(
            f"{imu.topic} has no gravity in it: its acceleration is all zero. {remedy}."
        )
    if NEAR_GRAVITY[0] < size / STANDARD_GRAVITY < NEAR_GRAVITY[1]:
        return case.fine(SURE, f"{imu.topic} has gravity in it, in m/s² ({size:.2f}).")
    unit, factor = unit_of(size, ACCEL_UNITS, 1.4, STANDARD_GRAVITY)
    # Gravity keeps its size whatever the unit; what is left when it is removed does not.
    low, high = np.percentile(np.linalg.norm(accel, axis=1), [25, 75])
    if size < USUAL[1] and (high - low > 0.5 * size or (size < USUAL[0] and not unit)):
        raise FusionError(
            f"{imu.topic} has no gravity in it: its acceleration is about {size:.2g}, not 9.8 m/s²."
            f" The driver has removed gravity, so the tilt can't be found. {remedy}."
        )
    return case.problem(
        SURE if unit else LIKELY,
        f"The acceleration on {imu.topic} is about {size:.4g}, not 9.8 m/s²{unit}.",
        {f"{name}.accel_scale": scaled(case.settings_of(imu).accel_scale, factor)},
    )


@kernel
def turns_unfelt(steps: Array, rows: Array, m: Motion, d: Degrees, alarms: Alarms) -> bool:
    """The check that would stop `replay`."""
    for i in range(len(steps)):
        if gather(m, vector_at(rows[i], 0), vector_at(rows[i], 3), steps[i]):
            judge_degrees(d, m, alarms)
            if d.refused:
                return True
    return False


def check_gyro(case: Case, imu: Stream) -> None:
    (t, gyro, accel), rates = case.inertial(imu), f"The rates on {imu.topic}"
    fastest = float(np.percentile(np.linalg.norm(gyro, axis=1), 99.9))
    steps, rows = np.diff(t).clip(max=0.2), np.hstack([gyro, accel])[1:]
    witness = best_witness(case, imu)
    other = witness and ("its orientation" if witness.topic == imu.topic else witness.topic)
    if witness and 30.0 < abs(witness.ratio) < 90.0:
        certainty, why = SURE, f"it turns {abs(witness.ratio):.0f} times as far as {other}"
    elif fastest > USUAL_RANGE:
        certainty, why = SURE, f"they reach {fastest:.0f}"
    elif witness and 0.5 < abs(witness.ratio) < 2.0:
        return case.fine(SURE, f"{rates} are in rad/s: it turns as far as {other}.")
    elif imu.has_accel and turns_unfelt(
        steps, rows, record(Motion), record(Degrees), record(Alarms)
    ):
        certainty, why = LIKELY, "as rad/s they would swing gravity about, and it is steady"
    elif fastest == 0.0:
        return case.note(UNSURE, f"{rates} are all zero. Unless it is simulated, the gyro is off.")
    else:
        return case.fine(LIKELY if fastest > 0.2 else UNSURE, f"{rates} look like rad/s.")
    return case.problem(
        certainty,
        f"{rates} are in deg/s, not rad/s: {why}.",
        {
            f"{imu.sensor.name}.gyro_scale": scaled(
                case.settings_of(imu).gyro_scale, math.pi / 180.0
            )
        },
    )
