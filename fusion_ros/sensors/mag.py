"""A magnetometer."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array, IntArray
from fusion_ros.core.kernel import kernel
from fusion_ros.core.reasons import INVALID, OK, UNITS
from fusion_ros.core.record import records
from fusion_ros.core.samples import VECTOR
from fusion_ros.core.setting import Numbers, setting
from fusion_ros.core.track import UNKNOWN_YAW_VARIANCE, Fault, MeasurementStatus, Outcome
from fusion_ros.estimators.attitude import compass
from fusion_ros.filter import buffer as buffers
from fusion_ros.filter import resets
from fusion_ros.filter.arbiter import PATIENCE_S, Quantity
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.filter import Innovation
from fusion_ros.filter.kinematics import OWN, Motion
from fusion_ros.filter.life_cycle import Gate
from fusion_ros.filter.model import Host, Model, Sample, Source
from fusion_ros.filter.state import ATTITUDE, YAW, State, attitude
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import (
    Quaternion,
    Vector,
    conjugate,
    dot,
    length,
    log,
    multiply,
    put,
    quaternion_at,
    subtract,
    times,
    unrotate,
    vector_at,
    wrap,
)
from fusion_ros.sensors.common import as_setting, unit_of, vector
from fusion_ros.sensors.sensor import Blanks, Sensor, SensorSettings, rotation_setting

MAG_UNITS = (
    *(("gauss", 0.45, 1e-4), ("µT", 45.0, 1e-6), ("milligauss", 450.0, 1e-7)),
    *(("nT", 45e3, 1e-9), ("tesla, divided by a million twice", 45e-12, 1e6)),
)
POSSIBLE = (1e-6, 1e-2)  # tesla; the least is under any sensor's noise, the most over its range
EARTHLY = (18e-6, 75e-6)  # the Earth's field is 22 to 67 µT; a sensor's scale is off by some
STEADY = 0.2  # of the strength; the steel of a building changes it by less
MEMORY_S = 30.0
SURE_SAMPLES = 5
SURE_S = 1.0
USUAL_PERIOD_S = 0.02  # for a driver that leaves its stamps zero
ERROR_STD = 0.05  # rad; what calibration and the iron around a robot leave
ERROR_S = 30.0  # over which that error changes
IRON = OWN + 1
IRON_STD = 2.0  # µT that a calibration leaves, or a new payload adds
CLEAR_TURN = 0.5  # rad
APART_STD = 0.08  # rad, between two compasses with no fault
CONTRADICTION = 0.17  # rad; a compass this far from the heading from motion is not used


@dataclass(frozen=True)
class MagSettings(SensorSettings):
    scale: Numbers = setting(
        (1.0,), "Turns the field into tesla; one factor, or one for each axis.",
        lengths=(1, 3), low=-1e6, high=1e6, nonzero=True,
    )  # fmt: skip
    hard_iron: Numbers = setting(
        (0.0, 0.0, 0.0), "Subtracted from the scaled field, in the sensor's axes.", "T",
        lengths=(3,), low=-0.01, high=0.01,
    )  # fmt: skip
    soft_iron: Numbers = setting(
        (), "A 3×3 matrix, row by row, applied after `hard_iron`.",
        lengths=(0, 9), low=-100.0, high=100.0,
    )  # fmt: skip
    declination: Numbers = setting(
        (), "Positive east; overrides the World Magnetic Model.", "rad",
        lengths=(0, 1), low=-3.1416, high=3.1416,
    )  # fmt: skip
    rotation_rpy: Numbers = rotation_setting("magnetometer's")


@kernel
def _read(
    x: Array, buffer: Array, rows: Array, state: Array, variances: tuple[float, float], rate: float
) -> tuple[int, float]:
    """Judge some samples. Returns the outcome, and how far the heading is from theirs."""
    free_from_now = quaternion_at(buffer[-1], buffers.FREE_FROM_BODY)
    world_from_free = multiply(attitude(state), conjugate(free_from_now))
    for row in rows:
        time = float(row[samples.TIME])
        world_from_then = multiply(world_from_free, buffers.free_attitude_at(buffer, time))
        rate_then = vector_at(buffer[buffers.index_at(buffer, time)], buffers.RATE)
        compass.add(x, time, world_from_then, rate_then, vector_at(row, samples.VECTOR))
    outcome, _, innovation, _ = compass.read(x, attitude(state), 0.0, variances, rate)
    return outcome, innovation[0]


@kernel
def compass_model(x: Array, reading: Array) -> tuple[Array, Array]:
    """The `reading` is an attitude, the angle by which the compass found its heading wrong, and
    how that angle goes with the field along each of the body's axes, per µT."""
    turned = log(multiply(attitude(x), conjugate(quaternion_at(reading, 0))))[2]
    slope, H = vector_at(reading, 5), np.zeros((1, len(x)))
    H[0, YAW] = H[0, OWN] = 1.0
    put(H[0], IRON, slope)
    return np.array((wrap(reading[4] - turned - x[OWN] - dot(slope, vector_at(x, IRON))),)), H


