"""The simulator against closed forms, and against a strapdown integration in inertial space."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from fusion_ros import simulation as sim
from fusion_ros.core import samples as col
from fusion_ros.core.errors import FusionError
from fusion_ros.geometry.earth import ecef_from_lla, enu_axes, enu_from_lla, lla_from_ecef
from fusion_ros.geometry.level import EARTH_RATE, normal_gravity
from fusion_ros.geometry.magnetic import earth_field
from fusion_ros.settings import load_settings

PERFECT = sim.Imu(gyro_noise=0.0, accel_noise=0.0)
SLOW = sim.Imu(rate_hz=1.0)


def columns(run, kind, first=col.VECTOR, width=3):
    chosen = run.samples[run.samples.rows[:, col.KIND] == kind]
    return chosen.stamp_ns, chosen.rows[:, first : first + width]


def dead_reckon(run):
    """The IMU's last position in ECEF, integrated in a frame that does not turn with the Earth."""
    stamps, readings = columns(run, col.IMU, col.GYRO, 6)
    imu, spin = run.sensors.imu, np.array([0.0, 0.0, EARTH_RATE])
    start, dt = run.truth.at(stamps[0], imu.position), 1.0 / imu.rate_hz
    axes = enu_axes(start.lla[0]).T
    attitude = axes @ (start.attitude * Rotation.from_euler("xyz", imu.rotation_rpy)).as_matrix()[0]
    position = ecef_from_lla(start.lla[0])
    velocity = axes @ start.velocity[0] + np.cross(spin, position)
    half_turns = Rotation.from_rotvec(0.5 * dt * readings[1:, :3]).as_matrix()
    for half_turn, force in zip(half_turns, readings[1:, 3:], strict=True):
        middle = position + 0.5 * dt * velocity
        lla = lla_from_ecef(middle)  # the ellipsoid is the same at every longitude
        gravitation = -normal_gravity(np.radians(lla[0]), lla[2]) * enu_axes(lla)[2]
        gravitation -= EARTH_RATE**2 * middle * (1.0, 1.0, 0.0)
        accel = attitude @ half_turn @ force + gravitation
        position, velocity = position + dt * velocity + 0.5 * dt**2 * accel, velocity + dt * accel
        attitude = attitude @ half_turn @ half_turn
    return Rotation.from_rotvec(-spin * dt * len(half_turns)).apply(position)


@pytest.mark.parametrize("name", [*sim.VEHICLES, "tumble", "jet"])
def test_a_perfect_imu_integrates_to_the_truth(name):
    others = {"tumble": sim.tumble(30.0), "jet": sim.travel(30.0, 3000.0, heading=0.7)}
    trajectory = others.get(name) or sim.VEHICLES[name](30.0).trajectory
    imu = replace(PERFECT, rate_hz=25.0, position=(0.5, -0.3, 0.2), rotation_rpy=(1.5, 0.2, -1.0))
    run = sim.simulate(trajectory, sim.Sensors(imu))
    end = run.truth.at(run.samples.stamp_ns[-1], imu.position)
    assert np.linalg.norm(dead_reckon(run) - ecef_from_lla(end.lla[0])) < 0.015


def test_at_rest_the_imu_feels_gravity_and_the_earths_rate():
    run = sim.simulate(sim.parked(1.0, (np.pi, 0, 0)), sim.Sensors(PERFECT), origin=(30, 5, 0))
    _, readings = columns(run, col.IMU, col.GYRO, 6)
    assert_allclose(readings[0, :3], -EARTH_RATE * np.array([0, 0.75**0.5, 0.5]), atol=1e-12)
    assert_allclose(readings[0, 3:], (0, 0, -9.793247), atol=1e-6)


def test_an_imu_sample_describes_the_interval_that_ends_at_its_stamp():
    run = sim.simulate(sim.spin(1.0, lambda t: t), sim.Sensors(PERFECT), origin=(0, 0, 0))
    stamps, gyro = columns(run, col.IMU)
    assert_allclose(gyro[:, 2], run.truth.seconds(stamps) - 0.005, atol=1e-7)


def test_100_km_away_the_ground_has_fallen_but_the_vehicle_is_level_on_it():
    run = sim.simulate(sim.travel(2000.0, 50.0, heading=1.0))
    end = run.truth.at(run.truth.stamp_ns(2000.0))
    assert end.position[0, 2] == pytest.approx(-784.0, abs=1.0)
    assert end.lla[0, 2] == pytest.approx(run.origin[2], abs=0.2)
    assert_allclose(end.attitude.as_euler("xyz")[0, :2], 0.0, atol=1e-5)
    assert_allclose(end.body_velocity[0], (50.0, 0.0, 0.0), atol=0.01)


