"""The IMU's signs. No mounting can reverse a turn about the measured up; only a driver can."""

from __future__ import annotations

import numpy as np

from fusion_ros.commands.inspect import signals
from fusion_ros.commands.inspect.case import LIKELY, SURE, UNSURE, Case, Inertial, scaled
from fusion_ros.commands.inspect.streams import Stream
from fusion_ros.commands.inspect.turns import up_of, witnesses

_SPAN_S = 0.5
CLEAR, HINT = 0.7, 0.2  # correlations; a hint counts only once the yaw rate is known to be wrong


def _tilts_with_gravity(imu: Inertial) -> float:
    """The correlation of how gravity moved with how the gyro says that it should."""
    at = signals.ticks(imu.t, 0.5 * _SPAN_S)
    at = at[signals.covered(imu.t, at, 2.0 * _SPAN_S)]
    if len(at) < 20:
        return 0.0

    def mean(vectors: np.ndarray, shift: float) -> np.ndarray:
        return np.column_stack([signals.mean(imu.t, v, at + shift, _SPAN_S) for v in vectors.T])

    felt = mean(imu.accel, 0.5 * _SPAN_S) - mean(imu.accel, -0.5 * _SPAN_S)
    told = np.cross(mean(imu.accel, 0.0), mean(imu.gyro, 0.0))
    return signals.correlation(felt - felt.mean(axis=0), told - told.mean(axis=0))


def check_signs(case: Case, stream: Stream) -> None:
    imu, topic, settings = case.inertial(stream), stream.topic, case.settings_of(stream)
    name = stream.sensor.name
    up, tilting = up_of(imu), _tilts_with_gravity(imu)
    seen = [it for it in witnesses(case, stream) if it.is_signed]
    against = [it for it in seen if it.ratio < 0.0]
    certainty = SURE if len(seen) > 1 or (seen and abs(seen[0].correlation) > 0.95) else LIKELY
    if tilting < -(HINT if seen else CLEAR) and len(against) == len(seen):
        text = f"The rates on {topic} have the wrong sign: the gyro tilts against gravity."
        case.problem(certainty, text, {f"{name}.gyro_scale": scaled(settings.gyro_scale, -1.0)})
    elif not seen:
        case.note(
            UNSURE, f"The signs on {topic} are unchecked: no wheels or fixes showed its turns."
        )
    elif not against:
        case.fine(certainty, f"Signs are right: {topic} turns the same way as {seen[0].topic}.")
    elif len(against) < len(seen):
        text = f"The turns on {against[0].topic} have the opposite sign to the other sensors'."
        case.problem(LIKELY, f"{text} Anticlockwise must be positive; mend its driver.")
    elif up[2] < -0.5:
        text = f"The acceleration on {topic} has the wrong sign: up reads as down, yet the gyro"
        remedy = {f"{name}.accel_scale": scaled(settings.accel_scale, -1.0)}
        case.problem(certainty, f"{text} turns with {seen[0].topic}.", dict(remedy))
    else:
        vertical = np.argmax(np.abs(case.base_from(stream).T @ up))
        flip = np.where(np.arange(3) == vertical, -1.0, 1.0)
        text = f"The yaw rate on {topic} has the opposite sign to the turns on {seen[0].topic}."
        if tilting < HINT:
            text += " The robot tilts too little to show whether the other two rates have too."
        case.problem(certainty, text, {f"{name}.gyro_scale": scaled(settings.gyro_scale, flip)})
