"""One inertial solution with its sources of aiding."""

from __future__ import annotations

import copy
import math
import pickle

import numpy as np

from fusion_ros.aiding.external import ExternalMotion, ExternalPose
from fusion_ros.aiding.fix import Fixes
from fusion_ros.aiding.frame import LocalFrame
from fusion_ros.aiding.gravity import Gravity
from fusion_ros.aiding.habit import Habit
from fusion_ros.aiding.heading import DualAntennaHeading
from fusion_ros.aiding.imu import ImuErrors
from fusion_ros.aiding.magnetometer import Magnetometer
from fusion_ros.aiding.recovery import FIRST_TILT_STD, HEADING_STD
from fusion_ros.aiding.rest import Rest
from fusion_ros.aiding.set_pose import SetPose
from fusion_ros.aiding.sideslip import NoSideslip
from fusion_ros.aiding.source import Source, Step
from fusion_ros.aiding.trim import TrimmedGyro
from fusion_ros.aiding.velocity import ReceiverVelocity
from fusion_ros.aiding.wheels import Wheels
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.estimators.inertial.eskf import Eskf
from fusion_ros.estimators.inertial.solution import Solution
from fusion_ros.estimators.inertial.state import (
    ATTITUDE,
    GRAVITY,
    POSITION,
    SIZE,
    VELOCITY,
    attitude,
    block,
)
from fusion_ros.estimators.inertial.trail import Increment
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import (
    Vector,
    conjugate,
    level_at_yaw,
    multiply,
    rotate,
    vector_at,
)
from fusion_ros.settings import Settings

# rad/√s. A linearised filter grows sure of its heading on noise alone. While there are rivals,
# this keeps each open to what the motion really says.
SEARCH_WALK = 0.05
FARTHEST_DRIVEN_M = 1000.0  # a longer move of the frame is a jump to where the robot already was
FIRST_SPEED_STD = 0.5  # m/s, against whatever velocity the robot has until one is measured


def source_types(settings: Settings) -> list[type[Source]]:
    """Every source, in the order in which they are fused."""
    external = ExternalPose if settings.external.mode == "pose" else ExternalMotion
    measured = [
        SetPose,
        DualAntennaHeading,
        Magnetometer,
        Fixes,
        ReceiverVelocity,
        external,
        Wheels,
    ]
    return [*measured, NoSideslip, Habit, Rest, Gravity, TrimmedGyro]


class Hypothesis:
    def __init__(self, settings: Settings, method: type[Eskf], force: Vector) -> None:
        state = np.zeros(SIZE + 1)
        state[GRAVITY + 2] = -STANDARD_GRAVITY
        state[ATTITUDE:] = level_at_yaw(force, 0.0)
        self.solution = solution = Solution(method, state, settings.inertial.learn_noise)
        solution.widen(VELOCITY, [FIRST_SPEED_STD**2] * 3 + [FIRST_TILT_STD**2] * 2)
        solution.widen(ATTITUDE + 2, [HEADING_STD**2])
        self.imu = ImuErrors(settings, solution)
        self.sources = [source(settings, solution) for source in source_types(settings)]
        self.merit = 0.0  # the log of its probability, but for a constant
        self.statuses: list[MeasurementStatus] = []  # of the last step

    def copy(self) -> Hypothesis:
        twin: Hypothesis = pickle.loads(pickle.dumps(self))
        twin.solution.tape.kept = copy.copy(self.solution.tape.kept)
        return twin

    def predict(self, step: Step, increment: Increment) -> None:
        self.imu.set_noise(step)
        if step.searching and not step.unaccelerated and not self.solution.trusts_compass:
            self.solution.density[ATTITUDE + 2] += SEARCH_WALK**2
        self.solution.predict(increment, step.frame.earth_rate)
        self.solution.time = step.time

    def aid(self, step: Step) -> None:
        self.statuses = []
        for source in self.sources:
            if source.kind is None or source.kind in step.rows:
                self.statuses.extend(source.aid(step))
        self.solution.learn()

    def change_frame(self, old: LocalFrame, new: LocalFrame) -> None:
        """Carry the state over. The frames differ too little to matter to its error."""
        state = self.solution.state
        new_from_old = multiply(conjugate(new.origin_from_level), old.origin_from_level)
        state[block(POSITION)] = new.from_origin(old.to_origin(vector_at(state, POSITION)))
        state[GRAVITY + 2] += old.gravity - new.gravity
        if math.dist(old.anchor, new.anchor) < FARTHEST_DRIVEN_M:
            state[block(VELOCITY)] = rotate(new_from_old, vector_at(state, VELOCITY))
            state[ATTITUDE:] = multiply(new_from_old, attitude(state))

    def learned(self) -> dict[str, float]:
        return {name: value for source in self.sources for name, value in source.learned().items()}