def test_a_circle_in_reverse_closes_and_a_stop_is_still():
    circle = sim.travel(20.0, -2.0, 2 * np.pi / 20.0, heading=np.pi / 2)
    expected = [(0, 0, 0), (40 / np.pi, 0, 0), (0, 0, 0)]
    assert_allclose(circle.position(np.array([0.0, 10.0, 20.0])), expected, atol=1e-7)
    hop = sim.travel(10.0, [(1, 0), (3, 2), (5, 0)])
    assert_allclose(hop.position(np.array([6.0, 10.0])), [(4, 0, 0)] * 2, atol=1e-5)


def test_a_wing_banks_into_its_turn_and_a_multicopter_tilts_against_drag():
    t = np.array([5.0])
    banked = sim.travel(10.0, 25.0, 0.2, lean="bank").attitude(t).as_euler("xyz")[0]
    assert_allclose(banked, (-np.arctan(25.0 * 0.2 / 9.81), 0.0, 1.0), atol=1e-6)
    thrust = sim.travel(10.0, lambda t: t, side_speed=4.0, lean="thrust").attitude(t)
    force = np.array([1.0 + 0.2 * 5.0, 0.2 * 4.0, 9.81])
    assert_allclose(thrust.apply((0, 0, 1))[0], force / np.linalg.norm(force), atol=1e-9)


def test_imu_errors_have_the_stated_sizes():
    imu = sim.Imu(
        gyro_bias=(0.01, 0.02, 0.03), accel_scale_error=(0, 0, 0.01), rate_hz=400.0,
        accel_vibration=5.0,
    )  # fmt: skip
    _, readings = columns(sim.simulate(sim.parked(20.0), sim.Sensors(imu)), col.IMU, col.GYRO, 6)
    assert_allclose(readings.std(axis=0), np.repeat([2e-4 * 20, 2e-3 * 20], 3), rtol=0.04)
    assert_allclose(readings.mean(axis=0), (0.01, 0.02, 0.03, 0, 0, 9.8065 * 1.01), atol=1.5e-3)
    for tone in (0.0, 87.3):
        shaken = replace(imu, vibration_hz=tone)
        _, accel = columns(sim.simulate(sim.travel(20, 1.0), sim.Sensors(shaken)), 0, col.ACCEL)
        assert_allclose(accel.std(axis=0), 5.0, rtol=0.04)


def test_the_magnetometer_reads_the_model_through_its_iron_in_the_imus_axes():
    pytest.importorskip("pygeomag")
    iron = ((1.1, 0.1, 0), (0, 0.9, 0), (0, 0, 1))
    mag = sim.Magnetometer(std=0.0, hard_iron=(1e-5, 0, 0), soft_iron=iron)
    run = sim.simulate(sim.parked(1.0), sim.Sensors(sim.Imu(rotation_rpy=(np.pi, 0, 0)), mag))
    field = earth_field(run.origin, run.truth.start_ns) * (1, -1, -1)
    assert_allclose(columns(run, col.MAG)[1][0], np.dot(iron, field) + mag.hard_iron, atol=1e-12)


def test_a_fix_is_the_antenna_plus_noise_wander_and_spikes():
    def errors(**fields):
        gnss = sim.Gnss(position=(1.0, 0.0, 0.5), rate_hz=10.0, **fields)
        run = sim.simulate(sim.spin(500.0), sim.Sensors(SLOW, gnss=gnss))
        stamps, lla = columns(run, col.FIX)
        yaw = 0.5 * run.truth.seconds(stamps)
        antenna = np.column_stack([np.cos(yaw), np.sin(yaw), np.full(len(yaw), 0.5)])
        return enu_from_lla(lla, run.origin) - antenna

    assert_allclose(errors(std=0.1).std(axis=0), (0.1, 0.1, 0.2), rtol=0.04)
    east = errors(std=0.0, wander_std=2.0, wander_time_s=1.0)[:, 0]
    assert east.std() == pytest.approx(2.0, rel=0.1)
    assert np.corrcoef(east[10:], east[:-10])[0, 1] == pytest.approx(np.exp(-1), abs=0.08)
    sizes = np.linalg.norm(errors(std=0.0, spike_chance=0.1), axis=1)
    assert np.mean(sizes > 1e-6) == pytest.approx(0.1, abs=0.02)
    assert sizes[sizes > 1e-6].min() >= 15.0


