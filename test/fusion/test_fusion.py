"""The `Fusion` object: time order, the output stage, its life cycle and its bounds."""

import copy
import functools
import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support.starts import WHOLE, feed
from support.stories import (
    SECOND,
    Story,
    all_sensors,
    copy_of,
    degrees_between,
    each_of,
    every_filter,
    imu_count,
    pick,
    position_filters,
    rotations,
    seconds,
    tell,
    winding,
)

from fusion_ros import Fusion, FusionError, Samples, Settings
from fusion_ros.core import track
from fusion_ros.core.samples import ACCEL, FIX, GYRO, IMU, MAG, SensorFrame, StaticTransform
from fusion_ros.fusion import Estimates
from fusion_ros.fusion.mounting import MAX_FRAMES
from fusion_ros.fusion.state import CAPACITY
from fusion_ros.geometry.earth import lla_from_enu
from fusion_ros.settings import load_settings
from fusion_ros.simulation import Gnss, Imu, Magnetometer, Sensors, parked, simulate, spin, travel
from fusion_ros.simulation.run import START_NS

IMU_50 = Imu(rate_hz=50.0)
IN_MAP = slice(track.TIME, track.ODOM_POSITION)


@functools.cache
def drive(duration_s=10.0, **gnss):
    return simulate(winding(duration_s), all_sensors(**gnss))


def troubled():
    """Late fixes, a gap, a NaN and a stray stamp."""
    samples = copy_of(drive(delay_s=0.3))
    imu_rows = np.flatnonzero(pick(samples, IMU))
    samples.rows[imu_rows[100], GYRO] = np.nan
    samples.stamp_ns[imu_rows[200]] += 100 * SECOND
    return samples[~pick(samples, IMU, 7.0, 7.5)]


def fed(fusion, samples, cuts):
    pieces = np.split(np.arange(len(samples)), cuts)
    return Estimates.concatenate([fusion.feed(samples[piece]) for piece in pieces])


@every_filter
def test_the_numbers_do_not_depend_on_how_the_samples_are_split(name):
    samples = troubled()
    whole, expected = feed(Settings(), name, samples, WHOLE)
    at_random = np.sort(np.random.default_rng(0).integers(len(samples), size=12))
    for cuts in (np.arange(len(samples)), at_random):
        fusion = Fusion(filter=name)
        estimates = fed(fusion, samples, cuts)
        np.testing.assert_array_equal(estimates.stamp_ns, expected.stamp_ns)
        np.testing.assert_array_equal(estimates.rows, expected.rows)
        assert [v[:3] for v in estimates.statuses] == [v[:3] for v in expected.statuses]
        assert fusion.health() == whole.health()


