"""`fusion-ros calibrate`, against the simulator's known errors."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation
from support import bags, cli
from support.live import Probe, start_node
from support.logs import read_all

from fusion_ros import simulation as sim
from fusion_ros.commands.calibrate import command
from fusion_ros.commands.calibrate.allan import allan_variance, fit_noise, shows_walk
from fusion_ros.core import samples as s
from fusion_ros.core.samples import Samples
from fusion_ros.geometry.magnetic import earth_field
from fusion_ros.logs import write_csv_log
from fusion_ros.settings.files import read_settings_file

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

HARD = np.array([48e-6, -40e-6, -50e-6])  # 80 µT
SOFT = ((1.1, 0.05, -0.03), (0.05, 0.92, 0.04), (-0.03, 0.04, 1.0))
IMU = sim.Imu(rate_hz=25.0, gyro_bias=(0.004, -0.003, 0.002), accel_bias=(0.05, -0.04, 0.08))
MAG = sim.Magnetometer(rate_hz=20.0, hard_iron=tuple(HARD), soft_iron=SOFT)
PLACE = (47.0, 8.0, 500.0)
DATUM = ("--set", f"datum={list(PLACE)}")
TUMBLE = sim.tumble(40.0, 2.0)


def circles(speed=1.0, roughness=0.0):
    moving = [(5, 0.0), (7, 1.0)]
    level = sim.travel(35.0, [(t, speed * share) for t, share in moving], [(5, 0.0), (7, 0.5)])
    return sim.swaying(level, 0.13, angles=(roughness, roughness, 0.0), strength=moving)


def samples_of(trajectory, imu=IMU, mag=MAG, **others):
    return sim.simulate(trajectory, sim.Sensors(imu, mag, **others)).samples


@pytest.fixture(autouse=True)
def in_scratch(tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if "plot" not in request.node.name:  # drawing takes longer than all the rest
        monkeypatch.setattr(command, "save_figure", lambda *_: None)


def calibrated(sensor, samples, *flags):
    """The settings that were written, and what was said."""
    write_csv_log("log", samples)
    said = cli.succeeds("calibrate", sensor, "log", *flags)
    return read_settings_file(f"{sensor}_calibration.yaml", "eskf_node"), said


def refusal(sensor, samples, *flags):
    write_csv_log("log", samples)
    before = cli.contents(Path())
    message = cli.refusal("calibrate", sensor, "log", *flags)
    assert cli.contents(Path()) == before
    return message


def worst_heading_deg(values, tilt=0.0, mounting=(0.0, 0.0, 0.0)):
    """Of a perfect compass with the known iron and the found correction, all the way round."""
    yaw = np.linspace(0.0, 2.0 * np.pi, 36)
    attitude = Rotation.from_euler("xz", np.column_stack([0.0 * yaw + tilt, yaw]))
    attitude *= Rotation.from_euler("xyz", mounting)
    field = earth_field(PLACE, 1_750_000_000 * 10**9)
    read = attitude.inv().apply(field) @ np.array(SOFT) + HARD
    soft = np.reshape(values["mag.soft_iron"], (3, 3))
    east, north, _ = attitude.apply((read - values["mag.hard_iron"]) @ soft.T).T
    return np.degrees(np.abs(np.angle((east + 1j * north) / complex(*field[:2]))).max())


def test_a_tumble_gives_the_known_iron_with_no_imu_and_a_plot():
    samples = samples_of(TUMBLE)
    values, said = calibrated("mag", samples[samples.rows[:, s.KIND] == s.MAG], *DATUM)
    assert_allclose(values["mag.hard_iron"], HARD, atol=1e-7)
    assert_allclose(np.reshape(values["mag.soft_iron"], (3, 3)) @ SOFT, np.eye(3), atol=3e-3)
    assert Path("mag_calibration.png").read_bytes().startswith(b"\x89PNG")
    assert said.out.startswith("A tumble") and not said.err


def test_a_passing_magnet_a_long_rest_and_broken_samples_change_nothing():
    samples = samples_of(sim.tumble(140.0, [(100, 0.0), (101, 2.0)]), replace(IMU, rate_hz=1.0))
    rows = np.flatnonzero(samples.rows[:, s.KIND] == s.MAG)
    samples.rows[rows[2200:2280], s.VECTOR] += 1e-4 * np.hanning(80)
    samples.rows[rows[2400:2404], s.VECTOR] = np.nan, np.inf, 1e300, 0.01
    assert_allclose(calibrated("mag", samples)[0]["mag.hard_iron"], HARD, atol=2e-7)


@pytest.mark.parametrize(
    ("trajectory", "mounting"),
    [
        (circles(), (np.pi / 2, 0.0, 1.0)),
        (circles(speed=6.0), (np.pi, 0.0, 0.0)),  # the accelerometer leans by 17°
        (circles(roughness=0.04), (0.0, 0.0, 0.0)),
    ],
)
def test_circles_give_the_heading(trajectory, mounting):
    samples = samples_of(trajectory, replace(IMU, rotation_rpy=mounting), gnss=sim.Gnss(rate_hz=1))
    values, said = calibrated("mag", samples)
    assert said.out.startswith("Level circles") and not said.err
    assert worst_heading_deg(values, tilt=0.1, mounting=mounting) < 1.0
    if not any(mounting):
        assert_allclose(values["mag.hard_iron"], HARD, atol=1e-6)


def test_with_no_place_tilting_shows_the_iron_along_up_and_the_plot_is_drawn():
    values, said = calibrated("mag", samples_of(circles(roughness=0.1)), "--plot", "iron.svg")
    assert_allclose(values["mag.hard_iron"], HARD, atol=2e-6)
    assert not said.err and "<svg" in Path("iron.svg").read_text()


def test_what_circles_cannot_show_is_said():
    values, said = calibrated("mag", samples_of(sim.spin(30.0)))
    assert "datum" in said.err and "Stand still" in said.err
    assert worst_heading_deg(values) < 2.0


def test_a_magnetometer_with_a_frame_clock_and_unit_of_its_own():
    mounting, xyzw = (np.pi / 2, 0.0, 0.0), Rotation.from_euler("x", np.pi / 2).as_quat()
    samples = samples_of(circles(roughness=0.04), mag=replace(MAG, rotation_rpy=mounting))
    own = samples.rows[:, s.KIND] == s.MAG
    samples.rows[own, s.VECTOR : s.VECTOR + 3] *= 1e4
    late = Samples(samples.stamp_ns + own * 2 * 10**9, samples.rows)
    link = bags.static_transforms(int(samples.stamp_ns[0]), [("base_link", "mag", (0, 0, 0), xyzw)])
    frames = {s.IMU: "base_link", s.MAG: "mag"}
    bags.write_bag("bag", [link, *bags.records(late, samples.stamp_ns, frames=frames)])
    said = cli.succeeds("calibrate", "mag", "bag", *DATUM, "--set", "mag.time_offset=-2")
    values = read_settings_file("mag_calibration.yaml", "ukf_node")
    assert values["mag.scale"] == [1e-4] and "gauss" in said.out
    assert worst_heading_deg(values, mounting=mounting) < 1.0


@pytest.mark.parametrize(
    ("motion", "flags", "name"),
    [(TUMBLE, (), "eskf"), (circles(), DATUM, "eskf"), (circles(), (), "complementary")],
)
def test_after_calibration_80_microtesla_of_hard_iron_leave_under_2_degrees(motion, flags, name):
    calibrated("mag", samples_of(motion), *flags)
    run = sim.simulate(sim.spin(14.0, [(2, 0.0), (3, 0.6)], (0, 0, 2.0)), sim.Sensors(IMU, MAG))
    write_csv_log("drive", run.samples)

    def worst_yaw_deg(*flags):
        cli.succeeds("replay", "drive", "--filter", name, "--out", "out.csv", *flags)
        rows = cli.read_csv("out.csv")[25:]
        true = run.truth.at((rows["t"] * 1e9).astype(np.int64)).attitude.as_euler("xyz")[:, 2]
        return np.degrees(np.abs(np.angle(np.exp(1j * (rows["yaw"] - true)))).max())

    east, north, _ = earth_field(PLACE, run.truth.start_ns)
    place = flags or ("--set", f"mag.declination=[{np.arctan2(east, north)}]")
    assert worst_yaw_deg(*place) > 20.0
    assert worst_yaw_deg(*place, "--config", "mag_calibration.yaml") < 2.0


@pytest.mark.parametrize(
    ("trajectory", "cause"),
    [
        (sim.parked(20.0), "lie on no circle"),
        (sim.spin(8.0), "of the circle, and 85% is needed"),
        (sim.tumble(15.0), "of the sphere, and 60% is needed"),
        (sim.spin(30.0, axis=(1, 0, 0)), "coverage is too poor"),
        (sim.swaying(sim.parked(30.0), 0.2, angles=(0.3, 0.2, 0.6)), "coverage is too poor"),
        (sim.parked(2.0), "41 valid samples"),
    ],
)
def test_poor_coverage_is_refused(trajectory, cause):
    assert cause in refusal("mag", samples_of(trajectory))


def test_circles_need_an_imu_on_the_same_clock_and_a_field_that_changes():
    samples = samples_of(circles())
    own = samples.rows[:, s.KIND] == s.MAG
    assert "need the IMU" in refusal("mag", samples[own])
    assert "mag.time_offset" in refusal(
        "mag", Samples(samples.stamp_ns + own * 10**12, samples.rows)
    )
    samples.rows[own, s.VECTOR : s.VECTOR + 3] = HARD
    assert "lie on no" in refusal("mag", samples)
    samples.rows[~own, s.ACCEL : s.ACCEL + 3] = 0.0
    assert "no gravity" in refusal("mag", samples)


@pytest.mark.parametrize("setting", ["mag.scale=[1,-1,1]", "imu.gyro_scale=0.0175"])
def test_a_good_circle_from_wrong_axes_or_units_is_refused(setting):
    assert "disagree" in refusal(
        "mag", samples_of(sim.spin(30.0, [(4, 0), (5, 0.6)])), "--set", setting
    )


def test_wide_scatter_is_warned_of():
    assert (
        "scatter widely" in calibrated("mag", samples_of(TUMBLE, mag=replace(MAG, std=3e-6)))[1].err
    )


@pytest.mark.heavy
def test_iron_that_is_added_to_a_real_tumble_is_found(data):
    samples = read_all(data / "logs/attitude/broad_21_fast_combined")[0]
    samples = samples[samples.rows[:, s.KIND] == s.MAG][::5]
    field = samples.rows[:, s.VECTOR : s.VECTOR + 3]
    field[:] = field @ np.array(SOFT) + HARD
    assert_allclose(calibrated("mag", samples)[0]["mag.hard_iron"], HARD, atol=1.5e-6)


def test_the_allan_variance_has_its_closed_forms():
    rng, dt = np.random.default_rng(0), 0.1
    white, steps = rng.normal(size=(2, 100_000))
    ramp = dt * np.arange(len(white))
    tau, variances = allan_variance(np.column_stack([white, np.cumsum(steps), ramp]), dt)
    short = (tau >= 1.0) & (tau <= 10.0)
    assert_allclose(variances[short, 0], dt / tau[short], rtol=0.1)
    assert_allclose(variances[short, 1], tau[short] / dt / 3.0, rtol=0.1)
    assert_allclose(variances[:, 2], tau**2 / 2.0, rtol=1e-3)


def test_white_noise_alone_is_not_taken_for_a_walk():
    for seed in range(50):
        tau, variances = allan_variance(np.random.default_rng(seed).normal(size=(3000, 3)), 0.1)
        assert not shows_walk(fit_noise(tau, variances.mean(axis=1)), tau)


def test_a_long_rest_gives_the_known_noise_and_a_plot():
    known = {
        "gyro_noise": 3e-4,
        "accel_noise": 4e-3,
        "gyro_bias_walk": 4e-5,
        "accel_bias_walk": 6e-4,
    }
    samples = samples_of(sim.parked(1800.0), replace(IMU, rate_hz=10.0, **known), None)
    values, _ = calibrated("imu", samples)
    for name, value in known.items():
        assert values[f"imu.{name}"] == pytest.approx(value, rel=0.2 if "walk" in name else 0.03)
    assert Path("imu_calibration.png").read_bytes().startswith(b"\x89PNG")
    write_csv_log("short", samples[:50])
    config = ("--config", "imu_calibration.yaml", "--summary", "summary.json")
    cli.succeeds("replay", "short", "--filter", "complementary", *config)
    assert str(values["imu.gyro_bias_walk"]) in Path("summary.json").read_text()


def test_only_the_longest_rest_is_used_and_a_walk_that_is_not_reached_is_not_set():
    samples = samples_of(sim.spin(100.0, [(20, 0), (21, 0.3), (29, 0.3), (30, 0)]), mag=None)
    samples.rows[:, s.ACCEL : s.ACCEL + 3] /= 9.80665
    flags = ("--set", "imu.accel_scale=9.80665", "--set", "constant_dt=0.04")
    values, said = calibrated("imu", Samples(0 * samples.stamp_ns, samples.rows), *flags)
    assert "At rest for 69 s, at 25 Hz" in said.out and said.out.count("not reached") == 2
    assert values.pop("imu.accel_scale") == [9.80665]
    assert values.pop("imu.gyro_bias") == pytest.approx(IMU.gyro_bias, abs=3e-4)
    assert values.pop("imu.accel_bias") == pytest.approx([0, 0, IMU.accel_bias[2]], abs=0.01)
    expected = {"imu.gyro_noise": IMU.gyro_noise, "imu.accel_noise": IMU.accel_noise}
    assert values == pytest.approx(expected, rel=0.1)


@pytest.mark.parametrize(("sensor", "trajectory"), [("mag", TUMBLE), ("imu", sim.parked(40.0))])
def test_a_further_sensor_is_calibrated_under_its_own_name(sensor, trajectory):
    expected, name = calibrated(sensor, samples_of(trajectory))[0], f"{sensor}2"
    assert name in cli.refusal("calibrate", sensor, "log", "--name", name)
    Path(f"log/{sensor}.csv").rename(f"log/{name}.csv")
    other = samples_of(sim.parked(1.0))
    write_csv_log("log", other[other.rows[:, s.KIND] == s.kind_of(sensor)])
    for _ in range(2):  # an earlier result is replaced
        cli.succeeds("calibrate", sensor, "log", "--name", name)
    values = read_settings_file(f"{name}_calibration.yaml", "eskf_node")
    assert values == {key.replace(sensor, name, 1): it for key, it in expected.items()}


def test_an_accelerometers_bias_is_not_set_where_gravity_could_explain_it():
    samples = samples_of(sim.parked(40.0), replace(IMU, accel_bias=(0.1, 0.0, 0.02)), None)
    values, said = calibrated("imu", samples)
    assert "imu.accel_bias" not in values and "not set" in said.out
    assert calibrated("imu", samples, *DATUM)[0]["imu.accel_bias"][2] == pytest.approx(0.02, 0.2)


@pytest.mark.parametrize(
    ("trajectory", "imu", "cause"),
    [
        (sim.parked(20.0), IMU, "lasts 20 s"),
        (sim.parked(50.0), replace(IMU, outages=((20.0, 25.0),)), "lasts 2"),
        (sim.swaying(sim.parked(60.0), 0.1, angles=(0.1, 0.05, 0.0)), IMU, "longest rest"),
        (sim.parked(40.0), replace(IMU, gyro_noise=0.0), "never change"),
        (sim.parked(40.0), replace(IMU, accel_scale_error=(99.0,) * 3), "imu.accel_scale"),
    ],
)
def test_what_is_no_long_rest_is_refused(trajectory, imu, cause):
    assert cause in refusal("imu", samples_of(trajectory, imu, None))


@pytest.mark.live
def test_a_node_takes_both_files():
    from rcl_interfaces.srv import GetParameters

    values = calibrated("mag", samples_of(TUMBLE))[0]
    values |= calibrated("imu", samples_of(sim.parked(40.0)))[0]
    files = ("--params-file", "mag_calibration.yaml", "--params-file", "imu_calibration.yaml")
    with (
        start_node("eskf_node", *files, env={"FUSION_ROS_NUMBA": "0"}) as node,
        Probe(node) as probe,
    ):
        held = probe.call(GetParameters, "/eskf_node/get_parameters", names=list(values)).values
    assert [list(v.double_array_value) or v.double_value for v in held] == list(values.values())


@pytest.mark.parametrize(
    ("sensor", "flags", "cause"),
    [
        ("mag", "", "no MagneticField"),
        ("imu", "--out log/imu.csv", "ends in .yaml"),
        ("imu", "--plot log/imu.csv", "ends in .png"),
        ("imu", "--config robot.yaml --out robot.yaml", "is an input"),
        ("imu", "--out robot.yaml", "would be lost"),
        ("imu", "--out broken.yaml", "no earlier result"),
        ("imu", "--set imu.gyro_nois=1", "imu.gyro_noise"),
        ("imu", "--plot robot.yaml/plot.png", "can't write"),
    ],
)
def test_bad_flags_leave_no_plot_and_change_no_file(sensor, flags, cause):
    Path("robot.yaml").write_text("platform: wheeled\n")
    Path("broken.yaml").write_text("platform: [wheeled\n")
    assert cause in refusal(sensor, samples_of(sim.parked(40.0), mag=None), *flags.split())
