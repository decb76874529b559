"""Stories of sources that start, fail and time out, and of who may then reset the estimate."""

from dataclasses import replace

import numpy as np
import pytest
from support.stories import copy_of, pick, tell, winding

from fusion_ros.core.samples import EXTERNAL, FIX, KIND, VECTOR, Samples, kind_of
from fusion_ros.core.track import Outcome
from fusion_ros.filter.arbiter import Arbiter, Quantity
from fusion_ros.filter.life_cycle import Stage
from fusion_ros.fusion import Fusion
from fusion_ros.geometry.earth import lla_from_enu
from fusion_ros.settings import load_settings
from fusion_ros.simulation import ExternalOdometry, Gnss, Imu, Sensors, simulate, travel

IMU = Imu(rate_hz=50.0)
XYZ = slice(VECTOR, VECTOR + 3)
SLAM = {"external.mode": "pose"}
DRIVE = simulate(winding(30.0), Sensors(IMU, gnss=Gnss(std=0.3)))


def with_fixes_moved(run, enu, begin=-np.inf, end=np.inf):
    samples = copy_of(run)
    moved = pick(samples, FIX, begin, end)
    samples.rows[moved, XYZ] = lla_from_enu(enu, samples.rows[moved, XYZ])
    return samples


def fixes_of_a_second_receiver(run, receiver):
    samples = simulate(run.truth.trajectory, Sensors(IMU, gnss=receiver), seed=1).samples
    fixes = samples[pick(samples, FIX)]
    fixes.rows[:, KIND] = kind_of("gnss2")
    return fixes


def resets(story):
    return [it.time for it in story.estimates.statuses if it.outcome == Outcome.RESET]


def height_error(story):
    return (story.estimates.position - story.truth.position)[:, 2]


def test_a_source_fuses_fails_recovers_and_times_out():
    samples = with_fixes_moved(DRIVE, (20.0, 0.0, 0.0), 15.0, 18.0)
    samples = samples[~pick(samples, FIX, 22.0)]
    fusion, t = Fusion(load_settings(DRIVE.settings)), DRIVE.truth.seconds(samples.stamp_ns)

    def stage_after(begin, end):
        fusion.feed(samples[(t >= begin) & (t < end)])
        leader = fusion._timeline.estimator.navigator.bank.leader
        return leader.models["gnss"].cycles[0].stage(end)

    assert stage_after(0.0, 14.0) == Stage.FUSING
    assert stage_after(14.0, 17.0) == Stage.FAILING
    assert stage_after(17.0, 21.0) == Stage.FUSING
    assert stage_after(21.0, 28.0) == Stage.TIMED_OUT


def test_a_source_that_keeps_failing_resets_the_position_once_after_4_5_s():
    story = tell(DRIVE, "eskf", with_fixes_moved(DRIVE, (20.0, 0.0, 0.0), 15.0))
    assert resets(story) == pytest.approx([19.8], abs=0.35)
    assert story.miss[story.t > 21.0] == pytest.approx(20.0, abs=1.0)
    assert story.odom_steps()[0] < 0.2


def test_a_source_that_had_timed_out_is_believed_within_2_s():
    samples = with_fixes_moved(DRIVE, (50.0, 0.0, 0.0), 21.0)
    story = tell(DRIVE, "eskf", samples[~pick(samples, FIX, 15.0, 21.0)])
    assert resets(story) == pytest.approx([22.4], abs=0.6)
    assert story.miss[story.t > 24.0] == pytest.approx(50.0, abs=1.5)


def test_a_step_in_height_is_refused_and_then_taken_while_the_track_goes_on():
    story = tell(DRIVE, "eskf", with_fixes_moved(DRIVE, (0.0, 0.0, 30.0), 15.0))
    error = height_error(story)
    assert np.abs(error[(story.t > 10.0) & (story.t < 19.0)]).max() < 1.5
    assert error[story.t > 22.0] == pytest.approx(30.0, abs=1.5)
    assert error.max() < 32.0
    assert story.miss[story.t > 10.0].max() < 1.0


