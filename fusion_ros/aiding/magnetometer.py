"""The magnetometer, as a compass whose error wanders. It measures the heading and never the tilt."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.field_check import FieldCheck
from fusion_ros.aiding.recovery import face
from fusion_ros.aiding.source import Lockout, Source, Step, verdict
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import Outcome, Verdict
from fusion_ros.estimators.inertial.solution import Measurement, Solution
from fusion_ros.estimators.inertial.state import ATTITUDE, COMPASS, SIZE, attitude
from fusion_ros.estimators.inertial.trail import FREE_FROM_BODY, free_attitude_at
from fusion_ros.geometry.spatial import (
    ZERO,
    Vector,
    about_up,
    add_scaled,
    quaternion_at,
    rotate,
    unrotate,
    vector_at,
    wrap,
)
from fusion_ros.settings import Settings

ERROR_STD = 0.07  # rad; what calibration and the iron around a robot leave
ERROR_S = 30.0  # over which that error changes
NOISE_DENSITY = 0.02  # rad·√s
CONTRADICTION = 0.26  # rad; a compass this far from the heading from motion is not used


@kernel
def mean_field(trail: Array, rows: Array) -> Vector:
    """The mean of some samples, each turned into the body's axes now."""
    total = ZERO
    for row in rows:
        free_from_body = free_attitude_at(trail, float(row[samples.TIME]))
        total = add_scaled(
            total, rotate(free_from_body, vector_at(row, samples.VECTOR)), 1.0 / len(rows)
        )
    return unrotate(quaternion_at(trail[-1], FREE_FROM_BODY), total)


@kernel
def compass_model(state: Array, field_body: Vector, declination: float) -> tuple:
    """The field's bearing in the world is the declination, but for the compass's error."""
    east, north, up = rotate(attitude(state), field_body)
    level = max(east * east + north * north, 1e-20)
    H = np.zeros((1, SIZE))
    H[0, ATTITUDE], H[0, ATTITUDE + 1] = -east * up / level, -north * up / level
    H[0, ATTITUDE + 2] = H[0, COMPASS] = 1.0
    return np.array((wrap(math.atan2(east, north) - declination - state[COMPASS]),)), H


class Magnetometer(Source):
    kind = samples.MAG

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        solution.widen(COMPASS, [ERROR_STD**2])
        solution.fading[COMPASS] = 1.0 / ERROR_S
        self.noise = solution.level(0.1, 100.0)
        self.wander = solution.level(0.3, 100.0, (COMPASS,))
        self.check = FieldCheck()
        self.lockout = Lockout()
        self.declination = 0.0

    def aid(self, step: Step) -> Iterator[Verdict]:
        solution, rows = self.solution, step.rows[samples.MAG]
        solution.density[COMPASS] = 2.0 * ERROR_STD**2 * self.wander.scale / ERROR_S
        self._follow_declination(step)
        field_body = mean_field(step.trail, rows)
        field_world = rotate(attitude(solution.state), field_body)
        tilt_std = math.sqrt(solution.variance(ATTITUDE, 2))
        if not self.check.passes(field_world, tilt_std, step):
            yield verdict(rows[-1], Outcome.DISTURBED, None, len(rows))
            return
        if step.searching and not solution.trusts_compass:
            yield verdict(rows[-1], Outcome.UNUSED, None, len(rows))
            return

        noise = NOISE_DENSITY**2 / max(step.dt, 0.05)
        data = (field_body, self.declination)
        measurement = Measurement(compass_model, data, [noise], [self.noise], 1)
        by_motion = solution.heading_checked and not step.searching
        lost = not solution.heading_checked and self.lockout.exceeds(step.time)
        if lost or not solution.oriented:
            innovation = face(solution, measurement)
            outcome = Outcome.RESET if lost else Outcome.ACCEPTED
        else:
            innovation = solution.test(measurement)
            miss = abs(innovation.linear.residual[0] + solution.state[COMPASS])
            allowed = CONTRADICTION + 2.0 * math.sqrt(solution.variance(ATTITUDE + 2))
            contradicted = by_motion and miss > allowed
            outcome = Outcome.DISAGREES if contradicted else solution.fuse(innovation)
        self.lockout.note(step.time, outcome)
        yield verdict(rows[-1], outcome, innovation, len(rows))

    def _follow_declination(self, step: Step) -> None:
        """A heading that came from the compass alone turns when true north becomes known."""
        if step.field is None:
            return
        solution, declination = self.solution, math.atan2(step.field[0], step.field[1])
        if declination != self.declination and solution.oriented and not solution.heading_checked:
            solution.turn(about_up(self.declination - declination), with_velocity=False)
        self.declination = declination