class MagModel(Model):
    """A compass with a correlated error and hard iron. It measures the heading and never the tilt.

    `compass` judges the field. A compass never vouches: the heading from motion overrules it.
    """

    states = {
        "error": State(ERROR_STD, 1, ERROR_STD * math.sqrt(2.0 / ERROR_S), ERROR_S),
        "iron": State(IRON_STD, 3),
    }
    gates = (Gate((0,), Quantity.YAW, noise=(1.0, 1.0)),)

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        self.compass = np.zeros(compass.END)
        self.field: Array | None = None
        self.refused_s = 0.0
        self.first_reading: Vector | None = None
        self.has_turned = False

    def measure(self, values: Array, at: Motion) -> Measurement:
        residual, H = compass_model(at.x, values)
        H[0, IRON:] *= self.has_turned  # until then the iron is taken as exact, since it can't show
        return Measurement(residual, H, self.compass[[compass.VARIANCE]])

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        filter, arbiter = self.filter, self.arbiter
        self._follow_field(step.field)
        is_alone = arbiter.yaw_known and not arbiter.yaw_checked
        yaw_variance = filter.variance(YAW) if is_alone else UNKNOWN_YAW_VARIANCE
        yaw_variance += APART_STD**2 * (not self._gave_heading)
        variances, rate = (
            (filter.variance(ATTITUDE, 2) / 2.0, yaw_variance),
            math.sqrt(step.imu.rate_square),
        )
        found, error = _read(self.compass, step.buffer, rows, filter.state, variances, rate)
        is_outvoting = is_alone and self._outvotes(step)
        if found == Outcome.DISTURBED and not is_outvoting:
            yield self.status(rows[-1], Outcome.DISTURBED, None, len(rows))
        elif step.searching and not arbiter.trusts_compass:
            yield self.status(rows[-1], Outcome.UNUSED, None, len(rows))
        else:
            is_anew = is_alone and found == Outcome.RESET and self._gave_heading
            is_anew &= arbiter.fitting(Quantity.TURN, step.time) <= {self.source.name}
            is_new = not arbiter.yaw_known or is_anew or is_outvoting
            self._note_turn(vector_at(rows[-1], VECTOR))
            yield self.status(rows[-1], *self._fuse_heading(error, is_new, step), len(rows))

    @property
    def _gave_heading(self) -> bool:
        return self.arbiter.yaw_giver == self.source.name

    def _outvotes(self, step: Step) -> bool:
        """Whether most compasses have been against the heading for some time."""
        if not (self.compass[compass.JUMPED_S] or self.refused_s):
            return False
        is_majority = self.arbiter.dissent(Quantity.TURN, self.source.name, step.time)
        is_due = max(self.compass[compass.JUMPED_S], self.refused_s) > PATIENCE_S
        return is_majority and is_due and self.arbiter.has_witness(Quantity.TURN, step.time)

    def _fuse_heading(self, error: float, is_new: bool, step: Step) -> tuple[Outcome, Innovation]:
        filter, arbiter = self.filter, self.arbiter
        sample = Sample(np.array([*attitude(filter.state), error, *self._slope()]), step.present)
        outcome = Outcome.RESET if is_new and arbiter.yaw_known else Outcome.ACCEPTED
        if is_new:
            resets.reset_yaw(filter, arbiter, self.test(sample, step).residual[0])
            arbiter.yaw_giver, self.compass[compass.JUMPED_S] = self.source.name, 0.0
        innovation = self.test(sample, step)
        is_by_motion = arbiter.yaw_checked and not step.searching
        if is_by_motion and abs(error) > CONTRADICTION + 2.0 * math.sqrt(filter.variance(YAW)):
            if arbiter.trusts_compass:  # it gave the first heading, so its error is partly in that
                filter.inflate(YAW, [(0.5 * error) ** 2])
            arbiter.trusts_compass = False
            return Outcome.DISAGREES, innovation
        if innovation.tests[0].ratio > 1.0:
            self.refused_s += self.compass.item(compass.SPAN)
            return Outcome.OUTLIER, innovation
        filter.accept(innovation)
        arbiter.vouch(Quantity.TURN, self.source.name, step.time, math.inf)
        self.refused_s = 0.0
        return outcome, innovation

    def _note_turn(self, reading: Vector) -> None:
        self.first_reading = self.first_reading or reading
        swing = math.dist(reading, self.first_reading) / self.compass.item(compass.SHAPE)
        self.has_turned |= swing > CLEAR_TURN

    def _slope(self) -> Vector:
        """Iron turns the heading by its part across the level field, over that field."""
        declination, level_t = self.compass[[compass.DECLINATION, compass.SHAPE]].tolist()
        east, north = math.cos(declination), -math.sin(declination)
        across = east / (1e6 * level_t), north / (1e6 * level_t), 0.0
        return unrotate(attitude(self.filter.state), across)

    def _follow_field(self, field: Array | None) -> None:
        """A heading that came from the compass alone turns when true north becomes known."""
        if field is None or field is self.field:
            return
        arbiter, self.field = self.arbiter, field
        turn, holds = compass.expect(self.compass, field)
        if arbiter.yaw_known and not arbiter.yaw_checked and self._gave_heading:
            arbiter.yaw_known = holds
            if turn:
                resets.turn(self.filter, arbiter, turn)

    def learned(self) -> dict[str, float]:
        name = self.source.name
        return {
            key.replace("mag", name, 1): value
            for key, value in compass.learned(self.compass).items()
        }


