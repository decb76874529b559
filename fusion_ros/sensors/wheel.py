"""Wheel odometry: the twist of base_link, as the driver gives it or from its poses."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from fusion_ros.core import samples
from fusion_ros.core.arrays import Array, IntArray, Mask
from fusion_ros.core.kernel import kernel
from fusion_ros.core.products import accumulate
from fusion_ros.core.reasons import OK
from fusion_ros.core.record import records
from fusion_ros.core.samples import PLANAR_POSE, STD, VECTOR
from fusion_ros.core.setting import setting
from fusion_ros.core.track import Fault, MeasurementStatus, Outcome
from fusion_ros.filter.arbiter import Quantity
from fusion_ros.filter.buffer import look_back, mean_readings
from fusion_ros.filter.eskf import Measurement
from fusion_ros.filter.filter import Innovation
from fusion_ros.filter.imu import GYRO_BIAS_STD
from fusion_ros.filter.kinematics import RATE, Motion
from fusion_ros.filter.latency import LATENCY_STD, likely
from fusion_ros.filter.life_cycle import Gate, Stage
from fusion_ros.filter.model import LONGEST_DELAY_S, Host, Model, Sample, Source
from fusion_ros.filter.noise import UNLEARNED
from fusion_ros.filter.odometer import STILL, Calibration
from fusion_ros.filter.state import (
    ACCEL_BIAS,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    NEVER,
    POSITION,
    State,
    attitude,
)
from fusion_ros.filter.step import Step
from fusion_ros.geometry.spatial import (
    UP,
    ZERO,
    Vector,
    dot,
    length,
    unrotate,
    vector_at,
)
from fusion_ros.sensors.common import LEAST_STD, MAX_SPEED, diagonal, quaternion
from fusion_ros.sensors.rolling import AFTER_VEHICLE, VEHICLE, rolling_velocity
from fusion_ros.sensors.sensor import Sensor, SensorSettings
from fusion_ros.sensors.slip import Slide, TurnRatio
from fusion_ros.sensors.wheel_poses import SURE_MOVES, Poses, fill_twists

ODOMETRY_TYPE = "nav_msgs/msg/Odometry"
RATE_STD = 0.1  # rad/s; wheels skid in a turn
PLACEHOLDER_STD = 1.0  # m/s or rad/s; more is a driver's way to say that it doesn't know
SCALE, TURN_SCALE, CURVATURE, DELAY = range(AFTER_VEHICLE, AFTER_VEHICLE + 4)
JITTER_S = 0.03  # by which a reading's age varies
QUIETEST = 0.01  # m/s; rocking and backlash, which no encoder sees
FIRST_RATE_NOISE = 0.1  # share of its variance; on a straight the wheels are better than they say
CLEAR_TURN = 0.02  # rad/s
HELD_RATIO_STD = 0.05  # share of a turn scale that is taken from one steady turn
WORST_BIAS = 0.2  # rad/s; one sigma, of a gyro that is not trimmed at all
LONGEST_SPAN_S = 0.6
CLEAR_CHANGE = 0.08  # m/s in a step
OPPOSED_S, MOST_OPPOSED = 20.0, 3.0  # one jolt may be a skid, but not a start and a stop


@dataclass(frozen=True)
class WheelSettings(SensorSettings):
    fallback_std: float = setting(
        0.05, "Accuracy of a wheel speed that states none.", "m/s", low=1e-4, high=10.0
    )


@kernel
def wheel_model(
    x: Array, speed: float, rate: float, trends: tuple[float, float], age_s: float
) -> tuple:
    """Forward speed and yaw rate as the wheels read them. `x` is `age_s` before their stamp."""
    velocity, H_rolling = rolling_velocity(x)
    gain, turn_gain, late_s = 1.0 + x[SCALE], 1.0 + x[TURN_SCALE], x[DELAY] - age_s
    H = np.zeros((2, len(x)))
    accumulate(H[0], H_rolling[0], gain)
    H[0, SCALE], H[0, DELAY] = velocity[0], -trends[0]
    H[1, RATE + 2], H[1, TURN_SCALE] = turn_gain, x[RATE + 2]
    H[1, CURVATURE], H[1, DELAY] = speed, -trends[1]
    predicted_speed = gain * velocity[0] - trends[0] * late_s
    predicted_rate = turn_gain * x[RATE + 2] + x[CURVATURE] * speed - trends[1] * late_s
    return np.array((speed - predicted_speed, rate - predicted_rate)), H


def _agreed(a: float, b: float) -> float:
    return math.copysign(min(abs(a), abs(b)), a) if a * b > 0.0 else 0.0


class WheelModel(Model):
    """Where wheels and IMU disagree with no judge, the speed is theirs and the turn the gyro's."""

    states = VEHICLE | {
        # measured = true · (1 + scale), from wear, pressure and load
        "scale": State(0.03, walk=1e-4, needs_reference=True),
        "turn_scale": State(0.4, walk=0.005),  # likewise; a skid steer's changes with the ground
        "curvature": State(0.01, walk=5e-4),  # rad/m, from wheels of unequal size
        "delay": State(LATENCY_STD),
    }
    gates = (
        Gate((0,), Quantity.BODY_VELOCITY, patience_s=0.0, noise=(0.03, 10.0)),
        Gate((1,), noise=(0.01, 10.0)),
    )

    def __init__(self, source: Source, host: Host) -> None:
        super().__init__(source, host)
        if not self.options.estimate_latency:
            self.filter.reset(self.first["delay"], [0.0])
        self.last = (NEVER, 0.0, 0.0)  # the time, speed and yaw rate of the last mean
        self.heard_at = NEVER
        self.slide, self.turn_ratio = Slide(), TurnRatio()
        self.cycles[1].scale.set(FIRST_RATE_NOISE)
        self.trends, self.age_s, self.variances = (0.0, 0.0), 0.0, (0.0, 0.0)
        self.opposed = 0.0  # how many more steps changed the speed against the IMU than with it

    def measure(self, values: Array, at: Motion) -> Measurement:
        residual, H = wheel_model(at.x, float(values[0]), float(values[2]), self.trends, self.age_s)
        return Measurement(residual, H, np.array(self.variances))

    def aid(self, rows: Array, step: Step) -> Iterator[MeasurementStatus]:
        """A step's readings are fused as their mean, against the mean motion while they came."""
        mean = np.add.reduce(rows[:, : samples.LEVER + 3]) / len(rows)
        _, time, speed, _, rate, speed_std, _, rate_std = mean[: samples.LEVER].tolist()
        is_first, end = self.heard_at == NEVER, rows.item(-1, samples.TIME)
        span_s = min(max(end - self.heard_at, 0.05), LONGEST_SPAN_S, 0.3 * len(rows))
        self.age_s = min(max(self._value("delay"), -0.2), LONGEST_DELAY_S)
        past = look_back(step.buffer, time - self.age_s, span_s)
        sample = Sample(mean[samples.VECTOR :], past, vector_at(mean, samples.LEVER), time)
        if is_first and step.has_gyro:
            self._allow_for_gyro_bias(past.gyro, rate if rate_std < math.inf else math.nan, speed)

        changes = self._changes(rows, time, speed, rate)
        felt = self._felt(sample, span_s, step)
        # A delay shows only in a change that both have seen; noise in either would feign it.
        self.trends = _agreed(changes[0], felt[0]), _agreed(changes[1], felt[1])
        count = math.sqrt(len(rows))  # readings in one step err partly alike
        speed_variance = speed_std**2 / count + (JITTER_S * changes[0]) ** 2 + QUIETEST**2
        # Late wheels don't yet show all of an acceleration that has just begun.
        unseen = felt[0] - self.trends[0]
        speed_variance += unseen**2 * self.filter.variance(self.first["delay"])
        rate_variance = rate_std**2 / count + (JITTER_S * changes[1]) ** 2
        self.variances = speed_variance, math.inf if step.imu_missing else rate_variance
        change, self.heard_at, self.last = speed - self.last[1], end, (time, speed, rate)
        # Encoders read exactly zero at rest, which says nothing of their noise.
        is_still = max(abs(speed), abs(rate)) < STILL
        self.scales = [UNLEARNED if is_still else cycle.scale for cycle in self.cycles]

        outcome, innovation = self.fuse(sample, step)
        expected = change - innovation.residual[0]
        both = min(abs(expected), abs(change))  # a robot that rocks moves its IMU, not its wheels
        agreement = math.copysign(both / (CLEAR_CHANGE * (1.0 + abs(speed))), expected * change)
        agreement *= abs(agreement)
        if outcome == Outcome.ACCEPTED:
            self.opposed *= math.exp(-step.dt / OPPOSED_S)
            self.opposed = max(self.opposed - min(max(agreement, -1.0), 1.0), 0.0)
        if outcome == Outcome.ACCEPTED and step.has_accelerometer and not step.imu_missing:
            rolling = np.array([speed / (1.0 + self._likely("scale")), sample.values[1], 0.0])
            self.slide.watch(sample._replace(values=rolling), step, self.cycles[1].failures > 0)
        if abs(rate) > 0.1 and self.cycles[1].tested_at == time:
            self._reset_turn_scale_if_due(rate, past.gyro[2], span_s)
        yield self.status(rows[-1], outcome, innovation, len(rows))

    def _reset_turn_scale_if_due(self, rate: float, gyro: float, span_s: float) -> None:
        """A refused yaw rate is a skid, unless it keeps one ratio to the gyro's."""
        ratio = self.turn_ratio.watch(rate, gyro - self.filter.state.item(GYRO_BIAS + 2), span_s)
        if ratio is not None and self.cycles[1].failures:
            state, first = self.filter.state.copy(), self.first["turn_scale"]
            state[first] = ratio - 1.0
            self.filter.reset(first, [(HELD_RATIO_STD * ratio) ** 2], state)

    def _changes(self, rows: Array, time: float, speed: float, rate: float) -> tuple[float, float]:
        """How fast the speed and the yaw rate change, by the wheels."""
        then, speed_then, rate_then = self.last
        if len(rows) >= 3:
            then, speed_then, _, rate_then = rows[0, samples.TIME : samples.STD].tolist()
            time, speed, _, rate = rows[-1, samples.TIME : samples.STD].tolist()
        elapsed = max(time - then, 0.01)
        return (speed - speed_then) / elapsed, (rate - rate_then) / elapsed

    def _felt(self, sample: Sample, span_s: float, step: Step) -> tuple[float, float]:
        """The same by the IMU."""
        middle, state = sample.time - self.age_s, self.filter.state
        (_, _, before), _, _ = mean_readings(step.buffer, middle - 0.5 * span_s, 0.5 * span_s)
        (_, _, after), _, _ = mean_readings(step.buffer, middle + 0.5 * span_s, 0.5 * span_s)
        gravity = unrotate(attitude(state), vector_at(state, GRAVITY))
        forward = sample.past.accel[0] - state.item(ACCEL_BIAS) + gravity[0]
        return forward, self._gain("turn_scale") * (after - before) / span_s

    def _allow_for_gyro_bias(self, gyro: Vector, rate: float, speed: float) -> None:
        """What the gyro reads beyond the wheels' turn may all be bias, however large."""
        up = unrotate(attitude(self.filter.state), UP)
        if math.isnan(rate):
            rate = 0.0 if abs(speed) < STILL else dot(gyro, up)
        excess = [measured - rate * axis for measured, axis in zip(gyro, up, strict=True)]
        self.filter.inflate(
            GYRO_BIAS, [max(min(each**2, WORST_BIAS**2) - GYRO_BIAS_STD**2, 0.0) for each in excess]
        )

    def consider(self, step: Step) -> tuple[int, ...]:
        """The wheels know far less of a turn's size than the gyro. And on a straight the gyro's
        noise would pass for turns that the wheels leave out."""
        clear = CLEAR_TURN + 3.0 * math.sqrt(self.filter.variance(GYRO_BIAS + 2))
        is_straight = abs(step.imu.rate[2] - self.filter.state.item(GYRO_BIAS + 2)) < clear
        is_straight |= not step.has_gyro
        return (GYRO_SCALE + 2, *[self.first["turn_scale"]] * is_straight)

    def cause(self, sample: Sample, innovation: Innovation) -> Outcome:
        forward, left = sample.values[:2].tolist()
        residual = innovation.residual[0]
        expected, near = forward - residual, abs(residual) / 4.0
        has_whole_speed = abs(math.hypot(forward, left) - abs(expected)) < near
        if abs(left) > 0.1 * abs(expected) and has_whole_speed:
            return Outcome.WRONG_FRAME
        return Outcome.WRONG_SIGN if abs(forward + expected) < near else Outcome.OUTLIER

    def odometer(self) -> Calibration | None:
        if self.cycles[0].stage(self.filter.time) != Stage.FUSING:
            return None
        gains = 1.0 + self._likely("scale"), self._gain("turn_scale")
        delay_s, pitch = max(self._likely("delay"), 0.0), self._likely("vehicle.pitch")
        slid = self.slide.distance if self.slide.ended_at == self.filter.time else ZERO
        return Calibration(self.source.kind, *gains, delay_s, pitch, slid)

    def shared_variance(self) -> Vector:
        """With no reference, the wheels' scale makes an error in step with the distance."""
        if self.filter.has_had_reference:
            return ZERO
        variance = (self.states["scale"].std * length(vector_at(self.filter.state, POSITION))) ** 2
        return variance, variance, variance

    def fault(self) -> Fault | None:
        scale, turn_scale = self._gain("scale"), self._gain("turn_scale")
        turn_std = math.sqrt(self.filter.variance(self.first["turn_scale"]))
        if not 0.67 - 2.0 * turn_std < turn_scale < 3.0 + 2.0 * turn_std:
            return Fault(
                "turn",
                f"{{imu}} reads {1.0 / turn_scale:.2g} times each turn that {{topic}} gives, which "
                "no skidding explains. The gyro is followed. If it is the one that is wrong, "
                f"multiply `imu.gyro_scale` by about {turn_scale:.2g}; else mend the wheel track.",
            )
        if self.opposed > MOST_OPPOSED:
            return Fault(
                "disagree",
                "The speed on {topic} changes against the acceleration on {imu}, and nothing else "
                "can judge. The wheels are followed. Check that their speed is negative in "
                "reverse, and `imu.rotation_rpy`.",
            )
        scale_std = math.sqrt(self.filter.variance(self.first["scale"]))
        if not 0.8 - 3.0 * scale_std < scale < 1.25 + 3.0 * scale_std:
            return Fault(
                "scale",
                f"The speed on {{topic}} is off by a factor of {scale:.2f}. That is allowed for, "
                "but better correct the wheels' radius in the driver.",
            )
        return None

    def learned(self) -> dict[str, float]:
        name = self.source.name
        learned = {f"{name}_scale": self._gain("scale"), f"{name}_latency_s": self._likely("delay")}
        if self.cycles[1].fused_at != NEVER:
            learned[f"{name}_turn_scale"] = self._gain("turn_scale")
        return learned

    def _value(self, name: str) -> float:
        return self.filter.state.item(self.first[name])

    def _gain(self, name: str) -> float:
        return max(1.0 + self._value(name), 0.1)

    def _likely(self, name: str) -> float:
        filter, index = self.filter, self.first[name]
        return likely(filter.state.item(index), filter.variance(index), self.states[name].std)


