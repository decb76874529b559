"""A ground robot whose readings a test can spoil, and the plain methods that need no filter.

It uses the public interface alone. Times are seconds from the start, and a place is x + iy.
"""

import tempfile
import zlib
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from scipy.spatial.transform import Rotation
from support import starts

from fusion_ros import Fusion, Samples
from fusion_ros import simulation as sim
from fusion_ros.geometry.earth import lla_from_enu
from fusion_ros.logs import write_csv_log
from fusion_ros.settings import load_settings

START_NS = 1_750_000_000 * 10**9
ZURICH, PALO_ALTO = (47.37, 8.54, 450.0), (37.42, -122.16, 10.0)
GRAVITY = 9.807
QUARTER = np.pi / 2


@dataclass(frozen=True)
class Route:
    """Legs of (seconds, share of `speed`, angle turned), after a rest."""

    name: str
    legs: tuple
    speed: float = 0.4
    rest_s: float = 5.0  # with none, the robot is already driving at the start
    ramp_s: float = 0.5  # how long a change of speed or of turn rate takes
    until_s: float = np.inf
    trots: bool = False

    def but(self, **changes):
        return replace(self, **changes)

    @property
    def edges(self):
        """When each leg begins, and when the last one ends."""
        return self.rest_s + np.cumsum([0.0, *(leg[0] for leg in self.legs)])

    @property
    def duration_s(self):
        return min(self.edges[-1], self.until_s)

    @property
    def mid_turns(self):
        """The time half way through each leg that turns by 30° or more."""
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        return [t for t, leg in zip(middles, self.legs, strict=True) if abs(leg[2]) > 0.52]

    def trajectory(self, heading):
        """Unlike `simulation.travel`, whose splines ring at a step, it may change speed at once."""
        twists = [(share * self.speed, angle / seconds) for seconds, share, angle in self.legs]
        twists = np.repeat([(0.0, 0.0) if self.rest_s else twists[0], *twists], 2, axis=0)
        ramps = (self.edges[:-1, None] + (-self.ramp_s / 2, self.ramp_s / 2)).ravel()
        knots = np.r_[-3.0, ramps, self.edges[-1] + 3.0]
        speed, rate = (make_interp_spline(knots, column, k=1) for column in twists.T)
        turned = rate.antiderivative()

        def yaw(t):
            return heading + turned(t) - turned(0.0)

        def velocity(t):
            return speed(t)[:, None] * np.c_[np.cos(yaw(t)), np.sin(yaw(t)), 0.0 * t]

        grid = np.arange(-3.0, self.duration_s + 3.0, 0.005)
        path = cumulative_trapezoid(velocity(grid), grid, axis=0, initial=0.0)
        place = make_interp_spline(grid, path, k=1)
        level = sim.Trajectory(
            self.duration_s,
            lambda t: place(t) - place(0.0),
            velocity,
            lambda t: Rotation.from_rotvec(np.outer(yaw(t), (0.0, 0.0, 1.0))),
        )
        if not self.trots:
            return level
        gait = [(self.rest_s - 1.0, 0.0), (self.rest_s, 1.0)]
        return sim.swaying(level, 2.5, (0.004, 0.004, 0.015), np.radians((2.0, 2.0, 0.5)), gait)


def random_route(seed):
    """40 s of arcs, turns on the spot, stops and reversing, after a straight start."""
    rng = np.random.default_rng(seed)
    shares = rng.permutation([1.0, 1.0, 1.0, 1.0, 0.7, -0.5, 0.0])
    angles = rng.permutation([0.0, 0.0, 0.3, -0.3, 0.8, 1.2, -1.5]) * rng.uniform(0.8, 1.2, 7)
    legs = [(5.0, 1.0, 0.0), *((5.0, *leg) for leg in zip(shares, angles, strict=True))]
    return Route(f"random{seed}", tuple(legs))