def test_delay_moves_the_arrival_and_latency_the_stamp_too():
    gnss = sim.Gnss(std=0.0, delay_s=0.3, latency_s=0.25, outages=((2, 4),), velocity_std=0.0)
    run = sim.simulate(sim.travel(6.0, 10.0), sim.Sensors(gnss=gnss))
    stamps, lla = columns(run, col.FIX)
    taken = run.truth.seconds(stamps) - 0.25
    assert_allclose(enu_from_lla(lla, run.origin)[:, 0], 10.0 * taken, atol=1e-6)
    assert_allclose(taken * 5, [*range(10), *range(20, 31)], atol=1e-9)
    assert_allclose(columns(run, col.VELOCITY)[1], [(10, 0, 0)] * 21, atol=1e-3)
    assert_array_equal(run.arrival_ns[run.samples.rows[:, 0] == col.FIX] - stamps, 300_000_000)
    assert np.all(np.diff(run.arrival_ns) >= 0)


def test_heading_wheels_and_odometry_read_the_motion():
    sensors = sim.Sensors(
        replace(SLOW, dropout=1.0),
        heading=sim.DualAntenna(std=0.0, offset=0.5),
        wheel=sim.Wheels(scale=1.02, std=0.0, yaw_rate_std=0.0),
        external=sim.ExternalOdometry(
            std=0, yaw_std=0, frame_yaw=np.pi / 2, frame_position=(5, 0, 0)
        ),
    )
    run = sim.simulate(sim.travel(5.0, -2.0, 0.1), sensors)
    east, north, _ = run.truth.at(run.truth.stamp_ns(5.0)).position[0]
    assert len(columns(run, col.IMU)[0]) == 0
    assert_allclose(columns(run, col.WHEEL)[1][-1], (-2.04, 0.0, 0.1), atol=1e-6)
    assert_allclose(columns(run, col.EXTERNAL)[1][-1], (5 - north, east, 0), atol=1e-4)
    for kind, yaw in ((col.HEADING, 1.0), (col.EXTERNAL, 0.5 + np.pi / 2)):
        wxyz = columns(run, kind, col.QUATERNION, 4)[1][-1]
        assert 2 * np.arctan2(wxyz[3], wxyz[0]) == pytest.approx(yaw, abs=1e-5)


def read(run, name):
    """A sensor's samples by the columns of its CSV file, as `run.settings` describe it."""
    (it,) = [it for it in load_settings(run.settings).instances if it.name == name]
    rows = run.samples.rows[run.samples.rows[:, col.KIND] == it.kind]
    return dict(zip(it.type.columns, rows[:, list(it.type.places)].T, strict=True))


def rpy(values):
    xyzw = np.column_stack([values[name] for name in ("qx", "qy", "qz", "qw")])
    return Rotation.from_quat(xyzw).as_euler("xyz")


def test_an_orientation_is_that_of_the_imus_axes_from_its_own_north():
    def last(**fields):
        orientation = sim.Orientation(std=0.0, rate_hz=1.0, **fields)
        sensors = sim.Sensors(replace(SLOW, rotation_rpy=(0.3, 0.0, 0.1)), orientation=orientation)
        run = sim.simulate(sim.spin(2.0, 0.2, (0.0, 0.0, 1.0)), sensors, origin=(47.6, -122.3, 0))
        return rpy(read(run, "orientation"))[-1]

    assert_allclose(last(), (0.3, 0.0, 1.5), atol=1e-9)
    assert_allclose(last(rotation_rpy=(0, 0, 0), yaw_offset=-1.0), (0.0, 0.0, 0.4), atol=1e-9)
    assert_allclose(last(north="relative", yaw_drift=0.01), (0.3, 0.0, 0.42), atol=1e-9)
    # In Seattle a compass points 15° east of north, so that true east seems 15° to the left.
    assert np.degrees(last(north="magnetic")[2] - 1.5) == pytest.approx(15.0, abs=0.3)


def test_pressure_follows_the_standard_atmosphere_and_the_weight_of_water():
    baro, depth = sim.Barometer(std=0.0, drift=10.0), sim.DepthSensor(std=0.0, position=(0, 0, -1))
    climb = sim.travel(50.0, 0.0, climb_rate=10.0)
    air = read(sim.simulate(climb, sim.Sensors(None, baro=baro), origin=(0, 0, 0)), "baro")
    assert_allclose(air["pressure"][[0, -1]], (101325.0, 89874.6), atol=0.1)  # 0 and 1,000 m
    dive = sim.travel(10.0, 0.0, climb_rate=-0.5)
    water = read(sim.simulate(dive, sim.Sensors(None, depth=depth)), "depth")
    assert water["pressure"][-1] == pytest.approx(101325.0 + 1025.0 * 9.80665 * 16.0, abs=0.1)
    noisy = sim.simulate(sim.parked(100.0), sim.Sensors(None, baro=sim.Barometer(std=0.5)))
    air = read(noisy, "baro")
    assert air["std_pressure"][0] == pytest.approx(0.5 * 1.1673 * 9.80665, rel=1e-3)  # at 500 m
    assert air["pressure"].std() == pytest.approx(air["std_pressure"][0], rel=0.05)


