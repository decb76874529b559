"""Simulated runs, clean and with one fault each, on which the verdict is tried as a classifier.

A seed fixes a run's noise, route and heading, and its fault's size and time. Whether a fault does
harm is decided by the truth alone.
"""

import zlib
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from support import ground

from fusion_ros import Fusion, Samples
from fusion_ros import simulation as sim
from fusion_ros.core import samples as s
from fusion_ros.settings import load_settings

DURATION_S, IMU_HZ, SETTLED_S = 50.0, 50, 20.0
METRES_PER_DEGREE = 111e3
# A fault is harmful if it doubles the worst error, and adds at least this much to it.
HARM = np.array([1.0, 10.0])  # metres, degrees

XYZ, GYRO, ACCEL = (slice(first, first + 3) for first in (s.VECTOR, s.GYRO, s.ACCEL))


class Robot(NamedTuple):
    samples: Samples
    settings: dict
    truth: sim.Truth
    is_placed: bool  # by fixes or poses; else errors count from the first pose


def _vehicle(vehicle, **changes):
    def build(seed):
        heading = np.random.default_rng(seed).uniform(-np.pi, np.pi)
        trajectory, sensors = vehicle(DURATION_S, heading)
        sensors = replace(sensors, imu=replace(sensors.imu, rate_hz=IMU_HZ), **changes)
        run = sim.simulate(trajectory, sensors, seed=seed, start_ns=ground.START_NS)
        return Robot(run.samples, run.settings, run.truth, True)

    return build


def _ground(*fittings):
    def build(seed):
        rng = np.random.default_rng(seed)
        routes = ground.SQUARE, ground.EIGHT, ground.BACKING_OUT, ground.STOP_AND_GO
        route = [*routes, ground.random_route(seed)][rng.integers(5)]
        route = route.but(until_s=DURATION_S, speed=float(rng.choice([0.4, 1.0])))
        robot = ground.GroundRobot(ground.Case(route, seed, rng.uniform(-180, 180)), imu_hz=IMU_HZ)
        for name, *arguments in fittings:
            getattr(robot, f"fit_{name}")(*arguments)
        return Robot(robot.samples(), robot.settings, robot.truth, "datum" in robot.settings)

    return build


ROBOTS = {
    **{name: _vehicle(vehicle) for name, vehicle in sim.VEHICLES.items()},
    "car, fixes alone": _vehicle(sim.car, mag=None, wheel=None),
    "multicopter, barometer": _vehicle(sim.multicopter, baro=sim.Barometer()),
    "wheels": _ground(),
    "skid steer": _ground(("wheels", 20, 0.02, 1.02, 1.7)),
    "wheels, fixes": _ground(("fixes", 1, 1.0, 1.0)),
    "wheels, fixes, compass": _ground(("fixes", 1, 1.0, 1.0), ("compass", "mag")),
    "wheels, RTK": _ground(("rtk",)),
    "wheels, RTK, two antennas": _ground(("rtk",), ("two_antennas",)),
    "wheels, VIO": _ground(("vio",)),
    "wheels, SLAM": _ground(("poses",)),
}