# At 0.4 m/s the square's sides are 6 m, and the eight's loops are 3.2 m wide.
SQUARE = Route("square", ((15, 1, 0), (3, 0, QUARTER)) * 4)
EIGHT = Route("eight", ((2, 1, 0), (25, 1, 4 * QUARTER), (25, 1, -4 * QUARTER)))
BACKING_OUT = Route(
    "backing_out",
    ((6, -0.7, 0), (4, -0.5, QUARTER), (1, 0, 0), (16, 1, 0), (4, 1, -QUARTER), (16, 1, 0)),
)
STOP_AND_GO = Route("stop_and_go", ((7, 1, 0), (2, 0, 0), (3, 1, 1.2), (4, 1, 0), (2, 0, 0)) * 3)
PARKED = Route("parked", ((25, 0, 0),))


@dataclass(frozen=True)
class Case:
    route: Route
    seed: int
    heading_deg: float
    platform: str = "wheeled"

    def but(self, **changes):
        """With these changes to its route."""
        return replace(self, route=self.route.but(**changes))

    def __str__(self):
        return f"{self.route.name}@{self.heading_deg:g}"


def over(cases, **variants):
    """Run a test with `eskf` on each case, and with `ekf` and `ukf` on the first.

    Each variant has a value for each case. Without numba only the first run is made.
    """
    rows = list(zip(cases, *variants.values(), strict=True))
    runs = [("eskf", *row) for row in rows] + [(name, *rows[0]) for name in ("ekf", "ukf")]
    params = [
        pytest.param(*run, id="-".join(map(str, run)), marks=[pytest.mark.heavy] if index else [])
        for index, run in enumerate(runs)
    ]
    return pytest.mark.parametrize(["name", "case", *variants], params)


def stamps(t):
    return START_NS + np.round(np.multiply(t, 1e9)).astype(np.int64)


def seconds(stamped):
    return (stamped.stamp_ns - START_NS) / 1e9


def during(t, begin, end=np.inf):
    return (t >= begin) & (t < end)


def latest(t, times, values):
    """The last of `values` that has come by each `t`."""
    return values[np.maximum(np.searchsorted(times, t + 1e-9) - 1, 0)]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def rotations(wxyz):
    return Rotation.from_quat(np.roll(wxyz, -1, axis=-1))


def columns_of(attitude):
    return dict(zip(("qx", "qy", "qz", "qw"), attitude.as_quat().T, strict=True))


def yaw_of(wxyz):
    w, x, y, z = wxyz.T
    return np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


@dataclass
class Track:
    t: np.ndarray
    place: np.ndarray
    yaw: np.ndarray

    @classmethod
    def of(cls, t, position, wxyz):
        return cls(t, position[:, 0] + 1j * position[:, 1], yaw_of(wxyz))

    @classmethod
    def reckoned(cls, t, speed, rate):
        """Dead reckoning, in which each speed and rate holds until the next."""
        dt = np.diff(t, append=t[-1])
        yaw = np.cumsum(rate * dt) - rate * dt
        step = speed * dt * np.exp(1j * (yaw + rate * dt / 2))
        return cls(t, np.cumsum(step) - step, yaw)

    def at(self, t):
        return Track(t, np.interp(t, self.t, self.place), np.interp(t, self.t, np.unwrap(self.yaw)))

    def from_start(self):
        """As seen from its own first pose."""
        place = (self.place - self.place[0]) * np.exp(-1j * self.yaw[0])
        return Track(self.t, place, self.yaw - self.yaw[0])


@dataclass
class Errors:
    """Horizontal errors, as x + iy, and errors of yaw in radians."""

    t: np.ndarray
    place: np.ndarray
    yaw: np.ndarray

    @classmethod
    def between(cls, track, truth):
        return cls(track.t, track.place - truth.place, wrapped(track.yaw - truth.yaw))

    def after(self, begin):
        kept = self.t >= begin
        return Errors(self.t[kept], self.place[kept], self.yaw[kept])

    @property
    def worst_m(self):
        return float(np.abs(self.place).max())

    @property
    def rms_m(self):
        return rms(np.abs(self.place))

    @property
    def worst_deg(self):
        return float(np.degrees(np.abs(self.yaw).max()))


class Readings:
    """One sensor's arrays, which a test may change before the drive."""

    def __init__(self, t, **columns):
        self.t = t
        vars(self).update(columns)

    def keep(self, rows):
        for name, column in vars(self).items():
            if isinstance(column, np.ndarray):
                setattr(self, name, column[rows])

    def lose(self, begin, end):
        self.keep(~during(self.t, begin, end))


