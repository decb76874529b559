"""The body-velocity prior: a vehicle moves through its medium as it is pushed.

In its own axes, velocity − wind = usual velocity − compliance · specific force.

The road, the air or the water pushes back on what slips through it, and the accelerometer feels
that. For a multicopter the compliance is one over the rotors' drag; for a wing or a tyre it is
small. Wind, compliance and usual velocity are states, and how closely the rule holds is learned for
each axis. So it needs neither the platform nor the IMU's mounting.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel, writable
from fusion_ros.filter.buffer import look_back
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.kinematics import Motion, motion_at
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Constraint, Host, Sample, Source
from fusion_ros.filter.state import NEVER, VELOCITY, State, attitude, block
from fusion_ros.filter.step import Step
from fusion_ros.geometry.level import STANDARD_GRAVITY
from fusion_ros.geometry.spatial import UP, Vector, unrotate, vector_at
from fusion_ros.sensors.rolling import AFTER_VEHICLE, VEHICLE, open_mounting, rolling_velocity

WIND, COMPLIANCE, USUAL = AFTER_VEHICLE, AFTER_VEHICLE + 2, AFTER_VEHICLE + 5
WIND_STD = 0.5  # m/s, until it is found rough
WIND_SHARE = 0.2  # and of the speed, for a run that starts in flight
COMPLIANCE_STDS = (3.0, 3.0, 0.3)  # s; a multicopter's is 2 to 5
USUAL_STDS = (10.0, 2.0, 2.0)  # m/s
PERIOD_S = 0.4  # between samples, and the span of their means
EVIDENCE = 0.3  # of a sample's likelihood in the search for the heading, since their errors last
TRAVELLING = 3.0  # m/s; what is slower may be carried, facing any way

# The misfit is a density, in m²/s.
LAG_S = 1.0  # over so short a time the IMU alone shows how the misfit changes
GUST_S = 1.5  # for how long a misfit lasts
FIRST_MISFIT = 3.0
LEAST_MISFIT = 0.001  # as for `NoSideslip`
SUSPENSION = 0.1  # a misfit far below this swings back within the lag, and counts for less
MEMORY_S = 20.0
GEOMETRIC = 3.56  # the mean of a squared normal, over its geometric mean
JOLT = 9.0  # three sigma
BUMP = 0.4  # m/s; a smaller jolt changes nothing for good

# Only where the medium is rough does it change. Walks are for each square of the misfit.
ROUGHEST = 1.0
WIND_WALK = 0.1  # m/s/√s
COMPLIANCE_WALK = 0.07  # s/√s
CRUISE_WALK = 0.1  # m/s/√s, at 1 m/s
LASTING_S = 3.0  # an innovation that lasts so long shows that the usual velocity is changing
LASTING_WALK = 0.6  # per second


@kernel
def medium_model(x: Array, force: Array) -> tuple[Array, Array]:
    """The rule's residual and H, for the specific `force` as measured."""
    through_medium = x.copy()
    through_medium[VELOCITY] -= x[WIND]
    through_medium[VELOCITY + 1] -= x[WIND + 1]
    residual, H = rolling_velocity(through_medium)
    for i in range(3):
        push = force[i] - STANDARD_GRAVITY * UP[i]
        residual[i] = x[USUAL + i] - x[COMPLIANCE + i] * push - residual[i]
        H[i, WIND], H[i, WIND + 1] = -H[i, VELOCITY], -H[i, VELOCITY + 1]
        H[i, COMPLIANCE + i], H[i, USUAL + i] = push, -1.0
    return residual, H


@kernel
def misfit_then(
    state: Array,
    buffer: Array,
    time: float,
    used: Array,
    lever: Vector,
    earth_rate: Vector,
    own: IntArray,
) -> Vector:
    """The rule's residual around an earlier `time`."""
    past = look_back(buffer, time, PERIOD_S)
    x, _ = motion_at(state, past, used, lever, earth_rate, own)
    return vector_at(medium_model(x, np.array(past.accel))[0], 0)


@dataclass
class Misfit:
    """How far one axis strays from the rule."""

    density: float = FIRST_MISFIT
    lasting: float = 0.0  # the innovation's recent mean
    learned_s: float = 10.0  # what the first value is worth

    @property
    def noise(self) -> float:
        return LEAST_MISFIT + self.density**2 / (self.density + SUSPENSION)

    @property
    def roughness(self) -> float:
        return min(self.density, ROUGHEST) ** 2

    def learn(self, innovation: float, change: float, dt: float) -> float:
        """Take in the misfit's `change` over LAG_S. Returns the variance of any jolt in it."""
        self.lasting += (innovation - self.lasting) * dt / (LASTING_S + 0.5 * dt)
        self.learned_s = min(self.learned_s + dt, MEMORY_S)
        seen = (GUST_S * change) ** 2 / LAG_S
        # A geometric mean comes down through orders of magnitude soon, and forgets a bump.
        self.density *= (GEOMETRIC * (seen + LEAST_MISFIT) / self.density) ** (dt / self.learned_s)
        jolt = change**2 - JOLT * self.density * LAG_S / GUST_S**2
        self.density = max(self.density, seen / JOLT)
        return max(jolt - BUMP**2, 0.0)