class Mag(Sensor):
    Settings = MagSettings
    settings: MagSettings
    columns = ("mx", "my", "mz")
    messages = {
        "sensor_msgs/msg/MagneticField": vector("mx my mz", "magnetic_field")
        | {"field_variance": "magnetic_field_covariance[0]"}
    }
    quantities = ("yaw",)
    model = MagModel

    magnetic = on_imu = slow = True
    topic = "imu/mag"
    title, unit = "Magnetometer", "rad"
    advice = "Run `fusion-ros calibrate mag{named}`, or set `use_mag` to false."
    faults = {
        "units": "The field on {topic} is about {figure:.3g}, not 5e-05 tesla{unit}, so it is not "
        "used. Set `{name}.scale` to {scale}.",
        "strength": "The field on {topic} is disturbed by a magnet or by iron: its strength went "
        "to {figure:.0f} µT, and the Earth's is steady, between 22 and 67. The heading follows the "
        "gyro meanwhile. If the cause is on the robot, `fusion-ros calibrate mag{named}` finds "
        "`{name}.hard_iron`.",
        "disturbed": "The field on {topic} is disturbed: its strength or dip is not the Earth's, "
        "so the heading follows the gyro. If this lasts, `fusion-ros calibrate mag{named}` finds "
        "`{name}.hard_iron`; or set `use_mag` to false.",
        "disagrees": "The heading from {topic} disagrees with the heading from motion, and is not "
        "used. Check the mounting (`imu.rotation_rpy`), and run `fusion-ros calibrate mag{named}`.",
    }

    def __init__(self, name: str, settings: MagSettings) -> None:
        super().__init__(name, settings)
        self._strength = records(Strength, 1)

    def mount(self, wxyz: Quaternion) -> None:
        super().mount(wxyz)
        matrix = self.rotation @ np.reshape(self.settings.soft_iron or np.eye(3), (3, 3))
        self._matrix = np.ravel(matrix * self.settings.scale)
        self._hard_iron = matrix @ self.settings.hard_iron

    def check(self, values: Array) -> IntArray:
        return _calibrate(values, self._matrix, self._hard_iron)

    def clean(self, stamp_ns: IntArray, rows: Array) -> IntArray:
        reasons: IntArray = super().clean(stamp_ns, rows)
        strengths, odd_samples, odd_s = _follow(self._strength, stamp_ns, rows, reasons)
        self.watch("units", odd_samples >= SURE_SAMPLES, odd_samples == 0, strengths)
        self.watch("strength", odd_s > SURE_S, odd_s == 0.0, strengths * 1e6)
        return reasons

    def fault(self, key: str, figure: float) -> Fault:
        if key == "units":
            unit, factor = unit_of(figure, MAG_UNITS, 3.2, 45e-6)
            scale = as_setting(np.multiply(self.settings.scale, factor))
            blanks = Blanks(figure=figure, unit=unit, scale=scale)
            return Fault(key, self.faults[key].format_map(blanks))
        # The estimator sees a disturbance too. It is told by whichever sees it first.
        return super().fault(key, figure)._replace(key="disturbed" if key == "strength" else key)


