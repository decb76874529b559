"""The attitude EKF's model, against perturbations, scipy and filterpy."""

import numpy as np
import pytest
from filterpy.kalman import update
from scipy.spatial.transform import Rotation
from support.stories import rotations

from fusion_ros.estimators.attitude_ekf import model
from fusion_ros.geometry.spatial import IDENTITY

seeds = pytest.mark.parametrize("seed", range(4))


def state_at(angles, other_axes=False):
    x = np.zeros(model.END)
    x[model.ANGLES : model.ANGLES + 3], x[model.OTHER_AXES] = angles, other_axes
    return x


def some_covariance(rng):
    root = rng.normal(0.0, 0.1, (6, 6))
    return root @ root.T


def perturbed(function, at):
    steps = 1e-6 * np.eye(len(at))
    return np.column_stack([(function(at + step) - function(at - step)) / 2e-6 for step in steps])


@seeds
@pytest.mark.parametrize("turned", [IDENTITY, model.QUARTER_TURN])
def test_the_jacobian_against_perturbations(seed, turned):
    rng, dt = np.random.default_rng(seed), 0.1
    state, gyro = rng.uniform(-1.0, 1.0, 6) * (3, 1, 3, 0.1, 0.1, 0.1), rng.normal(size=3)

    def rate(state):
        return tuple(rotations(turned).apply(gyro - state[3:]))

    def step(state):
        return state + dt * np.r_[model.angle_rates(tuple(state[:3]), rate(state)), 0, 0, 0]

    jacobian = model.transition(tuple(state[:3]), rate(state), turned, dt)
    np.testing.assert_allclose(jacobian, perturbed(step, state), atol=1e-8)


@seeds
def test_a_prediction_turns_as_scipy_does_even_through_the_pole(seed):
    rate = (0.0, 1.0, 0.0) if seed == 0 else tuple(np.random.default_rng(seed).normal(size=3))
    x = state_at((0.0, 0.3, 2.0))
    for _ in range(300):
        model.predict(x, np.eye(6), rate, 0.01)
    expected = Rotation.from_euler("xyz", (0.0, 0.3, 2.0)) * Rotation.from_rotvec(
        3 * np.array(rate)
    )
    assert (rotations(model.attitude(x)) * expected.inv()).magnitude() < 2e-3


@seeds
def test_the_covariance_about_the_worlds_axes_against_perturbations(seed):
    rng = np.random.default_rng(seed)
    angles, covariance = rng.uniform(-1.0, 1.0, 3) * (3, 1, 3), some_covariance(rng)
    inverse = Rotation.from_euler("xyz", angles).inv()
    jacobian = perturbed(lambda at: (Rotation.from_euler("xyz", at) * inverse).as_rotvec(), angles)
    world = model.world_covariance(state_at(angles), covariance)
    np.testing.assert_allclose(world[:3, :3], jacobian @ covariance[:3, :3] @ jacobian.T, atol=1e-8)


@pytest.mark.parametrize("other_axes", [False, True])
@pytest.mark.parametrize("pitch", [-1.3, 1.1])
def test_a_change_of_axes_keeps_the_attitude_and_its_covariance(pitch, other_axes):
    x, covariance = (
        state_at((0.4, pitch, -2.0), other_axes),
        some_covariance(np.random.default_rng(0)),
    )
    attitude, world = model.attitude(x), model.world_covariance(x, covariance)
    model.tidy(x, covariance)
    assert abs(x[model.ANGLES + model.PITCH]) < np.radians(30.0)
    assert abs(np.dot(model.attitude(x), attitude)) == pytest.approx(1.0, abs=1e-12)
    np.testing.assert_allclose(model.world_covariance(x, covariance), world, atol=1e-12)


@pytest.mark.parametrize("row", [model.ROLL, model.PITCH, model.BIAS_ROW + 2])
def test_an_update_agrees_with_filterpy(row):
    x, covariance = state_at((0.0, 0.0, 0.0)), some_covariance(np.random.default_rng(row))
    state, expected = update(np.zeros(6), covariance.copy(), 0.2, 0.01, np.eye(6)[[row]])
    model.update(x, covariance, row, 0.2, 0.01)
    np.testing.assert_allclose(x[model.ANGLES : model.ANGLES + 6], state, atol=1e-12)
    np.testing.assert_allclose(covariance, expected, atol=1e-12)


def test_a_yaw_corrects_neither_roll_nor_pitch():
    x, covariance = state_at((0.0, 0.0, 0.0)), some_covariance(np.random.default_rng(0))
    model.update(x, covariance, model.YAW, 0.2, 0.01)
    roll, pitch, yaw = x[model.ANGLES : model.ANGLES + 3]
    assert roll == pitch == 0.0 < yaw < 0.2
    assert np.linalg.eigvalsh(covariance).min() > 0.0
