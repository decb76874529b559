"""A pose that the user sets, as from RViz."""

from __future__ import annotations

import math
from collections.abc import Iterator

from fusion_ros.aiding.external import pose_position, pose_yaw
from fusion_ros.aiding.models import position_model, yaw_model
from fusion_ros.aiding.recovery import face, place
from fusion_ros.aiding.source import Source, Step, status, variances
from fusion_ros.core import samples
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.estimators.inertial.solution import Measurement


class SetPose(Source):
    kind = samples.SET_POSE

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution, rows = self.solution, step.rows[samples.SET_POSE]
        row = rows[-1]
        data = pose_position(row, step)
        if math.isfinite(row[samples.YAW_STD]):
            yaw, variance = (pose_yaw(row, step), data[1]), [float(row[samples.YAW_STD]) ** 2]
            face(solution, Measurement(yaw_model, yaw, variance, [None], 1))
            solution.note_heading()
        variance = [min(v, 100.0) for v in variances(row)]
        place(solution, Measurement(position_model, data, variance, [None] * 3, 2), moving=False)
        solution.position_aided_at = step.time
        yield status(row, Outcome.RESET, None, len(rows))