def test_a_first_fix_that_is_50_m_off_does_not_override_a_good_slam_pose():
    receiver = Gnss(outages=((0.0, 10.0),))
    run = simulate(winding(20.0), Sensors(IMU, gnss=receiver, external=ExternalOdometry()))
    story = tell(run, "eskf", with_fixes_moved(run, (50.0, 0.0, 0.0)), SLAM)
    assert story.miss[story.t > 1.0].max() < 0.2
    assert story.accepted("gnss") == 0 and story.warned("gps/fix")


def test_a_receiver_that_jumps_resets_nothing_until_the_other_falls_silent():
    second = fixes_of_a_second_receiver(DRIVE, Gnss(std=0.3, outages=((24.0, np.inf),)))
    samples = Samples.merge([with_fixes_moved(DRIVE, (20.0, 0.0, 0.0), 12.0), second])
    story = tell(DRIVE, "eskf", samples, {"gnss2.enabled": True})
    assert story.miss[(story.t > 10.0) & (story.t < 24.0)].max() < 1.0
    assert len(resets(story)) == 1
    assert story.miss[story.t > 28.0] == pytest.approx(20.0, abs=1.0)


def test_a_judge_is_another_source_that_is_recent_and_precise_enough():
    arbiter = Arbiter()
    arbiter.vouch(Quantity.HORIZONTAL, "slam", time=10.0, std=1.0)

    def is_judged(quantity=Quantity.HORIZONTAL, source="gnss", time=11.0, size=5.0, speed=0.0):
        return arbiter.has_judge(quantity, source, time, size, speed)

    assert is_judged()
    assert not is_judged(source="slam")
    assert not is_judged(time=15.0)
    assert not is_judged(size=1.0)
    assert not is_judged(Quantity.HEIGHT)
    assert is_judged(Quantity.YAW, size=0.5, speed=5.0)  # positions show a wrong heading
    assert not is_judged(Quantity.YAW, size=0.5)  # but not at rest


def test_use_takes_the_track_from_a_planar_slam_and_the_height_from_the_fixes():
    run = simulate(winding(15.0), Sensors(IMU, gnss=Gnss(std=0.2), external=ExternalOdometry()))
    samples = with_fixes_moved(run, (3.0, 0.0, 0.0))
    samples.rows[pick(samples, EXTERNAL), VECTOR + 2] += 10.0
    uses = {"external.use": ["x", "y", "yaw"], "gnss.use": ["z"]}
    story = tell(run, "eskf", samples, SLAM | uses)
    assert story.miss[story.t > 3.0].max() < 0.1
    assert np.abs(height_error(story)[story.t > 3.0]).max() < 1.0
    assert story.rejected("gnss") == story.rejected("external") == {}


@pytest.mark.parametrize("latency_s", [0.0, 0.2])
def test_a_second_receiver_is_fused_at_its_own_antenna_with_its_own_latency(latency_s):
    """Its stamps are those of the first, which is ten times worse."""
    path = travel(
        40.0,
        lambda t: np.clip((t - 2.0) / 4.0, 0.0, 1.0) ** 2 * (8.0 + 3.0 * np.sin(0.5 * t)),
        lambda t: 0.25 * np.sin(0.3 * t) * np.clip(t - 4.0, 0.0, 1.0),
    )
    first, antenna = Gnss(std=0.5, position=(1.0, 0.0, 1.0)), (-1.5, 0.5, 1.0)
    run = simulate(path, Sensors(IMU, gnss=first))
    second = replace(first, std=0.05, position=antenna, latency_s=latency_s)
    samples = Samples.merge([run.samples, fixes_of_a_second_receiver(run, second)])
    both, alone = tell(run, "eskf", samples, {"gnss2.position": antenna}), tell(run, "eskf")

    learned = both.fusion.health()["estimate"]
    assert learned["gnss_latency_s"] == pytest.approx(0.0, abs=0.03)
    assert learned["gnss2_latency_s"] == pytest.approx(latency_s, abs=0.03)
    assert min(both.accepted("gnss"), both.accepted("gnss2")) > 190
    assert both.miss[both.t > 25.0].mean() < 0.6 * alone.miss[alone.t > 25.0].mean()
