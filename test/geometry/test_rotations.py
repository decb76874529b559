"""The numpy library, and through it the kernels, against scipy, transforms3d and perturbations."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import transforms3d
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from fusion_ros.core.errors import FusionError
from fusion_ros.geometry import attitude, conversions, quaternion, spatial

RNG = np.random.default_rng(0)
P, Q = quaternion.normalised(RNG.normal(size=(2, 50, 4)))
V = RNG.normal(size=(50, 3))
EXTRINSIC = ["".join(s) for s in itertools.product("xyz", repeat=3) if s[1] not in s[::2]]
SEQUENCES = EXTRINSIC + [sequence.upper() for sequence in EXTRINSIC]
UP, FIELD = (0.0, 0.0, 9.8), (0.0, 20.0, -40.0)

triples = st.tuples(*[st.floats(-1.8, 1.8)] * 3)


def rotation(wxyz):
    return Rotation.from_quat(np.roll(wxyz, -1, axis=-1))


def assert_same(wxyz, expected, tolerance=1e-12):
    assert_allclose(np.linalg.norm(wxyz, axis=-1), 1.0, atol=1e-12)
    assert np.max((rotation(wxyz) * expected.inv()).magnitude()) < tolerance


def derivative(function, size):
    steps = 1e-6 * np.eye(size)
    return np.stack([(function(step) - function(-step)) / 2e-6 for step in steps], axis=-1)


def test_the_algebra_agrees_with_transforms3d_off_the_unit_sphere_too():
    theirs = transforms3d.quaternions
    for p, q in zip(3.0 * P, 0.5 * Q, strict=True):
        assert_allclose(quaternion.multiply(p, q), theirs.qmult(p, q), atol=1e-14)
        assert_allclose(quaternion.left_matrix(p) @ q, theirs.qmult(p, q), atol=1e-14)
        assert_allclose(quaternion.right_matrix(q) @ p, theirs.qmult(p, q), atol=1e-14)
        assert_allclose(quaternion.conjugate(p), theirs.qconjugate(p))
        assert_allclose(quaternion.norm(p), 3.0)
        assert_allclose(theirs.qmult(p, quaternion.inverse(p)), (1, 0, 0, 0), atol=1e-14)


def test_rotating_and_composing_agree_with_scipy():
    assert_same(quaternion.multiply(P, Q), rotation(P) * rotation(Q))
    assert_allclose(quaternion.rotate(2.0 * Q, V), rotation(Q).apply(V), atol=1e-14)
    assert_allclose(quaternion.rotate(Q[0], V), rotation(Q[0]).apply(V), atol=1e-14)
    assert_allclose(spatial.unrotate(tuple(Q[0]), tuple(V[0])), rotation(Q[0]).inv().apply(V[0]))
    assert_allclose(quaternion.cross_matrix(V[0]) @ V[1], np.cross(V[0], V[1]))


@pytest.mark.parametrize("angle", [0.0, 1e-13, 1e-7, 0.00999, 0.01001, 1.0, np.pi - 1e-9])
def test_exp_and_log_keep_full_precision_at_every_angle(angle):
    vectors = angle * V / np.linalg.norm(V, axis=1, keepdims=True)
    q = quaternion.exp(vectors)
    assert_allclose(q, np.roll(Rotation.from_rotvec(vectors).as_quat(), 1, axis=1), atol=1e-15)
    assert_allclose(quaternion.log(q), vectors, rtol=1e-13)
    assert_allclose(quaternion.log(-q), vectors, rtol=1e-13)


def test_the_jacobians_of_rotating_match_perturbations():
    pure = np.insert(V, 0, 0.0, axis=1)

    def sandwich(step):
        turned = quaternion.multiply(Q + step, pure)
        return quaternion.multiply(turned, quaternion.conjugate(Q + step))[:, 1:]

    def nudged(step):
        return (rotation(Q) * Rotation.from_rotvec(step)).apply(V)

    assert_allclose(quaternion.rotate_jacobian(Q, V), derivative(sandwich, 4), atol=1e-8)
    assert_allclose(quaternion.rotate_angle_jacobian(Q, V), derivative(nudged, 3), atol=1e-8)


def test_body_rates_turn_on_the_right_and_world_rates_on_the_left():
    turn = Rotation.from_rotvec(0.3 * V)
    assert_same(quaternion.integrate_body_rate(Q, V, 0.3), rotation(Q) * turn)
    assert_same(quaternion.integrate_world_rate(Q, V, np.full(50, 0.3)), turn * rotation(Q))


def test_matrices_and_axis_angle_agree_with_scipy():
    q = np.vstack([Q, np.eye(4), quaternion.exp((1e-10, 0, 0))])
    expected = rotation(q)
    assert_allclose(conversions.matrix_from_quaternion(q), expected.as_matrix(), atol=1e-14)
    assert_same(conversions.quaternion_from_matrix(expected.as_matrix()), expected)
    axis, angle = conversions.axis_angle_from_quaternion(q)
    assert_allclose(angle, expected.magnitude(), rtol=1e-12)
    assert_same(conversions.quaternion_from_axis_angle(2.0 * axis, angle), expected)
    matrix = conversions.matrix_from_axis_angle(
        *conversions.axis_angle_from_matrix(expected.as_matrix())
    )
    assert_allclose(matrix, expected.as_matrix(), atol=1e-14)


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_euler_angles_agree_with_scipy(sequence):
    expected = rotation(Q[:12])
    angles = expected.as_euler(sequence)
    assert_allclose(conversions.euler_from_quaternion(Q[:12], sequence), angles, atol=1e-12)
    assert_same(conversions.quaternion_from_euler(angles, sequence), expected)
    matrix = conversions.matrix_from_euler(angles, sequence)
    assert_allclose(conversions.euler_from_matrix(matrix, sequence), angles, atol=1e-12)
    axis_angle = conversions.axis_angle_from_euler(angles, sequence)
    assert_allclose(conversions.euler_from_axis_angle(*axis_angle, sequence), angles, atol=1e-12)


@pytest.mark.parametrize("sequence", SEQUENCES)
def test_euler_angles_still_give_the_rotation_in_gimbal_lock(sequence):
    locks = (0.0, np.pi) if sequence[0] == sequence[2] else (-np.pi / 2, np.pi / 2)
    middles = [lock + nudge for lock in locks for nudge in (0.0, 1e-15, -1e-13, 1e-9)]
    expected = Rotation.from_euler(sequence, [(0.7, middle, -2.1) for middle in middles])
    found = conversions.euler_from_quaternion(np.roll(expected.as_quat(), 1, axis=1), sequence)
    assert_same(conversions.quaternion_from_euler(found, sequence), expected)


def test_the_euler_rate_matrix_matches_perturbations_and_has_its_inverse():
    roll, pitch, _ = angles = np.array([2.5, -1.1, 0.4])
    start = Rotation.from_euler("xyz", angles)
    E = attitude.euler_rate_matrix(roll, pitch)
    expected = derivative(lambda step: (start * Rotation.from_rotvec(step)).as_euler("xyz"), 3)
    assert_allclose(E, expected, atol=1e-8)
    assert_allclose(attitude.body_rate_matrix(roll, pitch) @ E, np.eye(3), atol=1e-14)
    assert np.isfinite(attitude.euler_rate_matrix(roll, np.pi / 2)).all()


def test_gravity_and_the_field_give_back_the_attitude():
    true, declination = rotation(Q), -0.23
    field = Rotation.from_euler("z", -declination).apply(FIELD)
    accel, field = true.inv().apply(UP), true.inv().apply(field)
    angles = true.as_euler("xyz")
    assert_allclose(attitude.tilt_angles(accel), angles[:, :2], atol=1e-12)
    assert_allclose(attitude.compass_yaw(accel, field, declination), angles[:, 2], atol=1e-10)
    assert_same(attitude.compass_quaternion(accel, field, declination), true, 1e-10)
    assert_allclose([spatial.yaw_of(tuple(q)) for q in Q], angles[:, 2], atol=1e-12)
    assert_same([spatial.level_at_yaw(tuple(accel[0]), angles[0, 2])], true[0], 1e-10)


def test_yaw_is_zero_facing_east_and_a_right_angle_facing_north():
    yaw = attitude.compass_yaw(UP, [(0, 20, -40), (20, 0, -40)])
    assert_allclose(yaw, (0.0, np.pi / 2), atol=1e-15)


@pytest.mark.parametrize("off", [0.0, 1e-12, 1e-7, 1e-4])
def test_the_tilt_quaternion_holds_upside_down(off):
    accel = (off, 0.0, -9.8)
    assert_allclose(quaternion.rotate(attitude.tilt_quaternion(accel), accel), UP, atol=2e-5)


@given(triples, triples)
def test_a_rotation_keeps_lengths_and_survives_every_conversion(vector, v):
    q = quaternion.exp(vector)
    assert np.linalg.norm(quaternion.rotate(q, v)) == pytest.approx(np.linalg.norm(v), abs=1e-12)
    angles = conversions.euler_from_matrix(conversions.matrix_from_quaternion(q))
    assert_same(conversions.quaternion_from_euler(angles), Rotation.from_rotvec(vector))


@given(st.floats(-1e4, 1e4))
def test_wrapping_keeps_the_direction(angle):
    wrapped = spatial.wrap(angle)
    assert abs(wrapped) <= np.pi
    assert np.exp(1j * wrapped) == pytest.approx(np.exp(1j * angle), abs=1e-10)


def test_rows_that_are_not_finite_give_nan_and_no_rows_give_none():
    q = quaternion.exp([(np.inf, 0, 0), (0, 0, 0), (np.nan, 0, 0)])
    assert_allclose(q, [[np.nan] * 4, (1, 0, 0, 0), [np.nan] * 4])
    assert conversions.euler_from_quaternion(np.zeros((0, 4))).shape == (0, 3)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: quaternion.rotate((1, 0, 0), UP), r"shape \(4,\)"),
        (lambda: quaternion.multiply(P[:2], Q[:3]), "can't be paired"),
        (lambda: quaternion.log((0, 0, 0, 0)), "no rotation"),
        (lambda: quaternion.exp("up"), "numbers"),
        (lambda: conversions.quaternion_from_matrix(np.diag([1, 1, -1])), "determinant"),
        (lambda: conversions.quaternion_from_matrix(2 * np.eye(3)), "unit rows"),
        (lambda: conversions.quaternion_from_axis_angle((0, 0, 0), 1), "no direction"),
        (lambda: conversions.quaternion_from_euler(UP, "xxy"), "no Euler sequence"),
        (lambda: conversions.quaternion_from_euler(UP, "xYz"), "no Euler sequence"),
        (lambda: attitude.tilt_angles((0, 0, 0)), "no direction"),
    ],
)
def test_bad_input_is_named(call, words):
    with pytest.raises(FusionError, match=words):
        call()


def test_a_broken_transforms3d_stops_only_what_needs_it(tmp_path):
    (tmp_path / "transforms3d.py").write_text("import numpy\nnumpy.removed_long_ago\n")
    script = f"""
import os, sys
os.environ["FUSION_ROS_NUMBA"] = "0"
sys.path.insert(0, {str(tmp_path)!r})
from fusion_ros.geometry import conversions
print(conversions.matrix_from_quaternion((1, 0, 0, 0)).trace())
conversions.quaternion_from_euler((0, 0, 0))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout == "3.0\n"
    assert "pip install 'transforms3d>=0.4.2'" in done.stderr.splitlines()[-1]
