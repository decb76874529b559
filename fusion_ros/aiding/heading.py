"""The heading from a dual-antenna receiver."""

from __future__ import annotations

from collections.abc import Iterator

from fusion_ros.aiding.models import yaw_model
from fusion_ros.aiding.receiver import latency_of
from fusion_ros.aiding.recovery import face
from fusion_ros.aiding.source import Lockout, Source, Step, status
from fusion_ros.core import samples
from fusion_ros.core.track import MeasurementStatus, Outcome
from fusion_ros.estimators.inertial.solution import Measurement, Solution
from fusion_ros.estimators.inertial.trail import look_back
from fusion_ros.settings import Settings


class Yaw:
    """Fuses a yaw that is measured outright, and gives in to one that is refused for long."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.noise = solution.level(0.25, 100.0)
        self.lockout = Lockout()

    def fuse(self, step: Step, time: float, yaw: float, std: float) -> tuple:
        solution = self.solution
        data = (yaw, look_back(step.trail, time))
        measurement = Measurement(yaw_model, data, [std**2], [self.noise], 1)
        lost = self.lockout.exceeds(step.time)
        if lost or not solution.heading_checked:
            innovation = face(solution, measurement)
            outcome = Outcome.RESET if lost else Outcome.ACCEPTED
            solution.note_heading()
        else:
            innovation = solution.test(measurement)
            solution.score(innovation)
            outcome = solution.fuse(innovation)
        self.lockout.note(step.time, outcome)
        return outcome, innovation


class DualAntennaHeading(Source):
    kind = samples.HEADING

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        self.yaw = Yaw(solution)

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        for row, count in step.thinned(samples.HEADING):
            time = float(row[samples.TIME]) - latency_of(self.solution)
            yaw, std = float(row[samples.YAW]), float(row[samples.YAW_STD])
            outcome, innovation = self.yaw.fuse(step, time, yaw, std)
            yield status(row, outcome, innovation, count)
