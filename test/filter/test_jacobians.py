"""Each Jacobian against central differences of the function that it belongs to."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fusion_ros import sensors
from fusion_ros.filter import buffer, ekf, kinematics, motion
from fusion_ros.filter import state as s
from fusion_ros.filter.frame import LocalFrame
from fusion_ros.sensors import rolling

STEP = 1e-6
SEEDS = range(3)
ZERO = (0.0, 0.0, 0.0)
OWN = np.arange(s.CORE + 1, s.CORE + 12)  # a model's states, behind one of another model's
SIZE = s.CORE + 12
MODELS = {
    name: function
    for module in pkgutil.iter_modules(sensors.__path__, "fusion_ros.sensors.")
    for name, function in vars(importlib.import_module(module.name)).items()
    if name.endswith("_model") and not name.startswith("_")
}


def wxyz(rotation):
    return tuple(np.roll(rotation.as_quat(), 1).tolist())


def rotation_of(state):
    return Rotation.from_quat(np.roll(s.attitude(state), -1))


def vector(rng, size=1.0):
    return tuple((size * rng.normal(size=3)).tolist())


def some_state(rng):
    state = rng.normal(0.0, 0.01, SIZE)
    state[s.block(s.GRAVITY)] += (0.0, 0.0, -9.81)
    state[s.block(s.POSITION)], state[s.block(s.VELOCITY)] = vector(rng, 20.0), vector(rng, 5.0)
    angles = rng.uniform(-1, 1, 3) * (1, 1, 3)
    state[s.block(s.ATTITUDE, 4)] = wxyz(Rotation.from_euler("xyz", angles))
    return state


def some_past(rng):
    turn = wxyz(Rotation.from_rotvec(vector(rng, 0.1)))
    return buffer.Past(0.2, turn, vector(rng), vector(rng, 0.2), vector(rng, 0.5), vector(rng, 5.0))


def some_motion(rng):
    state = some_state(rng)
    x, _ = kinematics.motion_at(state, some_past(rng), state, vector(rng), ZERO, OWN)
    return x


def differences(function, state):
    """The Jacobian of `function` with respect to the error of `state`."""
    nudges = STEP * np.eye(len(state))
    slopes = [function(s.plus(state, nudge)) - function(s.plus(state, -nudge)) for nudge in nudges]
    return np.array(slopes).T / (2.0 * STEP)


def steady_buffer(state, gyro, accel, count=40):
    rows = np.zeros((count + 1, buffer.WIDTH))
    rate = s.calibrated(gyro, state, s.GYRO_BIAS, s.GYRO_SCALE)
    force = s.calibrated(accel, state, s.ACCEL_BIAS, s.ACCEL_SCALE)
    turned = wxyz(Rotation.from_rotvec((0.3, -0.2, 1.0)))
    rows[0, s.block(buffer.FREE_FROM_BODY, 4)] = turned
    for index, row in enumerate(rows[1:], 1):
        row[: buffer.RATE] = (0.005 * index, 0.005, *gyro, *accel)
        turned = buffer.extend(row, turned, rate, force)[0]
    return rows


@pytest.mark.parametrize("seed", SEEDS)
def test_the_motion_of_a_point_in_the_past(seed):
    rng = np.random.default_rng(seed)
    state, used = some_state(rng), some_state(rng)
    data = some_past(rng), used, vector(rng), (0.0, 5e-5, 5e-5), OWN
    x, J = kinematics.motion_at(state, *data)
    expected = differences(lambda it: s.minus(kinematics.motion_at(it, *data)[0], x), state)
    np.testing.assert_allclose(J, expected, atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_delay_moves_the_motion_as_looking_further_back_does(seed):
    state, delays = some_state(np.random.default_rng(seed)), np.array([s.CORE, OWN[-1]])
    rows = steady_buffer(state, (0.2, -0.15, 0.25), (1.0, -2.0, 9.8))

    def earlier_by(delay_s):
        past = buffer.look_back(rows, 0.1025 - delay_s, 0.0)
        return kinematics.motion_at(state, past, state, ZERO, ZERO, OWN[:-1])

    x, J = earlier_by(0.0)
    moved = kinematics.delayed(x, J, delays, STEP)
    expected = s.minus(earlier_by(STEP)[0], x)[: s.MOVING] / STEP
    np.testing.assert_allclose(s.minus(moved, x)[: s.MOVING] / STEP, expected, atol=1e-3)
    for column in delays:
        np.testing.assert_allclose(J[: s.MOVING, column], expected, atol=1e-3)


def arguments(name, x, rng):
    """Data for a model, by the names of its parameters, as its sensor would give them."""
    near = s.attitude(s.plus(x, rng.normal(0.0, 1e-4, len(x))))
    data = {
        "measured": {"yaw_model": 0.3, "velocity_model": rng.normal(size=3)}.get(name, vector(rng)),
        "position": vector(rng),
        "moved": vector(rng),
        "std": (0.5, 0.7, 1.1),
        "fix_std": (0.5, 0.7, 1.1),
        "yaw": 0.3,
        "q": near,
        "reading": np.array([*s.attitude(x), 0.1, *vector(rng, 0.05)]),
        "force": np.array([0.5, -1.0, 11.0]),
        "mounting": (0.5, 0.5, -0.5, 0.5),
        "gain": 1.1,
        "speed": 1.5,
        "rate": 0.4,
        "trends": (0.8, -0.3),
        "age_s": 0.05,
    }
    return [data[parameter] for parameter in list(inspect.signature(MODELS[name]).parameters)[1:]]


def test_the_models_are_found():
    assert {"fix_model", "wheel_model", "compass_model", "odometry_model"} < MODELS.keys()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", sorted(MODELS))
def test_a_measurement_model(name, seed):
    rng = np.random.default_rng(seed)
    model, x = MODELS[name], some_motion(rng)
    angles = dict.fromkeys(("wheel_model", "medium_model"), rolling.MOUNT)
    angles["odometry_model"] = kinematics.OWN + 3
    if name in angles:  # their own columns are for small angles
        x[s.block(angles[name], 2 + (name == "odometry_model"))] *= 0.01
    data = arguments(name, x, rng)
    _, H = model(x, *data)
    assert np.abs(H).max() > 0.3
    np.testing.assert_allclose(H, -differences(lambda it: model(it, *data)[0], x), atol=1e-3)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_velocity_in_the_axes_that_a_vehicle_rolls_in(seed):
    x = some_motion(np.random.default_rng(seed))
    x[s.block(rolling.MOUNT, 2)] *= 0.01  # its own columns are for small angles
    expected = differences(lambda it: rolling.rolling_velocity(it)[0], x)
    np.testing.assert_allclose(rolling.rolling_velocity(x)[1], expected, atol=1e-3)


@pytest.mark.parametrize("part", ["position", "velocity", "rate", "states"])
def test_a_plugins_blocks_of_h_belong_to_what_it_reads(part):
    """Far from the datum, where the level frame leans by 0.5°."""
    x, frame = some_motion(np.random.default_rng(0)), LocalFrame.at((47.0, 8.0, 0.0), (5e4, 0, 0))
    expected = differences(lambda it: getattr(sensors.Motion(it, frame), part), x)
    H = sensors.Motion(x, frame).jacobian(**{part: np.eye(len(expected))})
    np.testing.assert_allclose(H, expected, atol=0.01)


def test_a_plugins_block_for_the_attitude_is_about_the_worlds_axes():
    x, frame = some_motion(np.random.default_rng(0)), LocalFrame()
    at = sensors.Motion(x, frame)
    H = at.jacobian(attitude=np.cross(np.eye(3), at.rotation[:, 0]).T)
    expected = differences(lambda it: sensors.Motion(it, frame).rotation[:, 0], x)
    np.testing.assert_allclose(H, expected, atol=1e-7)
    np.testing.assert_allclose(at.rotation, rotation_of(x).as_matrix(), atol=1e-12)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("afresh", [False, True], ids=["preintegrated once", "integrated afresh"])
def test_the_transition(seed, afresh):
    """Integrating the samples again for each nudge checks their sensitivities too.

    One added state is the integral of another, and both fade.
    """
    state, gyro = some_state(np.random.default_rng(seed)), (0.2, -0.15, 0.25)
    changed, rates = np.array([*range(s.MOVING), OWN[0]]), OWN[3:4]
    fading = 0.2 * np.isin(np.arange(SIZE), OWN[[0, 3]])

    def preintegrated(start):
        return buffer.preintegrate(steady_buffer(start, gyro, (1.0, -2.0, 9.8)), 1, start)

    imu = preintegrated(state)
    transition = motion.transition_of(state, imu, changed, rates, fading, np.zeros(SIZE))

    def advanced(start):
        return motion.advance(start, preintegrated(start) if afresh else imu, transition, ZERO)

    centre = advanced(state)
    F = differences(lambda x: s.minus(advanced(x), centre), state) / transition.decay[:, None]
    F[s.SPARE, s.SPARE] = 1.0
    others, rows = np.setdiff1d(np.arange(SIZE), changed), transition.rows
    np.testing.assert_allclose(F[others], np.eye(SIZE)[others], atol=1e-6)
    # The sensitivities take the force as steady, so they err by a share like the step's turn.
    share = afresh * np.linalg.norm(gyro) * imu.dt
    is_calibration = np.isin(np.arange(SIZE), range(s.GYRO_BIAS, s.GRAVITY))
    tolerance = share * np.abs(rows).max(axis=0) * is_calibration + 1e-6
    assert np.all(np.abs(F[changed] - rows) <= tolerance)
    linked = (state[OWN[0]] + imu.dt * state[OWN[3]]) * np.exp(-0.2 * imu.dt)
    assert centre[OWN[0]] == pytest.approx(linked)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_direct_filters_quaternion_from_a_small_angle(seed):
    state, quaternion = some_state(np.random.default_rng(seed)), s.block(s.ATTITUDE, 4)
    expected = differences(lambda x: x, state)[quaternion, quaternion]
    np.testing.assert_allclose(ekf.quaternion_from_angle(state), expected, atol=1e-7)


def test_the_attitude_error_is_about_the_worlds_axes():
    rng = np.random.default_rng(0)
    state, error = some_state(rng), rng.normal(0.0, 0.3, SIZE)
    error[s.SPARE] = 0.0
    moved = s.plus(state, error)
    turn = rotation_of(moved) * rotation_of(state).inv()
    np.testing.assert_allclose(turn.as_rotvec(), error[s.block(s.ATTITUDE)], atol=1e-12)
    np.testing.assert_allclose(s.minus(moved, state), error, atol=1e-12)
