"""The generic filters against filterpy and closed forms."""

import numpy as np
import pytest
from filterpy import kalman as filterpy
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from fusion_ros.core.errors import FusionError
from fusion_ros.geometry import quaternion
from fusion_ros.kalman import (
    ExtendedKalmanFilter,
    KalmanFilter,
    Rotations,
    SigmaPoints,
    UnscentedKalmanFilter,
    WithAngles,
    input_noise,
)

FILTERS = [KalmanFilter, ExtendedKalmanFilter, UnscentedKalmanFilter]
EXACT = {"atol": 1e-9, "rtol": 0.0}
RNG = np.random.default_rng(0)
F = np.eye(3) + 0.1 * RNG.normal(size=(3, 3))
B, H = RNG.normal(size=(3, 2)), RNG.normal(size=(2, 3))
P0, Q, R = (0.3 * np.cov(RNG.normal(size=(size, 9))) for size in (3, 3, 2))
X0 = np.array([1.0, 0.5, 2.0])
INPUTS, MEASUREMENTS = RNG.normal(size=(2, 25, 2))


def predict(kalman, F, Q):
    if isinstance(kalman, KalmanFilter):
        kalman.predict(F, Q)
    elif isinstance(kalman, ExtendedKalmanFilter):
        kalman.predict(lambda x: np.dot(F, x), F, Q)
    else:
        kalman.predict(lambda x: np.dot(F, x), Q)


def update(kalman, z, H, R):
    if isinstance(kalman, KalmanFilter):
        return kalman.update(z, H, R)
    if isinstance(kalman, ExtendedKalmanFilter):
        return kalman.update(z, lambda x: np.dot(H, x), H, R)
    return kalman.update(z, lambda x: np.dot(H, x), R)


def started(theirs):
    theirs.x, theirs.P, theirs.Q, theirs.R = X0.copy(), P0.copy(), Q, R
    return theirs


def assert_agree(ours, innovation, theirs):
    assert_allclose(ours.x, theirs.x, **EXACT)
    assert_allclose(ours.P, theirs.P, **EXACT)
    assert_allclose(innovation.residual, theirs.y, **EXACT)
    assert_allclose(innovation.covariance, theirs.S, **EXACT)
    assert_allclose(innovation.gain, theirs.K, **EXACT)
    assert_allclose(innovation.log_likelihood, theirs.log_likelihood, **EXACT)


def swing(x):
    return np.array([x[0] + 0.1 * x[1], x[1] - 0.1 * np.sin(x[0]), x[2]])


def swing_jacobian(x):
    return np.array([[1, 0.1, 0], [-0.1 * np.cos(x[0]), 1, 0], [0, 0, 1]])


def sense(x):
    return np.array([np.sin(x[0]) + x[2], 0.1 * x[1] * x[2]])


def sense_jacobian(x):
    return np.array([[np.cos(x[0]), 0, 1], [0, 0.1 * x[2], 0.1 * x[1]]])


@pytest.mark.parametrize("kind", FILTERS)
def test_a_unit_prior_and_a_unit_measurement_meet_half_way(kind):
    kalman = kind(0.0, 1.0)
    innovation = update(kalman, 3.0, 1.0, 1.0)
    assert_allclose((kalman.x[0], kalman.P[0, 0]), (1.5, 0.5))
    assert innovation.squared_distance == pytest.approx(4.5)


@pytest.mark.parametrize("kind", FILTERS)
def test_on_a_linear_model_each_filter_and_its_smoother_agree_with_filterpy(kind):
    ours, theirs = kind(X0, P0, keep_history=True), started(filterpy.KalmanFilter(3, 2))
    theirs.F, theirs.H = F, H
    means, covariances = [X0], [P0]
    for z in MEASUREMENTS:
        predict(ours, F, Q)
        theirs.predict()
        theirs.update(z)
        assert_agree(ours, update(ours, z, H, R), theirs)
        means.append(theirs.x.copy())
        covariances.append(theirs.P.copy())
    expected = theirs.rts_smoother(np.array(means), np.array(covariances))
    for found, wanted in zip(ours.smooth(), expected, strict=False):
        assert_allclose(found, wanted, **EXACT)


