"""Over drawn robots, routes and flaws: never worse than no filter, never harmed by more knowledge,
and never much surer than is right.
"""

import zlib
from dataclasses import dataclass, replace

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support.ground import (
    BACKING_OUT,
    EIGHT,
    SQUARE,
    STOP_AND_GO,
    Case,
    GroundRobot,
    random_route,
    rms,
)

pytestmark = pytest.mark.heavy


def examples(count):
    """Seeded, and not shrunk, since each try takes several drives."""
    return settings(max_examples=count, derandomize=True, deadline=None, phases=[Phase.generate])


def allowed(reference_m):
    """Of two equally good methods, noise puts either ahead on one drive: by 15 % and 5 cm RMS."""
    return 1.15 * reference_m + 0.05


@dataclass(frozen=True)
class Draw:
    name: str
    case: Case
    imu_hz: int
    imu: dict
    imu_gap_s: float
    wheels: dict
    fix_std: float
    north_error: float

    def robot(self, *knowledge):
        """With the IMU, and whichever of the other sensors and `wheeled` are named."""
        platform = "wheeled" if "wheeled" in knowledge else "any"
        robot = GroundRobot(replace(self.case, platform=platform), imu_hz=self.imu_hz)
        robot.fit_imu(**self.imu)
        robot.imu.keep(robot.imu.t % 11.0 < 11.0 - self.imu_gap_s)
        robot.wheels = None
        fit = {
            "wheels": lambda: robot.fit_wheels(**self.wheels),
            "fixes": lambda: robot.fit_fixes(2, self.fix_std),
            "rtk": robot.fit_rtk,
            "vio": robot.fit_vio,
            "heading": robot.fit_two_antennas,
            "imu2": lambda: robot.fit_another_imu(**self.imu),
            "gnss2": lambda: robot.fit_receiver("gnss2", 2, self.fix_std, (0.4, 0.2, 0.5)),
            "mag": lambda: robot.fit_compass("mag", turned_deg=2.0),
            "orientation": lambda: robot.fit_orientation(lambda t: 0.0 * t + self.north_error),
            "baro": lambda: robot.fit_pressure(error=lambda t: t / 60.0),
            "depth": lambda: robot.fit_pressure("depth"),
            "pose": lambda: robot.fit_poses(1, yaw=1.0, shift=(5.0, 8.0, 1.0)),
            "twist": lambda: robot.fit_twist((np.pi, 0.0, 0.5), (0.3, 0.0, -0.1)),
            "no_imu": lambda: setattr(robot, "imu", None),
        }
        for sensor in knowledge:
            if sensor != "wheeled":
                fit[sensor]()
        return robot


def drawn_from(bits, *salt):
    """Hypothesis would vary few of these in a few examples; from a seed, all vary in each.

    The salt gives each test robots of its own.
    """
    seed = zlib.crc32(repr((bits, salt)).encode())
    rng = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    route = one_of(SQUARE, EIGHT, BACKING_OUT, STOP_AND_GO, *[random_route(seed)] * 2)
    route = route.but(speed=one_of(0.3, 0.5, 1.0, 1.5), ramp_s=one_of(0.2, 0.5, 0.8), until_s=35.0)
    return Draw(
        name=one_of("eskf", "eskf", "eskf", "eskf", "ekf", "ukf"),
        case=Case(route, seed, heading_deg=int(rng.integers(-180, 180))),
        imu_hz=one_of(50, 100, 200),
        imu={
            "gyro_bias_deg": one_of(0.05, 0.2, 1.0, 3.0),
            "accel_bias": one_of(0.02, 0.05, 0.4),
            "shaking": one_of(0.3, 1.0, 3.0),
        },
        imu_gap_s=one_of(0.0, 0.0, 0.0, 0.3),
        wheels={
            "rate_hz": one_of(10, 20, 50),
            "noise": one_of(0.005, 0.02, 0.05),
            "scale": one_of(0.98, 1.0, 1.0, 1.02),
            "turn_scale": one_of(0.97, 1.0, 1.1, 1.7),
            "late_s": one_of(0.0, 0.0, 0.03, 0.1),
        },
        fix_std=one_of(0.3, 1.0, 2.0),
        north_error=one_of(0.0, 0.05, 0.2, -2.0),
    )