@every_filter
def test_an_estimate_depends_on_no_later_sample(name):
    samples = troubled()
    _, whole = feed(Settings(), name, samples, WHOLE)
    for end in (len(samples) // 3, len(samples) - 77):
        early = Fusion(filter=name).feed(samples[:end])
        assert len(early) > 100
        np.testing.assert_array_equal(early.rows, whole.rows[: len(early)])


def test_the_samples_are_left_as_they_were():
    samples = copy_of(drive())
    Fusion(load_settings({"imu.moving_average": 0.1, "imu.gyro_scale": 1.01})).feed(samples)
    np.testing.assert_array_equal(samples.rows, drive().samples.rows)


@position_filters
@pytest.mark.parametrize("first_late_s", [2.0, 8.0])
def test_late_measurements_of_every_kind_give_the_on_time_estimate(name, first_late_s):
    run = drive(12.0)
    t, samples = seconds(run.samples), run.samples
    late = ~pick(samples, IMU) & (t >= first_late_s) & (t < 10.0)
    delay = np.random.default_rng(1).uniform(0.15, 0.9, 8)[samples.rows[:, 0].astype(int)]
    shuffled = samples[np.argsort(t + late * delay, kind="stable")]
    on_time, fusion = tell(run, name, shared_s=WHOLE), Fusion(load_settings(run.settings), name)
    estimates = fed(fusion, shuffled, [np.sum(t < 7.0)])  # a long run, and then the rewinds
    after = on_time.t > 11.0  # not exactly, as measurements with one stamp change their order
    np.testing.assert_allclose(
        estimates.rows[after, IN_MAP], on_time.estimates.rows[after, IN_MAP], rtol=0.0, atol=1e-3
    )
    assert not np.array_equal(estimates.rows[:, IN_MAP], on_time.estimates.rows[:, IN_MAP], True)
    fixes = estimates.status_stamps_ns[[v.kind == FIX for v in estimates.statuses]]
    assert len(set(fixes)) == len(fixes) > 55
    assert set(fixes) <= set(samples.stamp_ns[pick(samples, FIX)])


@position_filters
def test_odom_does_not_jump_when_the_heading_is_first_found(name):
    path = travel(25.0, [(3, 0.0), (6, 3.0)], [(8, 0.0), (9, 0.25)], heading=2.8)
    settings = {"complementary.use_course": True}
    story = tell(simulate(path, Sensors(IMU_50, gnss=Gnss(std=0.1))), name, settings=settings)
    assert story.yaw_error[0] > 150.0 and story.yaw_error[-1] < 10.0
    metres, degrees = story.odom_steps()
    assert metres < 4.5 * 0.02 and degrees < np.degrees(0.25 + 0.2) * 0.02

    # From then on it moves as `map` does.
    estimates, first = story.estimates, np.sum(story.t < 22.0)
    moved = rotations(estimates.odom_quaternion[first]).apply(
        estimates.odom_position[-1] - estimates.odom_position[first], inverse=True
    )
    truly = story.truth.attitude[int(first)].apply(
        story.truth.position[-1] - story.truth.position[first], inverse=True
    )
    np.testing.assert_allclose(moved, truly, atol=1.0)


@position_filters
def test_two_d_mode_flattens_the_output_and_not_the_filter(name):
    path = travel(10.0, [(1, 0.0), (3, 4.0)], 0.1, slope=[(3, 0.0), (5, 0.2)])
    run = simulate(path, Sensors(IMU_50, Magnetometer(rate_hz=10.0), Gnss(std=0.1)))
    full, flat = tell(run, name), tell(run, name, settings={"two_d_mode": True})
    assert full.estimates.position[-1, 2] > 3.0
    for vectors in (flat.estimates.position, flat.estimates.velocity, flat.estimates.odom_position):
        assert not vectors[50:, 2].any()
    assert not flat.estimates.quaternion[:, 1:3].any()
    assert not flat.estimates.odom_quaternion[:, 1:3].any()
    np.testing.assert_allclose(flat.yaw, full.yaw, atol=1e-9)
    np.testing.assert_array_equal(flat.estimates.position[:, :2], full.estimates.position[:, :2])
    np.testing.assert_array_equal(flat.estimates.lla(), full.estimates.lla())


def test_the_datum_is_the_first_good_fix_or_the_setting():
    run, fusion = drive(), Fusion()
    with pytest.raises(FusionError, match="no datum yet"):
        fusion.map_from_lla(run.origin)
    by_fix = fusion.feed(run.samples)
    assert fusion.datum == tuple(run.samples.rows[pick(run.samples, FIX)][0, 2:5])

    datum = lla_from_enu((100.0, -200.0, 10.0), run.origin)
    story = tell(run, "eskf", settings={"datum": datum})
    assert story.fusion.datum == tuple(datum)
    np.testing.assert_allclose(story.estimates.position[5], (-100.0, 200.0, -10.0), atol=3.0)
    np.testing.assert_allclose(
        story.fusion.map_from_lla(by_fix.lla()[-1]), story.estimates.position[-1], atol=0.05
    )
    np.testing.assert_allclose(story.fusion.lla_from_map((0.0, 0.0, 0.0)), datum, atol=1e-7)


@pytest.mark.parametrize("datum", [(), (91.0, 0.0, 0.0), (1.0, 2.0), (np.nan, 0.0, 0.0)])
def test_an_impossible_datum_is_refused(datum):
    fusion = Fusion(load_settings({"datum": [47, 8, 500]}))
    with pytest.raises(FusionError, match="`datum`"):
        fusion.set_datum(datum)
    assert fusion.datum == (47.0, 8.0, 500.0)


@every_filter
def test_reset_starts_afresh_but_keeps_the_mounting_and_a_chosen_datum(name):
    run, fusion = drive(4.0), Fusion(filter=name)
    fusion.feed(StaticTransform("base_link", "imu", (0.2, 0.0, 0.1), (0.8, 0.0, 0.0, 0.6)))
    fusion.feed(SensorFrame(IMU, "imu"))
    fusion.set_datum((47.001, 8.0, 500.0))
    first, health = fusion.feed(run.samples), fusion.health()
    fusion.reset()
    assert fusion.health()["estimate"]["state"] == "starting"
    np.testing.assert_array_equal(fusion.feed(run.samples).rows, first.rows)
    assert fusion.health() == health
    assert fusion.datum == (47.001, 8.0, 500.0)


def test_a_mounting_that_comes_late_levels_the_robot_and_keeps_odoms_heading():
    run = simulate(spin(6.0, 0.3), Sensors(Imu(rotation_rpy=(0.5, 0.0, 0.0))))
    fusion, early = Fusion(), seconds(run.samples) < 3.0
    fusion.feed(SensorFrame(IMU, "imu"))
    before = fusion.feed(run.samples[early])
    wxyz = np.roll(Rotation.from_rotvec((0.5, 0.0, 0.0)).as_quat(), 1)
    fusion.feed(StaticTransform("base_link", "mast", (0.0, 0.0, 0.0), (1.0, 0.0, 0.0, 0.0)))
    fusion.feed(StaticTransform("mast", "imu", (0.0, 0.0, 0.0), tuple(wxyz)))
    after = Story(run, fusion, fusion.feed(run.samples[~early]))
    assert after.tilt_error.max() < 1.0
    odom = rotations(np.array([before.odom_quaternion[-1], after.estimates.odom_quaternion[0]]))
    np.testing.assert_allclose(odom.as_euler("xyz"), [(0.5, 0, 0.9), (0, 0, 0.9)], atol=0.02)


def test_only_live_settings_can_be_reconfigured():
    samples, fusion = drive().samples, Fusion()
    first = fusion.feed(samples[:300])
    fusion.reconfigure(load_settings({"frequency": 10, "publish_tf": False}))
    with pytest.raises(FusionError, match=r"`imu\.gyro_scale` can't change.*Restart"):
        fusion.reconfigure(load_settings({"frequency": 20, "imu.gyro_scale": 2}))
    assert fusion.settings.frequency == 10.0
    both = Estimates.concatenate([first, fusion.feed(samples[300:])])
    np.testing.assert_array_equal(both.rows, Fusion().feed(samples).rows)


def test_the_moving_average_is_that_of_the_window():
    run = simulate(parked(2.0), Sensors())
    story = tell(run, "complementary", settings={"imu.moving_average": 0.05})
    means = np.convolve(run.samples.rows[:, ACCEL], np.ones(5) / 5, "valid")
    np.testing.assert_allclose(story.estimates.accel[-100:, 0], means[-100:], atol=1e-9)


def test_misuse_is_named():
    with pytest.raises(FusionError, match=r"Unknown filter 'kalman'.*eskf"):
        Fusion(filter="kalman")
    with pytest.raises(FusionError, match="`history` must be from 0 to 10 s"):
        Fusion(Settings(history=-1.0))
    with pytest.raises(FusionError, match="load_settings"):
        Fusion({"use_mag": False})
    with pytest.raises(FusionError, match="20 columns"):
        Fusion().feed(Samples(np.zeros(2, int), np.zeros((2, 6))))
    with pytest.raises(FusionError, match="nanoseconds"):
        Fusion().feed(Samples(np.array([0.01, 0.02]), np.zeros((2, 20))))
    with pytest.raises(FusionError, match="takes `Samples`"):
        Fusion().feed(np.zeros(6))
    with pytest.raises(FusionError, match="no IMU samples on /rover/imu"):
        Fusion(topics={IMU: "/rover/imu"}).finish()


def test_health_follows_the_estimate_through_its_states():
    path = travel(45.0, [(3, 0.0), (6, 3.0)], [(8, 0.0), (9, 0.25), (14, 0.25), (16, -0.25)])
    run = simulate(path, Sensors(IMU_50, gnss=Gnss(std=0.1, outages=((25.01, 40.0),))))
    fusion, t, states = Fusion(), seconds(run.samples), {}
    assert fusion.health()["estimate"]["state"] == "starting"
    for begin, end in ((0, 2), (2, 25), (25, 38), (38, 46)):
        fusion.feed(run.samples[(t >= begin) & (t < end)])
        states[end] = fusion.health()
    found = [health["estimate"]["state"] for health in states.values()]
    assert found == ["heading unknown", "aided", "dead reckoning", "aided"]
    lost, gnss = states[38]["estimate"], states[38]["inputs"]["gnss"]
    assert lost["level"] == gnss["level"] == "warning"
    assert lost["dead_reckoning_s"] == pytest.approx(13.0, abs=0.3)
    assert gnss["age_s"] == pytest.approx(13.0, abs=0.1)
    assert gnss["rate_hz"] == pytest.approx(5.0) and 0.0 < gnss["test_ratio"] < 1.0
    assert gnss["received"] == 126 == gnss["accepted"] + sum(gnss["rejected"].values())
    assert states[46]["inputs"]["imu"]["rate_hz"] == pytest.approx(50.0)


def test_a_notice_is_given_once():
    samples, fusion, notices = copy_of(drive()), Fusion(), []
    samples.rows[pick(samples, MAG), 2:5] *= 1e6
    for _ in range(2):
        fusion.feed(samples)
        notices += fusion.take_notices()
    assert [notice.level for notice in notices] == ["warning"] * 2  # the units, and the loop
    assert fusion.take_notices() == []


def size_of(fusion):
    """The bytes of all that it holds."""
    seen, todo, size = set(), [fusion], 0
    while todo:
        item = todo.pop()
        if id(item) in seen or callable(item):
            continue
        seen.add(id(item))
        size += item.__sizeof__()
        todo += [item.base] if isinstance(item, np.ndarray) else gc.get_referents(item)
    return size


@pytest.mark.heavy
@each_of("complementary", "attitude_ekf")
def test_memory_stays_flat(name):
    fusion, sizes = Fusion(filter=name), []
    samples = drive(120.0, delay_s=0.2).samples
    for first in range(0, len(samples), 100):
        fusion.feed(copy.deepcopy(samples[first : first + 100]))
        sizes.append(size_of(fusion))
    assert max(sizes[-30:]) < 1.05 * max(sizes[:60])


@pytest.mark.heavy
def test_the_inertial_filters_state_stays_bounded():
    """It swells and shrinks with a period of its own, so it is weighed after every fix."""
    fusion, samples, sizes = Fusion(), drive(120.0, delay_s=0.2).samples, []
    for piece in np.split(np.arange(len(samples)), np.flatnonzero(pick(samples, FIX))):
        fusion.feed(samples[piece])
        sizes.append(len(pickle.dumps(fusion._timeline.estimator)))
    assert max(sizes[-150:]) < 1.05 * max(sizes[:300])


@pytest.mark.parametrize("started", [False, True])
@pytest.mark.parametrize("step_ns", [-1000, 0, 1000])
def test_floods_without_an_imu_are_bounded_and_counted(started, step_ns):
    fusion, count = Fusion(), CAPACITY + 500
    if started:
        fusion.feed(drive().samples[:100])
    sizes = []
    for lap in range(3):
        stamps = (
            START_NS + 10 * SECOND * np.sign(step_ns) + (lap * count + np.arange(count)) * step_ns
        )
        fusion.feed(
            Samples.wheel(stamps if started else np.sort(stamps) + lap * SECOND // 2, (1, 0, 0))
        )
        sizes.append(size_of(fusion))
    assert sizes[2] < sizes[0] + 10_000
    assert sum(fusion.health()["inputs"]["wheel"]["rejected"].values()) >= 3 * count - CAPACITY


def test_a_flood_of_frames_is_bounded():
    fusion, sizes = Fusion(), []
    for lap in range(2):
        for i in range(MAX_FRAMES):
            fusion.feed(StaticTransform(f"{lap} {i + 1}", f"{lap} {i}", (0, 0, 1), (1, 0, 0, 0)))
        sizes.append(size_of(fusion))
    assert sizes[1] == sizes[0]


@position_filters
def test_smoothing_gives_a_better_estimate_for_each_sample(name):
    sensors = Sensors(IMU_50, Magnetometer(rate_hz=10.0), Gnss(delay_s=0.3, outages=((15, 25),)))
    run = simulate(winding(35.0), sensors)
    causal, fusion = tell(run, name), Fusion(load_settings(run.settings), name)
    smooth = Story(run, fusion, Estimates.concatenate(list(fusion.smooth(run.pieces(4.0)))))
    fusion.finish()
    np.testing.assert_array_equal(smooth.estimates.stamp_ns, causal.estimates.stamp_ns)
    share = 1.0 if name == "complementary" else 0.7  # a blend has no optimal smoother
    assert np.sqrt(np.mean(smooth.miss**2)) < share * np.sqrt(np.nanmean(causal.miss**2))
    assert smooth.accepted("gnss") > 115 and not smooth.warnings


@each_of("complementary", "eskf")
def test_smoothing_a_bag_that_loops_gives_the_same_twice(name):
    samples = drive(5.0).samples
    both = Estimates.concatenate(list(Fusion(filter=name).smooth([samples, samples])))
    assert len(both) == 2 * imu_count(samples)
    np.testing.assert_array_equal(*np.split(both.rows, 2))


@pytest.mark.heavy
@each_of("eskf", "complementary")
def test_smoothing_takes_under_a_gigabyte_an_hour_at_200_hz(name):
    sensors, peaks = Sensors(Imu(rate_hz=200.0), Magnetometer(), Gnss()), []
    list(Fusion(filter=name).smooth([drive().samples]))  # so that all is loaded
    for duration_s in (100.0, 200.0):
        pieces = list(simulate(winding(duration_s), sensors).pieces(20.0))
        tracemalloc.start()
        count = sum(len(estimates) for estimates in Fusion(filter=name).smooth(pieces))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert count == 200 * duration_s + 1
    assert peaks[1] + (peaks[1] - peaks[0]) * (3600.0 - 200.0) / 100.0 < 1e9


def test_an_estimator_that_breaks_down_is_started_again(monkeypatch):
    from fusion_ros.estimators.complementary import Complementary

    def run(self, rows, sound=Complementary.run):
        result = sound(self, rows)
        result.rows[result.rows[:, track.TIME] == 5.0, track.QUATERNION] = np.nan
        return result

    monkeypatch.setattr(Complementary, "run", run)
    fusion = Fusion(load_settings(drive().settings), "complementary")
    story = Story(drive(), fusion, fusion.feed(drive().samples))
    assert len(story.estimates) == imu_count(drive().samples)
    assert degrees_between(story.estimates.quaternion, story.truth.quaternion)[-1] < 5.0
    assert np.isfinite(story.estimates.quaternion).all() and story.miss[-1] < 2.0
    assert story.warned("broke down")