def test_an_input_and_its_noise_agree_with_filterpy():
    ours, theirs = KalmanFilter(X0, P0), started(filterpy.KalmanFilter(3, 2, 2))
    for u, z in zip(INPUTS, MEASUREMENTS, strict=True):
        ours.predict(F, input_noise(B, R), B, u)
        theirs.predict(u, B, F, B @ R @ B.T)
        theirs.update(z, H=H)
        assert_agree(ours, ours.update(z, H, R), theirs)


def test_the_extended_filter_with_noise_jacobians_agrees_with_filterpy():
    ours, theirs = ExtendedKalmanFilter(X0, P0), started(filterpy.ExtendedKalmanFilter(3, 2))
    theirs.Q, theirs.R = B @ R @ B.T, H @ Q @ H.T
    for u, z in zip(INPUTS, MEASUREMENTS, strict=True):
        ours.predict(lambda x, u: swing(x) + B @ u, lambda x, u: swing_jacobian(x), R, u, W=B)
        theirs.F, moved = swing_jacobian(theirs.x), swing(theirs.x) + B @ u
        theirs.predict()
        theirs.x = moved
        theirs.update(z, sense_jacobian, sense)
        assert_agree(ours, ours.update(z, sense, sense_jacobian, Q, V=lambda x: H), theirs)


@pytest.mark.parametrize("scaling", [(1.0, 2.0, 0.0), (0.1, 2.0, -1.0), (0.5, 0.0, 1.0)])
def test_the_unscented_filter_and_its_smoother_agree_with_filterpy(scaling):
    ours = UnscentedKalmanFilter(X0, P0, points=SigmaPoints(*scaling), keep_history=True)
    points = filterpy.MerweScaledSigmaPoints(3, *scaling)
    theirs = started(filterpy.UnscentedKalmanFilter(3, 2, 1, sense, lambda x, _: swing(x), points))
    means, covariances = [X0], [P0]
    for z in MEASUREMENTS:
        ours.predict(swing, Q)
        theirs.predict()
        # Older filterpy keeps the points from before Q was added.
        theirs.sigmas_f = points.sigma_points(theirs.x, theirs.P)
        theirs.update(z)
        assert_agree(ours, ours.update(z, sense, R), theirs)
        means.append(theirs.x.copy())
        covariances.append(theirs.P.copy())
    expected = theirs.rts_smoother(np.array(means), np.array(covariances))
    for found, wanted in zip(ours.smooth(), expected, strict=False):
        assert_allclose(found, wanted, **EXACT)


def test_angles_meet_across_the_wrap():
    angle = WithAngles(0)
    extended = ExtendedKalmanFilter(np.pi - 0.1, 0.04, space=angle)
    extended.update(0.3 - np.pi, lambda x: x, 1.0, 0.04, space=angle)
    unscented = UnscentedKalmanFilter(np.pi - 0.1, 0.04, space=angle)
    unscented.update(0.3 - np.pi, lambda x: x, 0.04, space=angle)
    for kalman in (extended, unscented):
        assert_allclose((kalman.x[0], kalman.P[0, 0]), (0.1 - np.pi, 0.02))


def test_the_users_own_mean_is_used():
    class Circular(WithAngles):
        def mean(self, points, weights):
            return np.angle(weights @ np.exp(1j * points))

    kalman = UnscentedKalmanFilter(0.0, 1.0, points=SigmaPoints(kappa=2.0), space=Circular(0))
    kalman.predict(lambda x: 0.5 * x**2, 0.0)
    assert kalman.x[0] == pytest.approx(np.angle(2.0 + np.exp(1.5j)))