class BodyVelocityPrior(Constraint):
    states = VEHICLE | {"wind": State(0.0, 2), "compliance": State(0.0, 3), "usual": State(0.0, 3)}
    gates = tuple(Gate((axis,), noise=(1.0, 1.0)) for axis in range(3))

    @classmethod
    def is_needed(cls, host: Host, step: Step) -> bool:
        filter, arbiter = host.filter, host.arbiter
        is_on_course = arbiter.yaw_checked and arbiter.course_aided_at != NEVER
        is_inertial = filter.method.calibrates and step.has_accelerometer
        return is_inertial and is_on_course and not step.odometer.is_active

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.host, self.used_at = host, NEVER
        self.misfits = [Misfit() for _ in range(3)]
        self.is_free = not self.options.wheeled  # else `NoSideslip` has two axes, with no wind

    def measure(self, values: Array, at: Motion) -> Measurement:
        return Measurement(*medium_model(at.x, values), values[3:].copy())

    def apply(self, step: Step) -> None:
        dt = min(step.time - self.used_at, LAG_S)
        if not self.is_needed(self.host, step):
            self.used_at = NEVER
        elif dt >= PERIOD_S:
            if self.arbiter.turned_at >= self.used_at:
                self._start()
            self.used_at = step.time
            if step.time - self.arbiter.rested_at > LAG_S + PERIOD_S:  # parked, it feels no wind
                open_mounting(self, step)
                self._fuse(step, dt)

    def _start(self) -> None:
        state, first = self.filter.state.copy(), self.first["wind"]
        state[block(first, 8)] = 0.0
        state[self.first["usual"]] = unrotate(attitude(state), vector_at(state, VELOCITY))[0]
        wind_std = WIND_STD + WIND_SHARE * self.filter.speed
        medium = [std**2 * self.is_free for std in (wind_std, wind_std, *COMPLIANCE_STDS)]
        self.filter.reset(first, medium + [std**2 for std in USUAL_STDS], state)

    def _sample(self, step: Step, dt: float) -> Sample:
        past = look_back(step.buffer, step.time - 0.5 * PERIOD_S, PERIOD_S)
        variances = [misfit.noise / dt for misfit in self.misfits]
        variances[1:] = variances[1:] if self.is_free else [math.inf] * 2
        return Sample(np.array([*past.accel, *variances]), past, step.base_lever)

    def _fuse(self, step: Step, dt: float) -> None:
        filter, earlier_s = self.filter, step.time - LAG_S - 0.5 * PERIOD_S
        innovation = self.test(self._sample(step, dt), step)
        if step.searching and not step.unaccelerated and step.speed > TRAVELLING:
            for test in innovation.tests:
                filter.score(test, EVIDENCE)
        # Both are held against one state, so that no correction by a fix is in their difference.
        now = innovation.residual
        frame = step.base_lever, step.frame.earth_rate
        then = misfit_then(filter.state, step.buffer, earlier_s, step.calibration, *frame, self.own)
        jolts = [it.learn(a, a - b, dt) for it, a, b in zip(self.misfits, now, then, strict=True)]
        if any(jolts):  # as at take-off
            medium = [jolt * self.is_free for jolt in (jolts[1], jolts[1], *jolts)]
            filter.inflate(self.first["wind"], medium + jolts)
            innovation = self.test(self._sample(step, dt), step)
        filter.accept(innovation)
        self._set_walks(innovation.predicted)

    def _set_walks(self, predicted: list[float]) -> None:
        state, density = self.filter.state, writable(self.filter.density)
        wind, compliance, usual = self.first["wind"], self.first["compliance"], self.first["usual"]
        density[wind] = density[wind + 1] = self.is_free * self.misfits[1].roughness * WIND_WALK**2
        velocity = vector_at(state, usual)
        speed = math.hypot(*velocity) + 1e-3
        for axis, misfit in enumerate(self.misfits):
            density[compliance + axis] = self.is_free * misfit.roughness * COMPLIANCE_WALK**2
            unexplained = max(misfit.lasting**2 - 3.0 * predicted[axis], 0.0)
            along_travel = CRUISE_WALK**2 * velocity[axis] ** 2 / speed
            density[usual + axis] = along_travel + LASTING_WALK * unexplained