def test_a_pose_is_in_its_own_map_and_a_twist_in_its_own_axes():
    pose = sim.Pose(std=0.0, yaw_std=0.0, frame_yaw=np.pi / 2, frame_position=(5, 0, 1))
    twist = sim.Twist(std=0.0, scale=1.1, position=(2, 0, 0), rotation_rpy=(0, 0, np.pi / 2))
    run = sim.simulate(sim.travel(5.0, 1.0, 0.1), sim.Sensors(None, pose=pose, twist=twist))
    east, north = 10.0 * np.sin(0.5), 10.0 - 10.0 * np.cos(0.5)
    poses, twists = read(run, "pose"), read(run, "twist")
    assert_allclose([poses[axis][-1] for axis in "xyz"], (5.0 - north, east, 1.0), atol=1e-4)
    assert_allclose(rpy(poses)[-1], (0.0, 0.0, 0.5 + np.pi / 2), atol=1e-5)
    assert_allclose([twists[f"v{axis}"][-1] for axis in "xyz"], (0.22, -1.1, 0.0), atol=1e-5)
    assert run.settings["imu.enabled"] is False and not len(columns(run, col.IMU)[0])


def test_a_further_sensor_has_its_own_mounting_and_noise_and_changes_no_other():
    gnss = sim.Gnss(velocity_std=0.1)
    more = {
        "imu2": sim.Imu(rotation_rpy=(np.pi, 0, 0)),
        "gyro": sim.Imu(accelerometer=False),
        "gnss2": gnss,
        "mast": replace(gnss, position=(0, 0, 3), std=0.0),
    }
    alone = sim.simulate(sim.spin(2.0), sim.Sensors(gnss=gnss))
    run = sim.simulate(sim.spin(2.0), sim.Sensors(gnss=gnss, more=more))
    assert_array_equal(run.samples.rows[run.samples.rows[:, 0] < col.FIELD], alone.samples.rows)
    assert read(run, "imu2")["az"].mean() == pytest.approx(-9.8065, abs=0.01)
    assert load_settings(run.settings).imu2.rotation_rpy == (np.pi, 0.0, 0.0)
    gyro = read(run, "gyro")
    assert np.isnan(gyro["az"]).all() and gyro["gz"].mean() == pytest.approx(0.5, abs=1e-3)
    assert abs(np.corrcoef(gyro["gx"], read(run, "imu")["gx"])[0, 1]) < 0.25
    assert_allclose(read(run, "mast")["alt"], 503.0, atol=1e-6)
    speeds = [next(iter(read(run, it).values())) for it in ("velocity2", "mast_velocity")]
    assert len(speeds[0]) == len(speeds[1]) == 11 and not np.any(speeds[0] == speeds[1])


def test_a_seed_gives_the_same_samples_however_they_are_cut():
    trajectory, sensors = sim.boat(4.0)
    sensors = replace(
        sensors,
        gnss=replace(sensors.gnss, rate_hz=7.0, delay_s=0.3, dropout=0.2, spike_chance=0.2),
        external=sim.ExternalOdometry(yaw_walk=0.01, position_walk=0.1),
        orientation=sim.Orientation(north="relative", yaw_drift=0.01),
        baro=sim.Barometer(drift=0.1),
        more={"tag": sim.Pose(), "dvl": sim.Twist(), "imu2": sim.Imu(rate_hz=30.0)},
    )
    whole = sim.simulate(trajectory, sensors, seed=3).samples
    cut = col.Samples.concatenate(list(sim.simulate(trajectory, sensors, seed=3).pieces(0.17)))
    assert_array_equal(cut.stamp_ns, whole.stamp_ns)
    assert_allclose(cut.rows, whole.rows, atol=1e-12)
    other = sim.simulate(trajectory, sensors, seed=4).samples
    assert other.rows[0, col.VECTOR] != whole.rows[0, col.VECTOR]


@pytest.mark.parametrize(
    "build",
    [
        lambda: sim.travel(5.0, [(2, 0), (1, 1)]),
        lambda: sim.parked(0.0),
        lambda: sim.Gnss(rate_hz=0.0),
        lambda: sim.Sensors(more={"gnss": sim.Gnss()}),
        lambda: sim.simulate(sim.parked(1.0), sim.Sensors(None)),
        lambda: next(sim.simulate(sim.parked(1.0)).pieces(0.0)),
    ],
)
def test_nonsense_is_refused(build):
    with pytest.raises(FusionError):
        build()