def test_a_filter_on_the_rotation_manifold_follows_a_tumble():
    rate, references = np.array([0.5, 2.0, -0.3]), np.eye(2, 3)
    kalman = UnscentedKalmanFilter((1, 0, 0, 0), 0.3 * np.eye(3), space=Rotations())
    truth = Rotation.from_rotvec((0.4, -0.3, 0.5))
    for _ in range(30):
        truth *= Rotation.from_rotvec(0.1 * rate)
        kalman.predict(lambda q: quaternion.integrate_body_rate(q, rate, 0.1), 1e-4 * np.eye(3))
        kalman.update(
            truth.inv().apply(references).ravel(),
            lambda q: quaternion.rotate(quaternion.conjugate(q), references).ravel(),
            1e-3 * np.eye(6),
        )
    assert (Rotation.from_quat(np.roll(kalman.x, -1)) * truth.inv()).magnitude() < 1e-4


@pytest.mark.parametrize("kind", FILTERS)
def test_a_state_that_is_known_exactly_stays_so_through_the_smoother(kind):
    kalman = kind((0.0, 7.0), np.diag([1.0, 0.0]), keep_history=True)
    predict(kalman, np.eye(2), np.zeros((2, 2)))
    update(kalman, 9.0, [[1.0, 1.0]], 1.0)
    x, P = kalman.smooth()
    assert_allclose(x, [(1.0, 7.0)] * 2)
    assert_allclose(P, [np.diag([0.5, 0.0])] * 2, atol=1e-12)


@given(st.integers(0, 1000), st.floats(-12, 6))
def test_the_covariance_stays_valid_however_sharp_the_measurement(seed, exponent):
    rng, kalman = np.random.default_rng(seed), KalmanFilter(X0, 1e3 * P0)
    for _ in range(4):
        kalman.predict(F, 1e-6 * Q)
        kalman.update(0.0, rng.normal(size=3), 10.0**exponent)
    assert (kalman.P == kalman.P.T).all()
    assert np.linalg.eigvalsh(kalman.P)[0] > 0.0


@pytest.mark.parametrize("kind", FILTERS)
@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda k: type(k)(X0, np.eye(2)), r"P must have shape \(3, 3\), not \(2, 2\)"),
        (lambda k: type(k)(X0[:, None], P0), r"x must have shape \(n,\)"),
        (lambda k: type(k)([], []), "x is empty"),
        (lambda k: setattr(k, "P", np.diag([1e9, 1.0, -1e-9])), "P .* positive semidefinite"),
        (lambda k: predict(k, F, 0.1), r"Q must have shape \(3, 3\)"),
        (lambda k: predict(k, F[:2], Q), "(F|f) must have shape"),
        (lambda k: predict(k, F, np.triu(Q)), "Q .* symmetric"),
        (lambda k: update(k, (0, 0), H, [[1, 2], [2, 1]]), "R .* eigenvalue -1"),
        (lambda k: update(k, (0, 0, 0), H, Q), "(H|h) must have shape"),
        (lambda k: update(k, (0, np.nan), H, R), "z holds NaN"),
        (lambda k: update(k, (0, 0), H, [[1, 0], [0]]), "rows of equal length"),
        (lambda k: update(k, (0, 0), 0 * H, 0 * R), "singular"),
        (lambda k: k.smooth(), "keep_history"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(kind, call, words):
    kalman = kind(X0, P0)
    with pytest.raises(FusionError, match=words):
        call(kalman)
    assert_allclose(kalman.x, X0)
    assert_allclose(kalman.P, P0)


def test_half_an_input_and_impossible_sigma_points_are_refused():
    with pytest.raises(FusionError, match="both B and u"):
        KalmanFilter(X0, P0).predict(F, Q, u=(1, 2))
    with pytest.raises(FusionError, match="kappa > -3"):
        UnscentedKalmanFilter(X0, P0, points=SigmaPoints(kappa=-3))


def test_an_angle_beyond_the_vector_is_refused():
    with pytest.raises(FusionError, match="don't fit a vector of 3"):
        KalmanFilter(X0, P0, space=WithAngles(3))