@lru_cache(maxsize=32)
def _world(route, heading_deg, origin, imu_hz):
    """The truth, and at the IMU's stamps its state and a perfect IMU. Tests share the cost."""
    truth = sim.Truth(route.trajectory(np.radians(heading_deg)), origin, START_NS)
    edges = np.arange(-1, int(route.duration_s * imu_hz) + 1) / imu_hz
    return truth, edges[1:], truth.at(stamps(edges[1:])), *truth.inertial(stamps(edges))


class GroundRobot:
    """Wheels at 20 Hz with 2 % of noise, and a cheap IMU at 100 Hz that is shaken while it moves.

    The `fit_` methods add a sensor or replace it. Each sensor has its own random numbers, so that
    a further sensor leaves the readings of the others as they were.
    """

    def __init__(self, case, origin=ZURICH, imu_hz=100):
        self.case, self.route = case, case.route
        self.truth, self.t, self.state, *self._perfect = _world(
            case.route, case.heading_deg, origin, imu_hz
        )
        self.path = Track.of(self.t, self.state.position, self.state.quaternion)
        self.settings = {"platform": case.platform}
        self.fixes = self.heading = self.vio = None
        self.others = {}  # by the instance's name, readings whose arrays are its columns
        self.fit_imu()
        self.fit_wheels()

    def fit_imu(self, gyro_bias_deg=0.2, accel_bias=0.05, shaking=1.0, sensor=0):
        rng, shape = self._rng(sensor), (len(self.t), 3)
        moving = np.linalg.norm(self.state.velocity, axis=1) + np.abs(self.state.rate[:, 2]) > 0.01
        shaken, per_sample = shaking * moving[:, None], (self.t[1] - self.t[0]) ** -0.5
        gyro, accel = (
            perfect
            + bias * rng.choice((-1.0, 1.0), 3)
            + np.hypot(density * per_sample, shake * shaken) * rng.standard_normal(shape)
            for perfect, bias, density, shake in (
                (self._perfect[0], np.radians(gyro_bias_deg), 7e-5, 0.002),
                (self._perfect[1], accel_bias, 3e-3, 0.3),
            )
        )
        self.imu = Readings(self.t, gyro=gyro, accel=accel)

    def fit_wheels(self, rate_hz=20, noise=0.02, scale=1.0, turn_scale=1.0, late_s=0.0):
        """Like encoders, they read exactly zero at rest. They state no accuracy."""
        t = self._times(rate_hz)
        state = self.truth.at(stamps(t - late_s))
        twist = np.c_[state.body_velocity[:, :2], state.rate[:, 2]]
        twist[np.abs(twist) < 1e-4] = 0.0
        # The yaw rate is a difference between wheels, so their noise is in it on a straight too.
        size = np.c_[twist[:, :2], np.hypot(twist[:, 2], twist[:, 0] / 0.5)]
        twist += noise * size * self._rng(1).standard_normal(twist.shape)
        twist *= (scale, scale, turn_scale)
        self.wheels = Readings(t, twist=twist, std=(np.nan,) * 3, pose=None)

    def fit_fixes(self, rate_hz, std, wander=0.0, stated=None):
        """`wander` is the amplitude, on each axis, of a smooth error with a period of minutes."""
        t, rng = self._times(rate_hz), self._rng(2)
        phase = 2 * np.pi * (t[:, None] / rng.uniform(150.0, 300.0, 3) + rng.random(3))
        error = (std * rng.standard_normal((len(t), 3)) + wander * np.sin(phase)) * (1, 1, 2)
        stated = stated or np.hypot(std, wander)
        lla = lla_from_enu(error, self.truth.at(stamps(t)).lla)
        self.fixes = Readings(t, lla=lla, error=error, std=(stated, stated, 2 * stated))
        self.settings["datum"] = list(self.truth.origin)

    def fit_rtk(self):
        self.fit_fixes(5, 0.01)

    def fit_two_antennas(self, std=0.01):
        t = self._times(5)
        yaw = self.path.at(t).yaw + std * self._rng(3).standard_normal(len(t))
        self.heading = Readings(t, yaw=yaw, std=std)

    def fit_vio(self, **flaws):
        """Its frame is the robot's first pose, and it drifts by 2 mm/√s and 0.02°/√s."""
        usual = {"std": 0.005, "position_walk": 0.002, "yaw_walk": 3e-4}
        usual["frame_yaw"] = -np.radians(self.case.heading_deg)
        self.vio = self._poses(self.truth.trajectory, **usual | flaws)

    def fit_slam(self, rate_hz=10):
        self.vio = self._poses(self.truth.trajectory, rate_hz=rate_hz, std=0.03, yaw_std=0.01)
        self.settings |= {"external.mode": "pose", "datum": list(self.truth.origin)}

    def fit(self, name, t, **columns):
        self.others[name] = Readings(t, **{key: np.array(it) for key, it in columns.items()})
        self.settings[f"{name}.enabled"] = True
        return self.others[name]

    def fit_another_imu(self, name="imu2", **flaws):
        first = self.imu
        self.fit_imu(sensor=zlib.crc32(name.encode()), **flaws)
        other, self.imu = self.imu, first
        values = np.c_[other.gyro, other.accel].T
        return self.fit(
            name, other.t, **dict(zip(["gx", "gy", "gz", "ax", "ay", "az"], values, strict=True))
        )

    def fit_receiver(self, name, rate_hz=5, std=0.01, antenna=(0.0, 0.0, 0.0)):
        t, state, rng = self._sensed(name, rate_hz)
        offset = state.attitude.apply(antenna) + std * rng.standard_normal((len(t), 3)) * (1, 1, 2)
        lat, lon, alt = lla_from_enu(offset, state.lla).T
        self.settings |= {"datum": list(self.truth.origin), f"{name}.position": list(antenna)}
        stds = {"std_e": std + 0 * t, "std_n": std + 0 * t, "std_u": 2 * std + 0 * t}
        return self.fit(name, t, lat=lat, lon=lon, alt=alt, **stds)

    def fit_compass(self, name, turned_deg=0.0):
        t, state, rng = self._sensed(name, 20)
        field = Rotation.from_euler("z", turned_deg, degrees=True).apply([0.0, 21.5e-6, -43e-6])
        mx, my, mz = (state.attitude.inv().apply(field) + rng.normal(0, 2e-7, (len(t), 3))).T
        self.settings[f"{name}.declination"] = 0.0
        return self.fit(name, t, mx=mx, my=my, mz=mz)

    def fit_orientation(self, offset=lambda t: 0.0 * t, rate_hz=50):
        """`offset` gives what its yaw is off by."""
        t, state, rng = self._sensed("orientation", rate_hz)
        error = rng.normal(0.0, 0.002, (len(t), 3)) + np.outer(offset(t), (0, 0, 1))
        return self.fit(
            "orientation", t, **columns_of(Rotation.from_rotvec(error) * state.attitude)
        )

    def fit_pressure(self, name="baro", error=lambda t: 0.0 * t):
        """`error` gives what its height is off by, in metres."""
        t, state, rng = self._sensed(name, 10)
        noise = rng.normal(0.0, 0.01 if name == "depth" else 0.15, len(t))
        up = state.position[:, 2] + error(t) + noise
        if name == "depth":
            return self.fit(name, t, pressure=101325.0 + 1025.0 * 9.81 * (20.0 - up))
        return self.fit(name, t, pressure=96000.0 * np.exp(-up / 8350.0))

    def fit_poses(self, rate_hz=2, std=0.03, yaw=0.0, shift=(0.0, 0.0, 0.0)):
        """In a map whose axes are turned by `yaw`, and whose origin is at `shift`."""
        t, state, rng = self._sensed("pose", rate_hz)
        from_world = Rotation.from_euler("z", -yaw)
        x, y, z = from_world.apply(state.position - shift + rng.normal(0, std, (len(t), 3))).T
        error = Rotation.from_rotvec(np.outer(rng.normal(0.0, 0.01, len(t)), (0, 0, 1)))
        self.settings["datum"] = list(self.truth.origin)
        attitude = columns_of(from_world * error * state.attitude)
        return self.fit("pose", t, x=x, y=y, z=z, **attitude)

    def fit_twist(self, rpy=(0.0, 0.0, 0.0), position=(0.0, 0.0, 0.0)):
        t, state, rng = self._sensed("twist", 10)
        velocity = state.body_velocity + np.cross(state.rate, position)
        seen = Rotation.from_euler("xyz", rpy).inv().apply(velocity)
        vx, vy, vz = (seen + rng.normal(0.0, 0.01, seen.shape)).T
        self.settings |= {"twist.rotation_rpy": list(rpy), "twist.position": list(position)}
        return self.fit("twist", t, vx=vx, vy=vy, vz=vz)

    def lose_vio(self, begin, end):
        """It goes on sending, but only the identity pose, and with no accuracy."""
        identity = self._poses(sim.parked(self.route.duration_s), std=0.0, yaw_std=0.0)
        lost = during(seconds(self.vio), begin, end)
        self.vio = Samples.merge([self.vio[~lost], identity[lost]])

    def time_after(self, metres):
        travelled = np.cumsum(np.abs(np.diff(self.path.place, prepend=self.path.place[0])))
        return self.t[np.flatnonzero(travelled >= metres)[0]]

    def errors_of(self, track):
        """Of a track in a frame of its own, which is laid on the truth at its first pose."""
        return Errors.between(track.from_start(), self.path.at(track.t).from_start())

    def plain_method(self):
        """Wheel speed and the gyro's z, less its mean so far while the wheels stood still."""
        t = np.union1d(stamps(self.imu.t), stamps(self.wheels.t))
        t = (t - START_NS) / 1e9
        speed, _, turning = latest(t, self.wheels.t, self.wheels.twist).T
        rate, dt = latest(t, self.imu.t, self.imu.gyro[:, 2]), np.diff(t, append=t[-1])
        rolling = (np.abs(speed) > 0.01) | (np.abs(turning) > 0.01)
        still = t - np.maximum.accumulate(np.where(rolling, t, -np.inf)) > 0.5
        bias = np.cumsum(rate * dt * still) / np.maximum(np.cumsum(dt * still), 1e-9)
        return self.errors_of(Track.reckoned(t, speed, (rate - bias) * ~still))

    def wheel_track(self):
        return Track.reckoned(self.wheels.t, self.wheels.twist[:, 0], self.wheels.twist[:, 2])

    def wheels_alone(self):
        return self.errors_of(self.wheel_track())

    def vio_alone(self):
        """The errors of its latest pose, at the IMU's stamps."""
        with (
            tempfile.TemporaryDirectory() as scratch
        ):  # a log is the public way to see into samples
            write_csv_log(Path(scratch, "log"), self.vio)
            poses = np.genfromtxt(Path(scratch, "log", "external.csv"), delimiter=",", names=True)
        poses = latest(self.t, seconds(self.vio), poses)
        wxyz = np.c_[poses["qw"], poses["qx"], poses["qy"], poses["qz"]]
        return self.errors_of(Track.of(self.t, np.c_[poses["x"], poses["y"]], wxyz))

    def samples(self):
        imu, fusion = self.imu, Fusion(load_settings(self.settings)) if self.others else None
        parts = [Samples.imu(stamps(imu.t), imu.gyro, imu.accel)] if imu else []
        for name, readings in self.others.items():
            columns = {key: it for key, it in vars(readings).items() if key != "t"}
            parts.append(fusion.samples(name, stamps(readings.t), **columns))
        if wheels := self.wheels:
            pose = {} if wheels.pose is None else {"pose": wheels.pose}
            parts.append(Samples.wheel(stamps(wheels.t), wheels.twist, wheels.std, **pose))
        if fixes := self.fixes:
            parts.append(Samples.fix(stamps(fixes.t), fixes.lla, fixes.std))
        if heading := self.heading:
            wxyz = np.c_[np.cos(heading.yaw / 2), np.outer(np.sin(heading.yaw / 2), (0, 0, 1))]
            parts.append(Samples.heading(stamps(heading.t), wxyz, heading.std))
        return Samples.merge([*parts, self.vio] if self.vio else parts)

    def drive(self, name, shared_s=0.0):
        """`shared_s` is for how long other drives are the same as this one."""
        settings = load_settings(self.settings)
        fusion, estimates = starts.feed(settings, name, self.samples(), shared_s)
        drive = Drive(self, estimates, fusion.health())
        # A bound on the errors means nothing if the estimates stop.
        heard = [it.t for it in (self.imu, self.wheels, self.fixes, *self.others.values()) if it]
        heard = heard or [seconds(self.vio)]
        paced = self.imu.t if self.imu else max(heard, key=len)
        assert len(drive.t) > 0.9 * len(paced) and drive.t[-1] > paced[-1] - 0.5
        assert np.isfinite(drive.estimates.odom_position).all()
        assert not drive.warned("broke down")
        return drive

    def _rng(self, sensor):
        return np.random.default_rng([self.case.seed, sensor])

    def _sensed(self, name, rate_hz):
        t = self._times(rate_hz)
        return t, self.truth.at(stamps(t)), self._rng(zlib.crc32(name.encode()))

    def _times(self, rate_hz):
        return np.arange(int(self.route.duration_s * rate_hz) + 1) / rate_hz

    def _poses(self, trajectory, **sensor):
        no_imu = sim.Imu(rate_hz=0.1, dropout=1.0)
        sensors = sim.Sensors(no_imu, external=sim.ExternalOdometry(**sensor))
        return sim.simulate(trajectory, sensors, seed=self.case.seed, start_ns=START_NS).samples


