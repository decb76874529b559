"""A pose in a map that does not drift: AMCL, SLAM, motion capture, or tags."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fusion_ros.core.arrays import Array, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.core.setting import setting
from fusion_ros.core.track import MeasurementStatus
from fusion_ros.filter import resets
from fusion_ros.filter.algebra import identity_rows
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.filter import Innovation
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.life_cycle import Gate, LifeCycle
from fusion_ros.filter.model import Host, Model, Sample, Source, thinned
from fusion_ros.filter.state import (
    ATTITUDE,
    NEVER,
    POSITION,
    VELOCITY,
    YAW,
    State,
    attitude,
    block,
    put_diagonal,
)
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import (
    IDENTITY,
    UP,
    ZERO,
    Quaternion,
    Vector,
    about_up,
    add,
    conjugate,
    cross,
    length,
    multiply,
    normalised,
    put,
    quaternion_at,
    rotate,
    subtract,
    vector_at,
    wrap,
    yaw_of,
)
from fusion_ros.sensors.common import accuracy, is_rotation, quaternion, vector
from fusion_ros.sensors.external import (
    MAX_DISTANCE_M,
    POSE_COLUMNS,
    POSE_FIELDS,
    POSE_PLACES,
    POSE_TYPE,
    STDS,
    WXYZ,
)
from fusion_ros.sensors.poses import TILT_STD, attitude_model, up_of
from fusion_ros.sensors.sensor import Sensor, SensorSettings

ANCHOR, TURN = OWN, OWN + 3
# A map is bent by a little over the distance that is driven in it.
BEND_M, BEND_RAD = 0.003, 1e-4  # per √m
NOISE_RANGE = (0.05, 100.0)  # a particle filter states the width of its cloud, not its jitter


@dataclass(frozen=True)
class PoseSettings(SensorSettings):
    fallback_std: float = setting(
        0.1, "Accuracy of a position that states none.", "m", low=1e-4, high=100.0
    )
    fallback_yaw_std: float = setting(
        0.05, "Accuracy of a yaw that states none.", "rad", low=1e-4, high=3.0
    )


@kernel
def mapped_model(x: Array, moved: Vector, q: Quaternion) -> tuple[Array, Array]:
    """A pose against the anchor, in the world's axes but for the map's small turn."""
    turn = about_up(float(x[TURN]))
    arm, residual, H = rotate(turn, moved), np.empty(6), np.zeros((6, len(x)))
    put(residual, 0, subtract(add(vector_at(x, ANCHOR), arm), vector_at(x, POSITION)))
    put_diagonal(H, 0, POSITION, 1.0)
    put_diagonal(H, 0, ANCHOR, -1.0)
    H[0, TURN], H[1, TURN] = arm[1], -arm[0]
    put(residual, 3, vector_at(attitude_model(x, multiply(turn, q))[0], 0))
    put_diagonal(H, 3, ATTITUDE, 1.0)
    H[5, TURN] = -1.0
    return residual, H


class PoseModel(Model):
    """Until there are fixes its map is `map`. From then on `map` is ENU, and its own is estimated.

    That estimate is the world position of a recent pose, the anchor, and a turn about it.
    """

    states = {"anchor": State(0.0, 3), "turn": State(0.0)}
    # A loop closure moves it for good, so there is little to wait for.
    gates = (
        Gate((0, 1), Quantity.HORIZONTAL, patience_s=1.0, noise=NOISE_RANGE),
        Gate((2,), Quantity.HEIGHT, patience_s=1.0, noise=NOISE_RANGE),
        Gate((5,), Quantity.YAW, patience_s=1.0, noise=NOISE_RANGE),
        Gate((3, 4), Quantity.TILT, patience_s=1.0),
    )

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.filter.method.require(self.own)
        self.anchor, self.yaw = ZERO, 0.0  # a point of its map, and that map's turn in the world
        self.is_apart, self.jumps, self.tilt_std = False, -1, math.inf
        self.origin = ZERO  # of its map, in the origin's ENU
        if self.arbiter.is_on_earth:
            self.leave_map()

    def leave_map(self) -> None:
        self.is_apart = True
        apart = (Quantity.PLACE, Quantity.OTHER, Quantity.OTHER, Quantity.TILT)
        for cycle, quantity in zip(self.cycles, apart, strict=True):
            cycle.gate = cycle.gate._replace(quantity=quantity, floor=0.1)
        self.arbiter.withdraw(self.source.name)
        if self.cycles[0].fused_at != NEVER:  # so the velocity is in its axes
            self.arbiter.vouch(Quantity.PLACE, self.source.name, self.cycles[0].fused_at, math.inf)
            self.arbiter.left_map_at = self.filter.time

    def measure(self, values: Array, at: Motion) -> Measurement:
        position, q = vector_at(values, 0), quaternion_at(values, WXYZ)
        if self.is_apart:
            turn = about_up(self.yaw)
            position, q = rotate(turn, subtract(position, self.anchor)), multiply(turn, q)
        else:
            position = at.frame.from_origin(position)
            q = multiply(conjugate(at.frame.origin_from_level), q)
        *stds, yaw_std = values[STDS].tolist()
        tilt_std = self.tilt_std if yaw_std < math.inf else math.inf
        variance = np.square([*stds, tilt_std, tilt_std, yaw_std])
        return Measurement(*mapped_model(at.x, position, q), variance)

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        is_asked_for = not {"roll", "pitch"}.isdisjoint(self.settings.use)
        self.tilt_std = TILT_STD if is_asked_for or not step.has_accelerometer else math.inf
        for row, count in thinned(rows, 2):
            sample = self.sample(row, step)
            if self.is_apart and self.jumps != self.arbiter.jumps:
                self._attach(sample, step)
            outcome, innovation = self.fuse(sample, step)
            if self.is_apart and not self.cycles[0].failures:
                self._move_anchor(vector_at(sample.values, 0), step)
                if self.cycles[1].failures > 2 or self.cycles[2].failures > 2:
                    self._attach(sample, step)
            yield self.status(row, outcome, innovation, count)

    def reset(self, cycle: LifeCycle, sample: Sample, innovation: Innovation, step: Step) -> None:
        if cycle.gate.quantity == Quantity.TILT:
            resets.reset_tilt(self.filter, self.arbiter, up_of(sample.values, WXYZ))
        elif self.is_apart:
            self.filter.inflate(VELOCITY, [(2.0 * cycle.drift) ** 2] * 3)
            self._attach(sample, step)
            if self.arbiter.has_reference(step.time):  # the two tracks part, so north may be wrong
                self.arbiter.yaw_checked, self.arbiter.yaw_odds = False, 0.0
        else:
            super().reset(cycle, sample, innovation, step)

    def _attach(self, sample: Sample, step: Step) -> None:
        """Forget its map's place, and put that where this pose is the estimate's."""
        filter, (x, J) = self.filter, self.motion(sample, step)
        state, rows = filter.state.copy(), np.vstack([J[block(POSITION)], J[YAW]])
        variance = self.test(sample, step).measurement.variance[[0, 1, 2, 5]]
        self.anchor = vector_at(sample.values, 0)
        if variance[3] < math.inf:
            self.yaw = wrap(yaw_of(attitude(x)) - yaw_of(quaternion_at(sample.values, WXYZ)))
        else:  # only the track can show it
            self.yaw, rows[3], variance[3] = self.yaw + state[self.own[3]], 0.0, 1.0
        state[self.own] = (*vector_at(x, POSITION), 0.0)
        filter.transform(state, self.own, rows)
        filter.inflate(self.first["anchor"], variance.clip(max=1.0).tolist())
        self.jumps = self.arbiter.jumps

    def _move_anchor(self, position: Vector, step: Step) -> None:
        """So that the turn never has a long arm."""
        filter, anchor = self.filter, self.first["anchor"]
        state, rows = filter.state.copy(), identity_rows(self.own[:3], len(filter.state))
        self.yaw = wrap(self.yaw + state[anchor + 3])
        arm = rotate(about_up(self.yaw), subtract(position, self.anchor))
        state[self.own] = (*add(vector_at(state, anchor), arm), 0.0)
        rows[:, anchor + 3], self.anchor = cross(UP, arm), position
        filter.transform(state, self.own[:3], rows)
        filter.density[self.own] = filter.speed * np.square([BEND_M] * 3 + [BEND_RAD])
        in_enu = step.frame.to_origin(vector_at(state, anchor))
        self.origin = subtract(in_enu, rotate(about_up(self.yaw), position))

    def learned(self) -> dict[str, float]:
        names = (f"{self.source.name}_frame_{it}" for it in ("x_m", "y_m", "z_m", "yaw_rad"))
        return dict(zip(names, (*self.origin, self.yaw), strict=True)) if self.is_apart else {}


class Pose(Sensor):
    Settings = PoseSettings
    settings: PoseSettings
    columns = POSE_COLUMNS
    optional = columns[3:]
    messages = {
        POSE_TYPE: POSE_FIELDS,
        "geometry_msgs/msg/PoseStamped": vector("x y z", "pose.position")
        | quaternion("pose.orientation"),
    }
    quantities = ("x", "y", "z", "roll", "pitch", "yaw")
    model = PoseModel

    places = POSE_PLACES
    in_map = at_base_link = True
    topic = "pose"
    title, unit = "Pose", "m"
    advice = "Check that it is base_link's, or set `{name}.position`; and `{name}.time_offset`."

    def check(self, values: Array) -> Mask:
        fallback = (self.settings.fallback_std,) * 3 + (self.settings.fallback_yaw_std,)
        values[:, STDS] = accuracy(values[:, STDS], fallback)
        return _normalise(values)


@kernel
def _normalise(values: Array) -> Mask:
    """Returns which samples are invalid. One without an attitude is a position."""
    invalid = np.zeros(len(values), np.bool_)
    for index in range(len(values)):
        sample = values[index]
        q = quaternion_at(sample, WXYZ)
        if not is_rotation(q):
            q, sample[WXYZ + 4] = IDENTITY, math.inf
        put(sample, WXYZ, normalised(q))
        invalid[index] = not length(vector_at(sample, 0)) < MAX_DISTANCE_M
    return invalid
