"""The smoother's backward pass, against Rauch, Tung and Striebel's equations in dense matrices."""

import numpy as np
import pytest

from fusion_ros.filter import buffer, history, motion
from fusion_ros.filter import state as s
from fusion_ros.filter.ekf import Ekf
from fusion_ros.filter.eskf import Eskf, Measurement
from fusion_ros.filter.filter import Filter
from fusion_ros.filter.kinematics import motion_at
from fusion_ros.filter.noise import UNLEARNED
from fusion_ros.sensors.gnss import fix_model

DT, STEPS = 0.25, 16
ZERO, IDENTITY = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0)
NOW = buffer.Past(0.0, IDENTITY, ZERO, ZERO, ZERO, ZERO)
LEVER, STD = (0.5, 0.2, 1.0), (0.5, 0.5, 0.5)
ERROR, DRIFT, SIZE = s.CORE, s.CORE + 3, s.CORE + 6
ADDED = s.State(0.2, 3, walk=0.01, correlation_s=5.0)


def whole(rows):
    """A Jacobian of the largest state, from its first rows."""
    matrix = np.eye(SIZE)
    matrix[: len(rows), : rows.shape[1]] = rows
    return matrix


def padded(P):
    """States that are not there yet are independent of the rest, and keep their prior."""
    return whole(P) * np.where(np.arange(SIZE) < len(P), 1.0, ADDED.std**2)


def circling(state):
    rows = np.zeros((6, buffer.WIDTH))
    rows[0, s.block(buffer.FREE_FROM_BODY, 4)] = turned = IDENTITY
    gyro, accel = (0.0, 0.0, 0.4), (0.3, 1.0, 9.81)
    for row in rows[1:]:
        row[buffer.DT : buffer.RATE] = (DT / 5, *gyro, *accel)
        rate = s.calibrated(gyro, state, s.GYRO_BIAS, s.GYRO_SCALE)
        force = s.calibrated(accel, state, s.ACCEL_BIAS, s.ACCEL_SCALE)
        turned = buffer.extend(row, turned, rate, force)[0]
    return buffer.preintegrate(rows, 1, state)


def dense_transition(state, imu):
    none, zeros = np.empty(0, np.int64), np.zeros(len(state))
    F = whole(motion.transition_of(state, imu, np.arange(s.MOVING), none, zeros, zeros).rows)
    if len(state) == SIZE:
        F[s.block(ERROR), s.block(DRIFT)] = DT * np.eye(3)
        F[ERROR:] *= np.exp(-DT / ADDED.correlation_s)
    return F


def fuse_a_fix(filter, noise, consider=()):
    """Its correlated error counts once the filter has the states for it."""
    has_error = len(filter.state) == SIZE
    own, std = (ERROR, STD) if has_error else (s.GRAVITY, ZERO)
    x, J = motion_at(filter.state, NOW, filter.state, LEVER, ZERO, own + np.arange(3))
    seen = tuple((noise - fix_model(x, ZERO, std)[0]).tolist())

    def measure(at):
        return Measurement(*fix_model(at, seen, std), np.full(3, 0.09))

    filter.accept(filter.test(measure, x, J, np.zeros(3, np.int64), [UNLEARNED] * 3), consider)


@pytest.mark.parametrize("added_at", [0, STEPS // 2], ids=["all states", "some added half way"])
@pytest.mark.parametrize(("method", "tolerance"), [(Eskf, 1e-7), (Ekf, 1e-2)])
def test_it_gives_what_the_textbook_smoother_gives(method, tolerance, added_at):
    rng = np.random.default_rng(0)
    state = np.zeros(s.CORE)
    state[s.GRAVITY + 2], state[s.ATTITUDE] = -9.81, 1.0
    filter = Filter(method, state, False)
    filter.inflate(0, [1.0] * 6 + [0.05**2] * 3 + [0.0] + [0.02**2] * (s.CORE - s.MOVING))
    filter.density[:] = rng.uniform(1e-6, 1e-4, s.CORE) * (np.arange(s.CORE) != s.SPARE)
    filter.history.kept = []

    steps = []
    for index in range(STEPS):
        if index == added_at:
            first = filter.add_states("error", ADDED), filter.add_states("drift", ADDED)
            for axis in range(3):
                filter.link_rate(first[0] + axis, first[1] + axis)
        P, imu = padded(filter.method.covariance), circling(filter.state)
        F = dense_transition(filter.state, imu)
        filter.history.keep()
        filter.predict(imu, ZERO)
        prior, predicted = filter.state.copy(), padded(filter.method.covariance)
        fuse_a_fix(filter, rng.normal(0.0, 0.2, 3))
        correction = np.pad(s.minus(filter.state, prior), (0, SIZE - len(prior)))
        filter.history.keep()
        steps.append((P, filter.history.kept[-1], F, predicted, correction))

    error, smoothed = np.zeros(SIZE), filter.method.covariance
    r, N, spare = np.zeros(SIZE), np.zeros((SIZE, SIZE)), np.diag(np.arange(SIZE) == s.SPARE)
    for P, lines, F, predicted, correction in reversed(steps):
        before_reset = np.linalg.inv(whole(motion.reset_rows(correction, s.SPARE)))
        gain = np.linalg.solve(predicted + spare, F @ P).T
        error = gain @ (correction + before_reset @ error)
        smoothed = P + gain @ (before_reset @ smoothed @ before_reset.T - predicted) @ gain.T

        held = slice(lines.shape[1])  # the states that the filter had then
        r, N, P = r[held].copy(), N[held, held].copy(), P[held, held]
        history.run_back(lines, r, N, filter.no_evidence(), True)
        sigma = np.sqrt(np.diag(P + spare[held, held]))
        assert np.abs((P @ r - error[held]) / sigma).max() < tolerance
        excess = P - P @ N @ P - smoothed[held, held]
        assert np.abs(excess / np.outer(sigma, sigma)).max() < tolerance
    assert smoothed[s.VELOCITY, s.VELOCITY] < 0.2 * P[s.VELOCITY, s.VELOCITY]


def test_the_history_holds_the_optimal_gain_for_consider_states_too():
    """To the smoother, what an update leaves uncorrected is process noise that follows it."""
    found = []
    for consider in (), (s.VELOCITY, s.VELOCITY + 1):
        state = np.zeros(s.CORE)
        state[s.GRAVITY + 2], state[s.ATTITUDE] = -9.81, 1.0
        filter, rng = Filter(Eskf, state, False), np.random.default_rng(0)
        filter.inflate(0, [1.0] * 6)
        for _ in range(2):
            filter.predict(circling(filter.state), ZERO)
            fuse_a_fix(filter, rng.normal(0.0, 0.5, 3), consider)
        lines = filter.history.written()
        gains = lines[[i - 1 for i in range(len(lines)) if lines[i, 3] == 0.09]]
        found.append(gains[:3])
    assert np.abs(found[0][:2, s.VELOCITY : s.VELOCITY + 2]).max() > 0.1
    assert np.array_equal(*found)
