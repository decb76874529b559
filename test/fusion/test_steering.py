"""What a caller can do to a running `Fusion`: pause it, move `odom`, and predict ahead."""

import numpy as np
import pytest
from support.ground import Case, GroundRobot, Route, seconds, stamps, wrapped, yaw_of

from fusion_ros import Fusion, FusionError, Samples
from fusion_ros import simulation as sim
from fusion_ros.core.samples import SET_POSE
from fusion_ros.fusion.prediction import predict
from fusion_ros.geometry.spatial import about_up
from fusion_ros.settings import load_settings

ARC = Route("arc", ((2, 1, 0), (7, 1, 2.1)), speed=1.0, rest_s=2.0)


def rover(fixes=False, name="eskf", **settings):
    """A robot, a filter, and a function that feeds it the samples between two times."""
    robot = GroundRobot(Case(ARC, 1, 40), imu_hz=50)
    robot.fit_imu(gyro_bias_deg=1.0)
    if fixes:
        robot.fit_rtk()
        robot.fit_two_antennas()
        del robot.settings["datum"]
    fusion, samples = Fusion(load_settings(robot.settings | settings), name), robot.samples()
    t = seconds(samples)
    return robot, fusion, lambda begin, end: fusion.feed(samples[(t >= begin) & (t < end)])


def in_map(estimates, index):
    return [*estimates.position[index, :2], yaw_of(estimates.quaternion)[index]]


def in_odom(estimates, index):
    return [*estimates.odom_position[index, :2], yaw_of(estimates.odom_quaternion)[index]]


def moved(robot, begin, end):
    """The true pose at `end`, as seen from that at `begin`."""
    track = robot.path.at(np.array([begin, end])).from_start()
    return [track.place[1].real, track.place[1].imag, track.yaw[1]]


def test_a_pose_set_in_odom_moves_that_frame_and_not_the_estimate():
    (robot, fusion, feed), (_, _, undisturbed) = rover(), rover()
    feed(0, 5)
    fusion.set_odom_pose()
    after = feed(5, 9)
    assert in_odom(after, -1) == pytest.approx(moved(robot, 4.98, 8.98), abs=0.06)
    assert after.position == pytest.approx(undisturbed(0, 9).position[-len(after) :], nan_ok=True)
    with pytest.raises(FusionError, match="no pose"):
        fusion.set_odom_pose((np.nan, 0.0, 0.0))


def test_a_pose_may_be_set_in_odom_before_the_first_sample():
    _, fusion, feed = rover()
    fusion.set_odom_pose((3.0, -2.0, 0.0), 1.0)
    assert in_odom(feed(0, 1), -1) == pytest.approx([3.0, -2.0, 1.0], abs=0.03)


def test_a_paused_filter_stands_and_goes_on_from_there_with_what_it_learned():
    robot, fusion, feed = rover(two_d_mode=True)
    before = feed(0, 4)
    fusion.pause()
    held = feed(4, 7)
    assert seconds(held) == pytest.approx(np.arange(4, 6.99, 0.02))
    assert in_odom(held, -1) == pytest.approx(in_odom(before, -1))
    assert not held.rate.any() and not held.velocity.any()
    fusion.resume()
    after = feed(7, 10)
    assert after.gyro_bias[0] == pytest.approx(before.gyro_bias[-1], abs=1e-3)
    for pose in (in_odom, in_map):
        (x, y, yaw), (dx, dy, turn) = pose(before, -1), moved(robot, 7.0, 9.98)
        place = complex(x, y) + complex(dx, dy) * np.exp(1j * yaw)
        assert pose(after, 0) == pytest.approx([x, y, yaw], abs=0.03)
        assert pose(after, -1) == pytest.approx([place.real, place.imag, yaw + turn], abs=0.15)
    assert [it for it in fusion.take_notices() if it.level != "info"] == []


def test_poses_can_be_set_during_a_pause():
    _, fusion, feed = rover()
    feed(0, 1)
    fusion.pause()
    fusion.set_odom_pose((1.0, 2.0, 0.0), 0.3)
    fusion.feed(Samples.pose(SET_POSE, 0, (20.0, 30.0, 0.0), about_up(-1.0)))
    held = feed(1, 1.2)
    fusion.resume()
    for estimates in (held, feed(1.2, 1.5)):
        assert in_odom(estimates, -1) == pytest.approx([1.0, 2.0, 0.3], abs=0.02)
        assert in_map(estimates, -1) == pytest.approx([20.0, 30.0, -1.0], abs=0.02)


@pytest.mark.parametrize("name", ["eskf", "complementary"])
def test_fixes_find_a_robot_that_drove_during_a_pause_in_the_same_map(name):
    robot, fusion, feed = rover(fixes=True, name=name)
    feed(0, 3)
    datum = fusion.datum
    fusion.pause()
    feed(3, 7)
    fusion.resume()
    after = feed(7, 10)
    assert fusion.datum == datum
    assert in_map(after, -1)[:2] == pytest.approx(robot.state.position[499, :2], abs=0.3)
    fusion.reset()
    assert fusion.datum is None


def test_with_fixes_in_odom_the_two_poses_are_one():
    robot, fusion, feed = rover(fixes=True, fixes_in_odom=True)
    estimates = feed(0, 6)
    true = [*robot.state.position[299, :2], robot.path.yaw[299]]
    assert in_odom(estimates, -1) == in_map(estimates, -1) == pytest.approx(true, abs=0.1)
    assert np.isfinite(estimates.odom_position).all()
    with pytest.raises(FusionError, match="set_pose"):
        fusion.set_odom_pose()
    with pytest.raises(FusionError, match="leaves no `map`"):
        load_settings({"fixes_in_odom": True, "tf_links": "map"})


def test_a_prediction_follows_the_arc_with_a_growing_variance_and_has_a_horizon():
    robot, _, feed = rover(fixes=True, two_d_mode=True)
    now, later = feed(0, 8.01), feed(8.01, 9.01)
    ahead = predict(now, int(stamps(9.0)))
    assert ahead.stamp_ns == later.stamp_ns[-1]
    assert ahead.position[0, :2] == pytest.approx(robot.state.position[450, :2], abs=0.06)
    assert wrapped(in_map(ahead, 0)[2] - robot.path.yaw[450]) == pytest.approx(0.0, abs=0.03)
    assert in_odom(ahead, 0) == pytest.approx(in_odom(later, -1), abs=0.06)
    assert ahead.lla()[0, :2] == pytest.approx(later.lla()[-1, :2], abs=1e-6)
    assert (np.diag(ahead.position_cov[0]) > np.diag(now.position_cov[-1]) + 0.1).all()
    assert predict(now, int(stamps(9.6))) is None


def test_gravity_is_taken_out_by_the_true_tilt_even_in_two_dimensions():
    sensors = sim.Sensors(sim.Imu(rate_hz=50.0))
    samples = sim.simulate(sim.parked(2.0, (0.1, -0.2, 1.0)), sensors).samples
    estimates = Fusion(load_settings({"two_d_mode": True})).feed(samples)
    assert estimates.linear_accel()[50:].mean(axis=0) == pytest.approx([0, 0, 0], abs=0.03)