class Wheel(Sensor):
    Settings = WheelSettings
    settings: WheelSettings
    columns = (
        *("speed", "speed_left", "yaw_rate", "std_speed", "std_speed_left", "std_yaw_rate"),
        *("x", "y", "yaw"),
    )
    optional = columns[1:]
    messages = {
        ODOMETRY_TYPE: {
            "speed": "twist.twist.linear.x",
            "speed_left": "twist.twist.linear.y",
            "yaw_rate": "twist.twist.angular.z",
            **diagonal("twist.covariance", 6, std_speed=0, std_speed_left=1, std_yaw_rate=5),
            "x": "pose.pose.position.x",
            "y": "pose.pose.position.y",
            **quaternion("pose.pose.orientation"),
        }
    }
    quantities = ("speed", "yaw_rate")
    model = WheelModel

    places = (*range(VECTOR, STD + 3), *range(PLANAR_POSE, PLANAR_POSE + 3))
    rolling = odometer = at_base_link = slow = True
    topic = "wheel/odometry"
    title, unit = "Wheels", "m/s"
    advice = "Check whether the wheels slip, their radius, and `imu.rotation_rpy`."
    faults = {
        "wrong_frame": "The twist on {topic} looks like a velocity in the odom frame, and is "
        "rejected. The driver must give it in the child frame, base_link.",
        "wrong_sign": "The speed on {topic} has the wrong sign, as when it stays positive in "
        "reverse, and is rejected. The driver must give a negative speed when backing.",
        "no_twist": "{topic} leaves its twist empty, so the twist is made from its poses.",
    }

    def __init__(self, name: str, settings: WheelSettings) -> None:
        super().__init__(name, settings)
        self._fallback = np.array([settings.fallback_std, settings.fallback_std, RATE_STD])
        self._poses = records(Poses, 1)

    def check(self, values: Array) -> Mask:
        twist, std = values[:, :3], values[:, 3:6]
        stated = (std > 0.0) & (std <= PLACEHOLDER_STD)
        std[:] = np.where(stated, np.maximum(std, LEAST_STD), self._fallback)
        unmeasured = ~(np.abs(twist) < MAX_SPEED)
        if self.settings.use and "yaw_rate" not in self.settings.use:
            unmeasured[:, 2] = True  # nor may it stand in for the gyro
        twist[unmeasured], std[unmeasured] = 0.0, math.inf
        return unmeasured[:, 0]

    def clean(self, stamp_ns: IntArray, rows: Array) -> IntArray:
        reasons, moves = fill_twists(self._poses, stamp_ns, rows)
        self.watch("no_twist", moves >= SURE_MOVES, moves == 0)
        return np.where(reasons == OK, super().clean(stamp_ns, rows), reasons)

    def fault(self, key: str, figure: float) -> Fault:
        return Fault(key, self.faults[key], "info" if key == "no_twist" else "warning")

    @classmethod
    def from_message(cls, fields: Mapping[str, Array], rows: Array) -> None:
        w, x, y, z = (fields[name] for name in ("qw", "qx", "qy", "qz"))
        pose = rows[:, PLANAR_POSE : PLANAR_POSE + 3]
        pose[:, 2] = np.arctan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z)
        pose[~pose.any(axis=1)] = np.nan  # as a driver leaves it that has none

    @classmethod
    def to_message(cls, row: Sequence[float], fields: dict[str, float]) -> None:
        pose = row[PLANAR_POSE : PLANAR_POSE + 3]
        x, y, yaw = pose if all(map(math.isfinite, pose)) else ZERO
        fields |= {"x": x, "y": y, "qw": math.cos(0.5 * yaw), "qz": math.sin(0.5 * yaw)}