class Drive:
    """What a filter made of a robot's readings."""

    def __init__(self, robot, estimates, health):
        self.robot, self.estimates, self.t = robot, estimates, seconds(estimates)
        self.inputs, self.learned = health["inputs"], health["estimate"]
        self.warnings = health["warnings"]

    @cached_property
    def odom(self):
        """The errors in `odom`."""
        found = self.estimates
        return self.robot.errors_of(Track.of(self.t, found.odom_position, found.odom_quaternion))

    @cached_property
    def map(self):
        """The errors in `map`, which with no datum begins where the robot does."""
        track = Track.of(self.t, self.estimates.position, self.estimates.quaternion)
        if "datum" in self.robot.settings:
            return Errors.between(track, self.robot.path.at(self.t))
        return Errors.between(track, self.robot.path.at(self.t).from_start())

    @cached_property
    def position_sigmas(self):
        """Each horizontal error over what the reported covariance allows in its direction."""
        error = np.c_[self.map.place.real, self.map.place.imag]
        weighted = np.linalg.solve(self.estimates.position_cov[:, :2, :2], error[:, :, None])
        return np.sqrt((error * weighted[:, :, 0]).sum(axis=1))

    @cached_property
    def yaw_sigmas(self):
        return np.abs(self.map.yaw) / np.sqrt(self.estimates.attitude_cov[:, 2, 2])

    @cached_property
    def tilt_error_deg(self):
        up, true_up = (
            attitude.apply([0.0, 0.0, 1.0], inverse=True)
            for attitude in (
                rotations(self.estimates.odom_quaternion),
                self.robot.truth.at(self.estimates.stamp_ns).attitude,
            )
        )
        return np.degrees(np.arccos(np.clip((up * true_up).sum(axis=1), -1.0, 1.0)))

    @cached_property
    def speed(self):
        """The forward part of the twist, as `odometry/local` gives it."""
        return (self._forward * self.estimates.velocity).sum(axis=1)

    @cached_property
    def speed_std(self):
        forward, cov = self._forward, self.estimates.velocity_cov
        return np.sqrt(np.einsum("ni,nij,nj->n", forward, cov, forward))

    def rejected_share(self, sensor):
        return sum(self.inputs[sensor]["rejected"].values()) / self.inputs[sensor]["received"]

    def used_share(self, sensor):
        return self.inputs[sensor]["accepted"] / self.inputs[sensor]["received"]

    def warned(self, *words):
        """How many warnings hold all the words."""
        return sum(all(word in text for word in words) for text in self.warnings)

    @cached_property
    def _forward(self):
        return rotations(self.estimates.quaternion).apply([1.0, 0.0, 0.0])
