"""The magnetometer, as a compass whose error wanders. It measures the heading and never the tilt.

The attitude filters' `compass` judges the field. Here it is also held against the heading from
motion.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from fusion_ros.aiding.recovery import face
from fusion_ros.aiding.sideslip import MOUNT_STD
from fusion_ros.aiding.source import Source, Step, status
from fusion_ros.core import samples
from fusion_ros.core.arrays import Array
from fusion_ros.core.kernel import kernel
from fusion_ros.core.track import UNKNOWN_YAW_VARIANCE, MeasurementStatus, Outcome
from fusion_ros.estimators.attitude import compass
from fusion_ros.estimators.inertial import trail as trails
from fusion_ros.estimators.inertial.solution import Measurement, Solution
from fusion_ros.estimators.inertial.state import ATTITUDE, COMPASS, MOUNT, SIZE, attitude
from fusion_ros.geometry.spatial import (
    Quaternion,
    about_up,
    conjugate,
    log,
    multiply,
    quaternion_at,
    vector_at,
    wrap,
)
from fusion_ros.settings import Settings

ERROR_STD = 0.05  # rad; what calibration and the iron around a robot leave
ERROR_S = 30.0  # over which that error changes
CONTRADICTION = 0.17  # rad; a compass this far from the heading from motion is not used


@kernel
def _read(
    x: Array, trail: Array, rows: Array, state: Array, variances: tuple[float, float], rate: float
) -> tuple[int, float]:
    """Judge some samples. Returns the outcome, and how far the heading is from theirs."""
    free_from_now = quaternion_at(trail[-1], trails.FREE_FROM_BODY)
    world_from_free = multiply(attitude(state), conjugate(free_from_now))
    for row in rows:
        time = float(row[samples.TIME])
        world_from_then = multiply(world_from_free, trails.free_attitude_at(trail, time))
        rate_then = vector_at(trails.row_at(trail, time), trails.RATE)
        compass.add(x, time, world_from_then, rate_then, vector_at(row, samples.VECTOR))
    outcome, _, innovation, _ = compass.read(x, attitude(state), 0.0, variances, rate)
    return outcome, innovation[0]


@kernel
def compass_model(state: Array, error: float, read_at: Quaternion) -> tuple:
    """The compass found the heading of the attitude `read_at` to be wrong by `error`."""
    turned = log(multiply(attitude(state), conjugate(read_at)))[2]
    H = np.zeros((1, SIZE))
    H[0, ATTITUDE + 2] = H[0, COMPASS] = 1.0
    return np.array((wrap(error - turned - state[COMPASS]),)), H


class Magnetometer(Source):
    kind = samples.MAG

    def __init__(self, settings: Settings, solution: Solution) -> None:
        super().__init__(settings, solution)
        solution.widen(COMPASS, [ERROR_STD**2])
        solution.fading[COMPASS] = 1.0 / ERROR_S
        solution.density[COMPASS] = 2.0 * ERROR_STD**2 / ERROR_S
        self.compass = np.zeros(compass.END)
        self.field: Array | None = None

    def aid(self, step: Step) -> Iterator[MeasurementStatus]:
        solution, rows = self.solution, step.rows[samples.MAG]
        self._follow_field(step.field)
        by_motion = solution.heading_checked and not (step.searching and solution.trusts_compass)
        yaw_variance = solution.variance(ATTITUDE + 2)
        own = solution.oriented and not solution.heading_checked
        variances = (
            solution.variance(ATTITUDE, 2) / 2.0,
            yaw_variance if own else UNKNOWN_YAW_VARIANCE,
        )
        rate = math.sqrt(step.shaking.rate_square)
        found, error = _read(self.compass, step.trail, rows, solution.state, variances, rate)
        innovation = None
        if found == Outcome.DISTURBED:
            outcome = Outcome.DISTURBED
        elif step.searching and not solution.trusts_compass:
            outcome = Outcome.UNUSED
        else:
            data, variance = (
                (error, attitude(solution.state)),
                float(self.compass[compass.VARIANCE]),
            )
            measurement = Measurement(compass_model, data, [variance], [None], 1)
            if not solution.oriented or (own and found == Outcome.RESET):
                outcome = Outcome.RESET if solution.oriented else Outcome.ACCEPTED
                innovation = face(solution, measurement)
            else:
                innovation = solution.test(measurement)
                contradicted = abs(error) > CONTRADICTION + 2.0 * math.sqrt(yaw_variance)
                outcome = (
                    Outcome.DISAGREES if by_motion and contradicted else solution.fuse(innovation)
                )
        if outcome == Outcome.DISAGREES and solution.trusts_compass:
            self._disown(error)
        yield status(rows[-1], outcome, innovation, len(rows))

    def _disown(self, error: float) -> None:
        """The compass gave the first heading, so its error is partly in that and the mounting."""
        solution, state = self.solution, self.solution.state.copy()
        state[MOUNT + 1] = 0.0
        solution.restart(MOUNT + 1, [MOUNT_STD**2], state)
        solution.widen(ATTITUDE + 2, [(0.5 * error) ** 2])
        solution.trusts_compass = False

    def _follow_field(self, field: Array | None) -> None:
        """A heading that came from the compass alone turns when true north becomes known."""
        if field is None or field is self.field:
            return
        solution, self.field = self.solution, field
        turn, holds = compass.expect(self.compass, field)
        if solution.oriented and not solution.heading_checked:
            solution.oriented = holds
            if turn:
                solution.turn(about_up(turn), with_velocity=False)

    def learned(self) -> dict[str, float]:
        return compass.learned(self.compass)
