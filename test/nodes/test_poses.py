"""The geometry between a row of estimates and its messages, against scipy."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from fusion_ros.core import track
from fusion_ros.logs.packing import Pose
from fusion_ros.logs.state import UNKNOWN_VARIANCE, between, compose, state_of
from fusion_ros.nodes.frame_tree import MAX_FRAMES, STATIC, FrameTree

UPPER = np.triu_indices(3)
MS = 10**6


def pose(position, rotation):
    x, y, z, w = rotation.as_quat().tolist()
    return Pose(tuple(map(float, position)), (w, x, y, z))


def matrix(of):
    w, x, y, z = of.wxyz
    whole = np.eye(4)
    whole[:3, :3], whole[:3, 3] = Rotation.from_quat([x, y, z, w]).as_matrix(), of.position
    return whole


def test_the_links_compose_to_the_pose():
    rng = np.random.default_rng(1)
    in_map, in_odom = (pose(rng.normal(size=3), Rotation.random(random_state=n)) for n in (1, 2))
    assert matrix(between(in_map, in_odom)) @ matrix(in_odom) == pytest.approx(matrix(in_map))
    assert matrix(compose(in_map, in_odom)) == pytest.approx(matrix(in_map) @ matrix(in_odom))


def test_velocity_and_its_covariance_are_turned_into_the_body():
    rng, attitude = np.random.default_rng(2), Rotation.random(random_state=3)
    root, row = rng.normal(size=(3, 3)), rng.normal(size=track.WIDTH)
    row[track.QUATERNION : track.QUATERNION + 4] = pose((0, 0, 0), attitude).wxyz
    row[track.VELOCITY_COV : track.VELOCITY_COV + 6] = (root @ root.T)[UPPER]
    state, to_body = state_of(tuple(row.tolist())), attitude.as_matrix().T
    assert state.velocity_body == pytest.approx(to_body @ row[track.VELOCITY : track.VELOCITY + 3])
    assert state.velocity_cov_body == pytest.approx((to_body @ root @ root.T @ to_body.T)[UPPER])


def test_what_is_unknown_is_finite_with_a_huge_variance():
    row = np.ones(track.WIDTH)
    row[track.POSITION : track.QUATERNION] = row[track.POSITION_COV : track.ATTITUDE_COV] = np.nan
    row[track.ODOM_POSITION : track.ODOM_POSITION + 3] = 4.0, 5.0, 6.0
    state = state_of(tuple(row.tolist()))
    assert (state.in_map.position, state.velocity_body) == ((4, 5, 6), (0, 0, 0))
    huge = tuple(UNKNOWN_VARIANCE * np.eye(3)[UPPER])
    assert state.position_cov == state.velocity_cov_body == huge


def driven(ms):
    return pose((0.002 * ms, 1.0, 0.0), Rotation.from_euler("z", 0.001 * ms))


@pytest.mark.parametrize(("asked_ms", "given_ms"), [(30, 30), (80, 80), (130, 130), (900, 80)])
def test_a_drivers_chain_is_followed_in_time_until_it_stops(asked_ms, given_ms):
    tree, mount = FrameTree(), pose((0.1, 0.0, 0.3), Rotation.from_euler("y", 0.2))
    tree.add("base_footprint", "base_link", mount, STATIC)
    for ms in range(0, 100, 20):
        tree.add("odom", "base_footprint", driven(ms), ms * MS)
    found = tree.pose("base_link", "odom", asked_ms * MS)
    assert matrix(found) == pytest.approx(matrix(driven(given_ms)) @ matrix(mount))
    assert tree.pose("base_link", "map", asked_ms * MS) is None


def test_the_tree_survives_loops_and_nonsense_and_is_bounded():
    tree = FrameTree()
    tree.add("a", "b", driven(0), 0)
    tree.add("b", "a", driven(0), 0)
    tree.add("odom", "c", Pose((0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0)), 0)
    tree.add("odom", "d", driven(0)._replace(position=(np.nan, 0.0, 0.0)), 0)
    assert [tree.pose(frame, "odom", 0) for frame in "acd"] == [None] * 3
    for index in range(MAX_FRAMES + 5):
        tree.add("root", str(index), driven(0), STATIC)
    assert len(tree.parents) == MAX_FRAMES