# Not an integer, which hypothesis mixes with constants from the code, so that edits change it.
seeds = st.tuples(*[st.booleans()] * 16)


def words(*phrases):
    return [pytest.param(phrase.split(), id=phrase.replace(" ", "+")) for phrase in phrases]


@pytest.mark.parametrize("knowledge", words("wheels", "wheels wheeled"))
@examples(6)
@given(seeds)
def test_odom_is_never_worse_than_wheel_speed_and_gyro(knowledge, bits):
    draw = drawn_from(bits, *knowledge)
    robot = draw.robot(*knowledge)
    assert robot.drive(draw.name).odom.rms_m < allowed(robot.plain_method().rms_m)


@examples(4)
@given(seeds)
def test_odom_is_never_worse_than_the_vio(bits):
    draw = drawn_from(bits)
    robot = draw.robot("vio")
    assert robot.drive(draw.name).odom.rms_m < allowed(robot.vio_alone().rms_m)


@pytest.mark.parametrize("knowledge", words("rtk", "rtk wheels wheeled"))
@examples(3)
@given(seeds)
def test_map_is_never_worse_than_rtk(knowledge, bits):
    draw = drawn_from(bits, *knowledge)
    robot = draw.robot(*knowledge)
    fixes_m = rms(np.linalg.norm(robot.fixes.error[:, :2], axis=1))
    assert robot.drive(draw.name).map.after(2.0).rms_m < allowed(fixes_m)


@pytest.mark.parametrize(
    ("known", "further"),
    [
        ("wheels", "wheeled"),
        ("wheels", "vio"),
        ("wheels wheeled", "fixes"),
        ("vio", "wheels"),
        ("fixes", "wheels"),
        ("fixes", "wheeled"),
        ("fixes wheels", "wheeled"),
        ("fixes wheels wheeled", "heading"),
        ("wheels", "imu2"),
        ("fixes wheels", "gnss2"),
        ("fixes wheels", "mag"),
        ("fixes wheels", "orientation"),
        ("fixes", "baro"),
        ("twist", "depth"),
        ("fixes", "twist"),
        ("fixes wheels", "pose"),
        ("no_imu fixes", "wheels"),
        ("no_imu fixes", "wheeled"),
        ("no_imu wheels", "orientation"),
    ],
)
@examples(3)
@given(seeds)
def test_a_further_sensor_or_a_true_statement_never_hurts(known, further, bits):
    draw = drawn_from(bits, known, further)

    def error_m(*knowledge):
        drive = draw.robot(*knowledge).drive(draw.name)
        return (drive.map if "fixes" in known else drive.odom).after(2.0).rms_m

    assert error_m(*known.split(), further) < allowed(error_m(*known.split()))


@pytest.mark.parametrize(
    "knowledge",
    words("wheels wheeled", "fixes wheels", "fixes wheels wheeled", "fixes vio", "rtk wheels vio")
    + words("fixes twist depth", "fixes gnss2 imu2 wheels baro", "rtk pose", "no_imu rtk wheels"),
)
@examples(4)
@given(seeds)
def test_errors_stay_inside_the_reported_covariance(knowledge, bits):
    draw = drawn_from(bits, *knowledge)
    drive = draw.robot(*knowledge).drive(draw.name)
    later = drive.t > 2.0
    # An honest filter is outside 3.5 σ for 0.2 % of the time, but then for seconds on end.
    assert np.mean(drive.position_sigmas[later] < 3.5) > 0.9
    assert np.mean(drive.yaw_sigmas[later] < 3.5) > 0.9
