"""Each Jacobian against central differences of the function that it belongs to."""

import importlib
import inspect
import pkgutil

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fusion_ros import aiding
from fusion_ros.estimators.inertial import ekf, motion, trail
from fusion_ros.estimators.inertial import state as s

STEP = 1e-6
SEEDS = range(3)
MODELS = {
    name: function
    for module in pkgutil.iter_modules(aiding.__path__, "fusion_ros.aiding.")
    for name, function in vars(importlib.import_module(module.name)).items()
    if name.endswith("_model")
}


def wxyz(rotation):
    return tuple(np.roll(rotation.as_quat(), 1).tolist())


def vector(rng, size=1.0):
    return tuple((size * rng.normal(size=3)).tolist())


def some_state(rng):
    state = rng.normal(0.0, 0.01, s.SIZE + 1)
    state[s.block(s.GRAVITY)] += (0.0, 0.0, -9.81)
    state[s.block(s.POSITION)], state[s.block(s.VELOCITY)] = vector(rng, 20.0), vector(rng, 5.0)
    state[s.block(s.MOUNT, 2)] *= 0.01  # its own columns are for small angles
    state[s.ATTITUDE :] = wxyz(Rotation.from_euler("xyz", rng.uniform(-1, 1, 3) * (1, 1, 3)))
    return state


def differences(function, state):
    """The Jacobian of `function` with respect to the error of `state`."""
    nudges = STEP * np.eye(s.SIZE)
    slopes = [function(s.plus(state, nudge)) - function(s.plus(state, -nudge)) for nudge in nudges]
    return np.array(slopes).T / (2.0 * STEP)


def arguments(name, state, rng):
    """Data for a model, by the names of its parameters, as its source would give them."""
    turn = wxyz(Rotation.from_rotvec(vector(rng, 0.1)))
    past = trail.Past(0.2, turn, vector(rng), vector(rng, 0.2), vector(rng, 5.0), vector(rng, 0.5))
    data = {
        "measured": vector(rng),
        "past": past,
        "lever": vector(rng),
        "latency": float(state[s.LATENCY]),
        "delay": float(state[s.LATENCY] + state[s.VELOCITY_LAG]),
        "wander_std": (0.5, 0.7, 1.1),
        "fix_std": (0.5, 0.7, 1.1),
        "earth_rate": (0.0, 5e-5, 5e-5),
        "error": 0.1,
        "read_at": tuple(state[s.ATTITUDE :].tolist()),
        "excess": vector(rng, 1e-4),
        "rate": vector(rng, 0.5),
        "calibration": state.copy(),
    }
    data["measured"] = {"yaw_model": 0.3, "zero_rate_model": vector(rng, 1e-4)}.get(
        name, data["measured"]
    )
    return [data[parameter] for parameter in list(inspect.signature(MODELS[name]).parameters)[1:]]


def test_the_models_are_found():
    assert {"fix_model", "rolling_model", "compass_model", "zero_rate_model"} < MODELS.keys()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", sorted(MODELS))
def test_a_measurement_model(name, seed):
    rng = np.random.default_rng(seed)
    model, state = MODELS[name], some_state(rng)
    data = arguments(name, state, rng)
    _, H = model(state, *data)
    assert np.abs(H).max() > 0.3
    np.testing.assert_allclose(H, -differences(lambda x: model(x, *data)[0], state), atol=1e-3)


def increment(samples, state):
    rows = np.zeros((len(samples) + 1, trail.WIDTH))
    free_from_body = wxyz(Rotation.from_rotvec((0.3, -0.2, 1.0)))
    rows[0, s.block(trail.FREE_FROM_BODY, 4)] = free_from_body
    for row, (gyro, accel) in zip(rows[1:], samples, strict=True):
        free_from_body = trail.extend(row, free_from_body, 0.005, gyro, accel, state)[0]
    return trail.integrate(rows, 1, state)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("afresh", [False, True], ids=["one increment", "integrated afresh"])
def test_the_transition(seed, afresh):
    """Integrating the samples again for each nudge checks the increment's sensitivities too."""
    state = some_state(np.random.default_rng(seed))
    samples = [((0.2, -0.15, 0.25), (1.0, -2.0, 9.8))] * 40
    step = increment(samples, state)

    def advanced(start):
        taken = increment(samples, start) if afresh else step
        return motion.advance(start, taken, np.ones(s.SIZE), (0.0, 0.0, 0.0))

    centre = advanced(state)
    F = differences(lambda x: s.minus(advanced(x), centre), state)
    rows = motion.transition_rows(state, step)
    np.testing.assert_allclose(F[: -len(rows)], np.eye(s.SIZE)[: -len(rows)], atol=1e-6)
    # The sensitivities take the force as steady, so they err by a share like the step's turn.
    share = afresh * np.linalg.norm(samples[0][0]) * step.dt
    tolerance = share * np.abs(rows).max(axis=0) * (np.arange(s.SIZE) < s.GRAVITY) + 1e-6
    assert np.all(np.abs(F[-len(rows) :] - rows) <= tolerance)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_direct_filters_quaternion_from_a_small_angle(seed):
    state = some_state(np.random.default_rng(seed))
    expected = differences(lambda x: x, state)[s.ATTITUDE :, s.ATTITUDE :]
    np.testing.assert_allclose(ekf.quaternion_from_angle(state), expected, atol=1e-7)


def test_the_attitude_error_is_about_the_worlds_axes():
    rng = np.random.default_rng(0)
    state, error = some_state(rng), rng.normal(0.0, 0.3, s.SIZE)
    moved = s.plus(state, error)
    before, after = (Rotation.from_quat(np.roll(x[s.ATTITUDE :], -1)) for x in (state, moved))
    np.testing.assert_allclose((after * before.inv()).as_rotvec(), error[s.ATTITUDE :], atol=1e-12)
    np.testing.assert_allclose(s.minus(moved, state), error, atol=1e-12)