class Spoiling:
    """One sensor's rows, which a fault changes in place, from `begin` on."""

    def __init__(self, samples, sensor, rng):
        own = samples[samples.rows[:, s.KIND] == s.kind_of(sensor)]
        self.rows, self.stamp_ns, self.t, self.rng = (
            own.rows,
            own.stamp_ns,
            ground.seconds(own),
            rng,
        )
        self.begin = rng.uniform(15.0, 28.0)
        self.after, self.kept = self.t >= self.begin, np.ones(len(own), bool)

    def size(self, low, high):
        return np.exp(self.rng.uniform(np.log(low), np.log(high)))

    def signed(self, low, high):
        return self.size(low, high) * self.rng.choice((-1.0, 1.0))

    def factor(self, low, high):
        return self.size(low, high) ** self.rng.choice((-1.0, 1.0))

    def add(self, column, size, seconds=np.inf):
        self.rows[ground.during(self.t, self.begin, self.begin + seconds), column] += size

    def ramp(self, column, rate):
        self.rows[:, column] += rate * np.maximum(self.t - self.begin, 0.0)

    def offset(self, columns, size):
        self.rows[:, columns] += size

    def scale(self, columns, factor):
        self.rows[:, columns] *= factor

    def scatter(self, columns, std):
        values = self.rows[:, columns]
        values[self.after] += self.rng.normal(0.0, std, values[self.after].shape)

    def freeze(self):
        self.rows[self.after] = self.rows[self.after][0]

    def stop(self, seconds=np.inf):
        self.kept = ~ground.during(self.t, self.begin, self.begin + seconds)

    def delay(self, seconds):
        self.stamp_ns += round(seconds * 1e9)
        self.kept = self.t + seconds <= self.t[-1]

    def turn(self, degrees, *blocks):
        for columns in blocks:
            turned = Rotation.from_euler("z", degrees, degrees=True).apply(self.rows[:, columns])
            self.rows[:, columns] = turned

    def turn_attitude(self, degrees):
        wxyz = self.rows[:, s.QUATERNION : s.QUATERNION + 4]
        turned = Rotation.from_euler("z", degrees, degrees=True) * ground.rotations(wxyz)
        wxyz[:] = np.roll(turned.as_quat(), 1, axis=1)


DEGREE, METRE = np.radians(1.0), 1.0 / METRES_PER_DEGREE
FAULTS = {
    ("imu", "frozen"): Spoiling.freeze,
    ("imu", "away"): lambda it: it.stop(it.size(2.0, 20.0)),
    ("imu", "gyro bias"): lambda it: it.offset(s.GYRO + 2, it.signed(3.0, 30.0) * DEGREE),
    ("imu", "gyro bias steps"): lambda it: it.add(s.GYRO + 2, it.signed(2.0, 20.0) * DEGREE),
    ("imu", "gyro scale"): lambda it: it.scale(GYRO, it.factor(1.5, 8.0)),
    ("imu", "gyro clockwise"): lambda it: it.scale(s.GYRO + 2, -1.0),
    ("imu", "acceleration steps"): lambda it: it.add(s.ACCEL, it.signed(0.5, 5.0)),
    ("imu", "sideways"): lambda it: it.turn(it.rng.choice((90, 180, -90)), GYRO, ACCEL),
    ("wheel", "empty"): lambda it: it.scale(XYZ, 0.0),
    ("wheel", "frozen"): Spoiling.freeze,
    ("wheel", "stops"): Spoiling.stop,
    ("wheel", "spins"): lambda it: it.add(s.VECTOR, it.size(0.3, 2.0), 10.0),
    ("wheel", "scale"): lambda it: it.scale(s.VECTOR, it.factor(1.3, 4.0)),
    ("wheel", "negated"): lambda it: it.scale(s.VECTOR, -1.0),
    ("gnss", "frozen"): Spoiling.freeze,
    ("gnss", "stops"): Spoiling.stop,
    ("gnss", "steps"): lambda it: it.add(s.VECTOR, it.signed(5.0, 100.0) * METRE),
    ("gnss", "drifts"): lambda it: it.ramp(s.VECTOR, it.signed(0.3, 3.0) * METRE),
    ("gnss", "scatters"): lambda it: it.scatter(slice(2, 4), it.size(3.0, 30.0) * METRE),
    ("gnss", "height steps"): lambda it: it.add(s.VECTOR + 2, it.signed(15.0, 60.0)),
    ("gnss", "late"): lambda it: it.delay(it.size(0.7, 4.0)),
    ("gnss", "times 1e7"): lambda it: it.scale(slice(2, 4), 1e7),
    ("velocity", "turned"): lambda it: it.turn(it.rng.choice((90, 180, -90)), XYZ),
    ("mag", "turned"): lambda it: it.turn(it.signed(20.0, 180.0), XYZ),
    ("mag", "iron"): lambda it: it.offset(s.VECTOR + 1, it.signed(10e-6, 80e-6)),
    ("mag", "frozen"): Spoiling.freeze,
    ("heading", "turned"): lambda it: it.turn_attitude(it.signed(20.0, 180.0)),
    ("heading", "frozen"): Spoiling.freeze,
    ("external", "frozen"): Spoiling.freeze,
    ("external", "scale"): lambda it: it.scale(XYZ, it.factor(1.3, 4.0)),
    ("external", "drifts"): lambda it: it.ramp(s.VECTOR, it.signed(0.1, 1.0)),
    ("pose", "frozen"): Spoiling.freeze,
    ("pose", "steps"): lambda it: it.add(s.VECTOR, it.signed(1.5, 20.0)),
    ("baro", "drifts"): lambda it: it.ramp(s.VECTOR, it.signed(5.0, 50.0)),
}


