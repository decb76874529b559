"""The tape's backward pass, against Rauch, Tung and Striebel's equations in dense matrices."""

import numpy as np
import pytest

from fusion_ros.aiding.models import position_model
from fusion_ros.estimators.inertial import motion, tape, trail
from fusion_ros.estimators.inertial import state as s
from fusion_ros.estimators.inertial.ekf import Ekf
from fusion_ros.estimators.inertial.eskf import Eskf
from fusion_ros.estimators.inertial.solution import Measurement, Solution

DT = 0.25
ZERO, IDENTITY = (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0)
NOW = trail.Past(0.0, IDENTITY, ZERO, ZERO, ZERO, ZERO)
LEVER = (0.5, 0.2, 1.0)


def whole(rows):
    return np.vstack([np.eye(s.SIZE)[: -len(rows)], rows])


def circling(state):
    rows = np.zeros((6, trail.WIDTH))
    rows[0, s.block(trail.FREE_FROM_BODY, 4)] = turned = IDENTITY
    for row in rows[1:]:
        turned = trail.extend(row, turned, DT / 5, (0.0, 0.0, 0.4), (0.3, 1.0, 9.81), state)[0]
    return trail.integrate(rows, 1, state)


@pytest.mark.parametrize(("method", "tolerance"), [(Eskf, 1e-7), (Ekf, 1e-2)])
def test_it_gives_what_the_textbook_smoother_gives(method, tolerance):
    rng = np.random.default_rng(0)
    state = np.zeros(s.SIZE + 1)
    state[s.GRAVITY + 2], state[s.ATTITUDE] = -9.81, 1.0
    solution = Solution(method, state, False)
    solution.widen(0, [0.02**2] * s.POSITION + [1.0] * 6 + [0.05**2] * 3)
    solution.density[:] = rng.uniform(1e-6, 1e-4, s.SIZE)
    solution.fading[s.block(s.WANDER)] = solution.fading[s.block(s.DRIFT)] = 0.2

    steps = []
    for _ in range(16):
        P, line = solution.filter.covariance.copy(), solution.tape.end
        step = circling(solution.state)
        F = np.exp(-solution.fading * DT)[:, None] * whole(
            motion.transition_rows(solution.state, step)
        )
        solution.predict(step, ZERO)
        prior, predicted = solution.state.copy(), solution.filter.covariance.copy()
        seen = -position_model(solution.state, ZERO, NOW, LEVER)[0] + rng.normal(0.0, 0.2, 3)
        data = (tuple(seen.tolist()), NOW, LEVER)
        fix = Measurement(position_model, data, [0.09] * 3, [None] * 3, 3)
        solution.accept(solution.test(fix))
        steps.append((P, line, F, predicted, s.minus(solution.state, prior)))

    error, smoothed = np.zeros(s.SIZE), solution.filter.covariance
    r, N, end = np.zeros(s.SIZE), np.zeros((s.SIZE, s.SIZE)), solution.tape.end
    for P, line, F, predicted, correction in reversed(steps):
        before_reset = np.linalg.inv(whole(motion.reset_rows(correction)))
        gain = np.linalg.solve(predicted, F @ P).T
        error = gain @ (correction + before_reset @ error)
        smoothed = P + gain @ (before_reset @ smoothed @ before_reset.T - predicted) @ gain.T

        tape.run_back(solution.tape.written()[line:end], r, N, solution.no_evidence(), True)
        end, sigma = line, np.sqrt(np.diag(P))
        assert np.abs((P @ r - error) / sigma).max() < tolerance
        assert np.abs((P - P @ N @ P - smoothed) / np.outer(sigma, sigma)).max() < tolerance
    assert smoothed[s.VELOCITY, s.VELOCITY] < 0.2 * P[s.VELOCITY, s.VELOCITY]