@kernel
def _calibrate(fields: Array, matrix: Array, hard_iron: Array) -> IntArray:
    reasons = np.full(len(fields), OK, np.int64)
    for index in range(len(fields)):
        field = subtract(times(matrix, vector_at(fields[index], 0)), vector_at(hard_iron, 0))
        put(fields[index], 0, field)
        strength = length(field)
        if not POSSIBLE[0] < strength < POSSIBLE[1]:
            reasons[index] = UNITS if 0.0 < strength < 1e12 else INVALID
    return reasons


class Strength:
    stamp_ns: float = 0.0  # of the last sample
    samples: int = 0
    usual: float = 0.0  # the mean
    odd_samples: int = 0  # in a row, that can't be in tesla
    odd_s: float = 0.0  # since it was last the Earth's steady one


@kernel
def _follow(
    box: Sequence[Strength], stamp_ns: IntArray, rows: Array, reasons: IntArray
) -> tuple[Array, Array, Array]:
    """At each sample the strength, and `odd_samples` and `odd_s` as they then stand."""
    s, found = box[0], np.empty((3, len(rows)))
    for index in range(len(rows)):
        strength = length(vector_at(rows[index], VECTOR))
        if reasons[index] == UNITS:
            s.odd_samples += 1
        elif reasons[index] == OK:
            stamp = float(stamp_ns[index])
            step = min(max((stamp - s.stamp_ns) / 1e9, 0.0), SURE_S) if stamp else USUAL_PERIOD_S
            s.stamp_ns, s.samples, s.odd_samples = stamp, s.samples + 1, 0
            s.usual += (min(strength, EARTHLY[1]) - s.usual) * max(1.0 / s.samples, step / MEMORY_S)
            steady = abs(strength - s.usual) < STEADY * s.usual
            earthly = steady and EARTHLY[0] < strength < EARTHLY[1]
            s.odd_s = 0.0 if earthly or s.samples == 1 else s.odd_s + step
        found[0, index], found[1, index], found[2, index] = strength, s.odd_samples, s.odd_s
    return found[0], found[1], found[2]