@dataclass(frozen=True)
class Trial:
    robot: str
    seed: int
    sensor: str = ""  # the one at fault, if any is
    fault: str = ""

    def samples(self):
        samples = robot_of(self.robot, self.seed).samples
        if not self.fault:
            return samples
        rng = np.random.default_rng(zlib.crc32(repr(self).encode()))
        own = Spoiling(samples, self.sensor, rng)
        FAULTS[self.sensor, self.fault](own)
        others = samples[samples.rows[:, s.KIND] != s.kind_of(self.sensor)]
        return Samples.merge([others, Samples(own.stamp_ns, own.rows)[own.kept]])


class Result(NamedTuple):
    errors: np.ndarray  # the worst once it has settled, in metres and degrees
    concerns: list[str]
    topics: dict[str, str]

    def is_harmed(self, clean):
        return bool((self.errors > np.maximum(2.0 * clean.errors, clean.errors + HARM)).any())

    def named(self):
        """For each concern, the sensors whose topics are in it."""
        return [
            {name for name, topic in self.topics.items() if topic in text} for text in self.concerns
        ]


@lru_cache(maxsize=2)
def robot_of(name, seed):
    return ROBOTS[name](1000 * seed + list(ROBOTS).index(name))


def faults_of(name, seed):
    kinds = set(robot_of(name, seed).samples.rows[:, s.KIND])
    return [Trial(name, seed, *key) for key in FAULTS if s.kind_of(key[0]) in kinds]


def run(trial):
    robot = robot_of(trial.robot, trial.seed)
    settings = load_settings(robot.settings)
    topics = {it.kind: f"<{it.name}>" for it in settings.instances}
    fusion = Fusion(settings, topics=topics)
    estimates = fusion.feed(trial.samples())
    health = fusion.health(whole_run=True)
    named = {name: it["topic"] for name, it in health["inputs"].items()}
    return Result(errors_of(estimates, robot), health["verdict"]["concerns"], named)


def errors_of(estimates, robot):
    t, truth = ground.seconds(estimates), robot.truth.at(estimates.stamp_ns)
    if not len(t) or t[-1] < SETTLED_S:
        return np.full(2, np.inf)
    true = ground.Track.of(t, truth.position, truth.quaternion)
    if robot.is_placed:
        track = ground.Track.of(t, estimates.position, estimates.quaternion)
        metres = np.linalg.norm(estimates.position - truth.position, axis=1)
    else:
        track = ground.Track.of(t, estimates.odom_position, estimates.odom_quaternion).from_start()
        true = true.from_start()
        metres = np.abs(track.place - true.place)
    degrees = np.degrees(np.abs(ground.wrapped(track.yaw - true.yaw)))
    return np.nan_to_num(np.c_[metres, degrees][t >= SETTLED_S], nan=np.inf).max(axis=0)
